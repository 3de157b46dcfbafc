/* The lexical level of RFC 3261 25.1: character sets, spans, quoted strings and parameters.
 *
 * Everything in sip/ is pure: no DPDK, no I/O, no allocation. It reads whole vectors, so every
 * text that is given to it must be followed by SIP_PADDING readable bytes, of any value. */
#pragma once

#ifdef __SSSE3__
#include <tmmintrin.h>
#endif

#include <imsedge/base/text.h>

enum { SIP_PADDING = 64 };

/* A set of ASCII characters: bit (c >> 4) of rows[c & 15], the layout that PSHUFB looks up. */
struct charset {
    _Alignas(16) uint8_t rows[16];
};

extern const struct charset sip_token_chars;
extern const struct charset sip_value_chars;    /* an unquoted parameter value */
extern const struct charset sip_visible_chars;  /* all but controls and space */
extern const struct charset sip_userinfo_chars; /* user and password */
extern const struct charset sip_host_chars;
extern const struct charset sip_digit_chars;
extern const struct charset sip_ipv6_chars;
extern const struct charset sip_uri_parameter_chars;
extern const struct charset sip_uri_chars; /* any URI; also the headers of a SIP URI */
extern const struct charset sip_scheme_chars;
extern const struct charset sip_bare_uri_chars; /* a URI outside angle brackets */
extern const struct charset sip_unquoted_chars; /* no quote, backslash, comma or angle bracket */
extern const struct charset sip_quoted_chars;   /* no quote or backslash */

static inline bool charset_has(const struct charset *set, char character)
{
    uint8_t c = (uint8_t)character;
    return set->rows[c & 15] >> (c >> 4) & 1;
}

/* The first position from `at` on that is `end`, or holds a character outside `set`. */
static inline const char *sip_span(const char *at, const char *end, const struct charset *set)
{
#ifdef __SSSE3__
    const __m128i rows = _mm_load_si128((const __m128i *)set->rows);
    const __m128i bits = _mm_setr_epi8(1, 2, 4, 8, 16, 32, 64, -128, 0, 0, 0, 0, 0, 0, 0, 0);
    for (; at < end; at += 16) {
        __m128i bytes = _mm_loadu_si128((const __m128i *)at);
        __m128i high = _mm_and_si128(_mm_srli_epi16(bytes, 4), _mm_set1_epi8(15));
        __m128i hits = _mm_and_si128(_mm_shuffle_epi8(rows, bytes), _mm_shuffle_epi8(bits, high));
        unsigned outside = (unsigned)_mm_movemask_epi8(_mm_cmpeq_epi8(hits, _mm_setzero_si128()));
        if (outside) {
            at += __builtin_ctz(outside);
            break;
        }
    }
    return at < end ? at : end;
#else
    while (at < end && charset_has(set, *at))
        at++;
    return at;
#endif
}

/* A control character other than a tab or a line end. */
static inline bool sip_is_stray(char c)
{
    return ((uint8_t)c < ' ' && !ascii_is_space(c)) || c == 0x7f;
}

/* As text_trim, and without the NULs and other control characters that senders leave around. */
static inline struct text sip_trim_controls(struct text text)
{
    while (text.length && (uint8_t)text.data[0] <= ' ')
        text = text_skip(text, 1);
    while (text.length && (uint8_t)text_end(text)[-1] <= ' ')
        text.length--;
    return text;
}

/* Outside quotes, a header that we read has no control character but tabs and folding. */
static inline const char *sip_skip_space(const char *at, const char *end)
{
    while ((uint8_t)*at <= ' ' && at < end)
        at++;
    return at;
}

/* Compares with a name of up to 32 lower-case letters, digits and dashes, in any case. `text` has
 * only token characters, which setting bit 5 cannot turn into one of those by accident. */
#define SIP_TOKEN_IS(text, literal) sip_token_is(text, TEXT(literal))
static inline bool sip_token_is(struct text text, struct text name)
{
    if (text.length != name.length)
        return false;
    unsigned difference = 0;
    for (size_t i = 0; i < name.length; i++)
        difference |= (unsigned)((text.data[i] | 0x20) ^ name.data[i]);
    return difference == 0;
}

/* From an opening quote to just after the closing one; NULL if there is none. */
const char *sip_skip_quoted(const char *at, const char *end);

/* The next semicolon outside quotes, or `end`. */
const char *sip_skip_to_semicolon(const char *at, const char *end);

/* Without its quotes, if it has them. Escapes stay as they are. */
static inline struct text sip_unquote(struct text value)
{
    if (value.length >= 2 && value.data[0] == '"')
        return (struct text){value.data + 1, value.length - 2};
    return value;
}

struct sip_parameter {
    struct text name;
    struct text value; /* with its quotes; empty, and placed at the name's end, if there is none */
};

static inline struct text sip_parameter_text(const struct sip_parameter *parameter)
{
    return text_between(parameter->name.data, parameter->value.data + parameter->value.length);
}

/* Reads NAME [= VALUE] and returns its end, or NULL. */
static inline const char *sip_parameter_scan(const char *at, const char *end,
                                             struct sip_parameter *parameter)
{
    const char *name_end = sip_span(at, end, &sip_token_chars);
    if (name_end == at)
        return NULL;
    *parameter = (struct sip_parameter){text_between(at, name_end), {name_end, 0}};
    at = sip_skip_space(name_end, end);
    if (at == end || *at != '=')
        return name_end;
    at = sip_skip_space(at + 1, end);
    const char *value_end =
        at < end && *at == '"' ? sip_skip_quoted(at, end) : sip_span(at, end, &sip_value_chars);
    if (!value_end || value_end == at)
        return NULL;
    parameter->value = text_between(at, value_end);
    return value_end;
}

/* Takes the next ";NAME[=VALUE]" from `rest`. False at anything else, with `rest` unchanged. */
static inline bool sip_parameter_next(struct text *rest, struct sip_parameter *parameter)
{
    const char *end = text_end(*rest);
    const char *at = sip_skip_space(rest->data, end);
    if (at == end || *at != ';')
        return false;
    at = sip_parameter_scan(sip_skip_space(at + 1, end), end, parameter);
    if (!at)
        return false;
    *rest = text_between(at, end);
    return true;
}

/* The same, passing over those that are empty or malformed. */
bool sip_parameter_next_readable(struct text *rest, struct sip_parameter *parameter);

/* `value` may be NULL. */
bool sip_parameter_find(struct text parameters, struct text name, struct text *value);
/* Reads a qvalue, in thousandths. */
bool sip_q_parse(struct text text, uint16_t *q);
/* The parameters of "TOKEN;parameter;...". */
struct text sip_parameters_after_token(struct text value);

/* Takes the next value of a comma-separated list, trimmed. Empty ones are passed over. */
bool sip_list_next(struct text *rest, struct text *value);

/* After a list value: moves `rest` past the comma. False unless a further value or the end is
 * next. */
static inline bool sip_list_advance(struct text *rest)
{
    const char *end = text_end(*rest);
    const char *at = sip_skip_space(rest->data, end);
    if (at < end) {
        if (*at != ',')
            return false;
        at = sip_skip_space(at + 1, end);
        if (at == end)
            return false;
    }
    *rest = text_between(at, end);
    return true;
}
