/* The control thread's side of a call: it answers the worker's queries, and decides what a refusal,
 * an outage or a lost bearer means for the call. The worker counts the cause of a call that ends,
 * and we count it for one that goes on. */
#include <imsedge/base/shard.h>

#include "qos/negotiation.h"
#include "qos/session.h"
#include "sip/message.h"

struct qos_call {
    struct qos *qos;
    uint32_t index; /* in the pool */
    struct call_facts facts;
    struct negotiation negotiation;
    struct session *session; /* NULL while no m-line needs a bearer */
    uint32_t lost;           /* components */
    bool has_left;           /* its bearers are gone for good */
    uint8_t core;            /* enum packet_core */
    struct ip_address gateway;

    struct media_query *query; /* that has no answer yet */
    uint64_t deadline;
    bool was_confirmed; /* before that */
    TAILQ_ENTRY(qos_call) in_waiting;

    /* While it has either of these it is ready. */
    struct call_news *news;
    uint32_t news_index;
    struct media_query *answer;
    TAILQ_ENTRY(qos_call) in_ready;
};

/* There is room for each call that a worker can have, and for its news, and for as many further
 * news as can be on their way to the workers. */
bool qos_init_calls(struct qos *qos)
{
    uint32_t workers = qos->command_queue->settings->workers;
    uint32_t calls = workers * (uint32_t)qos->calls_per_worker;
    if (!pool_init(&qos->call_pool, calls, sizeof(struct qos_call)) ||
        !pool_init(&qos->news_pool, calls + workers * (CHANNEL_CAPACITY + 1),
                   sizeof(struct call_news) + CHARGING_INFO_SIZE))
        return false;
    pool_poison_from(&qos->call_pool, 0);
    pool_poison_from(&qos->news_pool, 0);
    return true;
}

static unsigned worker_of(const struct qos *qos, uint8_t shard)
{
    return shard_owner(shard, qos->command_queue->settings->workers);
}

static struct qos_call **place_of(const struct qos *qos, uint32_t index, uint8_t shard)
{
    return &qos->calls[worker_of(qos, shard) * qos->calls_per_worker + index];
}

static struct qos_calls *ready_list_of(const struct qos_call *call)
{
    return &call->qos->ready[worker_of(call->qos, call->facts.shard)];
}

static void make_ready(struct qos_call *call)
{
    if (!call->news && !call->answer)
        TAILQ_INSERT_TAIL(ready_list_of(call), call, in_ready);
}

/* The call's news, which later ones are merged into. */
static struct call_news *news_of(struct qos_call *call)
{
    struct pool *pool = &call->qos->news_pool;
    if (call->news)
        return call->news;
    make_ready(call);
    call->news_index = pool_take(pool);
    assert(call->news_index);
    call->news = pool_at(pool, call->news_index);
    *call->news = (struct call_news){.call = call->facts.handle};
    return call->news;
}

/* An adopted call gets no other, since nothing would bound that one's life. */
static void end_session(struct qos_call *call)
{
    session_end(&call->session);
    if (!call->facts.is_adopted)
        return;
    call->has_left = true;
    news_of(call)->has_no_bearer = true;
}

static bool is_offer(const struct media_query *query)
{
    if (query->status || query->call.is_emergency)
        return false;
    return query->is_initial || (query->sdp_length && (query->method == METHOD_INVITE ||
                                                       query->method == METHOD_UPDATE));
}

/* With a cause, this refuses the offer that is being asked about, or else ends the call. */
static void tell(struct qos_call *call, struct qos_verdict verdict)
{
    struct media_query *query = call->query;
    if (verdict.cause && !verdict.retry_after)
        verdict.retry_after = call->qos->settings->retry_after / 1000;
    if (query) {
        TAILQ_REMOVE(&call->qos->waiting, call, in_waiting);
        make_ready(call);
        query->verdict = verdict;
        query->refuses_offer =
            verdict.cause && is_offer(query) && (query->is_initial || !call->has_left);
        call->answer = query;
        call->query = NULL;
    } else if (verdict.cause) {
        news_of(call)->verdict = verdict;
    }
}

static void go_on(struct qos_call *call, enum cause cause)
{
    if (cause)
        count_cause(call->qos->counters, cause, &call->facts.phone);
    tell(call, (struct qos_verdict){0});
}

