/* Ethernet II and 802.1Q. */
#pragma once

#include "net/stack.h"

/* The interfaces that a frame may be for: those on its port and VLAN, a bit each. */
typedef uint32_t interface_set;

/* True if the frame is now an IP payload for the caller; otherwise it has been consumed. */
bool ethernet_input(struct stack *stack, unsigned port, struct rte_mbuf *frame);
/* Sends on the datagram's interface. */
void ethernet_output(struct stack *stack, struct rte_mbuf *packet, uint16_t type,
                     const struct rte_ether_addr *destination);

/* The first of `candidates` that owns the address, or -1. */
int interface_owning(const struct stack *stack, interface_set candidates,
                     const struct ip_address *address);

static inline uint16_t ethernet_type_of(enum family family)
{
    return family == FAMILY_IPV4 ? RTE_ETHER_TYPE_IPV4 : RTE_ETHER_TYPE_IPV6;
}
