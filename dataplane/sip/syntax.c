#include "sip/syntax.h"

#define WITHIN(c, first, last) ((c) >= (first) && (c) <= (last))
#define ANY_OF(c, a, b, d, e) ((c) == (a) || (c) == (b) || (c) == (d) || (c) == (e))
#define ALPHANUMERIC(c) (WITHIN(c, '0', '9') || WITHIN(c, 'a', 'z') || WITHIN(c, 'A', 'Z'))
#define SHARED(c) \
    (ALPHANUMERIC(c) || ANY_OF(c, '-', '_', '.', '!') || ANY_OF(c, '~', '*', '\'', '%') || \
     (c) == '+')
#define TOKEN(c) (SHARED(c) || (c) == '`')
#define VISIBLE(c) WITHIN(c, '!', '~')
/* The grammar has a token or a host. Base64 and addresses come unquoted too, and end as plainly. */
#define VALUE(c) (VISIBLE(c) && UNQUOTED(c) && (c) != ';')
/* '#' should be escaped, but phones send it bare in service codes such as *21#. */
#define URI_BASE(c) (SHARED(c) || ANY_OF(c, '(', ')', '&', '$') || ANY_OF(c, '/', ':', '=', '#'))
#define USERINFO(c) (URI_BASE(c) || (c) == ',' || (c) == ';' || (c) == '?')
#define HOST(c) (ALPHANUMERIC(c) || (c) == '-' || (c) == '.' || (c) == '_')
#define DIGIT(c) WITHIN(c, '0', '9')
#define IPV6(c) \
    (WITHIN(c, '0', '9') || WITHIN(c, 'a', 'f') || WITHIN(c, 'A', 'F') || (c) == ':' || (c) == '.')
#define URI_PARAMETER(c) (URI_BASE(c) || ANY_OF(c, '[', ']', ';', '`'))
#define URI(c) (USERINFO(c) || (c) == '[' || (c) == ']' || (c) == '@')
#define SCHEME(c) (ALPHANUMERIC(c) || (c) == '+' || (c) == '-' || (c) == '.')
#define BARE_URI(c) (URI_BASE(c) || (c) == '[' || (c) == ']' || (c) == '@')
#define QUOTED(c) ((c) != '"' && (c) != '\\')
#define UNQUOTED(c) (QUOTED(c) && (c) != ',' && (c) != '<' && (c) != '>')

const struct charset sip_token_chars = CHARSET(TOKEN);
const struct charset sip_value_chars = CHARSET(VALUE);
const struct charset sip_visible_chars = CHARSET(VISIBLE);
const struct charset sip_userinfo_chars = CHARSET(USERINFO);
const struct charset sip_host_chars = CHARSET(HOST);
const struct charset sip_digit_chars = CHARSET(DIGIT);
const struct charset sip_ipv6_chars = CHARSET(IPV6);
const struct charset sip_uri_parameter_chars = CHARSET(URI_PARAMETER);
const struct charset sip_uri_chars = CHARSET(URI);
const struct charset sip_scheme_chars = CHARSET(SCHEME);
const struct charset sip_bare_uri_chars = CHARSET(BARE_URI);
const struct charset sip_unquoted_chars = CHARSET(UNQUOTED);
const struct charset sip_quoted_chars = CHARSET(QUOTED);

__attribute__((noinline, cold)) struct text sip_trim(struct text text)
{
    return text_trim(text);
}

const char *sip_skip_quoted(const char *at, const char *end)
{
    for (at++; (at = sip_span(at, end, &sip_quoted_chars)) < end; at++) {
        if (*at == '"')
            return at + 1;
        if (*at == '\\' && ++at == end)
            break;
    }
    return NULL;
}

const char *sip_skip_to_semicolon(const char *at, const char *end)
{
    while (at && at < end && *at != ';')
        at = *at == '"' ? sip_skip_quoted(at, end) : at + 1;
    return at ? at : end;
}

bool sip_parameter_next_readable(struct text *rest, struct sip_parameter *parameter)
{
    while (!sip_parameter_next(rest, parameter)) {
        if (!rest->length)
            return false;
        const char *end = text_end(*rest), *at = sip_skip_space(rest->data, end);
        if (at == end || *at != ';')
            return false;
        *rest = text_between(sip_skip_to_semicolon(at + 1, end), end);
    }
    return true;
}

bool sip_parameter_find(struct text parameters, struct text name, struct text *value)
{
    struct sip_parameter parameter;
    while (sip_parameter_next_readable(&parameters, &parameter)) {
        if (!text_equal_nocase(parameter.name, name))
            continue;
        if (value)
            *value = parameter.value;
        return true;
    }
    return false;
}

struct text sip_parameters_after_token(struct text value)
{
    const char *end = text_end(value);
    return text_between(sip_span(value.data, end, &sip_token_chars), end);
}

static const char *list_value_end(const char *at, const char *end)
{
    bool bracketed = false;
    while ((at = sip_span(at, end, &sip_unquoted_chars)) < end) {
        if (*at == ',' && !bracketed)
            break;
        if (*at == '"') {
            at = sip_skip_quoted(at, end);
            if (!at)
                return end;
            continue;
        }
        if (*at == '<' || *at == '>')
            bracketed = *at == '<';
        at++;
    }
    return at;
}

bool sip_list_next(struct text *rest, struct text *value)
{
    while (rest->length) {
        const char *end = text_end(*rest);
        const char *value_end = list_value_end(rest->data, end);
        *value = text_trim(text_between(rest->data, value_end));
        *rest = text_between(value_end < end ? value_end + 1 : end, end);
        if (value->length)
            return true;
    }
    return false;
}

bool sip_q_parse(struct text text, uint16_t *q)
{
    uint32_t whole, fraction = 0;
    if (!text_to_number(text_split(&text, '.'), 1, &whole) || text.length > 3 ||
        (text.length && !text_to_number(text, 999, &fraction)))
        return false;
    for (size_t digits = text.length; digits < 3; digits++)
        fraction *= 10;
    *q = (uint16_t)(whole * 1000 + fraction);
    return *q <= 1000;
}
