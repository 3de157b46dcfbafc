#include "net/udp.h"

#include <netinet/in.h>

#include "net/transport_checksum.h"

enum { SOURCE_PORT = 0, DESTINATION_PORT = 2, LENGTH = 4, CHECKSUM = 6 };

bool udp_input(struct stack *stack, struct rte_mbuf *packet)
{
    const uint8_t *header = packet_data(packet);
    size_t length = read_16(header + LENGTH);
    if (length < UDP_HEADER_SIZE || length > packet->data_len || !read_16(header + SOURCE_PORT))
        return stack_drop(stack, packet, CAUSE_UDP_MALFORMED);
    packet_set(packet, header, length);
    if (!transport_checksum_passes(stack, packet))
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
