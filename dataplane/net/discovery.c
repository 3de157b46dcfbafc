#include "net/discovery.h"

#include "net/icmp.h"

enum { FLAGS = 4, TARGET = 8, OPTIONS = 24, OPTION_UNIT = 8, SIZE = OPTIONS + OPTION_UNIT };
enum { OPTION_SOURCE_MAC = 1, OPTION_TARGET_MAC = 2 };
enum { FLAG_SOLICITED = 0x40, FLAG_OVERRIDE = 0x20 };
enum { LINK_ONLY = 255 }; /* the hop limit that shows no router has passed it on */

static const struct ip_address all_nodes = {{0xff, 0x02, [15] = 1}};

static void send_message(struct stack *stack, unsigned interface, uint8_t type, uint8_t flags,
                         const struct ip_address *target, const struct ip_address *destination)
{
    struct rte_mbuf *packet = stack_allocate(stack, SIZE);
    if (!packet)
        return;
    uint8_t *message = memset(packet_data(packet), 0, SIZE);
    message[0] = type;
    message[FLAGS] = flags;
    memcpy(message + TARGET, target, sizeof *target);
    message[OPTIONS] = type == ICMPV6_SOLICITATION ? OPTION_SOURCE_MAC : OPTION_TARGET_MAC;
    message[OPTIONS + 1] = 1;
    memcpy(message + OPTIONS + 2, &stack_port_of(stack, interface)->mac, RTE_ETHER_ADDR_LEN);
    packet_set(packet, message, SIZE);
    *datagram_of(packet) = (struct datagram){
        .source = stack_interface(stack, interface)->addresses[FAMILY_IPV6].address,
        .destination = *destination,
        .interface = (uint8_t)interface,
        .hop_limit = LINK_ONLY};
    icmp_output(stack, packet);
}

void discovery_solicit(struct stack *stack, unsigned interface, const struct ip_address *target)
{
    struct ip_address group = {{0xff, 0x02, [11] = 1, [12] = 0xff}};
    memcpy(group.bytes + 13, target->bytes + 13, 3);
    send_message(stack, interface, ICMPV6_SOLICITATION, 0, target, &group);
}

void discovery_announce(struct stack *stack, unsigned interface)
{
    send_message(stack, interface, ICMPV6_ADVERTISEMENT, FLAG_OVERRIDE,
                 &stack_interface(stack, interface)->addresses[FAMILY_IPV6].address, &all_nodes);
}

/* False if the options are malformed. `mac` stays zero where the wanted one is absent. */
static bool read_options(struct rte_mbuf *packet, uint8_t wanted, struct rte_ether_addr *mac)
{
    const uint8_t *message = packet_data(packet);
    size_t at = OPTIONS;
    while (at + OPTION_UNIT <= packet->data_len && message[at + 1]) {
        if (message[at] == wanted)
            memcpy(mac, message + at + 2, sizeof *mac);
        at += (size_t)message[at + 1] * OPTION_UNIT;
    }
    return at == packet->data_len && !rte_is_multicast_ether_addr(mac);
}

void discovery_input(struct stack *stack, interface_set candidates, struct rte_mbuf *packet)
{
    const uint8_t *message = packet_data(packet);
    bool solicits = message[0] == ICMPV6_SOLICITATION;
    struct rte_ether_addr mac = {{0}};
    if (datagram_of(packet)->hop_limit != LINK_ONLY || message[1] != 0 ||
        !read_options(packet, solicits ? OPTION_SOURCE_MAC : OPTION_TARGET_MAC, &mac)) {
        stack_drop(stack, packet, CAUSE_ICMP_MALFORMED);
        return;
    }
    struct ip_address source = datagram_of(packet)->source, target = ip_from_ipv6(message + TARGET);
    int asked = interface_owning(stack, candidates, &target);
    if (ip_family(&target) != FAMILY_IPV6 || !ip_is_unicast(&target) || (solicits && asked < 0)) {
        stack_drop(stack, packet, CAUSE_NOT_FOR_US);
        return;
    }
    rte_pktmbuf_free(packet);
    if (!rte_is_zero_ether_addr(&mac))
        neighbour_heard(stack, candidates, solicits ? &source : &target, &mac);
    if (!solicits)
        return;
    /* With no source it is another node's duplicate address detection. */
    bool addressed = ip_is_set(&source);
    send_message(stack, (unsigned)asked, ICMPV6_ADVERTISEMENT,
                 addressed ? FLAG_SOLICITED | FLAG_OVERRIDE : FLAG_OVERRIDE, &target,
                 addressed ? &source : &all_nodes);
}
