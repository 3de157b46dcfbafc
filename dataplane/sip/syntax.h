/* The lexical level of RFC 3261 25.1: character sets, spans, quoted strings and parameters.
 *
 * Everything in sip/ is pure: no DPDK, no I/O, no allocation. It reads whole vectors, so every
 * text that is given to it must be followed by SIP_PADDING readable bytes, of any value. */
#pragma once

#include <endian.h>
#ifdef __SSSE3__
#include <tmmintrin.h>
#endif

#include <imsedge/base/text.h>

enum { SIP_PADDING = 64 };

/* The usual forms are read by short cuts. A test builds the parser without, and compares. */
#ifndef SIP_SHORT_CUTS
#define SIP_SHORT_CUTS true
#endif

/* A set of ASCII characters: bit (c >> 4) of rows[c & 15], the layout that PSHUFB looks up. */
struct charset {
    _Alignas(16) uint8_t rows[16];
};

/* Of the characters for which the macro `in` holds. */
#define CHARSET(in) \
    { \
        { \
            CHARSET_ROWS(in, 0), CHARSET_ROWS(in, 4), CHARSET_ROWS(in, 8), CHARSET_ROWS(in, 12) \
        } \
    }
#define CHARSET_ROWS(in, low) \
    CHARSET_ROW(in, low), CHARSET_ROW(in, (low) + 1), CHARSET_ROW(in, (low) + 2), \
        CHARSET_ROW(in, (low) + 3)
#define CHARSET_ROW(in, low) \
    (in(low) | in(0x10 + (low)) << 1 | in(0x20 + (low)) << 2 | in(0x30 + (low)) << 3 | \
     in(0x40 + (low)) << 4 | in(0x50 + (low)) << 5 | in(0x60 + (low)) << 6 | \
     in(0x70 + (low)) << 7)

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

#ifdef __SSSE3__
/* A bit for each of 16 bytes that is outside the set. */
static inline unsigned charset_lacks(const struct charset *set, const char *at)
{
    const __m128i rows = _mm_load_si128((const __m128i *)set->rows);
    const __m128i bits = _mm_setr_epi8(1, 2, 4, 8, 16, 32, 64, -128, 0, 0, 0, 0, 0, 0, 0, 0);
    __m128i bytes = _mm_loadu_si128((const __m128i *)at);
    __m128i high = _mm_and_si128(_mm_srli_epi16(bytes, 4), _mm_set1_epi8(15));
    __m128i hits = _mm_and_si128(_mm_shuffle_epi8(rows, bytes), _mm_shuffle_epi8(bits, high));
    return (unsigned)_mm_movemask_epi8(_mm_cmpeq_epi8(hits, _mm_setzero_si128()));
}
#endif

/* The first position from `at` on that is `end`, or holds a character outside `set`. */
static inline const char *sip_span(const char *at, const char *end, const struct charset *set)
{
#ifdef __SSSE3__
    for (; SIP_SHORT_CUTS && at < end; at += 16) {
        unsigned outside = charset_lacks(set, at);
        if (outside) {
            at += __builtin_ctz(outside);
            break;
        }
    }
    if (SIP_SHORT_CUTS)
        return at < end ? at : end;
#endif
    while (at < end && charset_has(set, *at))
        at++;
    return at < end ? at : end;
}

/* The first semicolon from `at` on that one of `initials` follows; or `end`. */
static inline const char *sip_find_semicolon(const char *at, const char *end,
                                             const struct charset *initials)
{
#ifdef __SSSE3__
    for (; SIP_SHORT_CUTS && at < end; at += 16) {
        __m128i semicolons =
            _mm_cmpeq_epi8(_mm_loadu_si128((const __m128i *)at), _mm_set1_epi8(';'));
        unsigned found = (unsigned)_mm_movemask_epi8(semicolons);
        if (found && (found &= ~charset_lacks(initials, at + 1))) {
            at += __builtin_ctz(found);
            break;
        }
    }
    if (SIP_SHORT_CUTS)
        return at < end ? at : end;
#endif
    while (at < end && !(at[0] == ';' && charset_has(initials, at[1])))
        at++;
    return at < end ? at : end;
}

/* Reads the digits at `at`, past any end, and returns how many there are. 0 for more than 7. */
static inline size_t sip_few_digits(const char *at, uint32_t *number)
{
    uint64_t word;
    memcpy(&word, at, sizeof word);
    word = le64toh(word) ^ 0x3030303030303030;
    uint64_t others = ((word + 0x7676767676767676) | word) & 0x8080808080808080;
    if (!others || others & 0x80)
        return 0;
    size_t count = (size_t)__builtin_ctzll(others) / 8;
    word <<= 64 - 8 * count;
    word = (word * (10 * 0x100 + 1) >> 8) & 0x00ff00ff00ff00ff;
    word = (word * (100 * 0x10000 + 1) >> 16) & 0x0000ffff0000ffff;
    *number = (uint32_t)(word * (10000 * UINT64_C(0x100000000) + 1) >> 32);
    return count;
}

/* A control character other than a tab or a line end. */
static inline bool sip_is_stray(char c)
{
    return ((uint8_t)c < ' ' && !ascii_is_space(c)) || c == 0x7f;
}

/* text_trim, out of line. */
struct text sip_trim(struct text text);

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
