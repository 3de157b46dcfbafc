/* UDP (RFC 768). */
#pragma once

#include "net/stack.h"

enum { UDP_HEADER_SIZE = 8 };

/* True if the packet is now a payload, with its ports in its datagram; otherwise it has been
 * dropped. */
bool udp_input(struct stack *stack, struct rte_mbuf *packet);

/* Puts a header before the payload of an addressed packet. The checksum is left pending. */
void udp_push(struct rte_mbuf *packet, uint16_t source_port, uint16_t destination_port);
