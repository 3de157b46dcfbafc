/* The multicast groups without which no IPv6 router finds us (RFC 4861 7.2.1). An SR-IOV function
 * that its host does not trust gets no others, even if it is promiscuous. */
#pragma once

#include "net/network.h"

struct groups {
    unsigned count;
    struct rte_ether_addr list[1 + INTERFACE_LIMIT];
};

/* None for a port that has no IPv6 address. */
struct groups groups_of(const struct network *network, const struct port *port);
/* For a link of the kernel's, which stays in them until the returned socket is closed. Returns 0 if
 * there is nothing to close. */
int groups_join_on_link(const struct network *network, const struct port *port);
