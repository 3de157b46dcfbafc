#include "net/checksum.h"

#include <endian.h>

typedef uint32_t lanes __attribute__((vector_size(32)));

/* Each lane adds 16-bit halves, which 64 KB cannot overflow. */
#ifdef __x86_64__
__attribute__((target_clones("avx2", "default")))
#endif
static uint64_t
add_blocks(const uint8_t *data, size_t blocks)
{
    lanes low = {0}, high = {0};
    for (size_t i = 0; i < blocks; i++) {
        lanes words;
        memcpy(&words, data + i * sizeof words, sizeof words);
        low += words & 0xffff;
        high += words >> 16;
    }
    low += high;
    uint64_t sum = 0;
    for (size_t i = 0; i < sizeof low / sizeof low[0]; i++)
        sum += low[i];
    return sum;
}

uint64_t checksum_add(uint64_t sum, const uint8_t *data, size_t length)
{
    size_t at = length / sizeof(lanes) * sizeof(lanes);
    if (at)
        sum += add_blocks(data, at / sizeof(lanes));
    for (uint32_t word; at + sizeof word <= length; at += sizeof word) {
        memcpy(&word, data + at, sizeof word);
        sum += word;
    }
    for (; at < length; at++)
        sum += htobe16((uint16_t)(data[at] << (at & 1 ? 0 : 8)));
    return sum;
}

uint64_t checksum_pseudo_header(const struct ip_address *source,
                                const struct ip_address *destination, uint8_t protocol,
                                size_t length)
{
    /* The 0xffff in an IPv4-mapped address is a zero in this arithmetic. */
    uint64_t sum = (uint64_t)htobe16(protocol) + htobe16((uint16_t)length);
    return checksum_add(checksum_add(sum, source->bytes, 16), destination->bytes, 16);
}
