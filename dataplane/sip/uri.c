#include "sip/uri.h"

#include "sip/window.h"

static const char *scan_scheme(const char *at, const char *end, enum sip_scheme *scheme)
{
    if (end - at >= 4 && memcmp(at, "sip:", 4) == 0) {
        *scheme = SCHEME_SIP;
        return at + 4;
    }
    struct text name = text_between(at, sip_span(at, end, &sip_scheme_chars));
    const char *colon = at + name.length;
    if (!name.length || ascii_lower(*at) < 'a' || colon == end || *colon != ':')
        return NULL;
    *scheme = SIP_TOKEN_IS(name, "sip")    ? SCHEME_SIP
              : SIP_TOKEN_IS(name, "sips") ? SCHEME_SIPS
              : SIP_TOKEN_IS(name, "tel")  ? SCHEME_TEL
              : SIP_TOKEN_IS(name, "urn")  ? SCHEME_URN
                                           : SCHEME_OTHER;
    return colon + 1;
}

static const char *scan_sip(const char *at, const char *end, struct sip_uri *uri)
{
    const char *next = sip_span(at, end, &sip_userinfo_chars);
    if (next < end && *next == '@') {
        if (next == at)
            return NULL;
        uri->user = text_between(at, next);
        at = next + 1;
    }
    next = sip_host_scan(at, end);
    if (!next)
        return NULL;
    uri->host = text_between(at, next);
    at = next < end && *next == ':' ? sip_port_scan(next + 1, end, &uri->port) : next;
    if (!at)
        return NULL;
    next = at < end && *at == ';' ? sip_span(at, end, &sip_uri_parameter_chars) : at;
    uri->parameters = text_between(at, next);
    at = next < end && *next == '?' ? sip_span(next, end, &sip_uri_chars) : next;
    uri->headers = text_between(next, at);
    return at;
}

static const char *scan_opaque(const char *at, const char *end, struct sip_uri *uri)
{
    end = sip_span(at, end, &sip_uri_chars);
    const char *semicolon = uri->scheme == SCHEME_TEL ? memchr(at, ';', (size_t)(end - at)) : NULL;
    uri->user = text_between(at, semicolon ? semicolon : end);
    uri->parameters = text_between(semicolon ? semicolon : end, end);
    return uri->user.length ? end : NULL;
}

__attribute__((noinline)) static const char *scan_any(const char *at, const char *end,
                                                      struct sip_uri *uri)
{
    const char *start = at;
    /* One by one: in a chain each is loaded whole from two fresh stores, which stalls. */
    const struct text none = {start, 0};
    uri->user = none;
    uri->host = none;
    uri->headers = none;
    uri->port = 0;
    at = scan_scheme(at, end, &uri->scheme);
    if (at)
        at = sip_uri_is_sip(uri) ? scan_sip(at, end, uri) : scan_opaque(at, end, uri);
    if (at)
        uri->text = text_between(start, at);
    return at;
}

#ifdef __x86_64__
/* The usual URI is "sip:", a user that is written as a host is but for a '+' in front, a host, a
 * port and parameters. One mask then has all that divides its first parts. */
WITH_WINDOWS static const char *scan_usual(const char *start, const char *end, struct sip_uri *uri)
{
    const char *at = start + strlen("sip:");
    if (at >= end || memcmp(start, "sip:", strlen("sip:")) != 0)
        return scan_any(start, end, uri);
    const struct window window = window_at(at, end);
    uint64_t dividers = window_outside(&window, &sip_host_chars);
    uint64_t plus = *at == '+';
    const char *user_end = at + _tzcnt_u64(dividers & ~plus), *host = at;
    bool has_user = *user_end == '@' && user_end > at && user_end < end;
    if (has_user) {
        host = user_end + 1;
        dividers &= ~UINT64_C(1) << (user_end - at);
    }
    const char *host_end = at + _tzcnt_u64(dividers);
    if (host_end >= at + WINDOW_LAST) /* as that of a token */
        host_end = sip_span(host_end, end, &sip_host_chars);
    if (host_end == host)
        return scan_any(start, end, uri);
    const char *parameters = host_end;

    uint32_t port = 0;
    if (*host_end == ':' && host_end < end) {
        parameters += 1 + sip_few_digits(host_end + 1, &port);
        if (port - 1 >= UINT16_MAX || parameters > end)
            return scan_any(start, end, uri);
    }
    const char *last =
        *parameters == ';' ? sip_span(parameters, end, &sip_uri_parameter_chars) : parameters;
    if (*last != '>' && *last != ' ' && last != end)
        return scan_any(start, end, uri);
    uri->text = text_between(start, last);
    uri->user = has_user ? text_between(at, user_end) : (struct text){start, 0};
    uri->host = text_between(host, host_end);
    uri->parameters = text_between(parameters, last);
    uri->headers = (struct text){last, 0};
    uri->port = (uint16_t)port;
    uri->scheme = SCHEME_SIP;
    return last;
}
#endif

