#include "net/devices/groups.h"

#include <linux/if_packet.h>
#include <sys/socket.h>

static void add(struct groups *groups, const struct rte_ether_addr *group)
{
    for (unsigned i = 0; i < groups->count; i++)
        if (rte_is_same_ether_addr(&groups->list[i], group))
            return;
    groups->list[groups->count++] = *group;
}

struct groups groups_of(const struct network *network, const struct port *port)
{
    static const struct rte_ether_addr all_nodes = {{0x33, 0x33, 0, 0, 0, 1}};
    struct groups groups = {0};
    for (unsigned i = 0; i < network->settings->interface_count; i++) {
        const struct interface *interface = &network->interfaces[i];
        if (&network->ports[interface->port] != port ||
            !interface_has(interface->settings, FAMILY_IPV6))
            continue;
        const uint8_t *own = interface->settings->addresses[FAMILY_IPV6].address.bytes;
        add(&groups, &all_nodes);
        add(&groups, &(struct rte_ether_addr){{0x33, 0x33, 0xff, own[13], own[14], own[15]}});
    }
    return groups;
}

int groups_join_on_link(const struct network *network, const struct port *port)
{
    struct groups groups = groups_of(network, port);
    int member = groups.count ? socket(AF_PACKET, SOCK_RAW | SOCK_CLOEXEC, 0) : -1;
    if (member < 0)
        return 0;
    for (unsigned i = 0; i < groups.count; i++) {
        struct packet_mreq request = {.mr_ifindex = (int)port->kernel_index,
                                      .mr_type = PACKET_MR_MULTICAST,
                                      .mr_alen = RTE_ETHER_ADDR_LEN};
        memcpy(request.mr_address, &groups.list[i], RTE_ETHER_ADDR_LEN);
        setsockopt(member, SOL_PACKET, PACKET_ADD_MEMBERSHIP, &request, sizeof request);
    }
    return member;
}
