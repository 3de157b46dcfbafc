#include "sip/scanner_variant.h"

#ifndef SCAN_FUNCTION
#define SCAN_FUNCTION sip_scan_portable
#endif

static inline struct block_masks classify(const char *at)
{
    struct block_masks masks = {0};
    for (unsigned i = 0; i < 64; i++) {
        uint8_t c = (uint8_t)at[i];
        if (c >= ' ' && c != 0x7f)
            continue;
        masks.controls |= UINT64_C(1) << i;
        masks.feeds |= (uint64_t)(c == '\n') << i;
    }
    return masks;
}

static inline size_t colon_offset(const char *at)
{
    const char *colon = memchr(at, ':', SIP_NAME_SIZE);
    return colon ? (size_t)(colon - at) : SIP_NAME_SIZE;
}

static inline size_t spelled_length(const char *at, const char *spelling)
{
    size_t length = 0;
    while ((at[length] | 0x20) == spelling[length]) /* never its NUL */
        length++;
    return length;
}

static inline uint32_t named_among(const uint8_t *first)
{
    uint32_t named = 0;
    for (unsigned i = 0; i < 32; i++)
        named |= (uint32_t)(first[i] != 0) << i;
    return named;
}

#include "sip/scanner_body.h"
