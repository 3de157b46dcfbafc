#include "media/call.h"

static uint32_t level_of_calls(const struct ledger *ledger)
{
    return pool_used(&CONTAINER_OF(ledger, struct media_calls, ledger)->pool);
}

/* A query also needs the ring to the control thread, and new calls leave a quarter of that. So the
 * table has no more room than the ring has. */
static uint32_t level_of_queries(const struct ledger *ledger)
{
    const struct media_calls *calls = CONTAINER_OF(ledger, struct media_calls, query_ledger);
    uint32_t used = pool_used(&calls->queries);
    uint32_t by_ring = ledger->terms.ordinary_mark - CHANNEL_CAPACITY / 4 * 3 +
                       channel_event_backlog(calls->proxy->channel);
    return used > by_ring ? used : by_ring;
}

static bool open_ledgers(struct media_calls *calls)
{
    struct shares *shares = &calls->proxy->shares;
    struct ledger_terms of_calls = {.level = level_of_calls,
                                    .capacity = calls->pool.capacity,
                                    .least = LEAST_DIALOG_SHARE,
                                    .methods = 1U << METHOD_INVITE,
                                    .when_full = CAUSE_DIALOGS_FULL};
    struct ledger_terms of_queries = {.level = level_of_queries,
                                      .capacity = MEDIA_QUERY_LIMIT,
                                      .methods = 1U << METHOD_INVITE | 1U << METHOD_UPDATE |
                                                 1U << METHOD_PRACK,
                                      .when_full = CAUSE_CONTROL_BUSY,
                                      .uncharged = CHANNEL_CAPACITY / 4};
    return ledger_open(&calls->ledger, shares, of_calls) &&
           ledger_open(&calls->query_ledger, shares, of_queries);
}

bool media_calls_init(struct media_calls *calls, struct proxy *proxy)
{
    const struct settings *settings = proxy->settings;
    uint32_t capacity = (settings->limits.dialogs + settings->workers - 1) / settings->workers;
    calls->proxy = proxy;
    if (!pool_init(&calls->pool, capacity, sizeof(struct media_call)) ||
        !pool_init(&calls->queries, MEDIA_QUERY_LIMIT, sizeof(struct media_query)))
        return false;
    pool_poison_from(&calls->pool, offsetof(struct media_call, invite));
    pool_poison_from(&calls->queries, 0);
    return open_ledgers(calls) && index_table_init_small(&calls->anchored, capacity);
}

void media_calls_destroy(struct media_calls *calls)
{
    ledger_close(&calls->query_ledger);
    ledger_close(&calls->ledger);
    pool_destroy(&calls->queries);
    index_table_destroy(&calls->anchored);
    pool_destroy(&calls->pool);
}

/* A call's index is used again only once its end is in the ring, ahead of all about the next. */
void media_calls_report(struct media_calls *calls)
{
    while (calls->unsent) {
        struct media_query *query = calls->unsent, *next = query->next;
        if (!channel_send_event(calls->proxy->channel,
                                &(struct worker_event){.kind = EVENT_MEDIA, .media = query}))
            return;
        calls->unsent = next;
    }
    while (calls->first_ended) {
        const struct media_call *call = media_call_at(calls, calls->first_ended);
        struct worker_event event = {.kind = EVENT_CALL_ENDED,
                                     .call = {.index = calls->first_ended,
                                              .shard = call->facts.shard,
                                              .record = call->record}};
        if (!channel_send_event(calls->proxy->channel, &event))
            return;
        calls->first_ended = call->next_ended;
        ledger_give(&calls->ledger, &calls->pool, event.call.index);
    }
}

struct media_call *media_call_find(const struct media_calls *calls, struct call_handle handle)
{
    struct media_call *call = pool_find(&calls->pool, handle.index);
    return call && call->holders && call->facts.handle.serial == handle.serial ? call : NULL;
}

struct media_call *media_call_create(struct media_calls *calls, struct transaction *transaction)
{
    uint32_t index = ledger_take(&calls->ledger, &calls->pool);
    struct media_call *call = media_call_at(calls, index);
    if (!call)
        return NULL;
    *call = (struct media_call){.holders = 1,
                                .invite = transaction->is_initial ? transaction : NULL,
                                .facts.handle = {index, ++calls->latest_serial}};
    media_transaction_of(transaction)->call = index;
    return call;
}

void media_call_list(struct media_calls *calls, const struct media_call *call)
{
    index_table_insert(&calls->anchored, call->facts.key, call->facts.handle.index);
}

void media_call_anchor(struct media_calls *calls, struct media_call *call)
{
    call->facts.is_anchored = true;
    media_call_list(calls, call);
}

struct media_call *media_call_find_anchored(const struct media_calls *calls, uint64_t key)
{
    struct index_search search = index_table_search(&calls->anchored, key);
    for (uint32_t index; (index = index_search_next(&search));)
        if (media_call_at(calls, index)->facts.key == key)
            return media_call_at(calls, index);
    return NULL;
}

void media_call_let_go(struct media_calls *calls, struct media_call *call)
{
    assert(call->holders);
    if (--call->holders)
        return;
    assert(!call->sessions && !call->parked.count);
    if (media_call_is_listed(call))
        index_table_remove(&calls->anchored, call->facts.key, call->facts.handle.index);
    store_drop(&calls->proxy->store, &call->charging);
    if (call->is_known) {
        call->next_ended = calls->first_ended;
        calls->first_ended = call->facts.handle.index;
    } else {
        ledger_give(&calls->ledger, &calls->pool, call->facts.handle.index);
    }
}

void media_call_disown(struct media_calls *calls, struct media_call *call)
{
    if (!call || !call->holds_itself)
        return;
    call->holds_itself = false;
    media_call_let_go(calls, call);
}

void media_join_session(struct media_call *call, struct dialog *dialog)
{
    struct media_dialog *session = media_dialog_of(dialog);
    if (session->call)
        return;
    media_call_hold(call);
    session->call = call->facts.handle.index;
    session->next = call->sessions;
    call->sessions = session;
}

void media_leave_session(struct media_calls *calls, struct dialog *dialog)
{
    struct media_dialog *session = media_dialog_of(dialog);
    struct media_call *call = media_call_at(calls, session->call);
    if (!call)
        return;
    struct media_dialog **place = &call->sessions;
    while (*place != session)
        place = &(*place)->next;
    *place = session->next;
    session->call = 0;
    media_call_let_go(calls, call);
}
