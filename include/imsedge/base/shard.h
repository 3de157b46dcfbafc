/* A phone belongs to the shard of its address, and a shard to one worker. The shard is the low
 * bits of the Toeplitz hash that a NIC computes over the source address, so RSS can steer to the
 * owner. Tokens name shards: the key and the count are part of their format. */
#pragma once

#include <imsedge/base/address.h>

enum { SHARD_COUNT = 128, SHARD_KEY_SIZE = 40 };

extern const uint8_t shard_rss_key[SHARD_KEY_SIZE];

/* The hash is linear, so it is the XOR of one look-up per address byte. */
struct shard_table {
    uint8_t of_byte[16][256];
};

void shard_table_init(struct shard_table *table);

static inline uint8_t shard_of(const struct shard_table *table, const struct ip_address *address)
{
    size_t first = ip_family(address) == FAMILY_IPV4 ? 12 : 0;
    uint8_t shard = 0;
    for (size_t i = first; i < 16; i++)
        shard ^= table->of_byte[i - first][address->bytes[i]];
    return shard;
}

static inline unsigned shard_owner(unsigned shard, unsigned workers)
{
    return shard % workers;
}
