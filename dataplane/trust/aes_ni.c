#include "trust/aes_ni.h"

#ifdef __x86_64__
static __m128i load(const uint8_t *bytes)
{
    return _mm_loadu_si128((const __m128i *)bytes);
}

static void store(uint8_t *bytes, __m128i block)
{
    _mm_storeu_si128((__m128i *)bytes, block);
}

/* A copy that no store to the text can alias, so that it stays in registers. */
struct round_keys {
    __m128i of[AES_ROUNDS + 1];
};

static inline struct round_keys keys_of(const struct aes_schedule *schedule)
{
    struct round_keys keys;
    for (size_t round = 0; round <= AES_ROUNDS; round++)
        keys.of[round] = load(schedule->keys[round]);
    return keys;
}

/* `state` has the first key in it. The last round adds `last_key`. */
WITH_AES static inline __m128i rounds(const struct round_keys *keys, __m128i state,
                                      __m128i last_key)
{
    for (size_t round = 1; round < AES_ROUNDS; round++)
        state = _mm_aesenc_si128(state, keys->of[round]);
    return _mm_aesenclast_si128(state, last_key);
}

WITH_AES static inline __m128i encrypted(const struct round_keys *keys, __m128i block)
{
    return rounds(keys, block ^ keys->of[0], keys->of[AES_ROUNDS]);
}

/* Byte i becomes byte i + count, or zero if there is no such byte. */
static __m128i shifted(__m128i block, int count)
{
    const __m128i places = _mm_setr_epi8(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
    __m128i sources = _mm_add_epi8(places, _mm_set1_epi8((char)count));
    return _mm_shuffle_epi8(block, sources | _mm_cmpgt_epi8(sources, _mm_set1_epi8(15)));
}

WITH_AES void aes_ni_synthesize(const struct aes_schedule *schedule,
                                const struct s2v_constants *constants, const uint8_t *plain,
                                size_t length, uint8_t vector[AES_BLOCK])
{
    const struct round_keys keys = keys_of(schedule);
    size_t last = (length - 1) / AES_BLOCK * AES_BLOCK;
    int used = (int)(length - last);
    /* The MAC of zeros goes into the last 16 bytes, which may lie in two blocks. */
    __m128i ending = load(constants->mac_of_zeros);
    __m128i tail = load(plain + last) & shifted(_mm_set1_epi8(-1), AES_BLOCK - used);
    tail ^= shifted(ending, AES_BLOCK - used) ^ shifted(_mm_cvtsi32_si128(0x80), -used) ^
            load(constants->subkeys[used != AES_BLOCK]);
    /* Each block waits for the one before. So it joins the state in that one's last round. */
    __m128i both = keys.of[AES_ROUNDS] ^ keys.of[0], state = keys.of[0];
    if (last) {
        size_t before = last - AES_BLOCK;
        state ^= load(plain);
        for (size_t at = AES_BLOCK; at <= before; at += AES_BLOCK)
            state = rounds(&keys, state, both ^ load(plain + at));
        state = rounds(&keys, state ^ shifted(ending, -used), both ^ tail);
    } else {
        state ^= tail;
    }
    store(vector, rounds(&keys, state, keys.of[AES_ROUNDS]));
}

WITH_AES void aes_ni_apply_stream(const struct aes_schedule *schedule,
                                  const uint8_t vector[AES_BLOCK], uint8_t *bytes, size_t length)
{
    const __m128i reversed = _mm_setr_epi8(15, 14, 13, 12, 11, 10, 9, 8, 7, 6, 5, 4, 3, 2, 1, 0);
    __m128i counter =
        _mm_shuffle_epi8(load(vector), reversed) & _mm_setr_epi32(INT32_MAX, INT32_MAX, -1, -1);
    const struct round_keys keys = keys_of(schedule);
    for (size_t at = 0; at < length; at += AES_BLOCK) {
        store(bytes + at, load(bytes + at) ^ encrypted(&keys, _mm_shuffle_epi8(counter, reversed)));
        counter = _mm_add_epi64(counter, _mm_cvtsi32_si128(1));
    }
}
#endif
