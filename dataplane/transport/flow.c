#include "transport/flow.h"

#include "esp/peek.h"

#include <sys/mman.h>

#include <imsedge/base/pool.h>

/* Keys stay out of core dumps. */
static void *reserve_secret(size_t size)
{
    void *region = region_reserve(size);
    if (region)
        madvise(region, size, MADV_DONTDUMP);
    return region;
}

bool flow_arrays_init(struct flow_arrays *arrays, const struct limits *limits)
{
    arrays->flow_count = limits_flows(limits) + 1;
    arrays->set_count = limits_sa_sets(limits) + 1;
    arrays->flows = region_reserve(arrays->flow_count * sizeof *arrays->flows);
    arrays->sets = reserve_secret(arrays->set_count * sizeof *arrays->sets);
    arrays->tables = reserve_secret(arrays->set_count * sizeof *arrays->tables);
    return arrays->flows && arrays->sets && arrays->tables;
}

void flow_arrays_destroy(struct flow_arrays *arrays)
{
    region_release(arrays->flows, arrays->flow_count * sizeof *arrays->flows);
    region_release(arrays->tables, arrays->set_count * sizeof *arrays->tables);
    region_release(arrays->sets, arrays->set_count * sizeof *arrays->sets);
}

bool flows_init(struct flows *flows, const struct flow_arrays *arrays, unsigned worker,
                const struct fingerprint_key *key)
{
    *flows = (struct flows){.arrays = *arrays, .worker = worker, .key = key};
    return index_table_init(&flows->associations, 2 * arrays->flow_count);
}

void flows_destroy(struct flows *flows)
{
    index_table_destroy(&flows->associations);
}

static uint64_t association_hash(const struct flows *flows, const struct endpoint *phone)
{
    return fingerprint_address(flows->key, phone->port, &phone->address);
}

void flow_prefetch_association(const struct flows *flows, const struct endpoint *phone)
{
    index_table_prefetch(&flows->associations, association_hash(flows, phone));
}

static bool came_by(const struct flow *flow, const struct origin *origin)
{
    const struct association *association = &flow->state.association;
    if (flow->proven.serial && flow->proven.serial == origin->connection)
        return flow->proven.port == origin->source.port;
    return flow->state.phone.port == origin->source.port &&
           association->transport == origin->transport &&
           association->connection == origin->connection;
}

static struct flow *find_associated(const struct flows *flows, const struct origin *origin,
                                    uint16_t port, bool is_unregistered)
{
    struct endpoint phone = {origin->source.address, port};
    struct index_search search =
        index_table_search(&flows->associations, association_hash(flows, &phone));
    struct flow *listener = NULL;
    for (uint32_t index; (index = index_search_next(&search));) {
        struct flow *flow = &flows->arrays.flows[index];
        if (flow->state.interface != origin->interface ||
            (flow->state.mechanism == MECHANISM_NONE) != is_unregistered ||
            !ip_equal(&flow->state.phone.address, &phone.address))
            continue;
        if (came_by(flow, origin))
            return flow;
        if (flow->state.association.listen_port == port && origin->transport != TRANSPORT_TLS)
            listener = flow;
    }
    return listener;
}

struct flow *flow_of_unregistered(const struct flows *flows, const struct origin *origin,
                                  uint16_t port)
{
    return flows->unregistered ? find_associated(flows, origin, port, true) : NULL;
}

struct flow *flow_associated_by_port(const struct flows *flows, const struct origin *origin,
                                     uint16_t port)
{
    struct flow *flow = find_associated(flows, origin, port, false);
    return flow ? flow : flow_of_unregistered(flows, origin, port);
}

/* Under its source port, and its listening port or that of its further connection if that is
 * another. */
static void reindex(struct flows *flows, const struct flow *flow,
                    void (*change)(struct index_table *table, uint64_t hash, uint32_t index))
{
    struct endpoint phone = flow->state.phone;
    if (!flow->state.association.exists)
        return;
    change(&flows->associations, association_hash(flows, &phone), flow->id.index);
    phone.port = flow->proven.serial ? flow->proven.port : flow->state.association.listen_port;
    if (phone.port && phone.port != flow->state.phone.port)
        change(&flows->associations, association_hash(flows, &phone), flow->id.index);
}