/* Nothing is known against the call. One that has been answered is never ended for that. */
static void take_outage(struct qos_call *call, struct qos_verdict verdict)
{
    if (!call->query)
        return;
    if (call->qos->settings->when_unavailable == UNAVAILABLE_REJECT && !call->was_confirmed &&
        !call->facts.is_emergency)
        tell(call, verdict);
    else
        go_on(call, verdict.cause);
}

/* What has been granted before goes on if it can: a call outlives the video that was added to it.
 * It is asked for again even if the call ends, as Open5GS forgets a session whose update it
 * refuses, and would keep its bearer. */
static void take_refusal(struct qos_call *call, struct qos_verdict verdict)
{
    struct session *session = call->session;
    struct service *granted = session->granted, *wanted = session->wanted;
    /* Of an earlier run's grant we know only which components it has. */
    uint32_t inherited = !granted && call->facts.is_adopted ? session_held(session) : 0;
    uint32_t asked = service_numbers(wanted);
    uint32_t kept = asked & (granted ? service_numbers(granted) : inherited);
    bool may_restore = granted && !service_equal(granted, wanted);
    struct service *rest = NULL;
    bool is_mere_offer = call->query && is_offer(call->query);
    if (!is_mere_offer && kept && kept != asked &&
        (rest = service_narrowed(wanted, kept, NULL, wanted->is_forked))) {
        count_cause(call->qos->counters, verdict.cause, &call->facts.phone);
        call->negotiation.refused |= asked & ~kept;
        session_want(session, rest, true);
        return;
    }
    bool has_media = granted ? wanted->is_preliminary || service_carries(granted, wanted) : kept;
    if (!is_mere_offer && has_media)
        go_on(call, verdict.cause);
    else
        tell(call, verdict);
    if (may_restore)
        session_want(session, service_share(granted), false);
}

/* A server that has taken over, or has restarted, need not know a phone that is in order. */
static bool is_refusal(const struct qos_call *call, enum cause cause)
{
    if (cause == CAUSE_QOS_PHONE_UNKNOWN)
        return call->query && !call->was_confirmed && backend_is_whole(call->session->backend);
    return cause == CAUSE_QOS_REFUSED || cause == CAUSE_QOS_BANDWIDTH_REFUSED ||
           cause == CAUSE_QOS_NO_BANDWIDTH;
}

static void on_concluded(struct session *session, struct qos_verdict verdict)
{
    struct qos_call *call = session->owner;
    if (!verdict.cause)
        go_on(call, CAUSE_NONE);
    else if (is_refusal(call, verdict.cause))
        take_refusal(call, verdict);
    else
        take_outage(call, verdict);
}

/* TS 24.229 5.2.7.4. */
static void pass_on_access(struct qos_call *call, const struct report *report)
{
    if (report->core)
        call->core = report->core;
    if (ip_is_set(&report->gateway))
        call->gateway = report->gateway;
    if (report->access_class)
        news_of(call)->access_class = report->access_class;
    if (!report->bearer_count || !ip_is_set(&call->gateway))
        return;
    struct report whole = *report;
    whole.core = call->core;
    whole.gateway = call->gateway;
    struct builder out = {.data = news_of(call)->charging, .capacity = CHARGING_INFO_SIZE};
    report_put_charging(&out, &whole, call->session->wanted);
    call->news->charging_length = out.overflowed ? 0 : (uint32_t)out.length;
}

/* TS 24.229 5.2.8.1. A call is of use while it has its voice, or with none any media at all. */
static void on_reported(struct session *session, const struct report *report)
{
    struct qos_call *call = session->owner;
    uint32_t all = service_numbers(session->wanted),
             voice = service_numbers_of(session->wanted, MEDIA_AUDIO);
    pass_on_access(call, report);
    call->lost = (call->lost | report->lost) & ~report->recovered & all;
    if (!report->is_aborted && !(report->lost & all))
        return;
    if (!report->is_aborted && (voice ? voice : all) & ~call->lost) {
        count_cause(call->qos->counters, CAUSE_BEARER_LOST, &call->facts.phone);
        return;
    }
    /* An emergency call goes on, and its bearer may come back. */
    call->has_left = report->is_aborted || !call->facts.is_emergency;
    if (call->has_left)
        end_session(call);
    tell(call,
         (struct qos_verdict){report->has_moved_to_cs ? CAUSE_NONE : CAUSE_BEARER_LOST, 0, 0});
}

