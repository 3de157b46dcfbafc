/* A worker's cache of MAC addresses, for both families. An answer may land on any worker, which
 * tells the others. An entry is used for 30 s, then probed again while it stays in use. */
#pragma once

#include <rte_ether.h>

#include <imsedge/base/index_table.h>
#include <imsedge/base/pool.h>
#include <imsedge/base/timer_wheel.h>
#include <imsedge/policy/settings.h>

#include "net/datagram.h"

struct stack;

struct neighbours {
    struct pool pool;
    struct index_table index;
    uint32_t counts[INTERFACE_LIMIT]; /* each has a limit of its own, so none can starve another */
    unsigned waiting;                 /* packets, over all entries */
    struct neighbour *latest[INTERFACE_LIMIT]; /* that was looked up, which is mostly a gateway */
    struct timer_wheel wheel;
};

bool neighbours_init(struct neighbours *neighbours, uint32_t capacity, uint64_t now);
void neighbours_destroy(struct neighbours *neighbours);
void neighbours_expire(struct stack *stack);

/* Sends an IP packet to a neighbour on its datagram's interface, now or once that answers. */
void neighbour_output(struct stack *stack, struct rte_mbuf *packet,
                      const struct ip_address *next_hop);

/* How far a message may change the cache (RFC 826, RFC 4861 7.2.3 and 7.2.5). */
enum neighbour_right {
    NEIGHBOUR_MAY_COMPLETE, /* an entry that has no MAC address yet */
    NEIGHBOUR_MAY_UPDATE,   /* any entry */
    NEIGHBOUR_MAY_CREATE,   /* it has asked for us, so we will need it */
};

struct neighbour_news {
    struct rte_ether_addr mac;
    uint8_t right; /* enum neighbour_right */
};

/* From ARP or neighbour discovery on a link with these interfaces, a bit each. */
void neighbour_heard(struct stack *stack, uint32_t interfaces, const struct ip_address *address,
                     const struct neighbour_news *news);
/* The same, for this worker alone. */
void neighbour_update(struct stack *stack, unsigned interface, const struct ip_address *address,
                      const struct neighbour_news *news);
/* Tells the link where our addresses are. */
void neighbour_announce(struct stack *stack, unsigned interface);
