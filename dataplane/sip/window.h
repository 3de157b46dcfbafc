/* 64 bytes of a text, looked up in character sets at once with AVX2. */
#pragma once

#ifdef __x86_64__
#include <immintrin.h>

#include "sip/syntax.h"

#define WITH_WINDOWS __attribute__((target("avx2,bmi,bmi2")))
#define WINDOW_BITS ((long long)0x8040201008040201) /* each byte has the bit of its place */

/* A span that gets this far may go on beyond the window. */
enum { WINDOW_LAST = 63 };

struct window {
    __m256i bytes[2];
    __m256i bits[2]; /* for each byte, its bit in a set's row */
    uint64_t beyond; /* the text's end, and the window's */
};

static inline bool windows_are_usable(void)
{
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("bmi2");
}

WITH_WINDOWS static inline struct window window_at(const char *at, const char *end)
{
    const __m256i bits = _mm256_setr_epi64x(WINDOW_BITS, 0, WINDOW_BITS, 0);
    struct window window;
    window.beyond = UINT64_MAX << (end - at < WINDOW_LAST ? end - at : WINDOW_LAST);
    for (size_t i = 0; i < 2; i++) {
        window.bytes[i] = _mm256_loadu_si256((const __m256i *)at + i);
        window.bits[i] =
            _mm256_shuffle_epi8(bits, _mm256_srli_epi16(window.bytes[i], 4) & _mm256_set1_epi8(15));
    }
    return window;
}

/* A bit for each byte at which a span of the set would stop. */
WITH_WINDOWS static inline uint64_t window_outside(const struct window *window,
                                                   const struct charset *set)
{
    const __m256i rows = _mm256_broadcastsi128_si256(_mm_load_si128((const __m128i *)set->rows));
    uint64_t outside = window->beyond;
    for (size_t i = 0; i < 2; i++) {
        __m256i hits = _mm256_shuffle_epi8(rows, window->bytes[i]) & window->bits[i];
        outside |= (uint64_t)(uint32_t)_mm256_movemask_epi8(
                       _mm256_cmpeq_epi8(hits, _mm256_setzero_si256()))
                   << 32 * i;
    }
    return outside;
}
#endif
