#include "proxy/transport_stack.h"

#include "net/ip.h"
#include "net/udp.h"

bool transport_open(struct transport *transport, size_t size, struct outgoing *outgoing)
{
    struct rte_mbuf *packet = stack_allocate(transport->stack, size);
    if (packet)
        *outgoing =
            (struct outgoing){{.data = (char *)packet_data(packet), .capacity = size}, packet};
    return packet != NULL;
}

void transport_abandon(struct outgoing *outgoing)
{
    rte_pktmbuf_free(outgoing->packet);
}

static void send_plain(struct stack *stack, struct rte_mbuf *packet, unsigned interface,
                       const struct endpoint *destination)
{
    ip_address_packet(stack, packet, interface, &destination->address);
    udp_push(packet, (uint16_t)stack_interface(stack, interface)->sip_port, destination->port);
    ip_output(stack, packet);
}

static bool send_on_flow(struct transport *transport, struct rte_mbuf *packet,
                         const struct hop *hop)
{
    const struct flow *flow = flow_find(transport->flows, hop->flow);
    if (!flow)
        return false;
    if (flow->state.mechanism != MECHANISM_IMS_AKA) {
        send_plain(transport->stack, packet, flow->state.interface, &flow->state.phone);
        return true;
    }
    struct sa_slot *slot =
        sa_find(transport->flows, hop->sa_set ? hop->sa_set : flow->state.set_in_use);
    /* A set's name comes round again, so one that was kept for long may be another phone's. */
    if (!slot || !flow_id_equal(slot->flow, flow->id))
        return false;
    ip_address_packet(transport->stack, packet, flow->state.interface, &flow->state.phone.address);
    esp_queue_send_udp(&transport->sealing, transport->engine, transport->stack, packet,
                       &slot->set);
    return true;
}

void transport_send(struct transport *transport, struct outgoing *outgoing, const struct hop *hop)
{
    struct rte_mbuf *packet = outgoing->packet;
    enum cause cause = CAUSE_NONE;
    packet_set(packet, packet_data(packet), outgoing->builder.length);
    if (outgoing->builder.overflowed)
        cause = CAUSE_MESSAGE_TOO_LARGE;
    else if (!hop->is_flow)
        send_plain(transport->stack, packet, hop->interface, &hop->endpoint);
    else if (!send_on_flow(transport, packet, hop))
        cause = CAUSE_FLOW_GONE;

    if (cause) {
        count_cause(transport->stack->counters, cause, NULL);
        transport_abandon(outgoing);
    }
}

void transport_flush(struct transport *transport)
{
    if (transport->sealing.count)
        esp_queue_flush(&transport->sealing, transport->engine, transport->stack);
}
