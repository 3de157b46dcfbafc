/* The table of the trust domain removes the headers and the parameter that are made for an IMSI or
 * an IMEI. This finds those that are anywhere else: a temporary public identity (TS 23.003 13.4B),
 * and digits that follow either name. */
#include "ibcf/ibcf.h"
#include "sip/window.h"

enum { IMSI_LENGTH = 15, SHORTEST_SERIAL = 8, NAME_LENGTH = 4, GAP_LIMIT = 8 };

/* Their hosts are sealed whole, or the receiver checks them. */
#define LEFT_ALONE \
    (HEADERS(VIA) | HEADERS(ROUTE) | HEADERS(RECORD_ROUTE) | HEADERS(CALL_ID) | \
     HEADERS(REPLACES) | HEADERS(TARGET_DIALOG) | HEADERS(JOIN) | HEADERS(AUTHORIZATION) | \
     HEADERS(WWW_AUTHENTICATE) | HEADERS(PROXY_AUTHORIZATION) | HEADERS(PROXY_AUTHENTICATE) | \
     HEADERS(IDENTITY))

/* A registrar and an answering point need them. */
bool devices_are_hidden(const struct border_message *context)
{
    return context->is_outward && context->hidden & HIDE_HOSTS && !context->to->is_trusted &&
           context->message->method != METHOD_REGISTER && !context->service.length;
}

/* A dialled number of that length starts with a prefix for abroad, and an MCC with 2 to 9, or 001.
 */
static bool has_imsi(const struct border_message *context, const struct sip_uri *uri)
{
    struct text user = uri->user;
    if (user.length != IMSI_LENGTH || !sip_uri_is_sip(uri) ||
        sip_span(user.data, text_end(user), &sip_digit_chars) != text_end(user) ||
        (user.data[0] < '2' && !text_starts_with(user, TEXT("001"))))
        return false;
    return !sip_uri_parameter(uri, TEXT("user"), NULL) &&
           (host_is_inside(context, uri->host) || host_is_private(context, uri->host) ||
            name_is_in(uri->host, TEXT("3gppnetwork.org")));
}

bool device_is_named_by(const struct border_message *context, const struct sip_uri *uri)
{
    return devices_are_hidden(context) &&
           (has_imsi(context, uri) || text_holds_nocase(uri->parameters, TEXT("imei")));
}

static bool is_identity_with_imsi(struct text value, const void *context)
{
    struct sip_name_addr identity;
    return sip_name_addr_parse(value, &identity) && has_imsi(context, &identity.uri);
}

/* `at` is the '@' of a URI in `line`. Returns whether anything has changed. */
static bool hide_user(struct border_message *context, struct text line, const char *at)
{
    const char *start = at - IMSI_LENGTH - strlen("sip:");
    struct sip_uri uri;
    if (start > line.data && ascii_lower(start[0]) == 'i') /* of "sips:" */
        start--;
    if (start <= line.data || !sip_uri_scan(start, text_end(line), &uri) ||
        !has_imsi(context, &uri))
        return false;
    PUT(sip_edit_replace(context->edit, uri.user), "unavailable");
    return true;
}

/* `at` is where "imei" or "imsi" may start in `line`. The digits that follow become zeros. */
static bool hide_serial(struct border_message *context, struct text line, const char *at)
{
    const char *end = text_end(line), *digits = at + NAME_LENGTH;
    if (ascii_lower(at[2]) != 'e' && ascii_lower(at[2]) != 's')
        return false;
    while (digits < end && digits < at + NAME_LENGTH + GAP_LIMIT && !ascii_is_digit(*digits))
        digits += *digits == '%' ? strlen("%3A") : 1;
    const char *last = digits;
    while (last < end && (ascii_is_digit(*last) || *last == '-'))
        last++;
    if (last - digits < SHORTEST_SERIAL)
        return false;
    struct text serial = text_between(digits, last);
    char *zeros = builder_claim(sip_edit_replace(context->edit, serial), serial.length);
    for (size_t i = 0; zeros && i < serial.length; i++)
        zeros[i] = serial.data[i] == '-' ? '-' : '0';
    return true;
}

/* The message has a start line before `at`, and padding after. */
static bool is_suspect(const char *at)
{
    if (*at == '@')
        return at[-IMSI_LENGTH - 1] == ':';
    return (at[0] | 0x20) == 'i' && (at[1] | 0x20) == 'm' && (at[3] | 0x20) == 'i';
}

#ifdef __x86_64__
WITH_WINDOWS static const char *skip_to_suspect(const char *at, const char *end)
{
    typedef uint8_t octets __attribute__((vector_size(32), aligned(1), may_alias));
    for (; at < end; at += sizeof(octets)) {
        octets here = *(const octets *)at;
        int found = _mm256_movemask_epi8(
            (__m256i)(((here == '@') & (*(const octets *)(at - IMSI_LENGTH - 1) == ':')) |
                      (((here | 0x20) == 'i') & ((*(const octets *)(at + 1) | 0x20) == 'm') &
                       ((*(const octets *)(at + 3) | 0x20) == 'i'))));
        if (found)
            return at + __builtin_ctz((unsigned)found);
    }
    return at;
}
#endif

static const char *next_suspect(const char *at, const char *end)
{
#ifdef __x86_64__
    if (windows_are_usable())
        at = skip_to_suspect(at, end);
#endif
    while (at < end && !is_suspect(at))
        at++;
    return at < end ? at : end;
}

/* No tag may change, and a response's From and To are the peer's own. */
static bool must_stay(const struct border_message *context, const struct sip_header *header,
                      const char *at)
{
    const struct sip_message *message = context->message;
    if (header->id != HEADER_FROM && header->id != HEADER_TO)
        return sip_header_set_has(LEFT_ALONE | context->edit->removed, header->id);
    return !message->is_request ||
           at >= (header->id == HEADER_FROM ? message->from : message->to).parameters.data;
}

void devices_hide(struct border_message *context)
{
    const struct sip_message *message = context->message;
    const char *data = message->text.data, *end = data + message->head.headers_end;
    const struct sip_header *header = sip_header_numbered(message, 1);
    size_t start =
        message->head.headers_start > IMSI_LENGTH ? message->head.headers_start : IMSI_LENGTH + 1;
    bool asserts_imsi = false;
    for (const char *at = data + start; (at = next_suspect(at, end)) < end; at++) {
        while (at >= data + header->end)
            header++;
        if (must_stay(context, header, at))
            continue;
        struct text line = sip_header_line(message, header);
        bool has_hidden =
            *at == '@' ? hide_user(context, line, at) : hide_serial(context, line, at);
        context->changes_parties |=
            has_hidden && (header->id == HEADER_FROM || header->id == HEADER_TO);
        asserts_imsi |= has_hidden && header->id == HEADER_P_ASSERTED_IDENTITY;
    }
    if (asserts_imsi) /* so that the number beside it is what the callee sees */
        sip_edit_remove_values(context->edit, HEADER_P_ASSERTED_IDENTITY, is_identity_with_imsi,
                               context);
}

void devices_hide_in(struct border_message *context, struct text range)
{
    const char *end = text_end(range);
    for (const char *at = range.data; (at = next_suspect(at, end)) < end; at++) {
        if (*at == '@')
            hide_user(context, range, at);
        else
            hide_serial(context, range, at);
    }
}
