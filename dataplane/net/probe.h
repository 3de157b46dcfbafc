/* Finding out whether another node has one of our addresses: RFC 5227 for IPv4, and RFC 4862 5.4
 * for IPv6. Whole frames go straight to the device, so that a silent node sends nothing else.
 *
 * A standby also has a heartbeat: a broadcast of IEEE's local experimental EtherType. Format 1 is
 * "imsedge standby1", the address (16 bytes), and 1 while it stands by or 0 as it stops. */
#pragma once

#include "net/stack.h"

enum probe_kind { PROBE_NONE, PROBE_QUESTION, PROBE_CLAIM, PROBE_HEARTBEAT, PROBE_GOODBYE };

enum { ETHER_TYPE_HEARTBEAT = 0x88b5 };

/* About the interface's first address. Only a worker with a queue of its port sends anything. */
void probe_send(struct stack *stack, unsigned interface, enum probe_kind kind);
/* What another node says about that address in a frame from the interface's port. */
enum probe_kind probe_read(const struct stack *stack, unsigned interface, struct rte_mbuf *frame);
/* Whether a whole frame from this port is our standby's heartbeat, which the watch is then told. */
bool probe_hear_standby(const struct stack *stack, unsigned port, struct rte_mbuf *frame);
