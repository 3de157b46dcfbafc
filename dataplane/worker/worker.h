/* One poll-mode thread, and everything that it alone touches. */
#pragma once

#include <rte_rcu_qsbr.h>

#include <imsedge/messages/health.h>
#include <imsedge/messages/watch.h>

#include "net/backlog.h"
#include "transport/transport_stack.h"
#include "worker/roles.h"

/* What the workers have in common. Only the atomic fields change while they run. */
struct worker_context {
    const struct network *network;
    const struct sip_scanner *scanner;
    const struct flow_arrays *flow_arrays;
    const uint8_t *token_key; /* during worker_init alone */
    struct rte_rcu_qsbr *readers;
    const struct policy *_Atomic policy;
    atomic_bool stopping;
    atomic_uint halting[3]; /* the workers that have begun each round of worker_send_last */
    struct watch watch;
    struct health_summary health;
    struct drain drain;
    atomic_uint announcements; /* a bit per interface; the first worker takes them */
    struct border_commons border;
    struct emergency_callers emergency_callers;
};

/* The log gets a line per cause and interval at most. */
struct cause_reporter {
    uint64_t next_time;
    uint64_t reported[CAUSE_COUNT];
};

/* Messages on their way to the proxy, which takes them in bursts. */
struct delivery {
    unsigned count;
    struct rte_mbuf *packets[BURST];
    struct arrival arrivals[BURST];
};

/* How far stop.c has looked. */
struct stop_cursors {
    uint32_t transactions[PROGRESS_QUIET + 1]; /* for each goal */
    uint32_t phone_dialogs;
    uint32_t border_dialogs;
};

enum { SHED_DATAGRAMS = 1024 };

struct worker {
    struct worker_context *context;
    unsigned number;
    struct channel channel;
    _Alignas(64) struct counters counters;
    struct cause_reporter reporter;
    struct stack stack;
    struct backlog backlog;
    uint64_t shed_datagrams[SHED_DATAGRAMS]; /* whose first fragment triage has dropped */
    struct esp_engine engine;
    struct esp_queue opening;
    struct delivery delivery;
    size_t backed;           /* see watch.c */
    uint64_t awaits_until;   /* see intake.c; UINT64_MAX until that wait has begun */
    uint64_t next_handshake; /* nanoseconds */
    struct stop_cursors stop;
    struct flows flows;
    struct transport transport;
    struct proxy proxy;
    struct roles roles;
    struct journal journal;
};

/* On the main thread. `worker` is zeroed; destroy it after a failure too. */
bool worker_init(struct worker *worker, struct worker_context *context, unsigned number,
                 struct failure *failure);
/* The part of that which tells its members of each other. */
void worker_wire(struct worker *worker, const struct settings *settings,
                 const struct policy *policy, uint64_t now);
void worker_destroy(struct worker *worker);

/* The thread's body: returns once `stopping` is set. */
int worker_run(void *worker);
/* One pass of that loop. Returns how much there was to do, apart from SIP timers. */
unsigned worker_turn(struct worker *worker, uint64_t now, bool *has_timers_due);

static inline unsigned worker_of_address(const struct worker *worker,
                                         const struct ip_address *address)
{
    const struct network *network = worker->context->network;
    return shard_owner(shard_of(&network->shards, address), network->settings->workers);
}

/* intake.c: a lane's next burst. The ports' lanes come first, and then the workers'.
 * Returns 0 if the lane was idle. */
unsigned intake_next(struct worker *worker, unsigned number, struct burst *burst);
/* triage.c: takes out of a burst the new work that an overloaded worker has no time for. */
void triage(struct worker *worker, struct burst *burst, bool has_met_sieve);
/* Has it take out the further fragments of a datagram whose first has been dropped. */
void triage_expect_rest(struct worker *worker, unsigned port, const struct ip_address *source,
                        uint32_t fragment_id);
/* sieve.c: the same for ESP, among a burst of frames that have not been received yet. Returns a bit
 * for each that is to be dropped. */
uint64_t sieve(struct worker *worker, unsigned port, const struct text *frames, unsigned count);

/* delivery.c: from payloads to the proxy. */
void delivery_add(struct worker *worker, struct rte_mbuf *packet);
void delivery_flush(struct worker *worker);

/* channel.c: the worker's end of its channel. */
unsigned worker_apply_commands(struct worker *worker);
void worker_report(struct worker *worker);

static inline bool worker_may_serve(const struct worker *worker, uint64_t now)
{
    return now <
           atomic_load_explicit(&worker->context->watch.serving_deadline, memory_order_relaxed);
}

/* stop.c: in each turn of a node that is stopping. */
void worker_wind_down(struct worker *worker);
/* After the last turn, by every worker: sends what it and the others still hold, if it may serve.
 */
void worker_send_last(struct worker *worker);

/* watch.c. The first returns once the worker may serve, or the node is stopping. */
void worker_keep_watch(struct worker *worker);
void worker_probe(struct worker *worker);