void flow_take_connection(struct flows *flows, struct flow *flow, const struct origin *origin)
{
    reindex(flows, flow, index_table_remove);
    flow->proven.serial = origin->connection;
    flow->proven.port = origin->source.port;
    reindex(flows, flow, index_table_insert);
}

/* Whether the phone is still registered by the same way. */
static bool stays(const struct flow_state *before, const struct flow_state *after)
{
    return after->association.exists && before->phone.port == after->phone.port &&
           before->association.connection == after->association.connection;
}

void flow_update(struct flows *flows, const struct command *command)
{
    struct flow *flow = flow_find(flows, command->flow);
    bool keeps_connection = flow && stays(&flow->state, &command->state);
    if (flow) {
        reindex(flows, flow, index_table_remove);
    } else {
        flow = &flows->arrays.flows[command->flow.index];
        flow->id = command->flow;
        flow->shard = command->shard;
        flow->is_inherited = flows->is_restoring;
        flow->overcome_loss = flow->state.access_class = 0;
        flows->unregistered += command->state.mechanism == MECHANISM_NONE;
        flow->first_dialog = flow->dialog_count = 0;
        atomic_store_explicit(&flow->owner, flows_claim(flows, command->flow.generation),
                              memory_order_relaxed);
    }
    /* A call's session may have told what the registration's has not. */
    uint8_t access_class =
        command->state.access_class ? command->state.access_class : flow->state.access_class;
    if (!keeps_connection)
        flow->proven.serial = 0;
    flow->state = command->state;
    flow->state.access_class = access_class;
    flow->use_reported = false;
    flow->has_policies = flow->state.profile && flow->state.profile->has_policies;
    reindex(flows, flow, index_table_insert);
}

void flow_remove(struct flows *flows, struct flow *flow)
{
    reindex(flows, flow, index_table_remove);
    flows->unregistered -= flow->state.mechanism == MECHANISM_NONE;
    atomic_store_explicit(&flow->owner, 0, memory_order_relaxed);
}

void sa_install(struct flows *flows, struct esp_engine *engine, const struct command *command)
{
    uint32_t name = command->install.agreement.local.spi[PORT_SERVER];
    struct sa_slot *slot = sa_slot_at(flows, name);
    slot->flow = command->flow;
    slot->interface = command->install.interface;
    slot->has_carried_tcp = false;
    slot->deferral = (struct deferral){0};
    slot->is_tunnel = command->install.agreement.is_tunnel;
    slot->has_peek_key =
        suites[command->install.agreement.suite].cipher == CIPHER_AES_CBC && aes_ni_is_usable();
    memcpy(slot->peek_key, command->install.keys.ck, sizeof slot->peek_key);
    esp_set_init(engine, &slot->set, &flows->arrays.tables[spi_index(name)],
                 &command->install.agreement, &command->install.keys);
    esp_set_resume(&slot->set, &command->install.start);
    atomic_store_explicit(&slot->owner, flows_claim(flows, name), memory_order_release);
}

void sa_extend(struct flows *flows, uint32_t sa_set, uint32_t limit)
{
    struct sa_slot *slot = sa_find(flows, sa_set);
    if (slot && slot->set.limit < limit)
        slot->set.limit = limit;
}

uint32_t sa_read_progress(const struct flow_arrays *arrays, uint32_t sa_set,
                          struct sa_progress *progress)
{
    const struct sa_slot *slot = &arrays->sets[spi_index(sa_set)];
    return atomic_load_explicit(&slot->owner, memory_order_acquire) >> 32 == sa_set
               ? esp_set_progress(&slot->set, progress)
               : 0;
}

void sa_remove(struct flows *flows, uint32_t sa_set)
{
    struct sa_slot *slot = sa_find(flows, sa_set);
    if (!slot)
        return;
    esp_set_wipe(&slot->set);
    explicit_bzero(slot->peek_key, sizeof slot->peek_key);
    atomic_store_explicit(&slot->owner, 0, memory_order_relaxed);
}
