/* Each lane adds whole words, letting them wrap, and their high halves. From those two comes the
 * sum of the 16-bit halves, which 64 KB cannot overflow. */
#include "net/checksum.h"

typedef uint32_t lanes __attribute__((vector_size(32)));

#if defined(__x86_64__) && !defined(__clang__)
__attribute__((target_clones("avx2", "default")))
#endif
uint64_t
checksum_add_narrow(uint64_t sum, const uint8_t *data, size_t length)
{
    enum { STEP = 2 * sizeof(lanes) };
    static const uint64_t last_bytes[2 * STEP / 8] = {[STEP / 8] = UINT64_MAX,
                                                      UINT64_MAX,
                                                      UINT64_MAX,
                                                      UINT64_MAX,
                                                      UINT64_MAX,
                                                      UINT64_MAX,
                                                      UINT64_MAX,
                                                      UINT64_MAX};
    if (length < STEP)
        return checksum_add_short(sum, data, length);

    /* What fills no step is the end of one that overlaps, with its other bytes masked. */
    const uint8_t *end = data + length - length % 2;
    size_t rest = (size_t)(end - data) % STEP;
    typedef lanes unaligned_lanes __attribute__((aligned(1), may_alias));
    const unaligned_lanes *last = (const void *)(end - STEP);
    const unaligned_lanes *masks = (const void *)((const uint8_t *)last_bytes + rest);
    lanes first = last[0] & masks[0], second = last[1] & masks[1];
    lanes whole = first + second, high = (first >> 16) + (second >> 16);
    for (const uint8_t *stop = end - rest; data < stop; data += STEP) {
        memcpy(&first, data, sizeof first);
        memcpy(&second, data + sizeof first, sizeof second);
        whole += first + second;
        high += (first >> 16) + (second >> 16);
    }
    lanes halves = whole - (high << 16) + high;
    uint32_t total = 0;
    for (size_t i = 0; i < sizeof halves / sizeof halves[0]; i++)
        total += halves[i];
    return checksum_add_short(sum + total, end, length % 2);
}

#ifdef __x86_64__
#include <immintrin.h>

__attribute__((target("avx512bw"))) static uint32_t sum_wide(const uint8_t *data, size_t length)
{
    const uint8_t *last = data + length - length % sizeof(__m512i);
    __m512i whole = _mm512_maskz_loadu_epi8((UINT64_C(1) << length % sizeof(__m512i)) - 1, last);
    __m512i high = _mm512_srli_epi32(whole, 16);
    for (; data < last; data += sizeof(__m512i)) {
        __m512i words = _mm512_loadu_si512(data);
        whole = _mm512_add_epi32(whole, words);
        high = _mm512_add_epi32(high, _mm512_srli_epi32(words, 16));
    }
    return (uint32_t)_mm512_reduce_add_epi32(
        _mm512_add_epi32(_mm512_sub_epi32(whole, _mm512_slli_epi32(high, 16)), high));
}
#endif

uint64_t checksum_add_long(uint64_t sum, const uint8_t *data, size_t length)
{
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx512bw"))
        return sum + sum_wide(data, length);
#endif
    return checksum_add_narrow(sum, data, length);
}
