/* What the node's health model asks of the node's own parts. */
#include <inttypes.h>
#include <stdio.h>

#include "cdr/writer.h"
#include "node/node.h"
#include "runtime/log_output.h"

/* Milliseconds for which a refusal is remembered, so that a load balancer's poll meets it. */
enum { RECENT = 3000 };

/* Percent. A refusal by a pool that is less than crowded is due to one sender's own limit.
 * Strangers are refused before a pool is full, so they cannot make the node unready. */
enum { CROWDED = 75, FULL = 90 };

static bool has_new_refusals(struct refusal_watch *watch, uint64_t refusals)
{
    bool has_new = refusals != watch->refusals;
    watch->refusals = refusals;
    return has_new;
}

/* A pool counts from its first refusal until it has room again, even if it is sent nothing
 * meanwhile. Returns the percentage that it then had in use, or 0. */
static uint64_t watch_pool(struct refusal_watch *watch, struct pool_use use, uint64_t now)
{
    if (has_new_refusals(watch, use.refusals) && use.used * 100 >= use.limit * CROWDED) {
        watch->level = use.used;
        watch->recent_until = now + RECENT;
    } else if (use.used < watch->level && now >= watch->recent_until) {
        watch->level = 0;
    }
    return use.limit ? watch->level * 100 / use.limit : 0;
}

/* A call whose record finds no room there keeps its place in the table. */
static bool is_record_ring_full(struct node *node, unsigned worker)
{
    const struct record_queue *ring = &dataplane_channel(node->dataplane, worker)->records;
    uint64_t tail = atomic_load(&ring->tail);
    return (atomic_load(&ring->head) - tail) * 100 >= (uint64_t)RECORD_RING_SIZE * FULL;
}

/* `records` is why call records cannot be written, or NULL. */
static void examine_pool(struct node *node, enum node_pool pool, unsigned worker,
                         const struct failure *records)
{
    struct node_health *health = &node->health;
    const struct pool_description *about = pool_describe(pool);
    bool is_divided = pool_is_divided(pool);
    struct pool_use use =
        is_divided ? pool_use_of_worker(node, pool, worker) : pool_use_of_node(node, pool);
    uint64_t percent = watch_pool(&health->pools[pool][worker], use, health->now);
    if (!percent)
        return;
    if (pool == POOL_BORDER_CALLS && records && is_record_ring_full(node, worker)) {
        node_health_report(health, REASON_RECORDS_UNWRITABLE,
                           "worker %u refuses calls, as call records cannot be written: %s", worker,
                           records->message);
        return;
    }
    bool is_full = percent >= FULL && !about->is_for_strangers;
    char owner[24] = "the node";
    if (is_divided)
        snprintf(owner, sizeof owner, "worker %u", worker);
    node_health_report(health, is_full ? REASON_TABLE_FULL : REASON_TABLE_CROWDED,
                       "%s refuses work with %s, at %" PRIu64 "%% of what limits.%s gives it",
                       owner, cause_describe(about->refusal)->name, percent, about->key);
}

static void examine_pools_and_records(struct node *node)
{
    struct node_health *health = &node->health;
    struct failure problem;
    bool has_records = cdr_writer_is_well(node->cdr_writer, health->now, &problem);
    for (enum node_pool pool = 0; pool < NODE_POOL_COUNT; pool++) {
        unsigned parts = pool_is_divided(pool) ? node->config->settings.workers : 1;
        for (unsigned worker = 0; worker < parts; worker++)
            examine_pool(node, pool, worker, has_records ? NULL : &problem);
    }
    if (!has_records && !(health->reasons & REASON_BIT(REASON_RECORDS_UNWRITABLE)))
        node_health_report(health, REASON_RECORDS_WAITING, "call records cannot be written: %s",
                           problem.message);
}

/* What the node refuses for a reason of its own, other than a table that `limits` sizes. Most are
 * warnings: one sender may be behind them, and to take an overloaded node away would overload the
 * others. */
