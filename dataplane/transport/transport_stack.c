#include "transport/transport_stack.h"

#include "net/ip.h"
#include "net/udp.h"

static void flush_plain(struct transport *transport)
{
    for (unsigned i = 0; i < transport->plain.count; i++)
        ip_output(transport->stack, transport->plain.packets[i]);
    transport->plain.count = 0;
}

static void flush_protected(struct transport *transport)
{
    if (transport->sealing.count)
        esp_queue_flush(&transport->sealing, transport->engine, transport->stack);
}

bool transport_open(struct transport *transport, size_t size, struct outgoing *outgoing)
{
    struct offline_buffers *offline = transport->offline;
    if (offline) {
        *outgoing = (struct outgoing){
            .builder = {.data = offline->list[offline->opened++ % LENGTH_OF(offline->list)].data,
                        .capacity = size}};
        return true;
    }
    /* The larger buffers are too few for a whole burst. */
    if (buffer_class_for(size) != BUFFER_SMALL) {
        flush_plain(transport);
        flush_protected(transport);
    }
    struct rte_mbuf *packet = stack_allocate(transport->stack, size);
    if (packet)
        *outgoing = (struct outgoing){{.data = (char *)packet_data(packet), .capacity = size},
                                      .packet = packet};
    return packet != NULL;
}

void transport_abandon(struct outgoing *outgoing)
{
    rte_pktmbuf_free(outgoing->packet);
}

/* Its checksum waits for the others': taken now, it would wait for the text's stores to land. */
static void send_plain(struct transport *transport, struct rte_mbuf *packet, unsigned interface,
                       const struct endpoint *destination)
{
    struct stack *stack = transport->stack;
    ip_address_packet(stack, packet, interface, &destination->address);
    udp_push(packet, (uint16_t)stack_interface(stack, interface)->sip_port, destination->port);
    if (transport->plain.count == BURST)
        flush_plain(transport);
    transport->plain.packets[transport->plain.count++] = packet;
}

/* A set's name comes round again, so one that was kept for long may be another phone's. */
static struct esp_set *set_of(const struct transport *transport, const struct flow *flow,
                              uint32_t name)
{
    struct sa_slot *slot = sa_find(transport->flows, name);
    return slot && flow_id_equal(slot->flow, flow->id) ? &slot->set : NULL;
}

static struct endpoint listener_of(const struct flow *flow)
{
    return (struct endpoint){flow->state.phone.address, flow->state.association.listen_port};
}

static bool send_datagram(struct transport *transport, struct rte_mbuf *packet,
                          const struct hop *hop)
{
    struct stack *stack = transport->stack;
    if (!hop->is_flow) {
        send_plain(transport, packet, hop->interface, &hop->endpoint);
        return true;
    }
    const struct flow *flow = flow_find(transport->flows, hop->flow);
    if (flow && flow->state.mechanism != MECHANISM_IMS_AKA && flow->state.association.exists) {
        struct endpoint phone = flow->state.association.transport == TRANSPORT_UDP
                                    ? flow->state.phone
                                    : listener_of(flow);
        if (phone.port) {
            send_plain(transport, packet, flow->state.interface, &phone);
            return true;
        }
    }
    struct esp_set *set =
        flow ? set_of(transport, flow, hop->sa_set ? hop->sa_set : flow->state.set_in_use) : NULL;
    if (!set) {
        count_cause(stack->counters, CAUSE_FLOW_GONE, NULL);
        rte_pktmbuf_free(packet);
        return false;
    }
    ip_address_packet(stack, packet, flow->state.interface, &flow->state.phone.address);
    esp_queue_send_udp(&transport->sealing, transport->engine, stack, packet, set);
    return true;
}

/* The connection that we would make for a hop. Its remote port is 0 where we may make none.
 * Inside ESP it is from our client port to the phone's server port (TS 33.203 7.1). */
