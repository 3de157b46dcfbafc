/* The workers' copy of registration state: flows and their SA sets, applied from commands.
 *
 * The two arrays are indexed straight from tokens and SPIs, so all workers have them in common.
 * A slot belongs to the worker named in its `owner` word, and the others read nothing but that
 * word. The control thread reuses an index only after its owner has let go of it. */
#pragma once

#include <imsedge/base/fingerprint.h>
#include <imsedge/base/index_table.h>
#include <imsedge/messages/channel.h>

#include "esp/esp.h"
#include "transport/hop.h"

struct flow {
    _Alignas(64) _Atomic uint64_t owner;
    struct flow_id id;
    uint8_t shard;
    bool use_reported;     /* the control thread has been told that set_new is in use */
    uint8_t overcome_loss; /* the phone has sent a request since this bearer_loss */
    bool is_inherited;     /* from an earlier run, so it may have dialogs that we do not know */
    bool has_policies;     /* as its profile says, which saves an overloaded worker the look */
    uint32_t first_dialog; /* see dialog/dialog.h */
    uint32_t dialog_count;
    struct flow_state state;
    /* The latest further connection on which the phone has shown its secret. */
    struct {
        uint32_t serial; /* 0 for none */
        uint16_t port;
    } proven;
};

struct sa_slot {
    _Alignas(64) _Atomic uint64_t owner;
    struct flow_id flow;
    uint8_t interface;
    bool has_carried_tcp; /* so its connections are worth a prefetch */
    /* Copies, so that an overloaded worker's look at a packet costs it this one line. */
    bool is_tunnel;
    bool has_peek_key; /* see esp/peek.h */
    uint8_t peek_key[AKA_KEY_SIZE];
    /* The call over TCP that an overloaded worker has last put off; see worker/glimpse.c. */
    struct deferral {
        uint32_t since; /* the low half of the time */
        /* The packet that may go on with its latest segment: ESP's sequence number, or 0. */
        uint32_t rest;
        uint16_t length; /* of that segment's packet */
        uint8_t role;    /* enum port_role, of its SA */
    } deferral;
    struct esp_set set;
};

struct flow_arrays {
    struct flow *flows;
    struct sa_slot *sets;
    struct crypto_table *tables; /* one for each of those */
    uint32_t flow_count;
    uint32_t set_count;
};

bool flow_arrays_init(struct flow_arrays *arrays, const struct limits *limits);
void flow_arrays_destroy(struct flow_arrays *arrays);

/* One worker's view. */
struct flows {
    struct flow_arrays arrays;
    unsigned worker;
    const struct fingerprint_key *key;
    bool is_restoring;
    uint32_t unregistered;           /* flows of emergency callers with no registration */
    struct index_table associations; /* flows without ESP, by the phone's address and port */
};

bool flows_init(struct flows *flows, const struct flow_arrays *arrays, unsigned worker,
                const struct fingerprint_key *key);
void flows_destroy(struct flows *flows);

static inline uint64_t flows_claim(const struct flows *flows, uint32_t identity)
{
    return (uint64_t)identity << 32 | (flows->worker + 1);
}

/* These return NULL for what has ended, never was, or is another worker's. */
static inline struct flow *flow_find(const struct flows *flows, struct flow_id id)
{
    struct flow *flow = id.index < flows->arrays.flow_count ? &flows->arrays.flows[id.index] : NULL;
    return flow && atomic_load_explicit(&flow->owner, memory_order_relaxed) ==
                       flows_claim(flows, id.generation)
               ? flow
               : NULL;
}

static inline struct sa_slot *sa_slot_at(const struct flows *flows, uint32_t spi)
{
    return spi_index(spi) < flows->arrays.set_count ? &flows->arrays.sets[spi_index(spi)] : NULL;
}

static inline struct sa_slot *sa_find(const struct flows *flows, uint32_t spi)
{
    struct sa_slot *slot = sa_slot_at(flows, spi);
    return slot && atomic_load_explicit(&slot->owner, memory_order_relaxed) ==
                       flows_claim(flows, spi_set_name(spi))
               ? slot
               : NULL;
}

/* With many phones these are cache misses, which a burst can overlap. */
static inline void flow_prefetch(const struct flows *flows, struct flow_id id)
{
    rte_prefetch0(&flows->arrays.flows[id.index]);
    rte_prefetch0(&flows->arrays.flows[id.index].state.token);
}

static inline void flow_prefetch_profile(const struct flow *flow)
{
    enum { USUAL_SIZE = 448 };
    if (flow && flow->state.profile)
        prefetch_range(flow->state.profile, USUAL_SIZE);
}

static inline void sa_prefetch(const struct flows *flows, uint32_t spi)
{
    const struct sa_slot *slot = sa_slot_at(flows, spi);
    if (slot)
        prefetch_range(slot, sizeof *slot);
}

void flow_prefetch_association(const struct flows *flows, const struct endpoint *phone);
/* The flow whose association a plain message maps to, if it is from a phone with this port. */
struct flow *flow_associated_by_port(const struct flows *flows, const struct origin *origin,
                                     uint16_t port);

/* The same among the flows of unregistered emergency callers, which the above ranks last. */
struct flow *flow_of_unregistered(const struct flows *flows, const struct origin *origin,
                                  uint16_t port);

static inline struct flow *flow_associated_with(const struct flows *flows,
                                                const struct origin *origin)
{
    return flow_associated_by_port(flows, origin, origin->source.port);
}

static inline void origin_set_flow(struct origin *origin, const struct flow *flow)
{
    origin->flow = flow->id;
    origin->leg = flow->state.leg;
    origin->shard = flow->shard;
}

/* From now on what comes on the origin's connection is this phone's. The flow has no listen_port.
 */
void flow_take_connection(struct flows *flows, struct flow *flow, const struct origin *origin);
void flow_update(struct flows *flows, const struct command *command);
/* Its dialogs have gone already. */
void flow_remove(struct flows *flows, struct flow *flow);
void sa_install(struct flows *flows, struct esp_engine *engine, const struct command *command);
/* No queued packet refers to it. */
void sa_remove(struct flows *flows, uint32_t sa_set);
void sa_extend(struct flows *flows, uint32_t sa_set, uint32_t limit);
/* For the control thread; see dataplane_sa_progress. */
uint32_t sa_read_progress(const struct flow_arrays *arrays, uint32_t sa_set,
                          struct sa_progress *progress);
