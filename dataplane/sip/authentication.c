#include "sip/authentication.h"

static const struct sip_parameter *find(const struct sip_auth *auth, struct text name)
{
    for (unsigned i = 0; i < auth->count; i++)
        if (text_equal_nocase(auth->parameters[i].name, name))
            return &auth->parameters[i];
    return NULL;
}

/* Phones send base64 unquoted, and "nonce=" with nothing after it, so an unquoted value is
 * whatever comes before the next comma. */
static const char *scan_parameter(const char *at, const char *end, struct sip_parameter *parameter)
{
    parameter->name = text_between(at, sip_span(at, end, &sip_token_chars));
    at = sip_skip_space(at + parameter->name.length, end);
    if (!parameter->name.length || at == end || *at != '=')
        return NULL;
    const char *value = sip_skip_space(at + 1, end);
    if (value < end && *value == '"') {
        at = sip_skip_quoted(value, end);
    } else {
        at = value;
        while (at < end && *at != ',' && *at != '"' && charset_has(&sip_visible_chars, *at))
            at++;
    }
    if (at)
        parameter->value = text_between(value, at);
    return at;
}

bool sip_auth_parse(struct text value, struct sip_auth *auth)
{
    const char *end = text_end(value);
    auth->scheme = text_between(value.data, sip_span(value.data, end, &sip_token_chars));
    auth->count = 0;
    struct text rest = text_trim(text_skip(value, auth->scheme.length));
    while (rest.length) {
        struct sip_parameter parameter;
        const char *after = scan_parameter(rest.data, text_end(rest), &parameter);
        if (!after || auth->count == SIP_AUTH_PARAMETER_LIMIT || find(auth, parameter.name))
            return false;
        auth->parameters[auth->count++] = parameter;
        rest = text_between(after, text_end(rest));
        if (!sip_list_advance(&rest))
            return false;
    }
    return auth->scheme.length != 0;
}

struct text sip_auth_value(const struct sip_auth *auth, struct text name)
{
    const struct sip_parameter *parameter = find(auth, name);
    return parameter ? sip_unquote(parameter->value) : (struct text){auth->scheme.data, 0};
}