static const struct {
    enum cause cause;
    enum health_reason reason;
    const char *finding;
} own_refusals[] = {
    {CAUSE_OVERLOADED, REASON_OVERLOADED,
     "the node has more work than it can do, and refuses some"},
    {CAUSE_OVERLOAD_DROPPED, REASON_OVERLOADED,
     "the node has more work than it can do, and drops some"},
    {CAUSE_CONTROL_BUSY, REASON_OVERLOADED, "the control thread has more work than it can do"},
    {CAUSE_HANDOVER_FULL, REASON_OVERLOADED, "a worker is too far behind to take its packets"},
    {CAUSE_BUFFERS_EXHAUSTED, REASON_OVERLOADED, "the packet buffers have run out"},
    {CAUSE_TRANSMIT_QUEUE_FULL, REASON_DEVICE_STALLED, "a device does not take our frames"},
    {CAUSE_UNREGISTERED_CONNECTIONS_FULL, REASON_TABLE_CROWDED,
     "connections with no registration are refused"},
    {CAUSE_TLS_BUSY, REASON_TABLE_CROWDED, "TLS handshakes are refused"},
    {CAUSE_NEIGHBOURS_FULL, REASON_TABLE_CROWDED, "packets find no room to wait for a neighbour"},
    {CAUSE_NAMES_BUSY, REASON_TABLE_CROWDED, "requests find no room to wait for DNS"},
    {CAUSE_QOS_SESSIONS_FULL, REASON_TABLE_CROWDED, "there is no room for more QoS sessions"},
    {CAUSE_ANCHORS_FULL, REASON_TABLE_CROWDED, "there is no room for more anchored calls"},
    {CAUSE_OUT_OF_MEMORY, REASON_TABLE_FULL, "the heap has no room"},
};
_Static_assert(LENGTH_OF(own_refusals) == OWN_REFUSAL_COUNT, "each has its watch");

/* After the links: that one which is down takes no frames is no news. */
static void examine_refusals(struct node *node)
{
    struct node_health *health = &node->health;
    for (size_t i = 0; i < LENGTH_OF(own_refusals); i++) {
        struct refusal_watch *watch = &health->own_refusals[i];
        enum cause cause = own_refusals[i].cause;
        if (has_new_refusals(watch, node_total(node, &node->control.counters.causes[cause])))
            watch->recent_until = health->now + RECENT;
        if (cause == CAUSE_TRANSMIT_QUEUE_FULL && health->reasons & REASON_BIT(REASON_LINK_DOWN))
            watch->recent_until = 0;
        if (health->now < watch->recent_until)
            node_health_report(health, own_refusals[i].reason, "%s (%s)", own_refusals[i].finding,
                               cause_describe(cause)->name);
    }
}

static void examine_store(struct node *node)
{
    struct node_health *health = &node->health;
    const struct store_writer *writer = &node->ha.recovery.writer;
    bool refuses = node->config->policy.pcscf.access && store_refuses_unsaved(&node->config->store);
    if (writer->is_failing)
        node_health_report(health, refuses ? REASON_STORE_FAILING : REASON_STATE_UNSAVED,
                           "the state store is failing: %s", writer->problem.message);
    else if (health->now < writer->slow_until)
        node_health_report(health, refuses ? REASON_STORE_SLOW : REASON_STATE_UNSAVED,
                           "the state store is slow: %s takes longer than store.timeout",
                           writer->store->name);
}

static void examine_workers(struct node *node)
{
    struct node_health *health = &node->health;
    for (unsigned worker = 0; worker < node->config->settings.workers; worker++) {
        uint64_t turn = counter_read(&dataplane_counters(node->dataplane, worker)->latest_turn);
        if (turn && turn + THREAD_STALL_TIME < health->now)
            node_health_report(health, REASON_WORKER_STALLED, "worker %u has stalled", worker);
    }
}

