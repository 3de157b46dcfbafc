/* ARP (RFC 826). */
#pragma once

#include "net/ethernet.h"

void arp_input(struct stack *stack, interface_set candidates, struct rte_mbuf *packet);
/* Asking for our own address announces it (RFC 5227 3). */
void arp_request(struct stack *stack, unsigned interface, const struct ip_address *target);
