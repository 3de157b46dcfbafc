/* The Internet checksum (RFC 1071). Sums are in memory order, and stored with memcpy. */
#pragma once

#include <imsedge/address.h>

uint64_t checksum_add(uint64_t sum, const uint8_t *data, size_t length);
uint64_t checksum_pseudo_header(const struct ip_address *source,
                                const struct ip_address *destination, uint8_t protocol,
                                size_t length);

static inline uint16_t checksum_fold(uint64_t sum)
{
    sum = (sum >> 32) + (uint32_t)sum;
    sum = (sum >> 16) + (uint16_t)sum;
    sum = (sum >> 16) + (uint16_t)sum;
    return (uint16_t)((sum >> 16) + sum);
}

static inline bool checksum_is_right(uint64_t sum)
{
    return checksum_fold(sum) == UINT16_MAX;
}

/* `sum` was taken with the field at zero. A result of 0 is sent as its other form, for UDP. */
static inline void checksum_store(uint8_t *field, uint64_t sum)
{
    uint16_t value = checksum_fold(sum);
    value = value == UINT16_MAX ? value : (uint16_t)~value;
    memcpy(field, &value, sizeof value);
}
