#include "net/reassembly.h"

#include <imsedge/policy/overload.h>

#include "net/stack.h"

enum { SOURCE_SHARE = 4 };
/* A busy source uses each IPv4 identification again within a second. What is left of a datagram
 * would then be joined to a later one, and leave a part of that to spoil the next (RFC 4963). So a
 * datagram is given up once its source has sent this many fragments since its first. */
enum { OVERTAKING_LIMIT = 4096 };

struct partial {
    TAILQ_ENTRY(partial) link;
    TAILQ_ENTRY(partial) source_link;
    struct fragment_source *source;
    uint64_t hash;
    uint64_t expires;
    struct rte_mbuf *first; /* by offset, linked by `next` */
    uint32_t index;
    uint32_t arrival; /* of its first fragment, among its source's */
    uint32_t fragments;
    uint32_t received; /* bytes */
    uint32_t length;   /* 0 until the last fragment has come */
};

bool reassembly_init(struct reassembly *reassembly, uint32_t fragment_limit)
{
    TAILQ_INIT(&reassembly->by_age);
    for (size_t i = 0; i < FRAGMENT_SOURCES; i++)
        TAILQ_INIT(&reassembly->sources[i].by_age);
    return pool_init(&reassembly->pool, fragment_limit, sizeof(struct partial)) &&
           index_table_init(&reassembly->index, fragment_limit);
}

void reassembly_destroy(struct reassembly *reassembly)
{
    index_table_destroy(&reassembly->index);
    pool_destroy(&reassembly->pool);
}

static uint32_t start_of(struct rte_mbuf *fragment)
{
    return datagram_of(fragment)->fragment_offset;
}

static uint32_t end_of(struct rte_mbuf *fragment)
{
    return start_of(fragment) + fragment->data_len;
}

static void release(struct reassembly *reassembly, struct partial *partial)
{
    for (struct rte_mbuf *fragment = partial->first, *next; fragment; fragment = next) {
        next = fragment->next;
        fragment->next = NULL;
        rte_pktmbuf_free(fragment);
    }
    reassembly->fragments -= partial->fragments;
    partial->source->fragments -= partial->fragments;
    TAILQ_REMOVE(&partial->source->by_age, partial, source_link);
    TAILQ_REMOVE(&reassembly->by_age, partial, link);
    index_table_remove(&reassembly->index, partial->hash, partial->index);
    pool_give(&reassembly->pool, partial->index);
}

static void give_up(struct stack *stack, struct partial *oldest, enum cause cause)
{
    count_cause(stack->counters, cause, &datagram_of(oldest->first)->source);
    release(&stack->reassembly, oldest);
}

void reassembly_expire(struct stack *stack)
{
    struct partial *oldest;
    while ((oldest = TAILQ_FIRST(&stack->reassembly.by_age)) && oldest->expires <= stack->now)
        give_up(stack, oldest, CAUSE_FRAGMENT_TIMEOUT);
}

/* IPv6 takes the protocol from the first fragment; IPv4 tells datagrams apart by it. */
static bool belong_together(const struct datagram *a, const struct datagram *b)
{
    return a->fragment_id == b->fragment_id && a->interface == b->interface &&
           ip_equal(&a->source, &b->source) && ip_equal(&a->destination, &b->destination) &&
           (a->protocol == b->protocol || ip_family(&a->source) == FAMILY_IPV6);
}

/* There is room: every entry holds a fragment, and there are fewer of those than entries. */
static struct partial *find_or_add(struct stack *stack, const struct datagram *datagram,
                                   struct fragment_source *source)
{
    struct reassembly *reassembly = &stack->reassembly;
    uint64_t hash = fingerprint_address(&stack->key, datagram->fragment_id, &datagram->source);
    struct index_search search = index_table_search(&reassembly->index, hash);
    uint32_t index;
    while ((index = index_search_next(&search))) {
        struct partial *partial = pool_at(&reassembly->pool, index);
        if (belong_together(datagram_of(partial->first), datagram))
            return partial;
    }
    index = pool_take(&reassembly->pool);
    struct partial *partial = pool_at(&reassembly->pool, index);
    *partial = (struct partial){.source = source,
                                .hash = hash,
                                .expires = stack->now + REASSEMBLY_TIMEOUT,
                                .index = index,
                                .arrival = source->arrivals};
    TAILQ_INSERT_TAIL(&reassembly->by_age, partial, link);
    TAILQ_INSERT_TAIL(&source->by_age, partial, source_link);
    index_table_insert(&reassembly->index, hash, index);
    return partial;
}

static enum cause insert(struct partial *partial, struct rte_mbuf *fragment)
{
    uint32_t start = start_of(fragment), end = end_of(fragment);
    bool is_last = !datagram_of(fragment)->more_fragments;
    struct rte_mbuf **link = &partial->first;
    while (*link && end_of(*link) <= start)
        link = &(*link)->next;
    struct rte_mbuf *next = *link;

