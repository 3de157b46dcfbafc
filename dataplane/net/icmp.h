/* ICMP and ICMPv6: echo, "too big", and refusals of TCP and UDP. */
#pragma once

#include <netinet/in.h>

#include "net/stack.h"

static inline uint8_t icmp_protocol(enum family family)
{
    return family == FAMILY_IPV4 ? IPPROTO_ICMP : IPPROTO_ICMPV6;
}

/* Checks the length and checksum. False if the packet has been dropped. */
bool icmp_check(struct stack *stack, struct rte_mbuf *packet);
/* True if the packet is now a refusal for TCP or UDP; otherwise it has been consumed. */
bool icmp_input(struct stack *stack, struct rte_mbuf *packet);
void icmp_add_checksum(struct rte_mbuf *packet);
/* Adds the checksum to a message, and sends it as its datagram says. */
void icmp_output(struct stack *stack, struct rte_mbuf *packet);
