/* A border call's timer, its end, and the way of its record to the thread that writes it. */
#include "ibcf/calls.h"
#include "proxy/priority.h"
#include "proxy/session_timer.h"

enum { TIMERS_PER_TURN = 64 };

/* Milliseconds. The disk is synced only each second, so little is gained by reporting sooner. */
enum { REPORTING_AGE = 250 };

static void unlist(struct border_calls *calls, struct border_call *call)
{
    if (call->is_unreported)
        TAILQ_REMOVE(&calls->unreported, call, link);
    call->is_unreported = false;
}

static void hand_in(struct ibcf *ibcf, struct border_call *call)
{
    struct border_calls *calls = &ibcf->calls;
    call->awaits_quality = false;
    if (!ibcf_policy_of(ibcf)->keeps_records ||
        (!calls->first_ended &&
         channel_send_record(ibcf->proxy->channel, &call->record, NULL, 0))) {
        pool_give(&calls->pool, call->index);
        return;
    }
    *(calls->first_ended
          ? &((struct border_call *)pool_at(&calls->pool, calls->last_ended))->next_ended
          : &calls->first_ended) = call->index;
    calls->last_ended = call->index;
}

/* Of several forks that have answered, the last to end gets the gateway's figures. */
static void leave_anchor(struct ibcf *ibcf, struct border_call *call, enum call_end how)
{
    struct call *anchor = call_at(&ibcf->proxy->calls, call->anchor);
    if (!--anchor->border_calls && anchor->is_known && !anchor->record && call->answer &&
        ibcf_policy_of(ibcf)->keeps_records && how != END_NODE_STOPPED) {
        anchor->record = call->index;
        call->awaits_quality = true;
    }
    call_let_go(&ibcf->proxy->calls, &call->anchor);
}

void border_call_take_quality(struct ibcf *ibcf, uint32_t index,
                              const struct media_quality *quality)
{
    struct border_call *call = pool_at(&ibcf->calls.pool, index);
    call->record.quality = *quality;
    hand_in(ibcf, call);
}

void border_call_end(struct ibcf *ibcf, struct border_call *call, enum call_end how)
{
    struct border_calls *calls = &ibcf->calls;
    if (call->is_counted)
        limits_release(ibcf, &call->record);
    if (call->key)
        index_table_remove(&calls->index, call->key, call->index);
    timer_stop(&call->timer);
    unlist(calls, call);
    store_drop(&ibcf->proxy->store, &call->legs[PARTY_CALLER]);
    store_drop(&ibcf->proxy->store, &call->legs[PARTY_CALLEE]);
    call->serial = 0;
    if (!call->record.ended) {
        call->record.ended = ibcf->proxy->now;
        call->record.end = (uint8_t)how;
    }
    if (call->anchor)
        leave_anchor(ibcf, call, how);
    if (!call->awaits_quality)
        hand_in(ibcf, call);
}

bool border_call_is_doomed(const struct border_call *call)
{
    return call->due == END_OPERATOR || call->due == END_MEDIA_STOPPED ||
           call->due == END_MEDIA_FAILED;
}

/* A 2xx or an ACK that the gateway has failed for still has to pass, before our BYEs. */
void border_calls_release(struct ibcf *ibcf, const struct call *anchor, enum cause cause)
{
    struct index_search search = index_table_search(&ibcf->calls.index, anchor->border_key);
    for (uint32_t index; (index = index_search_next(&search));) {
        struct border_call *call = pool_at(&ibcf->calls.pool, index);
        if (call->anchor != anchor->facts.handle.index || call->is_vital ||
            border_call_is_doomed(call))
            continue;
        call->due = cause == CAUSE_MEDIA_STOPPED ? END_MEDIA_STOPPED : END_MEDIA_FAILED;
        call->failure = (uint16_t)cause;
        timer_start(&ibcf->calls.wheel, &call->timer,
                    ibcf->proxy->now + (call->lacks_ack ? ACK_TIME : 0));
    }
}

void border_call_keep_alive(struct ibcf *ibcf, struct border_call *call)
{
    const struct policy *policy = ibcf->proxy->policy;
    uint32_t interval =
        call->session_interval > LEAST_INTERVAL ? call->session_interval : LEAST_INTERVAL;
    if (border_call_is_doomed(call))
        return;
    call->due = call->lacks_ack          ? END_NO_ACK
                : call->session_interval ? END_SESSION_TIMER
                                         : END_DIALOG_TIMEOUT;
    uint64_t deadline =
        ibcf->proxy->now + (call->lacks_ack ? timers_transaction(&policy->timers[LEG_RADIO])
                            : call->session_interval ? interval * UINT64_C(1000)
                                                     : policy->dialog_timeout);
    if (call->latest_end && call->latest_end <= deadline) {
        call->due = END_LONGEST_CALL;
        deadline = call->latest_end;
    }
    timer_start(&ibcf->calls.wheel, &call->timer, deadline);
}

/* RFC 4028 8.3: a proxy forgets a session that has expired, and sends no BYE. */
static void take_due(struct ibcf *ibcf, struct border_call *call)
{
    struct proxy *proxy = ibcf->proxy;
    if (call->invite) {
        proxy_cancel(proxy, pool_at(&proxy->transactions.pool, call->invite), TEXT(REASON_503));
        return;
    }
    if (border_call_is_doomed(call) || call->due == END_LONGEST_CALL || call->due == END_NO_ACK)
        legs_release(ibcf, call, 1U << PARTY_CALLER | 1U << PARTY_CALLEE);
    else
        count_cause(proxy->counters,
                    call->due == END_SESSION_TIMER ? CAUSE_SESSION_EXPIRED : CAUSE_DIALOG_TIMEOUT,
                    NULL);
    border_call_end(ibcf, call, call->due);
}

static void report_answered(struct ibcf *ibcf)
{
    struct border_call *call;
    for (unsigned count = 0;
         count < TIMERS_PER_TURN && (call = TAILQ_FIRST(&ibcf->calls.unreported)) &&
         call->record.answered + REPORTING_AGE <= ibcf->proxy->now;
         count++) {
        call->record.news = CALL_IS_UP;
        bool must_wait = !channel_send_record(ibcf->proxy->channel, &call->record, NULL, 0);
        call->record.news = CALL_HAS_ENDED;
        if (must_wait)
            return;
        unlist(&ibcf->calls, call);
    }
}

bool ibcf_turn(struct ibcf *ibcf)
{
    struct border_calls *calls = &ibcf->calls;
    struct timer *timer;
    if (!ibcf->proxy)
        return true;
    for (unsigned fired = 0;
         fired < TIMERS_PER_TURN && (timer = timer_wheel_expire(&calls->wheel, ibcf->proxy->now));
         fired++)
        take_due(ibcf, CONTAINER_OF(timer, struct border_call, timer));
    secrets_list_old_calls(ibcf);
    while (calls->first_ended) {
        const struct border_call *call = pool_at(&calls->pool, calls->first_ended);
        if (!channel_send_record(ibcf->proxy->channel, &call->record, NULL, 0))
            return false;
        pool_give(&calls->pool, call->index);
        calls->first_ended = call->next_ended;
    }
    report_answered(ibcf);
    return true;
}

void ibcf_stop(struct ibcf *ibcf)
{
    for (uint32_t index = 1; index <= ibcf->calls.pool.highest; index++) {
        struct border_call *call = pool_at(&ibcf->calls.pool, index);
        if (call->serial)
            border_call_end(ibcf, call, END_NODE_STOPPED);
        else if (call->awaits_quality)
            hand_in(ibcf, call);
    }
}
