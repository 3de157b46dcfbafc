/* The scanner on AVX-512. The unit tests build this a second time on SIMDe, to run it on processors
 * without AVX-512. */
#ifdef SCANNER_EMULATED
#define SIMDE_ENABLE_NATIVE_ALIASES
#include <simde/x86/avx512.h>
/* SIMDe 0.7 lacks this one. */
#define EQUAL_BYTES(a, b) ((uint32_t)_mm256_movemask_epi8(_mm256_cmpeq_epi8(a, b)))
#define SCAN_FUNCTION sip_scan_avx512_emulated
#else
#include <immintrin.h>
#define EQUAL_BYTES _mm256_cmpeq_epi8_mask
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

static inline size_t colon_offset(const char *at)
{
    uint64_t colons = EQUAL_BYTES(load(at), _mm256_set1_epi8(':'));
    return lowest_bit(colons | UINT64_C(1) << SIP_NAME_SIZE);
}

static inline bool spelled(const char *at, size_t length, const char *spelling)
{
    uint64_t same = EQUAL_BYTES(_mm256_or_si256(load(at), _mm256_set1_epi8(0x20)), load(spelling));
    return lowest_bit(~same) >= length;
}

#include "sip/scanner_body.h"
