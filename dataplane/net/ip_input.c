/* Checks the IPv4 or IPv6 header of a packet, and finds the interface that it is for. */
#include <netinet/in.h>

#include "net/checksum.h"
#include "net/discovery.h"
#include "net/icmp.h"
#include "net/ip.h"

enum { EXTENSION_HEADER_LIMIT = 4 };

static bool claim(struct stack *stack, interface_set candidates, struct rte_mbuf *packet)
{
    struct datagram *datagram = datagram_of(packet);
    int interface = interface_owning(stack, candidates, &datagram->destination);
    if (interface < 0)
        return stack_drop(stack, packet, CAUSE_NOT_FOR_US);
    /* What we send to ourselves never touches the wire, so our own address here is forged. */
    if (!ip_is_unicast(&datagram->source) ||
        interface_owns(stack_interface(stack, (unsigned)interface), &datagram->source))
        return stack_drop(stack, packet, CAUSE_IP_MALFORMED);
    datagram->interface = (uint8_t)interface;
    /* L4_CKSUM_NONE has this bit too. virtio gives that to what its own host has sent, whose
     * checksum is unfinished. */
    datagram->checksum_verified =
        !datagram->is_fragment && packet->ol_flags & RTE_MBUF_F_RX_L4_CKSUM_GOOD;
    packet->ol_flags = 0;
    return true;
}

bool ipv4_input(struct stack *stack, interface_set candidates, struct rte_mbuf *packet)
{
    const uint8_t *header = packet_data(packet);
    if (packet->data_len < IPV4_HEADER_SIZE)
        return stack_drop(stack, packet, CAUSE_IP_MALFORMED);
    size_t size = (size_t)(header[0] & 15) * 4, length = read_16(header + 2);
    uint16_t fragment = read_16(header + 6);

    struct datagram *datagram = datagram_of(packet);
    datagram->source = ip_from_ipv4(header + 12);
    datagram->destination = ip_from_ipv4(header + 16);
    datagram->protocol = header[9];
    datagram->fragment_id = read_16(header + 4);
    datagram->fragment_offset = (uint16_t)(fragment << 3);
    datagram->more_fragments = fragment & IPV4_MORE_FRAGMENTS;
    datagram->is_fragment = fragment & (2 * IPV4_MORE_FRAGMENTS - 1);

    if (header[0] >> 4 != 4 || size < IPV4_HEADER_SIZE || length < size)
        return stack_drop(stack, packet, CAUSE_IP_MALFORMED);
    if (length > packet->data_len)
        return stack_drop(stack, packet, CAUSE_FRAME_TRUNCATED);
    uint64_t sum = checksum_add(0, header, IPV4_HEADER_SIZE);
    if (size > IPV4_HEADER_SIZE)
        sum = checksum_add(sum, header + IPV4_HEADER_SIZE, size - IPV4_HEADER_SIZE);
    if (!checksum_is_right(sum))
        return stack_drop(stack, packet, CAUSE_BAD_CHECKSUM);
    packet_set(packet, header + size, length - size);
    return claim(stack, candidates, packet);
}

bool ipv4_tunnel_pull(struct rte_mbuf *packet, const struct ip_address *own)
{
    struct datagram *datagram = datagram_of(packet);
    const uint8_t *header = packet_data(packet);
    size_t size = (size_t)(header[0] & 15) * 4, length = read_16(header + 2);
    struct ip_address source = ip_from_ipv4(header + 12), destination = ip_from_ipv4(header + 16);
    if (header[0] >> 4 != 4 || size < IPV4_HEADER_SIZE || length < size ||
        length > packet->data_len || read_16(header + 6) & (2 * IPV4_MORE_FRAGMENTS - 1) ||
        !ip_equal(&source, &datagram->source) || !ip_equal(&destination, own))
        return false;
    datagram->protocol = header[9];
    packet_set(packet, header + size, length - size);
    return true;
}

/* Passes over the headers that a host may ignore, and stops after a fragment header. */
static bool skip_extension_headers(struct rte_mbuf *packet)
{
    struct datagram *datagram = datagram_of(packet);
    for (unsigned count = 0; count <= EXTENSION_HEADER_LIMIT; count++) {
        uint8_t kind = datagram->protocol;
        if (kind != IPPROTO_HOPOPTS && kind != IPPROTO_DSTOPTS && kind != IPPROTO_ROUTING &&
            kind != IPPROTO_FRAGMENT)
            return true;
        const uint8_t *header = packet_data(packet);
        size_t size = kind == IPPROTO_FRAGMENT ? 8 : 8 * ((size_t)header[1] + 1);
        bool has_segments_left = kind == IPPROTO_ROUTING && header[3];
        if (size > packet->data_len || has_segments_left)
            return false;
        datagram->protocol = header[0];
        packet_pull(packet, size);
        if (kind == IPPROTO_FRAGMENT) {
            datagram->fragment_offset = read_16(header + 2) & 0xfff8;
            datagram->more_fragments = header[3] & 1;
            datagram->fragment_id = read_32(header + 4);
            datagram->is_fragment = datagram->more_fragments || datagram->fragment_offset;
            return true;
        }
    }
    return false;
}

static bool is_discovery(struct rte_mbuf *packet)
{
    const struct datagram *datagram = datagram_of(packet);
    uint8_t type = packet_data(packet)[0];
    return datagram->protocol == IPPROTO_ICMPV6 && !datagram->is_fragment && packet->data_len &&
           (type == ICMPV6_LISTENER_QUERY || type == ICMPV6_SOLICITATION ||
            type == ICMPV6_ADVERTISEMENT);
}

bool ipv6_input(struct stack *stack, interface_set candidates, struct rte_mbuf *packet)
{
    const uint8_t *header = packet_data(packet);
    if (packet->data_len < IPV6_HEADER_SIZE || header[0] >> 4 != 6)
        return stack_drop(stack, packet, CAUSE_IP_MALFORMED);
    size_t length = read_16(header + 4);

    struct datagram *datagram = datagram_of(packet);
    datagram->source = ip_from_ipv6(header + 8);
    datagram->destination = ip_from_ipv6(header + 24);
    datagram->protocol = header[6];
    datagram->hop_limit = header[7];

    if (IPV6_HEADER_SIZE + length > packet->data_len)
        return stack_drop(stack, packet, CAUSE_FRAME_TRUNCATED);
    packet_set(packet, header + IPV6_HEADER_SIZE, length);
    /* An IPv4-mapped address would pass for the IPv4 host. */
    if (ip_family(&datagram->source) != FAMILY_IPV6 || !ip_is_set(&datagram->destination) ||
        ip_family(&datagram->destination) != FAMILY_IPV6 || !skip_extension_headers(packet))
        return stack_drop(stack, packet, CAUSE_IP_MALFORMED);
    if (!is_discovery(packet))
        return claim(stack, candidates, packet);
    if (icmp_check(stack, packet))
        discovery_input(stack, candidates, packet);
    return false;
}
