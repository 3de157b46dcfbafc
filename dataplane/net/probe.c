#include "net/probe.h"

#include <netinet/in.h>

#include <imsedge/base/clock.h>
#include <imsedge/messages/watch.h>

#include "net/discovery.h"
#include "net/icmp.h"

enum { ARP_SIZE = 28, ARP_SENDER = 14, ARP_TARGET = 24 };
enum { IPV6_SIZE = 40, IPV6_NEXT = 6, IPV6_SOURCE = 8, IPV6_DESTINATION = 24 };
enum { DISCOVERY_SIZE = 24, DISCOVERY_TARGET = 8, FRAME_SIZE = 96 };

struct heartbeat {
    char format[16];
    uint8_t address[16];
    uint8_t stands_by;
};

static const char heartbeat_format[] = "imsedge standby1";

static const struct ip_address *address_of(const struct stack *stack, unsigned interface)
{
    const struct interface_settings *settings = stack_interface(stack, interface);
    return &settings->addresses[interface_has(settings, FAMILY_IPV4) ? FAMILY_IPV4 : FAMILY_IPV6]
                .address;
}

/* These three return the length. `frame` has room for the destination MAC address. */
static size_t write_arp(uint8_t *frame, uint8_t *arp, const struct ip_address *address,
                        enum probe_kind kind)
{
    memset(frame, 0xff, RTE_ETHER_ADDR_LEN);
    memcpy(arp, (uint8_t[]){0, 1, 8, 0, 6, 4, 0, 1}, 8);
    memcpy(arp + 8, frame + RTE_ETHER_ADDR_LEN, RTE_ETHER_ADDR_LEN);
    if (kind == PROBE_CLAIM)
        memcpy(arp + ARP_SENDER, address->bytes + 12, 4);
    memcpy(arp + ARP_TARGET, address->bytes + 12, 4);
    return RTE_ETHER_MIN_LEN - RTE_ETHER_CRC_LEN - RTE_ETHER_HDR_LEN;
}

static size_t write_discovery(uint8_t *frame, uint8_t *ip, const struct ip_address *address,
                              enum probe_kind kind)
{
    struct ip_address group = {{0xff, 0x02, [15] = 1}};
    uint8_t *message = ip + IPV6_SIZE;
    if (kind == PROBE_CLAIM) {
        memcpy(ip + IPV6_SOURCE, address, sizeof *address);
    } else {
        group.bytes[11] = 1;
        group.bytes[12] = 0xff;
        memcpy(group.bytes + 13, address->bytes + 13, 3);
    }
    memcpy(memset(frame, 0x33, 2) + 2, group.bytes + 12, 4);
    memcpy(ip, (uint8_t[]){0x60, 0, 0, 0, 0, DISCOVERY_SIZE, IPPROTO_ICMPV6, 255}, 8);
    memcpy(ip + IPV6_DESTINATION, &group, sizeof group);
    message[0] = kind == PROBE_CLAIM ? ICMPV6_ADVERTISEMENT : ICMPV6_SOLICITATION;
    memcpy(message + DISCOVERY_TARGET, address, sizeof *address);

    uint32_t sum = DISCOVERY_SIZE + IPPROTO_ICMPV6;
    for (size_t at = IPV6_SOURCE; at < IPV6_SIZE + DISCOVERY_SIZE; at += 2)
        sum += read_16(ip + at);
    sum = (sum & 0xffff) + (sum >> 16);
    write_16(message + 2, (uint16_t) ~(sum + (sum >> 16)));
    return IPV6_SIZE + DISCOVERY_SIZE;
}

static size_t write_heartbeat(uint8_t *frame, uint8_t *payload, const struct ip_address *address,
                              enum probe_kind kind)
{
    struct heartbeat heartbeat = {.stands_by = kind == PROBE_HEARTBEAT};
    memcpy(heartbeat.format, heartbeat_format, sizeof heartbeat.format);
    memcpy(heartbeat.address, address->bytes, sizeof heartbeat.address);
    memset(frame, 0xff, RTE_ETHER_ADDR_LEN);
    memcpy(payload, &heartbeat, sizeof heartbeat);
    return RTE_ETHER_MIN_LEN - RTE_ETHER_CRC_LEN - RTE_ETHER_HDR_LEN;
}

