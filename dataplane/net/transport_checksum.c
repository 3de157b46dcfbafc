#include "net/transport_checksum.h"

#include <netinet/in.h>

#include "net/checksum.h"

static bool is_udp(struct rte_mbuf *packet)
{
    return datagram_of(packet)->protocol == IPPROTO_UDP;
}

static uint8_t *field_of(struct rte_mbuf *packet)
{
    return packet_data(packet) + (is_udp(packet) ? 6 : 16);
}

static uint64_t pseudo_header_of(struct rte_mbuf *packet)
{
    const struct datagram *datagram = datagram_of(packet);
    return checksum_pseudo_header(&datagram->source, &datagram->destination, datagram->protocol,
                                  packet->data_len);
}

bool transport_checksum_passes(const struct stack *stack, struct rte_mbuf *packet)
{
    const struct datagram *datagram = datagram_of(packet);
    uint16_t field;
    memcpy(&field, field_of(packet), sizeof field);
    if (datagram->checksum_verified)
        return true;
    if (!field && is_udp(packet))
        return ip_family(&datagram->source) == FAMILY_IPV4;
    uint64_t pseudo_header = pseudo_header_of(packet);
    /* A veth peer leaves the checksum to hardware that is not there, and the drivers do not say so.
     * Such a packet has the sum of the pseudo-header alone, and has crossed no wire. */
    if (stack_port_of(stack, datagram->interface)->kernel_backed &&
        field == checksum_fold(pseudo_header))
        return true;
    return checksum_is_right(checksum_add(pseudo_header, packet_data(packet), packet->data_len));
}

void transport_checksum_finish(struct rte_mbuf *packet)
{
    uint8_t *field = field_of(packet);
    checksum_store(field,
                   checksum_add(pseudo_header_of(packet), packet_data(packet), packet->data_len));
    if (!is_udp(packet) && read_16(field) == UINT16_MAX)
        write_16(field, 0);
    datagram_of(packet)->checksum_pending = false;
}

void transport_checksum_offload(struct rte_mbuf *packet)
{
    uint16_t partial = checksum_fold(pseudo_header_of(packet));
    memcpy(field_of(packet), &partial, sizeof partial);
    packet->ol_flags |= is_udp(packet) ? RTE_MBUF_F_TX_UDP_CKSUM : RTE_MBUF_F_TX_TCP_CKSUM;
    packet->ol_flags |= ip_family(&datagram_of(packet)->source) == FAMILY_IPV4
                            ? RTE_MBUF_F_TX_IPV4 | RTE_MBUF_F_TX_IP_CKSUM
                            : RTE_MBUF_F_TX_IPV6;
    packet->l4_len = (is_udp(packet) ? 8U : packet_data(packet)[12] / 16U * 4) & UINT8_MAX;
    datagram_of(packet)->checksum_pending = false;
}
