/* Hexadecimal, eight bytes at a time: every message has a branch or a token in it. */
#pragma once

#ifdef __SSSE3__
#include <stdbool.h>
#include <stdint.h>
#include <string.h>

#include <tmmintrin.h>

enum { HEX_GROUP = 8 };

/* In lower case. */
static inline void hex_write_group(char *to, const uint8_t *from)
{
    const __m128i digits = _mm_loadu_si128((const __m128i *)"0123456789abcdef");
    __m128i bytes = _mm_loadl_epi64((const __m128i *)from);
    __m128i values = _mm_unpacklo_epi8(_mm_srli_epi16(bytes, 4), bytes) & _mm_set1_epi8(15);
    _mm_storeu_si128((__m128i *)to, _mm_shuffle_epi8(digits, values));
}

static inline bool hex_read_group(uint8_t *to, const char *from)
{
    typedef uint8_t octets __attribute__((vector_size(2 * HEX_GROUP)));
    octets group;
    memcpy(&group, from, sizeof group);
    octets letters = (group | 0x20) - 'a', digits = group - '0';
    octets are_letters = (octets)(letters < 6), are_digits = (octets)(digits < 10);
    __m128i values = (__m128i)(((letters + 10) & are_letters) | (digits & are_digits));
    values = _mm_maddubs_epi16(values, _mm_set1_epi16(1 << 8 | 16));
    values = _mm_packus_epi16(values, values);
    memcpy(to, &values, HEX_GROUP);
    return _mm_movemask_epi8((__m128i)(are_letters | are_digits)) == 0xffff;
}
#endif
