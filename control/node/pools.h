/* The tables that `limits` sets the sizes of, and how full each is. For the control thread. */
#pragma once

#include <imsedge/base/cause.h>
#include <imsedge/messages/counters.h>

/* Those from POOL_TRANSACTIONS on are divided among the workers. */
enum node_pool {
    POOL_PHONES,
    POOL_PENDING_REGISTRATIONS,
    POOL_EMERGENCY_CALLERS,
    POOL_TRANSACTIONS,
    POOL_DIALOGS,
    POOL_BORDER_CALLS,
    POOL_CONNECTIONS,
    POOL_MESSAGE_MEMORY,
    POOL_STREAM_MEMORY,
    NODE_POOL_COUNT
};

struct pool_description {
    const char *name;
    const char *key;    /* under `limits` */
    enum cause refusal; /* that a full one leads to, though other things may too */
    enum gauge gauge;   /* of one that is divided */
    bool is_for_strangers;
};

/* Objects, or bytes. */
struct pool_use {
    uint64_t used;
    uint64_t limit;
    uint64_t refusals; /* so far */
};

struct node;

static inline bool pool_is_divided(enum node_pool pool)
{
    return pool >= POOL_TRANSACTIONS;
}

const struct pool_description *pool_describe(enum node_pool pool);
/* These two are for a node that serves. The second is for a pool that is divided. */
struct pool_use pool_use_of_node(const struct node *node, enum node_pool pool);
struct pool_use pool_use_of_worker(const struct node *node, enum node_pool pool, unsigned worker);
