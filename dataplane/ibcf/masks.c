/* Hosts of ours in headers that are never routed by, so that our network's name can stand for them.
 */
#include "ibcf/ibcf.h"

/* Other rules have these, or nothing may change them. */
#define LEFT_ALONE \
    (HEADERS(VIA) | HEADERS(ROUTE) | HEADERS(RECORD_ROUTE) | HEADERS(PATH) | \
     HEADERS(SERVICE_ROUTE) | HEADERS(CONTACT) | HEADERS(CALL_ID) | HEADERS(CSEQ) | \
     HEADERS(MAX_FORWARDS) | HEADERS(CONTENT_LENGTH) | HEADERS(CONTENT_TYPE) | \
     HEADERS(AUTHORIZATION) | HEADERS(WWW_AUTHENTICATE) | HEADERS(REPLACES) | \
     HEADERS(TARGET_DIALOG) | HEADERS(JOIN) | HEADERS(REFER_TO) | HEADERS(P_CHARGING_VECTOR) | \
     HEADERS(WARNING))

/* The name or address that the '.' or '[' at `at` belongs to. */
static struct text host_around(struct text value, const char *at)
{
    const char *start = at, *end = sip_host_scan(at, text_end(value));
    while (*at == '.' && start > value.data && charset_has(&sip_host_chars, start[-1]))
        start--;
    return text_between(start, end ? end : at + 1);
}

static bool mask_hosts_at(struct crossing *crossing, struct text value, char mark)
{
    bool has_masked = false;
    for (const char *at = value.data, *end = text_end(value);
         (at = memchr(at, mark, (size_t)(end - at)));) {
        struct text host = host_around(value, at);
        at = text_end(host);
        if (!host_is_secret(crossing, host))
            continue;
        const char *port_end =
            at < end && *at == ':' ? sip_port_scan(at + 1, end, &(uint16_t){0}) : NULL;
        put_string(
            sip_edit_replace(crossing->edit, text_between(host.data, port_end ? port_end : at)),
            crossing->network);
        has_masked = true;
    }
    return has_masked;
}

/* A response's From and To are the peer's own, and no tag may change. */
static void mask_hosts(struct crossing *crossing)
{
    const struct sip_message *message = crossing->message;
    uint64_t skipped = LEFT_ALONE | crossing->edit->removed |
                       (message->is_request ? 0 : HEADERS(FROM) | HEADERS(TO));
    for (unsigned number = 1; number <= message->head.header_count; number++) {
        const struct sip_header *header = sip_header_numbered(message, number);
        if (skipped >> header->id & 1)
            continue;
        const struct sip_name_addr *party = header->id == HEADER_FROM ? &message->from
                                            : header->id == HEADER_TO ? &message->to
                                                                      : NULL;
        struct text value = sip_header_value(message, header);
        if (party && party->tag.length)
            value = text_between(value.data, party->tag.data);
        bool has_masked = mask_hosts_at(crossing, value, '.');
        has_masked |= mask_hosts_at(crossing, value, '[');
        crossing->changes_parties |= party && has_masked;
    }
}

/* RFC 3261 20.43. A text that might hold an address goes too. */
static void mask_warnings(struct crossing *crossing)
{
    struct sip_values values = sip_values_of(crossing->message, HEADER_WARNING);
    for (struct text value; sip_values_next(&values, &value);) {
        struct text text = value, code = text_split(&text, ' ');
        text = text_trim(text);
        text_split(&text, ' ');
        bool is_harmless = text.length && !memchr(text.data, ':', text.length) &&
                           !memchr(text.data, '.', text.length);
        struct builder *out = sip_edit_replace(crossing->edit, value);
        put_text(out, text_to_number(code, 999, &(uint32_t){0}) ? code : TEXT("399"));
        PUT(out, " ");
        put_string(out, crossing->network);
        PUT(out, " ");
        put_text(out, is_harmless ? text : TEXT("\"\""));
    }
}

void masks_apply(struct crossing *crossing)
{
    if (crossing->is_outward && crossing->hidden & HIDE_HOSTS)
        mask_hosts(crossing);
    if (crossing->is_outward && crossing->hidden & HIDE_WARNING &&
        sip_has(crossing->message, HEADER_WARNING))
        mask_warnings(crossing);
}
