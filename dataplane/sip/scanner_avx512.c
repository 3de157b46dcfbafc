/* The unit tests build this a second time on SIMDe, to run it on processors without AVX-512. */
#ifdef SCANNER_EMULATED
#define SIMDE_ENABLE_NATIVE_ALIASES
#include <simde/x86/avx512.h>
#define SCAN_FUNCTION sip_scan_avx512_emulated
#else
#include <immintrin.h>
#define SCAN_FUNCTION sip_scan_avx512
#endif

#include "sip/scanner.h"

enum cause SCAN_FUNCTION(const struct sip_scanner *, struct text, struct sip_head *);

static inline uint64_t equal_to(__m512i bytes, char c)
{
    return _mm512_cmpeq_epi8_mask(bytes, _mm512_set1_epi8(c));
}

static inline void classify(const char *at, struct block_masks *masks)
{
    __m512i bytes = _mm512_loadu_si512(at), next = _mm512_loadu_si512(at + 1);
    masks->feeds = equal_to(bytes, '\n');
    masks->returns = equal_to(bytes, '\r');
    masks->controls = _mm512_cmple_epu8_mask(bytes, _mm512_set1_epi8(0x1f)) | equal_to(bytes, 0x7f);
    masks->before_space = equal_to(next, ' ') | equal_to(next, '\t');
}

static inline __m256i load(const char *at)
{
    return _mm256_loadu_si256((const __m256i *)at);
}

static inline uint64_t within(__m256i bytes, char first, char last)
{
    return _mm256_cmple_epu8_mask(_mm256_sub_epi8(bytes, _mm256_set1_epi8(first)),
                                  _mm256_set1_epi8((char)(last - first)));
}

static inline __m256i lowered(__m256i bytes)
{
    return _mm256_or_si256(bytes, _mm256_set1_epi8(0x20));
}

static inline size_t plain_name_length(const char *at)
{
    __m256i bytes = load(at);
    return (size_t)__builtin_ctzll(
        ~(within(lowered(bytes), 'a', 'z') | within(bytes, '0', '9') | within(bytes, '-', '-')));
}

static inline bool spelled(const char *at, size_t length, const char *spelling)
{
    uint64_t same = within(_mm256_xor_si256(lowered(load(at)), load(spelling)), 0, 0);
    /* A lowered byte is never 0, so the run of equal bytes ends with the spelling at the latest. */
    return ((size_t)__builtin_ctzll(~same) == length) & !spelling[length];
}

#include "sip/scanner_body.h"
