/* The checksum of UDP and TCP. The packet starts at that header, and its datagram says which. */
#pragma once

#include "net/stack.h"

bool transport_checksum_passes(const struct stack *stack, struct rte_mbuf *packet);
/* For a checksum that is pending. */
void transport_checksum_finish(struct rte_mbuf *packet);
/* Leaves it, and IPv4's, to the device. */
void transport_checksum_offload(struct rte_mbuf *packet);
