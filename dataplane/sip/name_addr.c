#include "sip/name_addr.h"

/* Returns the '<' after a display name, or NULL if what starts here is no display name. */
static const char *scan_display(const char *at, const char *end, struct text *display)
{
    const char *start = at;
    if (*at == '"') {
        at = sip_skip_quoted(at, end);
        if (!at)
            return NULL;
    } else {
        /* Unquoted UTF-8 is outside the grammar, but phones send it and it is harmless. */
        while (at < end &&
               (charset_has(&sip_token_chars, *at) || ascii_is_space(*at) || (uint8_t)*at >= 0x80))
            at++;
    }
    *display = text_trim(text_between(start, at));
    at = sip_skip_space(at, end);
    return at < end && *at == '<' ? at : NULL;
}

static const char *scan_address(const char *at, const char *end, struct sip_name_addr *value)
{
    value->display = (struct text){at, 0};
    const char *bracket = *at == '<' ? at : scan_display(at, end, &value->display);
    if (bracket) {
        at = sip_uri_scan(bracket + 1, end, &value->uri);
        return at && at < end && *at == '>' ? at + 1 : NULL;
    }
    value->display.length = 0;
    return sip_uri_scan(at, sip_span(at, end, &sip_bare_uri_chars), &value->uri);
}

bool sip_name_addr_next(struct text *rest, struct sip_name_addr *value)
{
    if (!rest->length)
        return false;
    const char *start = rest->data, *end = text_end(*rest);
    const char *at = scan_address(start, end, value);
    if (!at)
        return false;

    struct text after = text_between(at, end);
    struct sip_parameter parameter;
    value->tag = (struct text){at, 0};
    while (sip_parameter_next(&after, &parameter)) {
        if (!SIP_TOKEN_IS(parameter.name, "tag"))
            continue;
        /* The next element might read another tag than the one that we checked. */
        if (value->tag.length || !parameter.value.length)
            return false;
        value->tag = parameter.value;
    }
    value->parameters = text_between(at, after.data);
    value->text = text_between(start, after.data);
    *rest = after;
    return sip_list_advance(rest);
}