    if (next && start_of(next) == start && end_of(next) == end)
        return CAUSE_FRAGMENT_DUPLICATE;
    if (start == end || end > PAYLOAD_LIMIT || (!is_last && end % 8) ||
        (next && (is_last || start_of(next) < end)) || (partial->length && end > partial->length) ||
        partial->fragments == FRAGMENTS_PER_DATAGRAM)
        return CAUSE_FRAGMENT_INVALID;
    fragment->next = next;
    *link = fragment;
    partial->fragments++;
    partial->received += end - start;
    if (is_last)
        partial->length = end;
    return CAUSE_NONE;
}

static bool has_room(struct rte_mbuf *first, uint32_t length)
{
    return length + BUFFER_SLACK <= (uint32_t)first->data_len + rte_pktmbuf_tailroom(first);
}

static void finish(struct stack *stack, struct rte_mbuf *whole, uint32_t length)
{
    packet_set(whole, packet_data(whole), length);
    datagram_of(whole)->is_fragment = datagram_of(whole)->more_fragments = false;
    count(stack->counters, COUNTER_DATAGRAMS_REASSEMBLED);
}

bool fragments_are_pair(struct rte_mbuf *first, struct rte_mbuf *second)
{
    const struct datagram *start = datagram_of(first), *end = datagram_of(second);
    return start->more_fragments && !start->fragment_offset && end->stage == STAGE_IP &&
           end->is_fragment && !end->more_fragments && end->fragment_offset == first->data_len &&
           first->data_len && second->data_len && belong_together(start, end);
}

static struct fragment_source *source_for(struct stack *stack, struct rte_mbuf *fragment)
{
    struct ip_address address = source_of(&datagram_of(fragment)->source, stack->ipv6_prefix);
    return &stack->reassembly
                .sources[fingerprint_address(&stack->key, 0, &address) % FRAGMENT_SOURCES];
}

bool reassembly_join(struct stack *stack, struct rte_mbuf *first, struct rte_mbuf *second)
{
    if (!fragments_are_pair(first, second) ||
        (stack->reassembly.fragments && source_for(stack, first)->fragments) ||
        end_of(second) > PAYLOAD_LIMIT || !has_room(first, end_of(second)))
        return false;
    memcpy(packet_data(first) + first->data_len, packet_data(second), second->data_len);
    finish(stack, first, end_of(second));
    rte_pktmbuf_free(second);
    return true;
}

/* Into the first fragment's buffer where that has room, which it has for an ordinary INVITE. */
static struct rte_mbuf *gather(struct stack *stack, struct partial *partial)
{
    struct rte_mbuf *whole = partial->first;
    if (has_room(whole, partial->length)) {
        partial->first = whole->next;
        whole->next = NULL;
    } else if ((whole = stack_allocate(stack, partial->length))) {
        *datagram_of(whole) = *datagram_of(partial->first);
    } else {
        return NULL;
    }
    for (struct rte_mbuf *fragment = partial->first; fragment; fragment = fragment->next)
        memcpy(packet_data(whole) + start_of(fragment), packet_data(fragment), fragment->data_len);
    finish(stack, whole, partial->length);
    return whole;
}

struct rte_mbuf *reassembly_add(struct stack *stack, struct rte_mbuf *fragment)
{
    struct reassembly *reassembly = &stack->reassembly;
    struct fragment_source *source = source_for(stack, fragment);
    struct partial *oldest = TAILQ_FIRST(&source->by_age);
    source->arrivals++;
    if (oldest && source->arrivals - oldest->arrival > OVERTAKING_LIMIT)
        give_up(stack, oldest, CAUSE_FRAGMENT_TIMEOUT);
    else if (source->fragments >= reassembly->pool.capacity / SOURCE_SHARE)
        give_up(stack, oldest, CAUSE_FRAGMENT_EVICTED);
    else if (reassembly->fragments == reassembly->pool.capacity)
        give_up(stack, TAILQ_FIRST(&reassembly->by_age), CAUSE_FRAGMENT_EVICTED);

    struct partial *partial = find_or_add(stack, datagram_of(fragment), source);
    enum cause cause = insert(partial, fragment);
    if (cause) {
        stack_drop(stack, fragment, cause);
        if (cause == CAUSE_FRAGMENT_INVALID)
            release(reassembly, partial);
        return NULL;
    }
    reassembly->fragments++;
    partial->source->fragments++;
    if (partial->received != partial->length)
        return NULL;
    struct rte_mbuf *whole = gather(stack, partial);
    release(reassembly, partial);
    return whole;
}
