/* AES-128's key schedule on x86's AES instructions. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { AES_BLOCK = 16, AES_ROUNDS = 10 };

#ifdef __x86_64__
#include <immintrin.h>

#define WITH_AES __attribute__((target("aes")))

static inline bool aes_ni_is_usable(void)
{
    return __builtin_cpu_supports("aes");
}

/* FIPS 197 5.2. With four equal columns, a last round is SubWord and the round's constant. */
WITH_AES static inline __m128i aes_next_key(__m128i words, size_t round)
{
    static const uint8_t constants[AES_ROUNDS] = {1, 2, 4, 8, 16, 32, 64, 128, 0x1b, 0x36};
    __m128i rotated = _mm_shuffle_epi8(words, _mm_set1_epi32(0x0c0f0e0d));
    words ^= _mm_slli_si128(words, 4);
    words ^= _mm_slli_si128(words, 8);
    return words ^ _mm_aesenclast_si128(rotated, _mm_set1_epi32(constants[round]));
}
#else
#define aes_ni_is_usable() false
#endif
