/* Finding out whether another node has one of our addresses: RFC 5227 for IPv4, and RFC 4862 5.4
 * for IPv6. Whole frames go straight to the device, so that a silent node sends nothing else. */
#pragma once

#include "net/stack.h"

enum probe_kind { PROBE_NONE, PROBE_QUESTION, PROBE_CLAIM };

/* About the interface's first address. Only a worker with a queue of its port sends anything. */
void probe_send(struct stack *stack, unsigned interface, enum probe_kind kind);
/* What another node says about that address in a frame from the interface's port. */
enum probe_kind probe_read(const struct stack *stack, unsigned interface, struct rte_mbuf *frame);
