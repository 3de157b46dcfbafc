#include "sip/scanner.h"

#define SCAN_FUNCTION sip_scan_portable

static inline void classify(const char *at, struct block_masks *masks)
{
    *masks = (struct block_masks){0};
    for (unsigned i = 0; i < 64; i++) {
        uint8_t c = (uint8_t)at[i];
        if (c >= ' ' && c != 0x7f)
            continue;
        masks->controls |= UINT64_C(1) << i;
        masks->feeds |= (uint64_t)(c == '\n') << i;
        masks->returns |= (uint64_t)(c == '\r') << i;
        masks->before_space |= (uint64_t)(at[i + 1] == ' ' || at[i + 1] == '\t') << i;
    }
}

static inline size_t plain_name_length(const char *at)
{
    size_t length = 0;
    for (; length < SIP_NAME_SIZE; length++) {
        char c = ascii_lower(at[length]);
        if (!(c >= 'a' && c <= 'z') && !ascii_is_digit(c) && c != '-')
            break;
    }
    return length;
}

static inline bool spelled(const char *at, size_t length, const char *spelling)
{
    return !spelling[length] &&
           sip_token_is((struct text){at, length}, (struct text){spelling, length});
}

#include "sip/scanner_body.h"