static const struct session_role role = {on_concluded, on_reported};

void qos_end_adopted_session(struct qos_call *call)
{
    end_session(call);
    go_on(call, CAUSE_NONE);
}

static void ask_for(struct qos_call *call, struct service *wanted)
{
    /* A call back is spared as an emergency is, but has an ordinary bearer. */
    bool names_service = call->facts.is_emergency && call->facts.phone_is_caller;
    if (!call->session)
        call->session = session_create(call->qos, call->facts.backend,
                                       &(struct session){.role = &role,
                                                         .owner = call,
                                                         .call = &call->facts,
                                                         .flow = call->facts.flow,
                                                         .phone = call->facts.phone,
                                                         .is_emergency = names_service});
    if (call->session) {
        session_want(call->session, wanted, true);
    } else {
        service_replace(&wanted, NULL);
        take_outage(call, (struct qos_verdict){CAUSE_QOS_SESSIONS_FULL, 0, 0});
    }
}

static void follow(struct qos_call *call)
{
    const struct media_query *query = call->query;
    const struct qos *qos = call->qos;
    struct service *wanted = NULL;
    enum cause cause = call->has_left
                           ? CAUSE_NONE
                           : negotiation_follow(&call->negotiation, qos->settings, query, &wanted);
    if (!cause && query->is_initial && !query->status && !wanted &&
        !backend_is_available(&qos->backends[call->facts.backend]))
        cause = CAUSE_QOS_UNAVAILABLE;
    if (cause) {
        take_outage(call, (struct qos_verdict){cause, 0, 0});
    } else if (wanted && wanted->count) {
        ask_for(call, wanted);
    } else {
        if (wanted && !wanted->is_forked)
            end_session(call);
        service_replace(&wanted, NULL);
        go_on(call, CAUSE_NONE);
    }
}

/* The call began in an earlier run, whose session is to follow its SDP again. */
static void adopt_session(struct qos_call *call)
{
    struct session *session = call->session = session_of_old_call(call->qos, call->facts.key);
    call->negotiation.is_confirmed = true;
    call->has_left = !session;
    if (!session)
        return;
    call->facts.is_emergency |= session->is_emergency;
    session->role = &role;
    session->owner = call;
    session->call = &call->facts;
}

static struct qos_call *start_call(struct qos *qos, const struct call_facts *facts)
{
    uint32_t index = pool_take(&qos->call_pool);
    assert(index);
    struct qos_call *call = pool_at(&qos->call_pool, index);
    *call = (struct qos_call){.qos = qos,
                              .index = index,
                              .facts = *facts,
                              .core = facts->backend == QOS_N5 ? CORE_5GS : CORE_EPS};
    if (facts->is_adopted)
        adopt_session(call);
    return call;
}

void qos_take_query(struct qos *qos, struct media_query *query)
{
    struct qos_call **place = place_of(qos, query->call.handle.index, query->call.shard);
    if (!*place)
        *place = start_call(qos, &query->call);
    struct qos_call *call = *place;
    call->facts.is_emergency = query->call.is_emergency |= call->facts.is_emergency;
    call->query = query;
    call->deadline = query->asked_at + qos->settings->timeout;
    call->was_confirmed = call->negotiation.is_confirmed;
    TAILQ_INSERT_TAIL(&qos->waiting, call, in_waiting);
    follow(call);
    if (call->session && !call->session->call_key && call->negotiation.is_confirmed) {
        call->session->call_key = call->facts.key | 1;
        session_mark(call->session);
    }
}

/* It is stored as an answered call's is, but is soon ended if the next run does not claim it. */
static void leave_session(struct qos_call *call)
{
    enum { CLAIM_TIME = 60000 };
    call->session->call_key = call->facts.key | 1;
    call->session->inherited_until = call->qos->now + CLAIM_TIME;
    session_mark(call->session);
}

/* What has been granted is not asked for again. */
static void claim_session(struct qos_call *call, struct session_name name, struct service *wanted,
                          struct service *granted)
{
    struct session *session = session_find(&call->qos->backends[call->facts.backend], name);
    if (!session || !session->call_is_listed || session->owner ||
        session->call_key != (call->facts.key | 1))
        return;
    session_stop_inheriting(session);
    session->call_key = 0;
    session->role = &role;
    session->owner = call;
    session->call = &call->facts;
    if (session->home_connection) {
        session->sent = service_share(granted);
        session->granted = service_share(granted);
    }
    call->session = session;
    session_mark(session);
    session_want(session, service_share(wanted), false);
}

