#include "esp/peek.h"

#ifdef __x86_64__
enum { BLOCKS = PEEK_STEP / AES_BLOCK };

WITH_AES void peek_cbc(const uint8_t key[AES_BLOCK], const uint8_t *sealed, uint8_t *plain,
                       size_t size)
{
    __m128i keys[AES_ROUNDS + 1] = {_mm_loadu_si128((const __m128i *)key)};
    for (size_t round = 0; round < AES_ROUNDS; round++)
        keys[round + 1] = aes_next_key(keys[round], round);
    for (size_t at = 0; at < size; at += PEEK_STEP) {
        const __m128i *chain = (const __m128i *)(sealed + at);
        __m128i blocks[BLOCKS];
        for (size_t i = 0; i < BLOCKS; i++)
            blocks[i] = _mm_loadu_si128(chain + i + 1) ^ keys[AES_ROUNDS];
        for (size_t round = AES_ROUNDS - 1; round; round--)
            for (size_t i = 0; i < BLOCKS; i++)
                blocks[i] = _mm_aesdec_si128(blocks[i], _mm_aesimc_si128(keys[round]));
        for (size_t i = 0; i < BLOCKS; i++)
            _mm_storeu_si128((__m128i *)(plain + at) + i,
                             _mm_aesdeclast_si128(blocks[i], keys[0]) ^ _mm_loadu_si128(chain + i));
    }
}
#endif
