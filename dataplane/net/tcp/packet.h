/* Where TCP meets the network stack: for a host's functions. */
#pragma once

#include "net/stack.h"
#include "net/tcp/tcp.h"

/* Checks a packet, and gives it to TCP as coming by its datagram's SA set. The caller still owns
 * it afterwards, and it is not touched once the host has been handed its payload. */
void tcp_take_packet(struct tcp *tcp, const struct stack *stack, struct rte_mbuf *packet);
/* Readies the segment at the start of a packet for ip_output, or for ESP. */
void tcp_address_packet(struct rte_mbuf *packet, const struct tcp_key *key, size_t length);
/* `overhead` is what a carrier adds to each segment. */
struct tcp_path tcp_path_of(struct stack *stack, const struct tcp_key *key, size_t overhead);
