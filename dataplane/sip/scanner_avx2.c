#include <immintrin.h>

#include "sip/scanner.h"

#define SCAN_FUNCTION sip_scan_avx2

static inline __m256i load(const char *at)
{
    return _mm256_loadu_si256((const __m256i *)at);
}

static inline uint64_t mask_of(__m256i matches)
{
    return (uint32_t)_mm256_movemask_epi8(matches);
}

static inline __m256i equal_to(__m256i bytes, char c)
{
    return _mm256_cmpeq_epi8(bytes, _mm256_set1_epi8(c));
}

static inline __m256i within(__m256i bytes, char first, char last)
{
    __m256i offset = _mm256_sub_epi8(bytes, _mm256_set1_epi8(first));
    return _mm256_cmpeq_epi8(_mm256_min_epu8(offset, _mm256_set1_epi8((char)(last - first))),
                             offset);
}

static inline void classify_half(const char *at, unsigned shift, struct block_masks *masks)
{
    __m256i bytes = load(at), next = load(at + 1);
    masks->feeds |= mask_of(equal_to(bytes, '\n')) << shift;
    masks->returns |= mask_of(equal_to(bytes, '\r')) << shift;
    masks->controls |= mask_of(_mm256_or_si256(within(bytes, 0, 0x1f), equal_to(bytes, 0x7f)))
                       << shift;
    masks->before_space |= mask_of(_mm256_or_si256(equal_to(next, ' '), equal_to(next, '\t')))
                           << shift;
}

static inline void classify(const char *at, struct block_masks *masks)
{
    *masks = (struct block_masks){0};
    classify_half(at, 0, masks);
    classify_half(at + 32, 32, masks);
}

static inline __m256i lowered(__m256i bytes)
{
    return _mm256_or_si256(bytes, _mm256_set1_epi8(0x20));
}

static inline size_t plain_name_length(const char *at)
{
    __m256i bytes = load(at);
    __m256i others = _mm256_or_si256(within(bytes, '0', '9'), equal_to(bytes, '-'));
    return _tzcnt_u64(~mask_of(_mm256_or_si256(within(lowered(bytes), 'a', 'z'), others)));
}

static inline bool spelled(const char *at, size_t length, const char *spelling)
{
    uint64_t same = mask_of(_mm256_cmpeq_epi8(lowered(load(at)), load(spelling)));
    /* A lowered byte is never 0, so the run of equal bytes ends with the spelling at the latest. */
    return (_tzcnt_u64(~same) == length) & !spelling[length];
}

#include "sip/scanner_body.h"
