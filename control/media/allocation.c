#include "media/allocation.h"

#include <inttypes.h>

/* By then rtpengine's own timers have freed the ports. */
enum { ORPHAN_TIME = 3600 * 1000, ORPHAN_ROOM = 65536 };

#define FOR_EACH_MEMBER(member, pool) \
    for ((member) = (pool)->members; (member) < (pool)->members + GATEWAY_SLOTS; (member)++) \
        if ((member)->gateway.context)

bool gateway_pool_init(struct gateway_pool *pool, uint32_t calls)
{
    return pool_init(&pool->allocations, calls + ORPHAN_ROOM, sizeof(struct allocation)) &&
           index_table_init_small(&pool->names, calls + ORPHAN_ROOM);
}

void gateway_pool_destroy(struct gateway_pool *pool)
{
    struct pool_member *member;
    for (uint32_t index = 1; index <= pool->allocations.highest; index++)
        order_cancel(&((struct allocation *)pool_at(&pool->allocations, index))->order);
    FOR_EACH_MEMBER(member, pool)
    gateway_destroy(&member->gateway);
    index_table_destroy(&pool->names);
    pool_destroy(&pool->allocations);
}

static bool is_taken(const struct pool_member *member, uint64_t key, uint32_t ordinal)
{
    struct index_search search = index_table_search(&member->pool->names, key);
    for (uint32_t index; (index = index_search_next(&search));) {
        const struct allocation *other = pool_at(&member->pool->allocations, index);
        if (other->member == member && other->key == key && other->ordinal == ordinal)
            return true;
    }
    return false;
}

static struct allocation *create(struct pool_member *member, uint64_t key, uint32_t ordinal,
                                 void *owner)
{
    uint32_t index = pool_take(&member->pool->allocations);
    if (!index)
        return NULL;
    struct allocation *allocation = pool_at(&member->pool->allocations, index);
    *allocation = (struct allocation){
        .member = member, .owner = owner, .key = key, .ordinal = ordinal, .index = index};
    index_table_insert(&member->pool->names, key, index);
    member->allocations++;
    return allocation;
}

struct allocation *allocation_create(struct pool_member *member, uint64_t key, void *owner)
{
    /* A party chooses its Call-IDs, and so must not be able to make this search long. */
    enum { ORDINAL_LIMIT = 64 };
    for (uint32_t ordinal = 0; ordinal < ORDINAL_LIMIT; ordinal++)
        if (!is_taken(member, key, ordinal))
            return create(member, key, ordinal, owner);
    return NULL;
}

struct allocation *allocation_guess(struct gateway_pool *pool, uint64_t key, void *owner,
                                    unsigned *cursor)
{
    while (*cursor < LIKELY_ORDINALS * GATEWAY_SLOTS) {
        struct pool_member *member = &pool->members[*cursor % GATEWAY_SLOTS];
        uint32_t ordinal = (*cursor)++ / GATEWAY_SLOTS;
        if (member->gateway.context && member->gateway.state != GATEWAY_DOWN &&
            !is_taken(member, key, ordinal))
            return create(member, key, ordinal, owner);
    }
    return NULL;
}

bool allocation_order(struct allocation *allocation, json_t *command, bool is_urgent,
                      order_done *done)
{
    json_t *name = json_sprintf("imsedge1-%016" PRIx64 "-%u", allocation->key, allocation->ordinal);
    return json_object_set_new(command, "call-id", name) == 0 &&
           order_place(&allocation->order, &allocation->member->gateway, command, is_urgent, done);
}

void allocation_forget(struct allocation **holder)
{
    struct allocation *allocation = *holder;
    if (!allocation)
        return;
    struct gateway_pool *pool = allocation->member->pool;
    *holder = NULL;
    order_cancel(&allocation->order);
    pool->ending -= allocation->given_up_at != 0;
    allocation->member->allocations--;
    index_table_remove(&pool->names, allocation->key, allocation->index);
    pool_give(&pool->allocations, allocation->index);
}

static void abandon(struct allocation *allocation)
{
    const struct gateway *gateway = &allocation->member->gateway;
    count_cause(gateway->context->counters, CAUSE_GATEWAY_PORTS_ABANDONED,
                &gateway->address.address);
    allocation_forget(&allocation);
}

