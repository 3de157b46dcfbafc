#include "net/arp.h"

/* Ethernet, IPv4, and the sizes of their addresses. */
static const uint8_t preamble[] = {0, 1, 8, 0, 6, 4};
static const struct rte_ether_addr broadcast = {{0xff, 0xff, 0xff, 0xff, 0xff, 0xff}};

enum { OPERATION = 6, SENDER_MAC = 8, SENDER = 14, TARGET_MAC = 18, TARGET = 24, SIZE = 28 };
enum { REQUEST = 1, REPLY = 2 };
/* Short frames are padded here, as not every virtual device does it. */
enum { PADDED_SIZE = RTE_ETHER_MIN_LEN - RTE_ETHER_CRC_LEN - RTE_ETHER_HDR_LEN };

/* A request where `target_mac` is NULL. */
static void send_arp(struct stack *stack, unsigned interface, const struct ip_address *sender,
                     const struct ip_address *target, const struct rte_ether_addr *target_mac)
{
    struct rte_mbuf *packet = stack_allocate(stack, PADDED_SIZE);
    if (!packet)
        return;
    uint8_t *arp = memset(packet_data(packet), 0, PADDED_SIZE);
    memcpy(arp, preamble, sizeof preamble);
    write_16(arp + OPERATION, target_mac ? REPLY : REQUEST);
    memcpy(arp + SENDER_MAC, &stack_port_of(stack, interface)->mac, RTE_ETHER_ADDR_LEN);
    memcpy(arp + SENDER, sender->bytes + 12, 4);
    if (target_mac)
        memcpy(arp + TARGET_MAC, target_mac, RTE_ETHER_ADDR_LEN);
    memcpy(arp + TARGET, target->bytes + 12, 4);
    packet_set(packet, arp, PADDED_SIZE);
    *datagram_of(packet) =
        (struct datagram){.destination = *target, .interface = (uint8_t)interface};
    ethernet_output(stack, packet, RTE_ETHER_TYPE_ARP, target_mac ? target_mac : &broadcast);
}

void arp_request(struct stack *stack, unsigned interface, const struct ip_address *target)
{
    send_arp(stack, interface, &stack_interface(stack, interface)->addresses[FAMILY_IPV4].address,
             target, NULL);
}

void arp_input(struct stack *stack, interface_set candidates, struct rte_mbuf *packet)
{
    const uint8_t *arp = packet_data(packet);
    if (packet->data_len < SIZE || memcmp(arp, preamble, sizeof preamble) != 0 ||
        arp[SENDER_MAC] & 1) {
        stack_drop(stack, packet, CAUSE_FRAME_MALFORMED);
        return;
    }
    struct ip_address sender = ip_from_ipv4(arp + SENDER), target = ip_from_ipv4(arp + TARGET);
    struct rte_ether_addr mac;
    memcpy(&mac, arp + SENDER_MAC, sizeof mac);
    bool is_request = read_16(arp + OPERATION) == REQUEST;
    int asked = interface_owning(stack, candidates, &target);

    int claimed = interface_owning(stack, candidates, &sender);
    if (claimed >= 0 && stack_hears_rival(stack, (unsigned)claimed, &sender, &mac)) {
        rte_pktmbuf_free(packet);
        return;
    }
    if (asked < 0 && !ip_equal(&sender, &target)) {
        stack_drop(stack, packet, CAUSE_NOT_FOR_US);
        return;
    }
    rte_pktmbuf_free(packet);
    neighbour_heard(stack, candidates, &sender,
                    &(struct neighbour_news){mac, asked >= 0 && is_request ? NEIGHBOUR_MAY_CREATE
                                                                           : NEIGHBOUR_MAY_UPDATE});
    /* RFC 5227 2.6: a standby that probes may have our MAC address, which a bridge would not pass.
     */
    if (asked >= 0 && is_request && !stack_is_shared(stack, (unsigned)asked))
        send_arp(stack, (unsigned)asked, &target, &sender,
                 ip_is_unspecified(&sender) ? &broadcast : &mac);
}
