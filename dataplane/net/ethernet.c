#include "net/ethernet.h"

#include "net/arp.h"
#include "net/ip.h"
#include "net/probe.h"

enum { TYPE_OFFSET = 2 * RTE_ETHER_ADDR_LEN, VLAN_ID_MASK = 0xfff };

static interface_set interfaces_on(const struct network *network, unsigned port, unsigned vlan)
{
    interface_set set = 0;
    for (unsigned i = 0; i < network->settings->interface_count; i++)
        if (network->interfaces[i].port == port && network->interfaces[i].settings->vlan == vlan)
            set |= 1U << i;
    return set;
}

int interface_owning(const struct stack *stack, interface_set candidates,
                     const struct ip_address *address)
{
    for (; candidates; candidates &= candidates - 1)
        if (interface_owns(stack_interface(stack, (unsigned)__builtin_ctz(candidates)), address))
            return __builtin_ctz(candidates);
    return -1;
}

bool ethernet_input(struct stack *stack, unsigned port, struct rte_mbuf *frame)
{
    *datagram_of(frame) = (struct datagram){0};
    if (frame->nb_segs != 1 || frame->data_len < RTE_ETHER_HDR_LEN + RTE_VLAN_HLEN ||
        rte_pktmbuf_tailroom(frame) < BUFFER_SLACK)
        return stack_drop(stack, frame, CAUSE_FRAME_MALFORMED);

    const uint8_t *header = packet_data(frame);
    size_t size = RTE_ETHER_HDR_LEN;
    unsigned tag = frame->ol_flags & RTE_MBUF_F_RX_VLAN_STRIPPED ? frame->vlan_tci : 0;
    uint16_t type = read_16(header + TYPE_OFFSET);
    if (type == RTE_ETHER_TYPE_VLAN && !tag) {
        tag = read_16(header + TYPE_OFFSET + 2);
        type = read_16(header + TYPE_OFFSET + RTE_VLAN_HLEN);
        size += RTE_VLAN_HLEN;
    }
    interface_set candidates = interfaces_on(stack->network, port, tag & VLAN_ID_MASK);
    bool multicast = header[0] & 1;
    if (!candidates ||
        (!multicast && memcmp(header, &stack->network->ports[port].mac, RTE_ETHER_ADDR_LEN) != 0))
        return stack_drop(stack, frame, CAUSE_NOT_FOR_US);

    packet_pull(frame, size);
    switch (type) {
    case RTE_ETHER_TYPE_IPV4:
        return ipv4_input(stack, candidates, frame);
    case RTE_ETHER_TYPE_IPV6:
        return ipv6_input(stack, candidates, frame);
    case RTE_ETHER_TYPE_ARP:
        arp_input(stack, candidates, frame);
        return false;
    default:
        packet_push(frame, size);
        if (type != ETHER_TYPE_HEARTBEAT || !probe_hear_standby(stack, port, frame))
            return stack_drop(stack, frame, CAUSE_PROTOCOL_UNSUPPORTED);
        rte_pktmbuf_free(frame);
        return false;
    }
}

void ethernet_output(struct stack *stack, struct rte_mbuf *packet, uint16_t type,
                     const struct rte_ether_addr *destination)
{
    const struct interface *interface = &stack->network->interfaces[datagram_of(packet)->interface];
    uint32_t vlan = interface->settings->vlan;
    unsigned size = RTE_ETHER_HDR_LEN + (vlan ? RTE_VLAN_HLEN : 0U);
    uint8_t *header = packet_push(packet, size);
    packet->l2_len = size & 0x7f;
    memcpy(header, destination, RTE_ETHER_ADDR_LEN);
    memcpy(header + RTE_ETHER_ADDR_LEN, &stack->network->ports[interface->port].mac,
           RTE_ETHER_ADDR_LEN);
    if (vlan)
        write_32(header + TYPE_OFFSET, (uint32_t)RTE_ETHER_TYPE_VLAN << 16 | vlan);
    write_16(header + size - 2, type);
    stack_transmit(stack, interface->port, packet);
}