static void examine_links(struct node *node)
{
    struct node_health *health = &node->health;
    const struct settings *settings = &node->config->settings;
    for (unsigned number = 0; number < settings->interface_count; number++) {
        const char *name = settings->interfaces[number].name;
        struct link_status link = dataplane_link(node->dataplane, number);
        if (link.state != LINK_UP)
            node_health_report(health, REASON_LINK_DOWN, "the link of %s is down", name);
        if (link.is_spare_down)
            node_health_report(health, REASON_BOND_DEGRADED, "the spare port of %s is down", name);
        if (link.read_at + THREAD_STALL_TIME < health->now)
            node_health_report(health, REASON_DEVICE_STALLED,
                               "the state of the link of %s cannot be read", name);
    }
}

static void examine_log(struct node_health *health)
{
    struct log_output_status log = log_output_status();
    if (log.waiting_since && log.waiting_since + THREAD_STALL_TIME < health->now)
        node_health_report(health, REASON_LOG_STALLED, "nothing reads the log");
    else if (log.error)
        node_health_report(health, REASON_LOG_STALLED, "the log cannot be written: %s",
                           strerror(log.error));
}

static void examine_standby(struct node *node)
{
    struct node_health *health = &node->health;
    const struct ha *ha = &node->ha;
    const struct settings *settings = &node->config->settings;
    if (ha->is_blocked)
        node_health_report(health, REASON_NOBODY_ACTIVE,
                           "nobody is active, and this node cannot take over: %s", ha->reason);
    node_health_report(health, REASON_STANDBY, "the node is a standby");
    if (ha->is_blind)
        node_health_report(health, REASON_TAKEOVER_AT_RISK, "a takeover would wait: %s",
                           ha->reason);
    if (ha->foreseen_loss)
        node_health_report(health, REASON_TAKEOVER_AT_RISK, "%s", ha->foreseen_loss);

    bool has_devices = node->dataplane && dataplane_has_started(node->dataplane);
    if (has_devices)
        examine_workers(node);
    for (unsigned number = 0; has_devices && number < settings->interface_count; number++)
        if (dataplane_link(node->dataplane, number).state != LINK_UP)
            node_health_report(health, REASON_TAKEOVER_AT_RISK, "the link of %s is down",
                               settings->interfaces[number].name);
    const struct backend *rx = &node->rx_spare.qos.backends[QOS_RX];
    for (const struct server *pcrf = rx->servers; pcrf < rx->servers + rx->server_count; pcrf++)
        if (pcrf->state == SERVER_DOWN)
            node_health_report(health, REASON_TAKEOVER_AT_RISK,
                               "as %s it has no connection to the rx server %s: %s",
                               node->config->qos.rx.standby_origin_host, pcrf->address->authority,
                               pcrf->problem);
}

void own_health_examine(struct node *node)
{
    struct node_health *health = &node->health;
    examine_log(health);
    if (!node->ha.is_serving) {
        examine_standby(node);
        return;
    }
    if (lease_misses_standby(&node->ha, health->now))
        node_health_report(health, REASON_TAKEOVER_AT_RISK,
                           "the standby is no longer heard, so an outage of Redis would silence "
                           "this node");
    if (node->ha.is_silent)
        node_health_report(health, REASON_SILENT, "the node is silent");
    examine_store(node);
    examine_workers(node);
    examine_links(node);
    examine_pools_and_records(node);
    examine_refusals(node);
    if (node->control.registry.is_draining)
        node_health_report(health, REASON_DRAINING, "the node is being drained");
    if (node->stop.stage)
        node_health_report(health, REASON_STOPPING, "the node is stopping");
    if (node->replay_file.problem.message[0])
        node_health_report(health, REASON_REPLAY_POSSIBLE,
                           "after a crash, ESP packets could be replayed: %s",
                           node->replay_file.problem.message);
}
