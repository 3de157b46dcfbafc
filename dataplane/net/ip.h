/* IPv4 and IPv6 for a host: no forwarding, and no options of our own. */
#pragma once

#include "net/ethernet.h"

enum { IPV4_HEADER_SIZE = 20, IPV6_HEADER_SIZE = 40, IPV6_FRAGMENT_HEADER_SIZE = 8 };
enum { IPV4_MORE_FRAGMENTS = 0x2000 };

/* True if the packet is now at STAGE_IP for the caller; otherwise it has been consumed. */
bool ipv4_input(struct stack *stack, interface_set candidates, struct rte_mbuf *packet);
bool ipv6_input(struct stack *stack, interface_set candidates, struct rte_mbuf *packet);

/* Sends a payload as its datagram says, in fragments if the path needs that. A hop limit of 0
 * means the default. */
void ip_output(struct stack *stack, struct rte_mbuf *packet);

/* The largest payload that needs no fragments on that path. */
size_t ip_payload_room(struct stack *stack, unsigned interface,
                       const struct ip_address *destination);

/* The inner header of a tunnel whose ends are those of the outer one. */
void ipv4_tunnel_push(struct rte_mbuf *packet);
/* Takes it off. False if it is malformed, a fragment, or not from the outer source to `own`. */
bool ipv4_tunnel_pull(struct rte_mbuf *packet, const struct ip_address *own);

/* Remembers for ten minutes that the path takes no more than `mtu` (RFC 1191, RFC 8201). */
void ip_lower_path_mtu(struct stack *stack, const struct ip_address *destination, uint32_t mtu);

/* Readies a packet's datagram for sending from the interface's address of the right family. */
static inline void ip_address_packet(const struct stack *stack, struct rte_mbuf *packet,
                                     unsigned interface, const struct ip_address *destination)
{
    *datagram_of(packet) = (struct datagram){
        .source = stack_interface(stack, interface)->addresses[ip_family(destination)].address,
        .destination = *destination,
        .interface = (uint8_t)interface};
}
