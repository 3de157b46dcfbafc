/* IPv6 neighbour solicitation and advertisement (RFC 4861 7), and the listener reports that they
 * need. Addresses and gateways come from the configuration, so there is no router discovery. */
#pragma once

#include "net/ethernet.h"

enum { ICMPV6_LISTENER_QUERY = 130, ICMPV6_SOLICITATION = 135, ICMPV6_ADVERTISEMENT = 136 };

/* `packet` is a whole ICMPv6 message of one of those types, with a right checksum. */
void discovery_input(struct stack *stack, interface_set candidates, struct rte_mbuf *packet);
void discovery_solicit(struct stack *stack, unsigned interface, const struct ip_address *target);
void discovery_announce(struct stack *stack, unsigned interface);