const char *sip_uri_scan(const char *at, const char *end, struct sip_uri *uri)
{
#ifdef __x86_64__
    if (SIP_SHORT_CUTS && windows_are_usable())
        return scan_usual(at, end, uri);
#endif
    return scan_any(at, end, uri);
}

bool sip_uri_parse(struct text text, struct sip_uri *uri)
{
    return text.length && sip_uri_scan(text.data, text_end(text), uri) == text_end(text);
}

/* One character, with %XX decoded. An escaped reserved character stays apart from its bare form. */
static int take_character(struct text *text)
{
    uint8_t byte = (uint8_t)text->data[0];
    bool escaped = byte == '%' && text->length >= 3 &&
                   text_to_bytes((struct text){text->data + 1, 2}, &byte, 1);
    *text = text_skip(*text, escaped ? 3 : 1);
    return escaped && byte && strchr(";/?:@&=+$,", byte) ? 0x100 | byte : byte;
}

enum letter_case { CASE_EXACT, CASE_ANY };

static bool escaped_equal(struct text a, struct text b, enum letter_case letter_case)
{
    while (a.length && b.length) {
        int x = take_character(&a), y = take_character(&b);
        bool same_letter = x < 0x80 && y < 0x80 && ascii_lower((char)x) == ascii_lower((char)y);
        if (x != y && !(letter_case == CASE_ANY && same_letter))
            return false;
    }
    return !a.length && !b.length;
}

/* Finds NAME[=VALUE] among items that are divided by `separator`. */
static bool item_find(struct text items, char separator, struct text name, struct text *value)
{
    while (items.length) {
        struct text item = text_split(&items, separator);
        if (item.length && escaped_equal(text_split(&item, '='), name, CASE_ANY)) {
            if (value)
                *value = item;
            return true;
        }
    }
    return false;
}

bool sip_uri_parameter(const struct sip_uri *uri, struct text name, struct text *value)
{
    return item_find(uri->parameters, ';', name, value);
}

enum transport_kind sip_uri_transport(const struct sip_uri *uri)
{
    struct text name;
    if (uri->scheme == SCHEME_SIPS)
        return TRANSPORT_TLS;
    if (uri->parameters.length <= sizeof ";transport=" ||
        !sip_uri_parameter(uri, TEXT("transport"), &name))
        return TRANSPORT_UDP;
    enum transport_kind kind = TRANSPORT_UDP;
    while (kind < TRANSPORT_COUNT && !text_equal_nocase(name, text_of(transport_names[kind])))
        kind++;
    return kind;
}

uint16_t sip_uri_port(const struct sip_uri *uri)
{
    if (uri->port)
        return uri->port;
    return sip_uri_transport(uri) == TRANSPORT_TLS ? SIP_DEFAULT_TLS_PORT : SIP_DEFAULT_PORT;
}

/* RFC 3263 4. */
static struct text target_of(const struct sip_uri *uri)
{
    struct text host = uri->host;
    if (uri->parameters.length > sizeof ";maddr=")
        sip_uri_parameter(uri, TEXT("maddr"), &host);
    return host;
}

bool sip_uri_endpoint(const struct sip_uri *uri, struct endpoint *endpoint)
{
    struct ip_address address;
    if (!sip_uri_is_sip(uri) || !ip_parse(target_of(uri), &address))
        return false;
    *endpoint = (struct endpoint){address, sip_uri_port(uri)};
    return true;
}

bool sip_uri_destination(const struct sip_uri *uri, struct destination *destination)
{
    enum transport_kind transport = sip_uri_transport(uri);
    if (transport == TRANSPORT_COUNT || !sip_uri_endpoint(uri, &destination->endpoint))
        return false;
    destination->transport = (uint8_t)transport;
    destination->realm = REALM_CORE;
    return true;
}

bool sip_uri_hop_name(const struct sip_uri *uri, struct hop_name *name)
{
    struct text host = target_of(uri);
    enum transport_kind transport = sip_uri_transport(uri);
    struct ip_address address;
    if (host.length && text_end(host)[-1] == '.')
        host.length--;
    if (!sip_uri_is_sip(uri) || transport == TRANSPORT_COUNT || !host.length ||
        host.length >= sizeof name->host ||
        sip_span(host.data, text_end(host), &sip_host_chars) != text_end(host) ||
        ip_parse(host, &address))
        return false;
    name->port = uri->port;
    name->realm = REALM_CORE;
    name->transport = (uint8_t)transport;
    name->transport_is_open = !uri->port && !sip_uri_parameter(uri, TEXT("transport"), NULL);
    name->length = (uint8_t)host.length;
    for (size_t i = 0; i < host.length; i++)
        name->host[i] = ascii_lower(host.data[i]);
    name->host[host.length] = 0;
    return true;
}