/* Any failure but a refusal has left the gateway down. */
static void on_deleted(struct order *order, const json_t *reply, enum cause cause)
{
    struct allocation *allocation = CONTAINER_OF(order, struct allocation, order);
    (void)reply;
    if (!cause)
        allocation_forget(&allocation);
    else if (cause == CAUSE_GATEWAY_REFUSED)
        abandon(allocation);
    else
        TAILQ_INSERT_TAIL(&allocation->member->orphans, allocation, in_orphans);
}

static void send_delete(struct allocation *allocation)
{
    json_t *command = json_pack("{ss si}", "command", "delete", "delete-delay", 0);
    if (!allocation_order(allocation, command, false, on_deleted))
        abandon(allocation);
    json_decref(command);
}

/* A gateway that is slow may yet carry out what we have given up on, so the deletion waits until
 * it has caught up with a ping. */
void allocation_end(struct allocation **holder)
{
    struct allocation *allocation = *holder;
    if (!allocation)
        return;
    struct pool_member *member = allocation->member;
    *holder = NULL;
    order_cancel(&allocation->order);
    allocation->owner = NULL;
    allocation->given_up_at = member->pool->context.now + ORPHAN_TIME;
    member->pool->ending++;
    if (member->gateway.state == GATEWAY_DOWN)
        TAILQ_INSERT_TAIL(&member->orphans, allocation, in_orphans);
    else
        send_delete(allocation);
}

static void tend_orphans(struct pool_member *member)
{
    for (struct allocation *orphan; (orphan = TAILQ_FIRST(&member->orphans));) {
        bool is_overdue = orphan->given_up_at <= member->pool->context.now;
        if (!is_overdue && member->gateway.state != GATEWAY_UP)
            return;
        TAILQ_REMOVE(&member->orphans, orphan, in_orphans);
        (is_overdue ? abandon : send_delete)(orphan);
    }
}

/* NULL if there is no room. */
static struct pool_member *enlist(struct gateway_pool *pool, const struct endpoint *address)
{
    struct pool_member *vacant = NULL;
    for (struct pool_member *member = pool->members + GATEWAY_SLOTS; member-- > pool->members;) {
        if (!member->gateway.context) {
            vacant = member;
        } else if (endpoint_equal(&member->gateway.address, address)) {
            member->is_retired = false;
            return member;
        }
    }
    if (!vacant) /* until a retired one has lost its last call */
        return NULL;
    *vacant = (struct pool_member){.pool = pool};
    TAILQ_INIT(&vacant->orphans);
    gateway_init(&vacant->gateway, &pool->context, address);
    return vacant;
}

/* A gateway that is configured no more is retired by the next turn. */
struct allocation *allocation_inherit(struct gateway_pool *pool, const struct endpoint *gateway,
                                      uint64_t key, uint32_t ordinal, void *owner)
{
    struct pool_member *member = enlist(pool, gateway);
    pool->has_had_members = true;
    return member && !is_taken(member, key, ordinal) ? create(member, key, ordinal, owner) : NULL;
}

void gateway_pool_turn(struct gateway_pool *pool)
{
    const struct media_settings *settings = pool->context.settings;
    struct pool_member *member;
    if (!(pool->has_had_members |= settings->gateway_count > 0))
        return;
    FOR_EACH_MEMBER(member, pool)
    member->is_retired = true;
    for (uint32_t i = 0; i < settings->gateway_count; i++)
        enlist(pool, &settings->gateways[i]);
    FOR_EACH_MEMBER(member, pool)
    {
        tend_orphans(member);
        gateway_turn(&member->gateway);
        if (member->is_retired && !member->allocations)
            gateway_destroy(&member->gateway);
    }
}

struct pool_member *gateway_pool_choose(struct gateway_pool *pool, uint32_t tried)
{
    struct pool_member *member, *best = NULL;
    FOR_EACH_MEMBER(member, pool)
    if (!member->is_retired && member->gateway.state != GATEWAY_DOWN &&
        !(tried & member_bit(member)) && (!best || member->allocations < best->allocations))
        best = member;
    return best;
}
