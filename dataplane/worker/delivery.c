/* Gives each message its origin, and the proxy its bursts. */
#include "worker/worker.h"

static enum cause find_origin(struct worker *worker, const struct datagram *datagram,
                              struct origin *origin)
{
    *origin = (struct origin){.source = {datagram->source, datagram->source_port},
                              .local_port = datagram->destination_port,
                              .transport = datagram->protocol == IPPROTO_UDP ? TRANSPORT_UDP
                                           : datagram->is_tls                ? TRANSPORT_TLS
                                                                             : TRANSPORT_TCP,
                              .interface = datagram->interface,
                              .side = SIDE_ACCESS,
                              .connection = datagram->connection,
                              .sa_set = datagram->sa_set};
    if (!datagram->sa_set) {
        origin->side =
            (uint8_t)policy_side(worker->proxy.policy, datagram->interface, &datagram->source);
        if (origin->side == SIDE_ACCESS)
            flow_prefetch_association(&worker->flows, &origin->source);
        if (origin->side == SIDE_PEER)
            origin->realm = datagram->realm ? datagram->realm
                                            : peer_on(worker->proxy.policy, datagram->interface,
                                                      &datagram->source);
        return origin->side == SIDE_NONE ? CAUSE_NO_ROLE : CAUSE_NONE;
    }
    const struct sa_slot *slot = sa_find(&worker->flows, datagram->sa_set);
    const struct flow *flow = slot ? flow_find(&worker->flows, slot->flow) : NULL;
    if (!flow)
        return CAUSE_ESP_UNKNOWN_SPI;
    origin_set_flow(origin, flow);
    origin->server_port = slot->set.agreement.remote.port[PORT_SERVER];
    return CAUSE_NONE;
}

void delivery_add(struct worker *worker, struct rte_mbuf *packet)
{
    struct delivery *delivery = &worker->delivery;
    if (delivery->count == BURST)
        delivery_flush(worker);
    struct arrival *arrival = &delivery->arrivals[delivery->count];
    enum cause cause = find_origin(worker, datagram_of(packet), &arrival->origin);
    if (cause) {
        stack_drop(&worker->stack, packet, cause);
        return;
    }
    arrival->text = packet_text(packet);
    arrival->fault = datagram_of(packet)->fault;
    delivery->packets[delivery->count++] = packet;
}

/* A plain message from a phone that has an association gets its flow. */
static void associate(const struct worker *worker, struct origin *origin)
{
    if (origin->side != SIDE_ACCESS || origin->sa_set)
        return;
    const struct flow *flow = flow_associated_with(&worker->flows, origin);
    if (flow)
        origin_set_flow(origin, flow);
    else
        origin->shard = shard_of(&worker->context->network->shards, &origin->source.address);
}

void delivery_flush(struct worker *worker)
{
    struct delivery *delivery = &worker->delivery;
    if (!delivery->count)
        return;
    for (unsigned i = 0; i < delivery->count; i++)
        associate(worker, &delivery->arrivals[i].origin);
    proxy_receive(&worker->proxy, delivery->arrivals, delivery->count);
    unsigned finished = 0;
    for (unsigned i = 0; i < delivery->count; i++) {
        if (delivery->arrivals[i].owner == worker->number)
            delivery->packets[finished++] = delivery->packets[i];
        else
            stack_hand_over(&worker->stack, delivery->arrivals[i].owner, delivery->packets[i],
                            STAGE_PAYLOAD);
    }
    rte_pktmbuf_free_bulk(delivery->packets, finished);
    delivery->count = 0;
}
