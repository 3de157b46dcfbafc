#include "net/discovery.h"

#include "net/icmp.h"
#include "net/ip.h"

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

static struct ip_address solicited_node_group(const struct ip_address *target)
{
    struct ip_address group = {{0xff, 0x02, [11] = 1, [12] = 0xff}};
    memcpy(group.bytes + 13, target->bytes + 13, 3);
    return group;
}

void discovery_solicit(struct stack *stack, unsigned interface, const struct ip_address *target)
{
    struct ip_address group = solicited_node_group(target);
    send_message(stack, interface, ICMPV6_SOLICITATION, 0, target, &group);
}

/* RFC 3810 5.2: without it, a switch that snoops would keep solicitations from us. */
static void report_listening(struct stack *stack, unsigned interface)
{
    static const uint8_t report[] = {143, 0, 0, 0, 0, 0, 0, 1, /* one record: */ 2, 0, 0, 0};
    static const uint8_t router_alert[] = {IPPROTO_ICMPV6, 0, 5, 2, 0, 0, 1, 0};
    const struct interface_settings *settings = stack_interface(stack, interface);
    struct ip_address group = solicited_node_group(&settings->addresses[FAMILY_IPV6].address);
    struct rte_mbuf *packet =
        interface_has(settings, FAMILY_IPV6) && !stack_is_shared(stack, interface)
            ? stack_allocate(stack, sizeof report + sizeof group)
            : NULL;
    if (!packet)
        return;
    memcpy(mempcpy(packet_data(packet), report, sizeof report), &group, sizeof group);
    packet_set(packet, packet_data(packet), sizeof report + sizeof group);
    const uint8_t *mac = stack_port_of(stack, interface)->mac.addr_bytes;
    *datagram_of(packet) =
        (struct datagram){.source = {{0xfe, 0x80, [8] = mac[0] ^ 2, mac[1], mac[2], 0xff, 0xfe,
                                      mac[3], mac[4], mac[5]}},
                          .destination = {{0xff, 0x02, [15] = 0x16}},
                          .interface = (uint8_t)interface,
                          .protocol = IPPROTO_HOPOPTS,
                          .hop_limit = 1};
    icmp_add_checksum(packet);
    memcpy(packet_push(packet, sizeof router_alert), router_alert, sizeof router_alert);
    ip_output(stack, packet);
}

void discovery_announce(struct stack *stack, unsigned interface)
{
    report_listening(stack, interface);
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
    if (message[0] == ICMPV6_LISTENER_QUERY) {
        rte_pktmbuf_free(packet);
        for (; candidates; candidates &= candidates - 1)
            report_listening(stack, (unsigned)__builtin_ctz(candidates));
        return;
    }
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
    enum neighbour_right right = solicits                         ? NEIGHBOUR_MAY_CREATE
                                 : message[FLAGS] & FLAG_OVERRIDE ? NEIGHBOUR_MAY_UPDATE
                                                                  : NEIGHBOUR_MAY_COMPLETE;
    rte_pktmbuf_free(packet);
    if (!solicits && asked >= 0 && stack_hears_rival(stack, (unsigned)asked, &target, &mac))
        return;
    if (!rte_is_zero_ether_addr(&mac))
        neighbour_heard(stack, candidates, solicits ? &source : &target,
                        &(struct neighbour_news){mac, (uint8_t)right});
    if (!solicits || stack_is_shared(stack, (unsigned)asked))
        return;
    /* With no source it is another node's duplicate address detection. */
    bool addressed = ip_is_set(&source);
    send_message(stack, (unsigned)asked, ICMPV6_ADVERTISEMENT,
                 addressed ? FLAG_SOLICITED | FLAG_OVERRIDE : FLAG_OVERRIDE, &target,
                 addressed ? &source : &all_nodes);
}
