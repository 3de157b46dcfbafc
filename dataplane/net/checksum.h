/* The Internet checksum (RFC 1071). Sums are in memory order, and stored with memcpy. */
#pragma once

#include <endian.h>

#include <imsedge/base/address.h>

static inline uint64_t checksum_add_short(uint64_t sum, const uint8_t *data, size_t length)
{
    for (uint64_t word; length >= sizeof word; data += sizeof word, length -= sizeof word) {
        memcpy(&word, data, sizeof word);
        sum += (word >> 32) + (uint32_t)word;
    }
    for (uint32_t word; length >= sizeof word; data += sizeof word, length -= sizeof word) {
        memcpy(&word, data, sizeof word);
        sum += word;
    }
    for (uint16_t word; length >= sizeof word; data += sizeof word, length -= sizeof word) {
        memcpy(&word, data, sizeof word);
        sum += word;
    }
    return length ? sum + htobe16((uint16_t)(*data << 8)) : sum;
}

/* Of up to 65,535 bytes. The first has the widest vectors there are, and the second at most AVX2.
 */
uint64_t checksum_add_long(uint64_t sum, const uint8_t *data, size_t length);
uint64_t checksum_add_narrow(uint64_t sum, const uint8_t *data, size_t length);

static inline uint64_t checksum_add(uint64_t sum, const uint8_t *data, size_t length)
{
    return length < 64 ? checksum_add_short(sum, data, length)
                       : checksum_add_long(sum, data, length);
}

static inline uint64_t checksum_add_address(uint64_t sum, const struct ip_address *address)
{
    uint64_t high = ip_half(address, 0), low = ip_half(address, 1);
    return sum + (high >> 32) + (uint32_t)high + (low >> 32) + (uint32_t)low;
}

static inline uint64_t checksum_pseudo_header(const struct ip_address *source,
                                              const struct ip_address *destination,
                                              uint8_t protocol, size_t length)
{
    /* The 0xffff in an IPv4-mapped address is a zero in this arithmetic. */
    uint64_t sum = (uint64_t)htobe16(protocol) + htobe16((uint16_t)length);
    return checksum_add_address(checksum_add_address(sum, source), destination);
}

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
