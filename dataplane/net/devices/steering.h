/* RSS that brings a phone's packets to the worker that owns its address.
 *
 * Few NICs can hash the source address alone. But the Toeplitz hash is linear: the destination adds
 * a term that is constant for each address of ours, and the ports add another. And only the start
 * of the key bears on a source's shard. So the rest of the key is chosen to make the ports' term 0,
 * and the destination's the same for all our addresses, which the table then undoes.
 *
 * IPv6 sources use the part of the key that IPv4's destination and ports do. So a port with both
 * families cannot steer IPv4 for a second address, nor IPv4 that is hashed with its ports. Such
 * packets reach their owner through a ring. */
#pragma once

#include <imsedge/base/shard.h>
#include <imsedge/policy/settings.h>

struct steering {
    uint64_t types;         /* RTE_ETH_RSS_*, to ask for; 0 if the NIC has none of use */
    uint8_t key[UINT8_MAX]; /* a NIC takes as much of it as it needs */
    uint8_t destination_term;
};

/* `offered` are the NIC's types. `addresses` are ours on it, INTERFACE_LIMIT of a family at most.
 * If the key cannot suit them all, it suits the earlier ones. */
void steering_plan(struct steering *steering, uint64_t offered, const struct ip_address *addresses,
                   unsigned count);

/* The shard of the packets that come to this entry of the NIC's table. */
static inline unsigned steering_shard(const struct steering *steering, unsigned entry)
{
    return (entry ^ steering->destination_term) % SHARD_COUNT;
}
