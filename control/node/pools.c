#include "node/pools.h"

#include "node/node.h"

const struct pool_description *pool_describe(enum node_pool pool)
{
    static const struct pool_description pools[NODE_POOL_COUNT] = {
        [POOL_PHONES] = {"phones", "phones", .refusal = CAUSE_REGISTRATIONS_FULL},
        [POOL_PENDING_REGISTRATIONS] = {"pending_registrations", "pending_registrations",
                                        CAUSE_REGISTRATIONS_FULL, .is_for_strangers = true},
        [POOL_EMERGENCY_CALLERS] = {"emergency_callers", "emergency_callers",
                                    CAUSE_EMERGENCY_CALLERS_FULL, .is_for_strangers = true},
        [POOL_TRANSACTIONS] = {"transactions", "transactions", CAUSE_TRANSACTIONS_FULL,
                               .gauge = GAUGE_TRANSACTIONS},
        [POOL_DIALOGS] = {"dialogs", "dialogs", CAUSE_DIALOGS_FULL, .gauge = GAUGE_DIALOGS},
        [POOL_BORDER_CALLS] = {"border_calls", "dialogs", CAUSE_BORDER_CALLS_FULL,
                               .gauge = GAUGE_BORDER_DIALOGS},
        [POOL_CONNECTIONS] = {"connections", "connections", CAUSE_CONNECTIONS_FULL,
                              .gauge = GAUGE_CONNECTIONS},
        [POOL_MESSAGE_MEMORY] = {"message_memory", "message_memory", CAUSE_MESSAGE_MEMORY_FULL,
                                 .gauge = GAUGE_MESSAGE_BYTES},
        [POOL_STREAM_MEMORY] = {"stream_memory", "stream_memory", CAUSE_STREAM_MEMORY_FULL,
                                .gauge = GAUGE_STREAM_BYTES},
    };
    return &pools[pool];
}

static uint64_t limit_of(const struct limits *limits, enum node_pool pool)
{
    const uint64_t sizes[NODE_POOL_COUNT] = {
        [POOL_PHONES] = limits->phones,
        [POOL_PENDING_REGISTRATIONS] = limits->pending_registrations,
        [POOL_EMERGENCY_CALLERS] = limits->emergency_callers,
        [POOL_TRANSACTIONS] = limits->transactions,
        [POOL_DIALOGS] = limits->dialogs,
        [POOL_BORDER_CALLS] = limits->dialogs,
        [POOL_CONNECTIONS] = limits->connections,
        [POOL_MESSAGE_MEMORY] = (uint64_t)limits->message_memory << 20,
        [POOL_STREAM_MEMORY] = (uint64_t)limits->stream_memory << 20,
    };
    return sizes[pool];
}

static uint64_t used_of(const struct node *node, enum node_pool pool)
{
    const struct registry *registry = &node->control.registry;
    switch (pool) {
    case POOL_PHONES:
        return registry->accepted;
    case POOL_PENDING_REGISTRATIONS:
        return registry->pending;
    case POOL_EMERGENCY_CALLERS:
        return registry->unregistered;
    default:
        return node_total(node, &node->control.counters.gauges[pool_describe(pool)->gauge]);
    }
}

/* The phones' cause is also that of one source which has had its share of pending registrations. */
static uint64_t refusals_of(const struct node *node, enum node_pool pool)
{
    if (pool == POOL_PHONES)
        return node->control.registry.refusals_when_full;
    return node_total(node, &node->control.counters.causes[pool_describe(pool)->refusal]);
}

struct pool_use pool_use_of_node(const struct node *node, enum node_pool pool)
{
    return (struct pool_use){.used = used_of(node, pool),
                             .limit = limit_of(&node->config->settings.limits, pool),
                             .refusals = refusals_of(node, pool)};
}

struct pool_use pool_use_of_worker(const struct node *node, enum node_pool pool, unsigned worker)
{
    const struct settings *settings = &node->config->settings;
    const struct pool_description *about = pool_describe(pool);
    const struct counters *counters = dataplane_counters(node->dataplane, worker);
    assert(pool_is_divided(pool));
    return (struct pool_use){.used = counter_read(&counters->gauges[about->gauge]),
                             .limit = (limit_of(&settings->limits, pool) + settings->workers - 1) /
                                      settings->workers,
                             .refusals = counter_read(&counters->causes[about->refusal])};
}