static struct tcp_key key_to_dial(const struct transport *transport, const struct hop *hop)
{
    const struct streams *streams = &transport->streams;
    if (!hop->is_flow)
        return stream_key(streams, hop->interface, 0, &hop->endpoint);
    const struct flow *flow = flow_find(transport->flows, hop->flow);
    if (!flow)
        return (struct tcp_key){0};
    const struct esp_set *set = set_of(transport, flow, hop->sa_set);
    if (set || (set = set_of(transport, flow, flow->state.set_in_use)))
        return stream_key_in_set(streams, flow, set, PORT_CLIENT);
    struct endpoint listener = listener_of(flow);
    return stream_key(streams, flow->state.interface, 0, &listener);
}

/* Of the connection that a response's request came on. `flow` is the hop's, or NULL. */
static struct tcp_key key_of_request(const struct streams *streams, const struct hop *hop,
                                     const struct flow *flow)
{
    struct tcp_key key =
        stream_key(streams, flow ? flow->state.interface : hop->interface, hop->local_port,
                   &(struct endpoint){flow ? flow->state.phone.address : hop->endpoint.address,
                                      hop->remote_port});
    key.carrier = flow ? hop->sa_set : 0;
    return key;
}

/* The connection that the peer made, where that is the one to use (RFC 3261 18.2.2, RFC 5626). */
static struct stream *stream_from_peer(const struct transport *transport, const struct hop *hop)
{
    const struct streams *streams = &transport->streams;
    const struct flow *flow = hop->is_flow ? flow_find(transport->flows, hop->flow) : NULL;
    if (flow && flow->state.mechanism != MECHANISM_IMS_AKA)
        return stream_of_flow(streams, flow);
    if (!hop->local_port || (hop->is_flow && !flow))
        return NULL;
    struct tcp_key key = key_of_request(streams, hop, flow);
    return !flow || set_of(transport, flow, hop->sa_set) ? stream_find(streams, &key) : NULL;
}

/* A FIN does not say whether its sender still reads. So a response takes such a connection as well
 * as a new one, and a client that gets both takes the second for a retransmission. */
static bool send_half_closed(struct transport *transport, const struct hop *hop, struct text text)
{
    struct streams *streams = &transport->streams;
    if (!hop->local_port || hop->is_flow)
        return false;
    struct tcp_key key = key_of_request(streams, hop, NULL);
    struct stream *stream = stream_find_half_closed(streams, &key);
    return stream && stream_send(streams, stream, text, (struct receipt){0});
}

static bool send_on_stream(struct transport *transport, struct rte_mbuf *packet,
                           const struct hop *hop, struct receipt receipt)
{
    struct streams *streams = &transport->streams;
    struct stream *stream = stream_from_peer(transport, hop);
    bool is_sent = !stream && send_half_closed(transport, hop, packet_text(packet));
    if (!stream) {
        struct tcp_key key = key_to_dial(transport, hop);
        if (key.remote.port)
            stream = stream_reach(streams, key, hop);
        else if (!is_sent)
            count_cause(transport->stack->counters, CAUSE_CONNECTION_GONE, &key.remote.address);
    }
    is_sent |= stream && stream_send(streams, stream, packet_text(packet), receipt);
    rte_pktmbuf_free(packet);
    return is_sent;
}

/* A response for the core may belong on another worker's connection. */
static unsigned owner_of(const struct transport *transport, const struct hop *hop)
{
    const struct streams *streams = &transport->streams;
    if (hop->is_flow || !hop->local_port ||
        policy_side(streams->policy, hop->interface, &hop->endpoint.address) == SIDE_ACCESS)
        return transport->stack->worker;
    return streams_owner(streams, hop->interface, hop->local_port,
                         &(struct endpoint){hop->endpoint.address, hop->remote_port});
}

