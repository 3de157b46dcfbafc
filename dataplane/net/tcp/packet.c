#include "net/tcp/packet.h"

#include "net/ip.h"
#include "net/transport_checksum.h"

void tcp_take_packet(struct tcp *tcp, const struct stack *stack, struct rte_mbuf *packet)
{
    const struct datagram *datagram = datagram_of(packet);
    const uint8_t *header = packet_data(packet);
    struct tcp_key key = {.remote = {datagram->source, read_16(header)},
                          .local = {datagram->destination, read_16(header + 2)},
                          .carrier = datagram->sa_set,
                          .interface = datagram->interface};
    struct tcp_segment segment;
    if (datagram->is_refusal)
        tcp_refused(tcp, &key, read_32(header + 4));
    else if (!tcp_segment_read(packet_text(packet), &segment))
        count_cause(tcp->counters, CAUSE_TCP_MALFORMED, &datagram->source);
    else if (!transport_checksum_passes(stack, packet))
        count_cause(tcp->counters, CAUSE_BAD_CHECKSUM, &datagram->source);
    else
        tcp_input(tcp, &key, &segment);
}

void tcp_address_packet(struct rte_mbuf *packet, const struct tcp_key *key, size_t length)
{
    packet_set(packet, packet_data(packet), length);
    *datagram_of(packet) = (struct datagram){.source = key->local.address,
                                             .destination = key->remote.address,
                                             .interface = key->interface,
                                             .protocol = IPPROTO_TCP,
                                             .checksum_pending = true};
}

struct tcp_path tcp_path_of(struct stack *stack, const struct tcp_key *key, size_t overhead)
{
    /* With af_packet the kernel hands over segments joined, as many as the window allows, and
     * only so much fits a frame. */
    enum { AF_PACKET_WINDOW = 19000 };
    bool joins =
        !key->carrier && stack_port_of(stack, key->interface)->device.kind == DEVICE_AF_PACKET;
    return (struct tcp_path){
        .mss = (uint32_t)(ip_payload_room(stack, key->interface, &key->remote.address) - overhead -
                          TCP_HEADER_SIZE),
        .window = joins ? AF_PACKET_WINDOW : TCP_WINDOW_LIMIT};
}
