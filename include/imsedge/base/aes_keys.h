/* AES-128 on x86's AES instructions, for single blocks: OpenSSL's call would cost several times
 * their rounds. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { AES_BLOCK = 16, AES_ROUNDS = 10 };

struct aes_schedule {
    uint8_t keys[AES_ROUNDS + 1][AES_BLOCK];
};

#ifdef __x86_64__
#include <tmmintrin.h>
#include <wmmintrin.h>

#define WITH_AES __attribute__((target("aes")))

static inline bool aes_ni_is_usable(void)
{
    return __builtin_cpu_supports("aes");
}

static inline int aes_round_constant(size_t round)
{
    static const uint8_t constants[AES_ROUNDS] = {1, 2, 4, 8, 16, 32, 64, 128, 0x1b, 0x36};
    return constants[round];
}

/* FIPS 197 5.2. With four equal columns, a last round is SubWord and the round's constant. */
WITH_AES static inline __m128i aes_next_key(__m128i words, size_t round)
{
    __m128i rotated = _mm_shuffle_epi8(words, _mm_set1_epi32(0x0c0f0e0d));
    words ^= _mm_slli_si128(words, 4);
    words ^= _mm_slli_si128(words, 8);
    return words ^ _mm_aesenclast_si128(rotated, _mm_set1_epi32(aes_round_constant(round)));
}

WITH_AES static inline void aes_ni_expand(struct aes_schedule *schedule,
                                          const uint8_t key[AES_BLOCK])
{
    __m128i words = _mm_loadu_si128((const __m128i *)key);
    _mm_storeu_si128((__m128i *)schedule->keys[0], words);
    for (size_t round = 0; round < AES_ROUNDS; round++) {
        words = aes_next_key(words, round);
        _mm_storeu_si128((__m128i *)schedule->keys[round + 1], words);
    }
}

WITH_AES static inline void aes_ni_encrypt(const struct aes_schedule *schedule,
                                           uint8_t block[AES_BLOCK])
{
    const __m128i *keys = (const __m128i *)schedule->keys;
    __m128i state = _mm_loadu_si128((const __m128i *)block) ^ _mm_loadu_si128(keys);
    for (size_t round = 1; round < AES_ROUNDS; round++)
        state = _mm_aesenc_si128(state, _mm_loadu_si128(keys + round));
    _mm_storeu_si128((__m128i *)block,
                     _mm_aesenclast_si128(state, _mm_loadu_si128(keys + AES_ROUNDS)));
}
#else
#define aes_ni_expand(...) __builtin_trap()
#define aes_ni_encrypt(...) __builtin_trap()
#define aes_ni_is_usable() false
#endif
