#include "net/udp.h"

#include <netinet/in.h>

#include "net/checksum.h"

enum { SOURCE_PORT = 0, DESTINATION_PORT = 2, LENGTH = 4, CHECKSUM = 6 };

static uint64_t pseudo_header_of(struct rte_mbuf *packet)
{
    const struct datagram *datagram = datagram_of(packet);
    return checksum_pseudo_header(&datagram->source, &datagram->destination, IPPROTO_UDP,
                                  packet->data_len);
}

static bool checksum_passes(const struct stack *stack, struct rte_mbuf *packet)
{
    const struct datagram *datagram = datagram_of(packet);
    uint16_t field;
    memcpy(&field, packet_data(packet) + CHECKSUM, sizeof field);
    if (datagram->checksum_verified)
        return true;
    if (!field)
        return ip_family(&datagram->source) == FAMILY_IPV4;
    uint64_t pseudo_header = pseudo_header_of(packet);
    /* A veth peer leaves the checksum to hardware that is not there, and the drivers do not say
     * so. Such a packet has the sum of the pseudo-header alone, and has crossed no wire. */
    if (stack_port_of(stack, datagram->interface)->kernel_backed &&
        field == checksum_fold(pseudo_header))
        return true;
    return checksum_is_right(checksum_add(pseudo_header, packet_data(packet), packet->data_len));
}

bool udp_input(struct stack *stack, struct rte_mbuf *packet)
{
    const uint8_t *header = packet_data(packet);
    size_t length = read_16(header + LENGTH);
    if (length < UDP_HEADER_SIZE || length > packet->data_len || !read_16(header + SOURCE_PORT))
        return stack_drop(stack, packet, CAUSE_UDP_MALFORMED);
    packet_set(packet, header, length);
    if (!checksum_passes(stack, packet))
        return stack_drop(stack, packet, CAUSE_BAD_CHECKSUM);
    datagram_of(packet)->source_port = read_16(header + SOURCE_PORT);
    datagram_of(packet)->destination_port = read_16(header + DESTINATION_PORT);
    packet_pull(packet, UDP_HEADER_SIZE);
    return true;
}

void udp_push(struct rte_mbuf *packet, uint16_t source_port, uint16_t destination_port)
{
    uint8_t *header = packet_push(packet, UDP_HEADER_SIZE);
    write_16(header + SOURCE_PORT, source_port);
    write_16(header + DESTINATION_PORT, destination_port);
    write_16(header + LENGTH, packet->data_len);
    write_16(header + CHECKSUM, 0);
    datagram_of(packet)->protocol = IPPROTO_UDP;
    datagram_of(packet)->checksum_pending = true;
}

void udp_finish_checksum(struct rte_mbuf *packet)
{
    uint8_t *header = packet_data(packet);
    checksum_store(header + CHECKSUM,
                   checksum_add(pseudo_header_of(packet), header, packet->data_len));
    datagram_of(packet)->checksum_pending = false;
}

void udp_offload_checksum(struct rte_mbuf *packet)
{
    uint16_t partial = checksum_fold(pseudo_header_of(packet));
    memcpy(packet_data(packet) + CHECKSUM, &partial, sizeof partial);
    packet->ol_flags |= RTE_MBUF_F_TX_UDP_CKSUM;
    packet->ol_flags |= ip_family(&datagram_of(packet)->source) == FAMILY_IPV4
                            ? RTE_MBUF_F_TX_IPV4 | RTE_MBUF_F_TX_IP_CKSUM
                            : RTE_MBUF_F_TX_IPV6;
    packet->l4_len = UDP_HEADER_SIZE;
    datagram_of(packet)->checksum_pending = false;
}
