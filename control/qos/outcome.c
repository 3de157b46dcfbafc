#include "qos/outcome.h"

/* Requests in a row that get no verdict. One of them might be what ends each connection. */
enum { ATTEMPTS = 3 };

static struct server *server_of(const struct session *session)
{
    return &session->backend->servers[session->server];
}

static void drop_holder(struct session *session, unsigned number)
{
    session_set_holders(session, session->holders & ~(1U << number));
    if (number != session->home)
        return;
    session_locate(session, TEXT(""));
    service_replace(&session->granted, NULL);
    session->home_connection = 0;
    session->is_relayed = false;
}

static void report_failure(const struct session *session, const struct outcome *outcome)
{
    if (outcome->description.length)
        server_report_failure(server_of(session), &session->phone, outcome->description);
}

static void take_end(struct session *session, const struct outcome *outcome)
{
    struct counters *counters = session->backend->qos->counters;
    enum result result = outcome->result;
    bool is_over = result <= RESULT_SESSION_UNKNOWN;
    if (!is_over)
        report_failure(session, outcome);
    if (result == RESULT_MALFORMED)
        count_cause(counters, CAUSE_QOS_BAD_ANSWER, &session->phone);
    if (result != RESULT_INTERRUPTED && (is_over || !session->was_held))
        session->has_ended_elsewhere = true;

    if (!session->was_held) {
        if (result == RESULT_SUCCESS)
            session_set_holders(session, 0);
    } else if (is_over || ++session->failures >= ATTEMPTS) {
        if (!is_over)
            count_cause(counters, CAUSE_QOS_SESSION_ABANDONED, &session->phone);
        session->failures = 0;
        drop_holder(session, session->server);
    } else if (result != RESULT_INTERRUPTED) {
        session_move(session, &session->backend->delayed);
        return;
    }
    session_advance(session);
}

/* A server that has restarted may hand out a name again. Its earlier bearer must not use it. False
 * if a request of that one is on its way, and may hit this. */
static bool make_way(struct session *session, struct text location)
{
    struct session *earlier = session_at(server_of(session), location);
    bool is_sure = !earlier || earlier->queue != &server_of(session)->in_flight;
    if (earlier == session)
        return true;
    if (earlier) {
        count_cause(session->backend->qos->counters, CAUSE_QOS_SESSION_FORGOTTEN, &earlier->phone);
        drop_holder(earlier, earlier->home);
        earlier->is_update = earlier->was_held = false;
        session_advance(earlier);
    }
    if (session->location)
        session_end_stray(&session->backend->servers[session->home], session->name,
                          text_of(session->location));
    session_set_holders(session, 0);
    return is_sure;
}

/* Only what a server may have is ever removed: Open5GS refuses even the removal of a kind of media
 * that the user may not have. */
void session_mark_held(struct session *session, bool is_all)
{
    const struct service *sent = session->sent;
    if (is_all)
        memset(session->held, 0, sizeof session->held);
    for (const struct component *one = sent->components; one < sent->components + sent->count;
         one++) {
        struct held_component *held = &session->held[one->number];
        held->kind = one->kind;
        if (held->flow_count < one->flow_count)
            held->flow_count = (uint8_t)one->flow_count;
    }
}

static void take_grant(struct session *session, const struct outcome *outcome)
{
    struct server *server = server_of(session);
    bool is_sure = session->is_update || session->backend->protocol->names_sessions ||
                   make_way(session, outcome->location);
    if (!session->is_update || outcome->location.length) {
        if (session->home_connection && session->home != session->server)
            count(server->qos->counters, COUNTER_QOS_FAILOVERS);
        session->is_relayed = session_locate(session, outcome->location) && outcome->is_relayed;
    }
    if (session->location || session->backend->protocol->names_sessions) {
        session_set_holders(session, session->holders | 1U << session->server);
        session->home = session->server;
        session->home_connection = server->connections;
    }
    session_mark_held(session, !session->sent->is_forked);
    service_replace(&session->granted, service_share(session->sent));
    session->is_doubtful = !is_sure;
    session->has_met_error = false;
    session->declined = session->failures = 0;
    count(server->qos->counters, COUNTER_QOS_GRANTS);
    session_mark(session);
    if (session->wanted)
        session->role->reported(session, &outcome->report);
    session_advance(session);
}

/* TS 24.229 5.2.7.2 and 6.2. */
static struct qos_verdict verdict_for(enum result result, const struct outcome *outcome)
{
    static const enum cause causes[] = {
        [RESULT_REFUSED] = CAUSE_QOS_REFUSED,
        [RESULT_PHONE_UNKNOWN] = CAUSE_QOS_PHONE_UNKNOWN,
        [RESULT_SESSION_UNKNOWN] = CAUSE_QOS_SERVER_ERROR,
        [RESULT_SERVER_ERROR] = CAUSE_QOS_SERVER_ERROR,
        [RESULT_MALFORMED] = CAUSE_QOS_BAD_ANSWER,
        [RESULT_SILENCE] = CAUSE_QOS_TIMEOUT,
        [RESULT_INTERRUPTED] = CAUSE_QOS_UNAVAILABLE,
    };
    struct qos_verdict verdict = {causes[result], 0, outcome->retry_after};
    if (result == RESULT_REFUSED && outcome->names_bandwidth) {
        verdict.bandwidth = outcome->bandwidth / 1000;
        verdict.cause = verdict.bandwidth ? CAUSE_QOS_BANDWIDTH_REFUSED : CAUSE_QOS_NO_BANDWIDTH;
    }
    return verdict;
}

