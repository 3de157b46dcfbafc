#include <immintrin.h>

#include "sip/scanner_variant.h"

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

static inline uint64_t controls_in(__m256i bytes)
{
    return mask_of(_mm256_or_si256(within(bytes, 0, 0x1f), equal_to(bytes, 0x7f)));
}

static inline struct block_masks classify(const char *at)
{
    __m256i low = load(at), high = load(at + 32);
    return (struct block_masks){mask_of(equal_to(low, '\n')) | mask_of(equal_to(high, '\n')) << 32,
                                controls_in(low) | controls_in(high) << 32};
}

static inline __m256i lowered(__m256i bytes)
{
    return _mm256_or_si256(bytes, _mm256_set1_epi8(0x20));
}

static inline size_t colon_offset(const char *at)
{
    return _tzcnt_u32((uint32_t)mask_of(equal_to(load(at), ':')));
}

static inline size_t spelled_length(const char *at, const char *spelling)
{
    return _tzcnt_u32(~(uint32_t)mask_of(_mm256_cmpeq_epi8(lowered(load(at)), load(spelling))));
}

static inline uint32_t named_among(const uint8_t *first)
{
    return ~(uint32_t)mask_of(equal_to(load((const char *)first), 0));
}

#include "sip/scanner_body.h"
