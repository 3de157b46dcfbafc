#include "admin/masking.h"

#include "sip/syntax.h"

static const char *after_space(const char *at, const char *end)
{
    while (at < end && ascii_is_space(*at))
        at++;
    return at;
}

/* NAME = VALUE, as in Authorization and its kin. */
static struct text secret_parameter(struct text name, const char *end)
{
    static const char *const secrets[] = {"ck", "ik", "response", "rspauth", "auts"};
    const char *at = after_space(text_end(name), end), *start;
    size_t i = 0;
    while (i < LENGTH_OF(secrets) && !text_equal_nocase(name, text_of(secrets[i])))
        i++;
    if (i == LENGTH_OF(secrets) || at == end || *at != '=')
        return TEXT("");
    start = after_space(at + 1, end);
    start += start < end && *start == '"';
    for (at = start; at < end && *at != '"' && *at != ',' && *at != '\r' && *at != '\n';)
        at++;
    return text_between(start, at);
}

/* RFC 4568, 4567, 8839 and 4566 5.12: the rest of the word, or of the line. */
static struct text secret_in_sdp(struct text name, const char *start, const char *end)
{
    const char *at = text_end(name), *value = at + 1;
    if (at == end)
        return TEXT("");
    bool is_attribute = *at == ':';
    bool starts_line = name.data > start && name.data[-1] == '\n';
    bool is_key_line = *at == '=' && starts_line && text_equal(name, TEXT("k"));
    bool is_line = is_key_line || (is_attribute && text_equal_nocase(name, TEXT("key-mgmt")));
    bool is_word = is_attribute && (text_equal_nocase(name, TEXT("inline")) ||
                                    text_equal_nocase(name, TEXT("ice-pwd")));
    if (!is_word && !is_line)
        return TEXT("");

    struct text stops = is_line ? TEXT("\r\n") : TEXT("\r\n|; ");
    for (at = value; at < end && !memchr(stops.data, *at, stops.length);)
        at++;
    return text_between(value, at);
}

/* RFC 8898, and the scheme that RFC 3261 has dropped. */
static struct text secret_token(struct text name, const char *start, const char *end)
{
    const char *before = name.data, *token = after_space(text_end(name), end), *at = token;
    if (!text_equal_nocase(name, TEXT("Bearer")) && !text_equal_nocase(name, TEXT("Basic")))
        return TEXT("");
    while (before > start && ascii_is_space(before[-1]))
        before--;
    const struct text header = TEXT("Authorization:");
    if ((size_t)(before - start) < header.length ||
        !text_equal_nocase(text_between(before - header.length, before), header))
        return TEXT("");
    while (at < end && !ascii_is_space(*at))
        at++;
    return text_between(token, at);
}

void mask_keys(char *message, size_t length)
{
    const char *end = message + length;
    for (const char *at = message; at < end; at++) {
        const char *start = at;
        while (at < end && charset_has(&sip_token_chars, *at))
            at++;
        struct text name = text_between(start, at), secret = secret_parameter(name, end);
        if (secret.length || (secret = secret_token(name, message, end)).length ||
            (secret = secret_in_sdp(name, message, end)).length) {
            memset(message + (secret.data - message), 'x', secret.length);
            at = text_end(secret);
        }
        if (at == end)
            break;
    }
}