/* The interface whose role a hop is, or -1. Only those that face the core take such messages. */
static int own_interface_of(const struct transport *transport, const struct hop *hop)
{
    const struct policy *policy = transport->streams.policy;
    const struct ip_address *address = &hop->endpoint.address;
    if (!transport->has_several_roles || hop->is_flow || hop->realm >= REALM_FIRST_PEER)
        return -1;
    int interface = settings_interface_with(transport->stack->network->settings, address);
    if (interface < 0 || policy_side(policy, hop->interface, address) != SIDE_CORE)
        return -1;
    return policy_side(policy, (unsigned)interface, address) == SIDE_CORE ? interface : -1;
}

static void hand_off(struct transport *transport, struct rte_mbuf *packet, const struct hop *hop,
                     unsigned interface)
{
    struct stack *stack = transport->stack;
    const struct ip_address *to = &hop->endpoint.address;
    const struct interface_settings *from = stack_interface(stack, hop->interface);
    *datagram_of(packet) =
        (struct datagram){.source = from->addresses[ip_family(to)].address,
                          .destination = *to,
                          .source_port = (uint16_t)from->sip_port,
                          .destination_port = (uint16_t)stack_interface(stack, interface)->sip_port,
                          .interface = (uint8_t)interface,
                          .protocol = IPPROTO_UDP};
    stack_hand_over(stack, stack->worker, packet, STAGE_PAYLOAD);
}

bool transport_send(struct transport *transport, struct outgoing *outgoing, const struct hop *hop)
{
    struct rte_mbuf *packet = outgoing->packet;
    if (transport->observer.see && !outgoing->builder.overflowed)
        transport->observer.see(transport->observer.context, builder_text(&outgoing->builder), hop);
    if (transport->offline)
        return true;
    if (outgoing->builder.overflowed) {
        count_cause(transport->stack->counters, CAUSE_MESSAGE_TOO_LARGE, NULL);
        transport_abandon(outgoing);
        return false;
    }

    packet_set(packet, packet_data(packet), outgoing->builder.length);
    int own_interface = own_interface_of(transport, hop);
    if (own_interface >= 0) {
        hand_off(transport, packet, hop, (unsigned)own_interface);
        return true;
    }
    if (hop->transport == TRANSPORT_UDP)
        return send_datagram(transport, packet, hop);
    unsigned owner = owner_of(transport, hop);
    if (owner == transport->stack->worker)
        return send_on_stream(transport, packet, hop, outgoing->receipt);
    *datagram_of(packet) = (struct datagram){.source = hop->endpoint.address};
    memcpy(packet_push(packet, sizeof *hop), hop, sizeof *hop);
    return stack_hand_over(transport->stack, owner, packet, STAGE_STREAM);
}

void transport_take_over(struct transport *transport, struct rte_mbuf *packet)
{
    struct hop hop;
    memcpy(&hop, packet_data(packet), sizeof hop);
    packet_pull(packet, sizeof hop);
    send_on_stream(transport, packet, &hop, (struct receipt){0});
}

bool transport_reaches(const struct transport *transport, const struct flow *flow)
{
    const struct association *association = &flow->state.association;
    return !association->connection || association->listen_port ||
           stream_of_flow(&transport->streams, flow);
}

bool transport_was_refused(const struct transport *transport, const struct hop *hop)
{
    if (transport->offline)
        return false;
    if (own_interface_of(transport, hop) >= 0)
        return true;
    struct tcp_key key = key_to_dial(transport, hop);
    return stream_was_refused(&transport->streams, &key);
}

void transport_flush(struct transport *transport)
{
    flush_plain(transport);
    tcp_flush(&transport->streams.tcp);
    flush_protected(transport);
}

void transport_vacate(struct transport *transport, uint32_t sa_set)
{
    if (transport->offline)
        return;
    tcp_flush(&transport->streams.tcp);
    streams_end_set(&transport->streams, sa_set);
    esp_queue_flush(&transport->sealing, transport->engine, transport->stack);
}

void transport_adopt_flow(struct transport *transport, const struct flow *flow)
{
    if (!transport->offline)
        streams_adopt(&transport->streams, flow);
}

void transport_observe(struct transport *transport, struct departure_observer observer)
{
    transport->observer = observer;
}
