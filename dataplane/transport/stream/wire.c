/* How segments leave: plain, or inside the SA set that is their connection's carrier. */
#include "net/ip.h"
#include "net/tcp/packet.h"
#include "transport/stream/internal.h"

struct tcp_path wire_path(struct tcp *tcp, const struct tcp_key *key)
{
    struct streams *streams = streams_of(tcp);
    const struct sa_slot *slot = key->carrier ? sa_find(streams->flows, key->carrier) : NULL;
    return tcp_path_of(streams->stack, key, slot ? esp_overhead(&slot->set) : 0);
}

uint8_t *wire_open_segment(struct tcp *tcp, size_t size)
{
    struct streams *streams = streams_of(tcp);
    streams->outgoing = stack_allocate(streams->stack, size);
    return streams->outgoing ? packet_data(streams->outgoing) : NULL;
}

void wire_send_segment(struct tcp *tcp, const struct tcp_key *key, size_t length)
{
    struct streams *streams = streams_of(tcp);
    struct rte_mbuf *packet = streams->outgoing;
    tcp_address_packet(packet, key, length);
    if (!key->carrier) {
        ip_output(streams->stack, packet);
        return;
    }
    struct sa_slot *slot = sa_find(streams->flows, key->carrier);
    if (slot)
        esp_queue_send(streams->sealing, streams->engine, streams->stack, packet, &slot->set,
                       key->local.port == slot->set.agreement.local.port[PORT_SERVER]
                           ? PORT_SERVER
                           : PORT_CLIENT);
    else
        stack_discard(streams->stack, packet, CAUSE_FLOW_GONE);
}
