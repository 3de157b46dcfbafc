/* The scanner on AVX-512. The unit tests build this a second time on SIMDe, to run it on processors
 * without AVX-512. */
#ifdef SCANNER_EMULATED
#define SIMDE_ENABLE_NATIVE_ALIASES
#include <simde/x86/avx512.h>
#define SCAN_FUNCTION sip_scan_avx512_emulated
#else
#include <immintrin.h>
#define SCAN_FUNCTION sip_scan_avx512
#endif

#include "sip/scanner_variant.h"

static inline uint64_t equal_to(__m512i bytes, char c)
{
    return _mm512_cmpeq_epi8_mask(bytes, _mm512_set1_epi8(c));
}

static inline struct block_masks classify(const char *at)
{
    __m512i bytes = _mm512_loadu_si512(at);
    return (struct block_masks){equal_to(bytes, '\n'),
                                _mm512_cmple_epu8_mask(bytes, _mm512_set1_epi8(0x1f)) |
                                    equal_to(bytes, 0x7f)};
}

static inline __m256i load(const char *at)
{
    return _mm256_loadu_si256((const __m256i *)at);
}

/* For names, a mask register's way to the integers is longer than AVX2's. */
static inline uint32_t equal_bytes(__m256i a, __m256i b)
{
    return (uint32_t)_mm256_movemask_epi8(_mm256_cmpeq_epi8(a, b));
}

static inline size_t first_of_32(uint32_t bits)
{
#ifdef __BMI__
    return _tzcnt_u32(bits);
#else
    return lowest_bit(bits | UINT64_C(1) << 32);
#endif
}

static inline size_t colon_offset(const char *at)
{
    return first_of_32(equal_bytes(load(at), _mm256_set1_epi8(':')));
}

static inline size_t spelled_length(const char *at, const char *spelling)
{
    __m256i lowered = _mm256_or_si256(load(at), _mm256_set1_epi8(0x20));
    return first_of_32(~equal_bytes(lowered, load(spelling)));
}

static inline uint32_t named_among(const uint8_t *first)
{
    return ~equal_bytes(load((const char *)first), _mm256_setzero_si256());
}

#include "sip/scanner_body.h"
