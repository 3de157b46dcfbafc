#include "proxy/call.h"

bool calls_init(struct calls *calls, uint32_t capacity, struct store *store,
                struct channel *channel)
{
    calls->store = store;
    calls->channel = channel;
    return pool_init(&calls->pool, capacity, sizeof(struct call)) &&
           index_table_init_small(&calls->anchored, capacity) &&
           pool_init(&calls->held, HELD_LIMIT, sizeof(struct held)) &&
           pool_init(&calls->queries, MEDIA_QUERY_LIMIT, sizeof(struct media_query));
}

void calls_destroy(struct calls *calls)
{
    pool_destroy(&calls->queries);
    pool_destroy(&calls->held);
    index_table_destroy(&calls->anchored);
    pool_destroy(&calls->pool);
}

/* A call's index is used again only once its end is in the ring, ahead of all about the next. */
void calls_report(struct calls *calls)
{
    while (calls->unsent) {
        struct media_query *query = calls->unsent, *next = query->next;
        if (!channel_send_event(calls->channel,
                                &(struct worker_event){.kind = EVENT_MEDIA, .media = query}))
            return;
        calls->unsent = next;
    }
    while (calls->first_ended) {
        const struct call *call = call_at(calls, calls->first_ended);
        struct worker_event event = {.kind = EVENT_CALL_ENDED,
                                     .call = {.index = calls->first_ended,
                                              .shard = call->facts.shard,
                                              .record = call->record}};
        if (!channel_send_event(calls->channel, &event))
            return;
        pool_give(&calls->pool, calls->first_ended);
        calls->first_ended = call->next_ended;
    }
}

struct call *call_find(const struct calls *calls, struct call_handle handle)
{
    struct call *call = pool_find(&calls->pool, handle.index);
    return call && call->holders && call->facts.handle.serial == handle.serial ? call : NULL;
}

struct call *call_create(struct calls *calls, uint32_t *holder)
{
    struct call *call = call_at(calls, *holder = pool_take(&calls->pool));
    if (call)
        *call = (struct call){.holders = 1, .facts.handle = {*holder, ++calls->latest_serial}};
    return call;
}

void call_anchor(struct calls *calls, struct call *call)
{
    call->facts.is_anchored = true;
    index_table_insert(&calls->anchored, call->facts.key, call->facts.handle.index);
}

struct call *call_find_anchored(const struct calls *calls, uint64_t key)
{
    struct index_search search = index_table_search(&calls->anchored, key);
    for (uint32_t index; (index = index_search_next(&search));)
        if (call_at(calls, index)->facts.key == key)
            return call_at(calls, index);
    return NULL;
}

void call_end(struct calls *calls, struct call *call)
{
    if (call->facts.is_anchored)
        index_table_remove(&calls->anchored, call->facts.key, call->facts.handle.index);
    store_drop(calls->store, &call->charging);
    if (call->is_known) {
        call->next_ended = calls->first_ended;
        calls->first_ended = call->facts.handle.index;
    } else {
        pool_give(&calls->pool, call->facts.handle.index);
    }
}

struct media_query *call_start_query(struct calls *calls, const struct call *call)
{
    uint32_t index = pool_take(&calls->queries);
    if (!index)
        return NULL;
    struct media_query *query = pool_at(&calls->queries, index);
    memset(query, 0, offsetof(struct media_query, texts));
    query->index = index;
    query->call = call->facts;
    return query;
}

/* The held messages together are one holder. */
static enum cause append(struct calls *calls, struct call *call, struct held held, struct text text)
{
    uint32_t *link = &call->first_held;
    for (unsigned count = 1; *link; count++) {
        struct held *earlier = pool_at(&calls->held, *link);
        if (!held.transaction && earlier->fingerprint == held.fingerprint)
            return CAUSE_NONE;
        if (count == HELD_PER_CALL)
            return CAUSE_CALL_BACKLOG_FULL;
        link = &earlier->next;
    }
    if (pool_used(&calls->held) == calls->held.capacity)
        return CAUSE_CONTROL_BUSY;
    if (!store_put(calls->store, &held.text, text))
        return CAUSE_MESSAGE_MEMORY_FULL;
    call->holders += !call->first_held;
    *link = pool_take(&calls->held);
    *(struct held *)pool_at(&calls->held, *link) = held;
    return CAUSE_NONE;
}

enum cause call_hold(struct calls *calls, struct call *call, struct held held, struct text text,
                     struct media_query *query)
{
    enum cause cause = calls->replaying == call ? CAUSE_NONE : append(calls, call, held, text);
    if (query && cause) {
        pool_give(&calls->queries, query->index);
    } else if (query) {
        call->is_known = call->is_asking = true;
        query->next = calls->unsent;
        calls->unsent = query;
    }
    return cause;
}

void call_drop_held(struct calls *calls, struct call *call)
{
    struct held *held = pool_at(&calls->held, call->first_held);
    store_drop(calls->store, &held->text);
    pool_give(&calls->held, call->first_held);
    call->first_held = held->next;
    if (!call->first_held)
        call_let_go(calls, &(uint32_t){call->facts.handle.index});
}