struct text sip_plain_number(const struct sip_uri *uri)
{
    struct text user = uri->user;
    if (!user.length || (!sip_uri_is_sip(uri) && uri->scheme != SCHEME_TEL))
        return TEXT("");
    const char *digits = user.data + (user.data[0] == '+');
    const char *end = sip_span(digits, text_end(user), &sip_digit_chars);
    return end > digits && (end == text_end(user) || *end == ';') ? text_between(user.data, end)
                                                                  : TEXT("");
}

void sip_put_dialled(struct builder *out, const struct sip_uri *uri)
{
    if (!sip_uri_is_sip(uri) && uri->scheme != SCHEME_TEL)
        return;
    struct text plain = sip_plain_number(uri);
    if (plain.length && plain.length <= out->capacity - out->length) {
        put_text(out, plain);
        return;
    }
    for (struct text rest = uri->user; rest.length && rest.data[0] != ';' && !out->overflowed;) {
        char c = (char)take_character(&rest);
        if (c != '-' && c != '.' && c != '(' && c != ')')
            put_text(out, (struct text){&c, 1});
    }
}

bool sip_host_equal(struct text a, struct text b)
{
    struct ip_address x, y;
    return text_equal_nocase(a, b) || (ip_parse(a, &x) && ip_parse(b, &y) && ip_equal(&x, &y));
}

/* A tel number, without its visual separators. */
static bool numbers_equal(struct text a, struct text b)
{
    for (;; a = text_skip(a, 1), b = text_skip(b, 1)) {
        while (a.length && strchr("-.()", a.data[0]))
            a = text_skip(a, 1);
        while (b.length && strchr("-.()", b.data[0]))
            b = text_skip(b, 1);
        if (!a.length || !b.length)
            return a.length == b.length;
        if (ascii_lower(a.data[0]) != ascii_lower(b.data[0]))
            return false;
    }
}

static bool is_significant(struct text name)
{
    static const char *const names[] = {"user", "ttl", "method", "maddr", "transport"};
    for (size_t i = 0; i < LENGTH_OF(names); i++)
        if (escaped_equal(name, text_of(names[i]), CASE_ANY))
            return true;
    return false;
}

enum items { ITEMS_SIGNIFICANT, ITEMS_ALL };
/* Comparing is quadratic in the count, so URIs with more than this differ unless identical. */
enum { ITEM_LIMIT = 32 };

static bool items_agree(struct text a, struct text b, char separator, enum items required)
{
    for (unsigned count = 0; a.length; count++) {
        struct text value = text_split(&a, separator);
        struct text name = text_split(&value, '=');
        struct text other;
        if (count > ITEM_LIMIT)
            return false;
        if (!name.length)
            continue;
        if (item_find(b, separator, name, &other)) {
            if (!escaped_equal(value, other, CASE_ANY))
                return false;
        } else if (required == ITEMS_ALL || is_significant(name)) {
            return false;
        }
    }
    return true;
}

static bool items_equal(struct text a, struct text b, char separator, enum items required)
{
    return items_agree(a, b, separator, required) && items_agree(b, a, separator, required);
}

static struct text header_items(const struct sip_uri *uri)
{
    return uri->headers.length ? text_skip(uri->headers, 1) : uri->headers;
}

bool sip_uri_parameters_equal(const struct sip_uri *a, const struct sip_uri *b)
{
    return items_equal(a->parameters, b->parameters, ';', ITEMS_ALL);
}

bool sip_uri_equal(const struct sip_uri *a, const struct sip_uri *b)
{
    if (text_equal(a->text, b->text))
        return true;
    if (a->scheme != b->scheme || a->scheme == SCHEME_OTHER)
        return false;
    if (a->scheme == SCHEME_URN)
        return text_equal_nocase(a->user, b->user);
    if (a->scheme == SCHEME_TEL)
        return numbers_equal(a->user, b->user) && sip_uri_parameters_equal(a, b);
    return a->port == b->port && escaped_equal(a->user, b->user, CASE_EXACT) &&
           sip_host_equal(a->host, b->host) &&
           items_equal(a->parameters, b->parameters, ';', ITEMS_SIGNIFICANT) &&
           items_equal(header_items(a), header_items(b), '&', ITEMS_ALL);
}

bool sip_uri_equals_text(const struct sip_uri *uri, struct text other)
{
    struct sip_uri decoded;
    return text_equal(uri->text, other) ||
           (sip_uri_parse(other, &decoded) && sip_uri_equal(uri, &decoded));
}

bool sip_uri_is_emergency(const struct sip_uri *uri)
{
    struct text rest = uri->text;
    return uri->scheme == SCHEME_URN &&
           text_equal_nocase(text_split(&rest, '.'), TEXT("urn:service:sos"));
}
