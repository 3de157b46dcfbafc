#include "proxy/handover/transfer.h"

#include <imsedge/base/shard.h>

void transfer_realm(struct transfer *transfer, uint8_t *realm)
{
    struct serializer *serializer = &transfer->serializer;
    const struct ibcf_policy *ibcf = &transfer->proxy->policy->ibcf;
    if (!serialize_number(serializer, *realm >= REALM_FIRST_PEER, 1)) {
        serialize_8(serializer, realm, REALM_FIRST_PEER - 1);
        return;
    }
    uint32_t id = serializer->out ? ibcf->peer_ids[*realm - REALM_FIRST_PEER] : 0;
    serialize_32(serializer, &id);
    if (serializer->out)
        return;
    uint32_t number = 0;
    while (number < ibcf->peer_count && ibcf->peer_ids[number] != id)
        number++;
    if (serializer_require(serializer, number < ibcf->peer_count))
        *realm = (uint8_t)(REALM_FIRST_PEER + number);
}

static void transfer_interface(struct transfer *transfer, uint8_t *interface)
{
    const struct settings *settings = transfer->proxy->settings;
    struct text name = text_of(settings->interfaces[*interface].name);
    serialize_text(&transfer->serializer, &name);
    uint8_t number = 0;
    while (number < settings->interface_count &&
           !text_equal(name, text_of(settings->interfaces[number].name)))
        number++;
    if (serializer_require(&transfer->serializer, number < settings->interface_count))
        *interface = number;
}

static void serialize_flow(struct serializer *serializer, struct flow_id *flow, uint32_t *sa_set)
{
    serialize_32(serializer, &flow->index);
    serialize_32(serializer, &flow->generation);
    serialize_32(serializer, sa_set);
}

void transfer_destination(struct transfer *transfer, struct destination *destination)
{
    serialize_destination(&transfer->serializer, destination);
    transfer_realm(transfer, &destination->realm);
}

void transfer_hop(struct transfer *transfer, struct hop *hop)
{
    struct serializer *serializer = &transfer->serializer;
    serialize_flag(serializer, &hop->is_flow);
    serialize_8(serializer, &hop->leg, LEG_COUNT - 1);
    serialize_8(serializer, &hop->transport, TRANSPORT_COUNT - 1);
    serialize_16(serializer, &hop->local_port);
    serialize_16(serializer, &hop->remote_port);
    if (hop->is_flow) {
        serialize_flow(serializer, &hop->flow, &hop->sa_set);
        serializer_require(serializer, flow_find(transfer->proxy->flows, hop->flow));
        return;
    }
    transfer_interface(transfer, &hop->interface);
    serialize_endpoint(serializer, &hop->endpoint);
    transfer_realm(transfer, &hop->realm);
    serializer_require(serializer,
                       interface_has(&transfer->proxy->settings->interfaces[hop->interface],
                                     ip_family(&hop->endpoint.address)));
}

void transfer_origin(struct transfer *transfer, struct origin *origin)
{
    struct serializer *serializer = &transfer->serializer;
    serialize_endpoint(serializer, &origin->source);
    serialize_16(serializer, &origin->server_port);
    serialize_16(serializer, &origin->local_port);
    serialize_8(serializer, &origin->transport, TRANSPORT_COUNT - 1);
    transfer_interface(transfer, &origin->interface);
    serialize_8(serializer, &origin->side, SIDE_PEER);
    serialize_8(serializer, &origin->leg, LEG_COUNT - 1);
    serialize_8(serializer, &origin->shard, SHARD_COUNT - 1);
    transfer_realm(transfer, &origin->realm);
    serialize_flow(serializer, &origin->flow, &origin->sa_set);
    if (serializer->out)
        return;
    serializer_require(serializer, !origin->realm || (origin->side == SIDE_PEER &&
                                                      origin->realm >= REALM_FIRST_PEER));
    serializer_require(serializer,
                       origin->side == SIDE_ACCESS || (!origin->flow.index && !origin->sa_set));
    origin->connection = origin->transport == TRANSPORT_UDP ? 0 : CONNECTION_GONE;
}

void transfer_marks(struct transfer *transfer, struct marks *marks)
{
    struct serializer *serializer = &transfer->serializer;
    SERIALIZE_BIT(serializer, marks->is_emergency);
    SERIALIZE_BIT(serializer, marks->has_priority);
    SERIALIZE_BIT(serializer, marks->is_privileged);
    marks->priority_rank = serialize_number(serializer, marks->priority_rank, PRIORITY_RANKS) & 7;
    marks->privacy = serialize_number(serializer, marks->privacy, 15) & 15;
}

void transfer_cause(struct transfer *transfer, uint16_t *cause)
{
    struct text name = text_of(*cause ? cause_describe(*cause)->name : "");
    serialize_text(&transfer->serializer, &name);
    for (uint16_t one = CAUSE_NONE + 1; name.length && one < CAUSE_COUNT; one++)
        if (text_equal(name, text_of(cause_describe(one)->name)))
            *cause = one;
}

/* All that a branch needs of a configured hop. */
struct hop_identity {
    struct destination destination;
    struct text host;
    struct text route;
};

static struct hop_identity identity_of(const struct configured_hop *hop)
{
    struct hop_identity identity = {
        hop->destination, {hop->name.host, hop->name.length}, text_of(hop->route)};
    if (hop->name.length)
        identity.destination = (struct destination){.endpoint.port = hop->name.port,
                                                    .transport = hop->name.transport,
                                                    .realm = hop->name.realm};
    return identity;
}

bool transfer_hop_entry(struct transfer *transfer, uint16_t *entry)
{
    struct serializer *serializer = &transfer->serializer;
    const struct policy *policy = transfer->proxy->policy;
    struct hop_identity wanted = {0};
    if (!serialize_number(serializer, *entry != 0, 1))
        return true;
    if (serializer->out)
        wanted = identity_of(&policy->hops[*entry - 1]);
    transfer_destination(transfer, &wanted.destination);
    serialize_text(serializer, &wanted.host);
    serialize_text(serializer, &wanted.route);
    for (uint32_t number = 0; !*entry && number < policy->hop_count; number++) {
        struct hop_identity hop = identity_of(&policy->hops[number]);
        if (destination_equal(&hop.destination, &wanted.destination) &&
            text_equal(hop.host, wanted.host) && text_equal(hop.route, wanted.route))
            *entry = (uint16_t)(number + 1);
    }
    return *entry;
}

struct text transfer_stored(struct transfer *transfer, struct stored *stored, size_t limit)
{
    struct serializer *serializer = &transfer->serializer;
    struct proxy *proxy = transfer->proxy;
    struct text text = store_get(&proxy->store, *stored, &proxy->scratch);
    serialize_text(serializer, &text);
    if (serializer_has_read(serializer))
        serializer_require(serializer,
                           text.length <= limit && store_put(&proxy->store, stored, text));
    return serializer->is_malformed ? TEXT("") : text;
}

void transfer_stored_fields(struct transfer *transfer, struct stored *stored, size_t count,
                            size_t limit)
{
    struct text fields[STORE_FIELD_LIMIT];
    serializer_require(&transfer->serializer,
                       store_split_fields(transfer_stored(transfer, stored, limit), fields, count));
}
