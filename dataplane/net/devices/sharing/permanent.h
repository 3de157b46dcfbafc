/* Linux's permanent neighbours on a shared link. Some container networks give their gateway such an
 * entry, and nothing there answers ARP. The table is read once, and then any thread may look. */
#pragma once

#include <rte_ether.h>

#include <imsedge/base/address.h>

enum { PERMANENT_NEIGHBOUR_LIMIT = 64 };

struct permanent_neighbours {
    unsigned link;
    unsigned count;
    struct {
        struct ip_address address;
        struct rte_ether_addr mac;
    } list[PERMANENT_NEIGHBOUR_LIMIT];
};

/* Takes the first that there is room for. False with errno set. */
bool permanent_neighbours_read(struct permanent_neighbours *table, unsigned link);
/* NULL if the table has none for this address. */
const struct rte_ether_addr *permanent_neighbours_find(const struct permanent_neighbours *table,
                                                       const struct ip_address *address);
