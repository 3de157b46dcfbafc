#include "sip/name_addr.h"

/* Unquoted UTF-8 is outside the grammar, but phones send it and it is harmless. */
static bool is_in_display(char c)
{
    return charset_has(&sip_token_chars, c) || ascii_is_space(c) || (uint8_t)c >= 0x80;
}

/* Any that cannot end the name or the value, or be the end of a scheme. */
static bool is_in_odd_display(char c)
{
    return is_in_display(c) || (charset_has(&sip_value_chars, c) && c != ':');
}

/* Returns the '<' after a display name, or NULL if what starts here is no display name. */
__attribute__((noinline)) static const char *
scan_display(const char *at, const char *end, bool (*is_in_name)(char c), struct text *display)
{
    const char *start = at;
    if (*at == '"') {
        at = sip_skip_quoted(at, end);
        if (!at)
            return NULL;
    } else {
        while (at < end && is_in_name(*at))
            at++;
    }
    *display = text_trim(text_between(start, at));
    at = sip_skip_space(at, end);
    return at < end && *at == '<' ? at : NULL;
}

static inline const char *scan_address(const char *at, const char *end, bool (*is_in_name)(char c),
                                       struct sip_name_addr *value)
{
    value->display = (struct text){at, 0};
    const char *bracket = *at == '<' ? at : scan_display(at, end, is_in_name, &value->display);
    if (bracket) {
        at = sip_uri_scan(bracket + 1, end, &value->uri);
        return at && at < end && *at == '>' ? at + 1 : NULL;
    }
    value->display.length = 0;
    return sip_uri_scan(at, sip_span(at, end, &sip_bare_uri_chars), &value->uri);
}

/* In "sip:a;b=c@d" with no brackets, the next element might take "d" for the host. */
static bool has_two_hosts(const struct sip_name_addr *value)
{
    if (value->uri.user.length || value->parameters.data != text_end(value->uri.text))
        return false;
    const char *at = value->parameters.data, *end = text_end(value->parameters);
    while (at && at < end && *at != '@')
        at = *at == '"' ? sip_skip_quoted(at, end) : at + 1;
    return at != end;
}

/* `at` is the end of the value's address. */
__attribute__((noinline)) static bool take_parameters(struct text *rest, const char *at,
                                                      struct sip_name_addr *value)
{
    const char *start = rest->data, *end = text_end(*rest);
    struct text after = text_between(at, end);
    struct sip_parameter parameter;
    value->tag = (struct text){at, 0};
    while (sip_parameter_next(&after, &parameter)) {
        if (!SIP_TOKEN_IS(parameter.name, "tag"))
            continue;
        /* The next element might read another tag than the one that we checked. */
        if (value->tag.length || !parameter.value.length || parameter.value.data[0] == '=')
            return false;
        value->tag = parameter.value;
    }
    value->parameters = text_between(at, after.data);
    value->text = text_between(start, after.data);
    if (has_two_hosts(value) || !sip_list_advance(&after))
        return false;
    *rest = after;
    return true;
}

/* Leaves `rest` as it is unless the value and its comma are well formed. */
static inline bool take_strictly(struct text *rest, struct sip_name_addr *value)
{
    const char *start = rest->data, *end = text_end(*rest);
    const char *at = scan_address(start, end, is_in_display, value);
    if (!at)
        return false;
    if (!SIP_SHORT_CUTS || at[-1] != '>')
        return take_parameters(rest, at, value);

    /* The usual one has a tag at most, and then the end or another like it. */
    struct text tag = {at, 0};
    if (at + strlen(";tag=") < end && memcmp(at, ";tag=", strlen(";tag=")) == 0) {
        tag.data += strlen(";tag=");
        tag = text_between(tag.data, sip_span(tag.data, end, &sip_token_chars));
    }
    const char *last = tag.length ? text_end(tag) : at, *next = last;
    if (last != end && (last + 1 == end || memcmp(next++, ",<", 2) != 0))
        return take_parameters(rest, at, value);
    value->tag = tag;
    value->parameters = text_between(at, last);
    value->text = text_between(start, last);
    *rest = text_between(next, end);
    return true;
}

/* The comma after parameters of any form, or `end`. NULL if a quote leaves that in doubt. */
static const char *skip_odd_parameters(const char *at, const char *end)
{
    while (at && at < end && *at != ',') {
        if (*at != '"')
            at++;
        else
            at = at[-1] == '=' ? sip_skip_quoted(at, end) : NULL;
    }
    return at;
}

static const char *skip_commas(const char *at, const char *end)
{
    while (at < end && (*at == ',' || ascii_is_space(*at)))
        at++;
    return at;
}

__attribute__((noinline)) static bool take_tolerantly(struct text *rest,
                                                      struct sip_name_addr *value)
{
    const char *end = text_end(*rest), *start = skip_commas(rest->data, end);
    const char *address_end =
        start < end ? scan_address(start, end, is_in_odd_display, value) : NULL;
    if (!address_end)
        return false;
    const char *at = sip_skip_space(address_end, end);
    if (at < end && *at == ';')
        at = skip_odd_parameters(at, end);
    if (!at || (at < end && *at != ','))
        return false;
    value->text = text_trim(text_between(start, at));
    value->parameters = text_between(address_end, text_end(value->text));
    value->tag = (struct text){address_end, 0};
    if (has_two_hosts(value))
        return false;
    *rest = text_between(skip_commas(at, end), end);
    return true;
}

bool sip_name_addr_next(struct text *rest, struct sip_name_addr *value)
{
    if (!rest->length)
        return false;
    if (!take_strictly(rest, value))
        return take_tolerantly(rest, value);
    if (rest->length && rest->data[0] == ',')
        *rest = text_between(skip_commas(rest->data, text_end(*rest)), text_end(*rest));
    return true;
}

bool sip_name_addr_parse(struct text text, struct sip_name_addr *value)
{
    return text.length && take_strictly(&text, value) && !text.length;
}
