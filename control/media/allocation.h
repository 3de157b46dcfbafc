/* The pool of gateways, and what each holds for our calls. A gateway knows a call by a name that
 * any later run can work out from the dialog: the call's key, and the least ordinal that is free.
 * It belongs to the control thread. */
#pragma once

#include <imsedge/base/index_table.h>
#include <imsedge/base/pool.h>

#include "media/gateway.h"

/* Gateways that a reload has removed keep their slots while they have calls. */
enum { GATEWAY_SLOTS = 2 * GATEWAY_LIMIT };

/* An earlier run's call is looked for under this many names. The second is that of an INVITE which
 * was repeated, as for a challenge, before the first one's ports had been freed. */
enum { LIKELY_ORDINALS = 2 };

struct allocation {
    struct order order; /* for whoever has the allocation */
    struct pool_member *member;
    void *owner; /* NULL once it is ending */
    uint64_t key;
    uint32_t ordinal;
    uint32_t index;
    uint64_t given_up_at; /* while it is ending */
    TAILQ_ENTRY(allocation) in_orphans;
};

struct pool_member {
    struct gateway gateway;
    struct gateway_pool *pool;
    bool is_retired;
    uint32_t allocations;
    TAILQ_HEAD(, allocation) orphans; /* to be deleted once the gateway is back */
};

struct gateway_pool {
    struct gateway_context context;
    struct pool_member members[GATEWAY_SLOTS];
    struct pool allocations;
    struct index_table names;
    uint32_t ending; /* allocations */
    bool has_had_members;
};

/* `pool` is zeroed but for its context. Destroy it after a failure too. */
bool gateway_pool_init(struct gateway_pool *pool, uint32_t calls);
void gateway_pool_destroy(struct gateway_pool *pool);
/* Follows the settings, and turns each gateway. */
void gateway_pool_turn(struct gateway_pool *pool);

/* The one with the fewest calls of those that are up and have no bit in `tried`; or NULL. */
struct pool_member *gateway_pool_choose(struct gateway_pool *pool, uint32_t tried);

static inline uint32_t member_bit(const struct pool_member *member)
{
    return 1U << (member - member->pool->members);
}

/* NULL if the table is full. */
struct allocation *allocation_create(struct pool_member *member, uint64_t key, void *owner);
/* One that the run before has handed on. NULL if there is no room, or its name is taken. */
struct allocation *allocation_inherit(struct gateway_pool *pool, const struct endpoint *gateway,
                                      uint64_t key, uint32_t ordinal, void *owner);
/* Takes the next of the places where an earlier run may have left this call, counting in `*cursor`
 * from 0. NULL after the last. */
struct allocation *allocation_guess(struct gateway_pool *pool, uint64_t key, void *owner,
                                    unsigned *cursor);
/* `command` gets the call's name. */
bool allocation_order(struct allocation *allocation, json_t *command, bool is_urgent,
                      order_done *done);

/* These two take `*holder`, which may be NULL. The first has the gateway free its ports. */
void allocation_end(struct allocation **holder);
void allocation_forget(struct allocation **holder);
