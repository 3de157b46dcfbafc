#include "sip/authentication.h"

static const struct sip_parameter *find(const struct sip_auth *auth, struct text name)
{
    for (unsigned i = 0; i < auth->count; i++)
        if (text_equal_nocase(auth->parameters[i].name, name))
            return &auth->parameters[i];
    return NULL;
}

/* Phones send base64 unquoted, and "nonce=" with nothing after it, so an unquoted value is
 * whatever comes before the next comma or space. NULL if a quote leaves its end in doubt. */
static const char *scan_value(const char *at, const char *end)
{
    if (at < end && *at == '"')
        return sip_skip_quoted(at, end);
    while (at < end && *at != ',' && *at != '"' && (uint8_t)*at > ' ')
        at++;
    return at < end && *at == '"' ? NULL : at;
}

/* Two of these could name two users, or two keys. */
static bool must_be_single(struct text name)
{
    return SIP_TOKEN_IS(name, "username") || SIP_TOKEN_IS(name, "response") ||
           SIP_TOKEN_IS(name, "ck") || SIP_TOKEN_IS(name, "ik");
}

static bool add(struct sip_auth *auth, struct text name, struct text value)
{
    const struct sip_parameter *earlier = must_be_single(name) ? find(auth, name) : NULL;
    if (earlier)
        return text_equal(earlier->value, value);
    if (auth->count == SIP_AUTH_PARAMETER_LIMIT)
        return false;
    auth->parameters[auth->count++] = (struct sip_parameter){name, value};
    return true;
}

/* Some phones echo the challenge's list without its quotes, as "qop=auth,auth-int". */
static void continue_qop(struct sip_auth *auth, struct text word)
{
    struct sip_parameter *last = auth->count ? &auth->parameters[auth->count - 1] : NULL;
    bool follows_qop =
        last && SIP_TOKEN_IS(last->name, "qop") && last->value.length &&
        last->value.data[0] != '"' &&
        text_equal(text_trim(text_between(text_end(last->value), word.data)), TEXT(","));
    if (follows_qop && (text_equal(word, TEXT("auth")) || text_equal(word, TEXT("auth-int")))) {
        last->value = text_between(last->value.data, text_end(word));
        auth->has_bare_list = true;
    }
}

/* Returns the item's end, or NULL. */
static const char *take_item(const char *at, const char *end, struct sip_auth *auth)
{
    struct text name = text_between(at, sip_span(at, end, &sip_token_chars));
    const char *equals = sip_skip_space(text_end(name), end);
    if (!name.length || equals == end || *equals != '=') {
        const char *word_end = scan_value(at, end);
        if (word_end)
            continue_qop(auth, text_between(at, word_end));
        return word_end;
    }
    const char *value = sip_skip_space(equals + 1, end), *value_end = scan_value(value, end);
    return value_end && add(auth, name, text_between(value, value_end)) ? value_end : NULL;
}

bool sip_auth_parse(struct text value, struct sip_auth *auth)
{
    const char *end = text_end(value);
    auth->scheme = text_between(value.data, sip_span(value.data, end, &sip_token_chars));
    auth->count = 0;
    auth->has_bare_list = false;
    const char *at = text_end(auth->scheme);
    while (at && at < end)
        at = *at == ',' || (uint8_t)*at <= ' ' ? at + 1 : take_item(at, end, auth);
    return at && auth->scheme.length;
}

bool sip_auth_is_foreign(struct text value)
{
    return !text_holds_nocase(value, TEXT("username")) &&
           !text_holds_nocase(value, TEXT("integrity-protected"));
}

struct text sip_auth_value(const struct sip_auth *auth, struct text name)
{
    const struct sip_parameter *parameter = find(auth, name);
    return parameter ? sip_unquote(parameter->value) : (struct text){auth->scheme.data, 0};
}