void probe_send(struct stack *stack, unsigned interface, enum probe_kind kind)
{
    const struct port *port = stack_port_of(stack, interface);
    const struct ip_address *address = address_of(stack, interface);
    int queue = stack->ports[stack->network->interfaces[interface].port].queue;
    uint32_t vlan = stack_interface(stack, interface)->vlan;
    struct rte_mbuf *packet = queue < 0 ? NULL : stack_allocate(stack, FRAME_SIZE);
    if (!packet)
        return;
    uint8_t *frame = memset(packet_data(packet), 0, FRAME_SIZE);
    uint8_t *type = mempcpy(frame + RTE_ETHER_ADDR_LEN, &port->mac, RTE_ETHER_ADDR_LEN);
    if (vlan) {
        write_32(type, (uint32_t)RTE_ETHER_TYPE_VLAN << 16 | vlan);
        type += RTE_VLAN_HLEN;
    }
    size_t length;
    if (kind >= PROBE_HEARTBEAT) {
        write_16(type, ETHER_TYPE_HEARTBEAT);
        length = write_heartbeat(frame, type + 2, address, kind);
    } else if (ip_family(address) == FAMILY_IPV4) {
        write_16(type, RTE_ETHER_TYPE_ARP);
        length = write_arp(frame, type + 2, address, kind);
    } else {
        write_16(type, RTE_ETHER_TYPE_IPV6);
        length = write_discovery(frame, type + 2, address, kind);
    }
    packet_set(packet, frame, (size_t)(type + 2 - frame) + length);
    if (!port_send(port, (unsigned)queue, &packet, 1))
        rte_pktmbuf_free(packet);
}

static enum probe_kind read_arp(const uint8_t *arp, size_t size, const struct ip_address *address)
{
    if (size < ARP_SIZE)
        return PROBE_NONE;
    if (memcmp(arp + ARP_SENDER, address->bytes + 12, 4) == 0)
        return PROBE_CLAIM;
    return !read_32(arp + ARP_SENDER) && memcmp(arp + ARP_TARGET, address->bytes + 12, 4) == 0
               ? PROBE_QUESTION
               : PROBE_NONE;
}

static enum probe_kind read_discovery(const uint8_t *ip, size_t size,
                                      const struct ip_address *address)
{
    const uint8_t *message = ip + IPV6_SIZE;
    if (size < IPV6_SIZE + DISCOVERY_SIZE || ip[IPV6_NEXT] != IPPROTO_ICMPV6 ||
        memcmp(message + DISCOVERY_TARGET, address, sizeof *address) != 0)
        return PROBE_NONE;
    struct ip_address source = ip_from_ipv6(ip + IPV6_SOURCE);
    if (message[0] == ICMPV6_ADVERTISEMENT)
        return PROBE_CLAIM;
    return message[0] == ICMPV6_SOLICITATION && !ip_is_set(&source) ? PROBE_QUESTION : PROBE_NONE;
}

static enum probe_kind read_heartbeat(const uint8_t *payload, size_t size,
                                      const struct ip_address *address)
{
    struct heartbeat heartbeat;
    if (size < sizeof heartbeat)
        return PROBE_NONE;
    memcpy(&heartbeat, payload, sizeof heartbeat);
    if (memcmp(heartbeat.format, heartbeat_format, sizeof heartbeat.format) != 0 ||
        memcmp(heartbeat.address, address->bytes, sizeof heartbeat.address) != 0)
        return PROBE_NONE;
    return heartbeat.stands_by ? PROBE_HEARTBEAT : PROBE_GOODBYE;
}

enum probe_kind probe_read(const struct stack *stack, unsigned interface, struct rte_mbuf *frame)
{
    const struct ip_address *address = address_of(stack, interface);
    const uint8_t *start = packet_data(frame), *type = start + 2 * (size_t)RTE_ETHER_ADDR_LEN;
    if (frame->data_len < RTE_ETHER_HDR_LEN + RTE_VLAN_HLEN)
        return PROBE_NONE;
    unsigned tag = frame->ol_flags & RTE_MBUF_F_RX_VLAN_STRIPPED ? frame->vlan_tci : 0;
    if (read_16(type) == RTE_ETHER_TYPE_VLAN) {
        tag = read_16(type + 2);
        type += RTE_VLAN_HLEN;
    }
    bool is_ipv4 = ip_family(address) == FAMILY_IPV4;
    size_t size = frame->data_len - (size_t)(type + 2 - start);
    if ((tag & 0xfff) != stack_interface(stack, interface)->vlan)
        return PROBE_NONE;
    if (read_16(type) == ETHER_TYPE_HEARTBEAT)
        return read_heartbeat(type + 2, size, address);
    if (read_16(type) != (is_ipv4 ? RTE_ETHER_TYPE_ARP : RTE_ETHER_TYPE_IPV6))
        return PROBE_NONE;
    enum probe_kind kind = (is_ipv4 ? read_arp : read_discovery)(type + 2, size, address);
    /* A claim counts even from our MAC address, which a standby may share with its node. */
    bool is_ours = memcmp(start + RTE_ETHER_ADDR_LEN, &stack_port_of(stack, interface)->mac,
                          RTE_ETHER_ADDR_LEN) == 0;
    return kind == PROBE_QUESTION && is_ours ? PROBE_NONE : kind;
}

bool probe_hear_standby(const struct stack *stack, unsigned port, struct rte_mbuf *frame)
{
    if (!stack->watch)
        return false;
    unsigned interface = atomic_load(&stack->watch->interface);
    if (port != stack->network->interfaces[interface].port)
        return false;
    enum probe_kind kind = probe_read(stack, interface, frame);
    if (kind < PROBE_HEARTBEAT)
        return false;
    atomic_store(&stack->watch->standby_heard_at,
                 kind == PROBE_HEARTBEAT ? clock_milliseconds() : 0);
    return true;
}
