#include "sip/scanner_variant.h"

#define SCAN_FUNCTION sip_scan_portable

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

static inline bool spelled(const char *at, size_t length, const char *spelling)
{
    return sip_token_is((struct text){at, length}, (struct text){spelling, length});
}

#include "sip/scanner_body.h"
