#include "sip/repair_values.h"

#include "sip/name_addr.h"
#include "sip/via.h"

static bool is_all(struct text text, const struct charset *set)
{
    return sip_span(text.data, text_end(text), set) == text_end(text);
}

static void put_escaped(struct builder *out, struct text text, const struct charset *plain)
{
    for (const char *at = text.data; at < text_end(text); at++) {
        if (charset_has(plain, *at)) {
            put_text(out, (struct text){at, 1});
        } else {
            PUT(out, "%");
            put_hex(out, at, 1);
        }
    }
}

void repair_uri(struct builder *out, struct text uri)
{
    const char *colon = memchr(uri.data, ':', uri.length);
    if (!colon || sip_uri_parse(uri, &(struct sip_uri){0})) {
        put_text(out, uri);
        return;
    }
    put_text(out, text_between(uri.data, colon + 1));
    struct text rest = text_between(colon + 1, text_end(uri));
    const char *at_sign = memrchr(rest.data, '@', rest.length);
    if (at_sign) {
        struct text user = text_trim(text_between(rest.data, at_sign));
        put_escaped(out, user, &sip_userinfo_chars);
        if (user.length)
            PUT(out, "@");
        rest = text_between(at_sign + 1, text_end(rest));
    }
    put_escaped(out, text_trim(rest), &sip_uri_chars);
}

/* Whatever quotes and backslashes it has had are left out. */
static void put_quoted(struct builder *out, struct text text)
{
    PUT(out, "\"");
    for (const char *at = text.data; at < text_end(text); at++)
        if (*at != '"' && *at != '\\' && !sip_is_stray(*at))
            put_text(out, (struct text){at, 1});
    PUT(out, "\"");
}

static bool is_quoted(struct text text)
{
    return text.length && text.data[0] == '"' &&
           sip_skip_quoted(text.data, text_end(text)) == text_end(text);
}

/* Their sender and its peer compare these byte for byte. */
static bool is_identifier(struct text name)
{
    return SIP_TOKEN_IS(name, "tag") || SIP_TOKEN_IS(name, "branch");
}

static bool repair_parameter(struct builder *out, struct text value)
{
    struct text name = text_trim(text_split(&value, '='));
    value = text_trim(value);
    if (!name.length)
        return !value.length;
    bool is_sound = value.length && (is_all(value, &sip_value_chars) || is_quoted(value));
    if (!is_all(name, &sip_token_chars) || (!is_sound && is_identifier(name)))
        return false;
    PUT(out, ";");
    put_text(out, name);
    if (!value.length)
        return true;
    PUT(out, "=");
    (is_sound ? put_text : put_quoted)(out, value);
    return true;
}

static bool repair_parameters(struct builder *out, struct text parameters)
{
    struct text rest = text_trim(parameters);
    if (rest.length && rest.data[0] != ';')
        return false;
    while (rest.length) {
        const char *start = rest.data + 1, *end = sip_skip_to_semicolon(start, text_end(rest));
        if (!repair_parameter(out, text_between(start, end)))
            return false;
        rest = text_between(end, text_end(rest));
    }
    return true;
}

/* The '<' of the URI: the one after a quoted display name, or else the first before a scheme. */
static const char *find_opening(struct text value)
{
    const char *end = text_end(value);
    const char *at = value.data[0] == '"' ? sip_skip_quoted(value.data, end) : NULL;
    if (at && (at = sip_skip_space(at, end)) < end && *at == '<')
        return at;
    for (at = value.data; (at = memchr(at, '<', (size_t)(end - at))); at++) {
        const char *colon = sip_span(sip_skip_space(at + 1, end), end, &sip_scheme_chars);
        if (colon < end && *colon == ':')
            return at;
    }
    return NULL;
}

/* Without brackets, a comma or a semicolon may be part of its user or come after it. */
static bool bare_uri_may_go_on(struct text uri, struct text parameters)
{
    bool has_user = memchr(uri.data, '@', uri.length);
    return memchr(uri.data, ',', uri.length) ||
           (!has_user && memchr(parameters.data, '@', parameters.length));
}

/* RFC 4475 3.1.2.6, 3.1.2.14 and 3.1.2.15. */
static bool put_address_again(struct builder *out, struct text value)
{
    const char *opening = find_opening(value), *end = text_end(value);
    const char *uri_end = opening ? memchr(opening, '>', (size_t)(end - opening))
                                  : sip_skip_to_semicolon(value.data, end);
    if (!uri_end)
        return false;
    struct text display = text_trim(text_between(value.data, opening ? opening : value.data));
    struct text uri = text_trim(text_between(opening ? opening + 1 : value.data, uri_end));
    bool may_be_two = memchr(uri.data, '<', uri.length) ||
                      (!opening && bare_uri_may_go_on(uri, text_between(uri_end, end))) ||
                      (!is_quoted(display) && text_holds_nocase(display, TEXT("sip:")));
    if (may_be_two)
        return false;
    if (display.length) {
        (is_quoted(display) ? put_text : put_quoted)(out, display);
        PUT(out, " ");
    }
    PUT(out, "<");
    repair_uri(out, uri);
    PUT(out, ">");
    return repair_parameters(out, text_between(opening ? uri_end + 1 : uri_end, end));
}

bool repair_address(struct builder *out, struct text value)
{
    struct sip_name_addr address;
    size_t start = out->length;
    if (sip_name_addr_parse(value, &address)) {
        put_text(out, value);
        return true;
    }
    return value.length && put_address_again(out, value) &&
           sip_name_addr_parse(text_skip(builder_text(out), start), &address);
}

bool repair_contact(struct builder *out, struct text value)
{
    struct sip_name_addr first;
    struct text rest = value;
    if (!sip_name_addr_next(&rest, &first))
        return repair_address(out, value);
    put_text(out, value);
    return true;
}

bool repair_routes(struct builder *out, struct text list)
{
    const char *separator = "";
    for (struct text value; sip_list_next(&list, &value); separator = ", ") {
        put_string(out, separator);
        if (!repair_contact(out, value))
            return false;
    }
    return true;
}

static bool is_via(struct text value)
{
    struct sip_via via;
    return sip_via_next(&value, &via) && !value.length;
}

bool repair_vias(struct builder *out, struct text list)
{
    const char *separator = "";
    for (struct text value; sip_list_next(&list, &value); separator = ", ") {
        put_string(out, separator);
        if (is_via(value)) {
            put_text(out, value);
            continue;
        }
        size_t start = out->length;
        const char *parameters = sip_skip_to_semicolon(value.data, text_end(value));
        put_text(out, text_between(value.data, parameters));
        if (!repair_parameters(out, text_between(parameters, text_end(value))) ||
            !is_via(text_skip(builder_text(out), start)))
            return false;
    }
    return separator[0];
}