static void serialize_session(struct serializer *serializer, struct qos_call *call)
{
    const struct session *session = call->session;
    if (!serialize_number(serializer, session && session->wanted, 1))
        return;
    struct session_name name = session ? session->name : (struct session_name){0};
    struct service *wanted = service_share(session ? session->wanted : NULL);
    struct service *granted =
        service_share(session && !session->is_doubtful ? session->granted : NULL);
    serialize_64(serializer, &name.serial);
    serialize_32(serializer, &name.index);
    service_serialize(serializer, &wanted);
    service_serialize(serializer, &granted);
    if (session)
        leave_session(call);
    else if (serializer_require(serializer, wanted) && !serializer->is_malformed)
        claim_session(call, name, wanted, granted);
    service_replace(&wanted, NULL);
    service_replace(&granted, NULL);
}

void qos_serialize_call(struct serializer *serializer, struct qos *qos,
                        const struct call_facts *facts)
{
    struct qos_call **place =
        qos->calls && facts->backend ? place_of(qos, facts->handle.index, facts->shard) : NULL;
    bool is_known = place && *place && (*place)->facts.handle.serial == facts->handle.serial;
    if (!serialize_number(serializer, is_known, 1) || !place)
        return;
    if (!serializer->out) {
        assert(!*place);
        *place = start_call(qos, facts);
    }
    struct qos_call *call = *place;
    serialize_32(serializer, &call->lost);
    serialize_flag(serializer, &call->has_left);
    serialize_8(serializer, &call->core, CORE_5GS);
    serialize_bytes(serializer, call->gateway.bytes, sizeof call->gateway.bytes);
    negotiation_serialize(serializer, &call->negotiation);
    serialize_session(serializer, call);
}

static void free_call(struct qos_call *call)
{
    negotiation_end(&call->negotiation);
    if (call->news)
        pool_give(&call->qos->news_pool, call->news_index);
    pool_give(&call->qos->call_pool, call->index);
}

void qos_take_end(struct qos *qos, uint32_t index, uint8_t shard)
{
    struct qos_call **place = qos->calls ? place_of(qos, index, shard) : NULL;
    struct qos_call *call = place ? *place : NULL;
    if (!call)
        return;
    *place = NULL;
    if (call->news)
        TAILQ_REMOVE(ready_list_of(call), call, in_ready);
    if (call->facts.is_adopted) /* its BYE is reported by its key */
        session_give_back(&call->session);
    else
        session_end(&call->session);
    free_call(call);
}

void qos_expire_queries(struct qos *qos)
{
    for (struct qos_call *call; (call = TAILQ_FIRST(&qos->waiting)) && call->deadline <= qos->now;)
        take_outage(call, (struct qos_verdict){CAUSE_QOS_TIMEOUT, 0, 0});
}

/* News go first, so that the message which has waited can carry them. */
void qos_tell_workers(struct qos *qos)
{
    for (unsigned worker = 0; worker < qos->command_queue->settings->workers; worker++) {
        struct outbox *outbox = &qos->command_queue->outboxes[worker];
        for (struct qos_call *call;
             (call = TAILQ_FIRST(&qos->ready[worker])) && outbox_has_room(outbox);) {
            TAILQ_REMOVE(&qos->ready[worker], call, in_ready);
            if (call->news) {
                outbox_send(outbox,
                            &(struct command){.kind = COMMAND_CALL_NEWS, .news = call->news});
                outbox_retire(outbox,
                              (struct retired){.pool = &qos->news_pool, .index = call->news_index});
            }
            if (call->answer) {
                call->answer->has_bearer = call->session;
                outbox_send(outbox,
                            &(struct command){.kind = COMMAND_MEDIA_ANSWER, .media = call->answer});
            }
            call->news = NULL;
            call->answer = NULL;
        }
    }
}

void qos_free_calls(struct qos *qos)
{
    for (size_t i = 0; i < qos->command_queue->settings->workers * qos->calls_per_worker; i++)
        if (qos->calls[i])
            free_call(qos->calls[i]);
    pool_destroy(&qos->news_pool);
    pool_destroy(&qos->call_pool);
}
