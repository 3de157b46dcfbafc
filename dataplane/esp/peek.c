#include "esp/peek.h"

#ifdef __x86_64__
#include <immintrin.h>

enum { BLOCKS = PEEK_STEP / AES_BLOCK, LANES = 4 };

#define WITH_VAES __attribute__((target("aes,vaes,avx512bw")))

WITH_AES static void peek_one(const struct peek *peek, size_t size)
{
    __m128i keys[AES_ROUNDS + 1] = {_mm_loadu_si128((const __m128i *)peek->key)};
    for (size_t round = 0; round < AES_ROUNDS; round++)
        keys[round + 1] = aes_next_key(keys[round], round);
    for (size_t at = 0; at < size; at += PEEK_STEP) {
        const __m128i *chain = (const __m128i *)(peek->sealed + at);
        __m128i blocks[BLOCKS];
        for (size_t i = 0; i < BLOCKS; i++)
            blocks[i] = _mm_loadu_si128(chain + i + 1) ^ keys[AES_ROUNDS];
        for (size_t round = AES_ROUNDS - 1; round; round--)
            for (size_t i = 0; i < BLOCKS; i++)
                blocks[i] = _mm_aesdec_si128(blocks[i], _mm_aesimc_si128(keys[round]));
        for (size_t i = 0; i < BLOCKS; i++)
            _mm_storeu_si128((__m128i *)(peek->plain + at) + i,
                             _mm_aesdeclast_si128(blocks[i], keys[0]) ^ _mm_loadu_si128(chain + i));
    }
}

/* aes_next_key for four keys, and then their inverse: a last round and a round back leave just
 * InvMixColumns, which has no instruction this wide. */
WITH_VAES static void expand_four(const struct peek *peeks, __m128i keys[AES_ROUNDS + 1][LANES])
{
    const __m512i zero = _mm512_setzero_si512();
    __m512i words = zero;
    for (unsigned lane = 0; lane < LANES; lane++)
        words = _mm512_mask_broadcast_i32x4(words, (__mmask16)(0xfU << 4 * lane),
                                            _mm_loadu_si128((const __m128i *)peeks[lane].key));
    _mm512_storeu_si512(keys[0], words);
    for (size_t round = 1; round <= AES_ROUNDS; round++) {
        __m512i rotated = _mm512_shuffle_epi8(words, _mm512_set1_epi32(0x0c0f0e0d));
        words ^= _mm512_bslli_epi128(words, 4);
        words ^= _mm512_bslli_epi128(words, 8);
        words ^=
            _mm512_aesenclast_epi128(rotated, _mm512_set1_epi32(aes_round_constant(round - 1)));
        _mm512_storeu_si512(
            keys[round], round == AES_ROUNDS
                             ? words
                             : _mm512_aesdec_epi128(_mm512_aesenclast_epi128(words, zero), zero));
    }
}

WITH_VAES static void peek_four(const struct peek *peeks, size_t size)
{
    _Alignas(64) __m128i keys[AES_ROUNDS + 1][LANES];
    expand_four(peeks, keys);
    for (size_t lane = 0; lane < LANES; lane++) {
        for (size_t at = 0; at < size; at += sizeof(__m512i)) {
            const uint8_t *chain = peeks[lane].sealed + at;
            __m512i blocks = _mm512_loadu_si512(chain + AES_BLOCK) ^
                             _mm512_broadcast_i32x4(keys[AES_ROUNDS][lane]);
            for (size_t round = AES_ROUNDS - 1; round; round--)
                blocks = _mm512_aesdec_epi128(blocks, _mm512_broadcast_i32x4(keys[round][lane]));
            blocks = _mm512_aesdeclast_epi128(blocks, _mm512_broadcast_i32x4(keys[0][lane]));
            _mm512_storeu_si512(peeks[lane].plain + at, blocks ^ _mm512_loadu_si512(chain));
        }
    }
}

/* Compilers before clang 19 cannot ask for VAES by name. It came with VPCLMULQDQ. */
void peek_cbc(const struct peek *peeks, size_t count, size_t size)
{
    if (__builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("vpclmulqdq"))
        for (; count >= LANES; count -= LANES, peeks += LANES)
            peek_four(peeks, size);
    for (; count; count--)
        peek_one(peeks++, size);
}
#endif