/* Whether to ask again at once. */
static bool has_other_way(struct session *session, enum result result)
{
    const struct backend *backend = session->backend;
    if (result == RESULT_SESSION_UNKNOWN && session->is_update) {
        count_cause(backend->qos->counters, CAUSE_QOS_SESSION_FORGOTTEN, &session->phone);
        drop_holder(session, session->server);
        return true;
    }
    if (result == RESULT_INTERRUPTED)
        return ++session->failures < ATTEMPTS;
    if (result != RESULT_PHONE_UNKNOWN && result != RESULT_SERVER_ERROR)
        return false;
    session->declined |= (uint8_t)(1U << session->server);
    session->has_met_error |= result == RESULT_SERVER_ERROR;
    for (unsigned number = 0; number < backend->server_count; number++)
        if (backend->servers[number].state == SERVER_UP && !(session->declined >> number & 1))
            return true;
    return false;
}

static void take_failure(struct session *session, const struct outcome *outcome)
{
    enum result result = outcome->result;
    report_failure(session, outcome);
    if (result > RESULT_SERVER_ERROR)
        session_mark_held(session, false);
    else if (!session->was_held)
        session_set_holders(session, session->holders & ~(1U << session->server));
    if (has_other_way(session, result) || !service_equal(session->wanted, session->sent)) {
        session_advance(session);
        return;
    }
    /* The phone may belong to a server that is busy, or down. */
    if (result == RESULT_PHONE_UNKNOWN && session->has_met_error)
        result = RESULT_SERVER_ERROR;
    session->declined = 0;
    session->has_met_error = false;
    if (result >= RESULT_SERVER_ERROR && ++session->failures < ATTEMPTS)
        session_move(session, &session->backend->delayed);
    else if (result == RESULT_PHONE_UNKNOWN && !backend_is_whole(session->backend))
        session_move(session, &session->backend->stranded);
    session->role->concluded(session, verdict_for(result, outcome));
}

static void time_request(const struct session *session, enum result result)
{
    struct server *server = server_of(session);
    uint64_t now = server->qos->now;
    struct delay_sample sample = {(uint32_t)(now - session->since), session->load};
    if (result <= RESULT_MALFORMED) {
        count_time(server->qos->counters, HISTOGRAM_QOS, sample.delay * UINT64_C(1000), 1);
        window_take_answer(&server->window, now, sample, server->in_flight.count);
    } else if (result == RESULT_SILENCE) {
        window_take_silence(&server->window, now);
    }
}

/* Where the phones are divided among servers, not to know one is no fault. */
static void follow_refusals(const struct session *session, enum result result)
{
    struct server *server = server_of(session);
    bool is_refused =
        result == RESULT_REFUSED || result == RESULT_SERVER_ERROR || result == RESULT_MALFORMED;
    if (session->sent && (is_refused || result == RESULT_SUCCESS))
        failure_run_note(&server->refusals, is_refused, server->qos->now);
}

void session_take_outcome(struct session *session, const struct outcome *outcome)
{
    time_request(session, outcome->result);
    follow_refusals(session, outcome->result);
    session_move(session, NULL);
    session->is_unanswered = outcome->result == RESULT_INTERRUPTED;
    if (session->is_unanswered)
        count(session->backend->qos->counters, COUNTER_QOS_REPEATS);
    if (!session->sent)
        take_end(session, outcome);
    else if (outcome->result == RESULT_SUCCESS)
        take_grant(session, outcome);
    else
        take_failure(session, outcome);
}

/* A server that it has left has no say in it. */
void session_take_report(struct session *session, const struct server *server,
                         const struct report *report)
{
    bool is_current =
        session->is_relayed || session->queue == &server->in_flight ||
        (session->home_connection ? session->home : session->server) == server->number;
    if (session->wanted && is_current)
        session->role->reported(session, report);
    else if (session->inherited_until && is_current && report->is_aborted)
        session_disown(session);
}

void session_take_stray(struct server *server, struct session_name name, struct text location)
{
    bool is_named = server->backend->protocol->names_sessions;
    struct session *session =
        is_named ? session_find(server->backend, name) : session_at(server, location);
    if (!session) {
        session_end_stray(server, name, location);
    } else if (is_named) {
        session_set_holders(session, session->holders | 1U << server->number);
        if (session->queue == &server->backend->orphans)
            session_advance(session);
    }
}
