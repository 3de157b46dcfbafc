#include "qos/session.h"

#include <stdlib.h>

#include "qos/outcome.h"

/* A request is given up after this many timeouts. A session waits this long for its holder. */
enum { REQUEST_PATIENCE = 4, ORPHAN_LIFETIME = 3600 * 1000 };

static unsigned servers_in(const struct backend *backend, enum server_state state)
{
    unsigned servers = 0;
    for (unsigned number = 0; number < backend->server_count; number++)
        servers |= (unsigned)(backend->servers[number].state == state) << number;
    return servers;
}

bool backend_is_available(const struct backend *backend)
{
    return servers_in(backend, SERVER_UP) || servers_in(backend, SERVER_EXPECTED);
}

bool backend_is_whole(const struct backend *backend)
{
    return servers_in(backend, SERVER_UP) + 1 == 1U << backend->server_count;
}

/* Tickets are drawn in order, so those in a run of four share a cache line of the table. */
static uint64_t ticket_hash(uint32_t ticket)
{
    enum { SLOTS_PER_LINE = 8, RUN = SLOTS_PER_LINE / 2 };
    return fingerprint_mix(0, ticket / RUN) * SLOTS_PER_LINE + ticket % RUN * UINT64_C(2);
}

static bool is_in_flight(const struct session *session)
{
    return session->queue == &session->backend->servers[session->server].in_flight;
}

void session_move(struct session *session, struct session_queue *queue)
{
    struct qos *qos = session->backend->qos;
    if (is_in_flight(session))
        index_table_remove(&qos->tickets, ticket_hash(session->ticket), session->index);
    if (session->queue) {
        TAILQ_REMOVE(&session->queue->list, session, in_queue);
        session->queue->count--;
    }
    if (queue != session->queue)
        session->since = qos->now;
    if (!(session->queue = queue))
        return;
    queue->count++;
    /* Of the registrations whose 200 waits, the latest is the likeliest to be still in time. */
    const struct server *server = &session->backend->servers[session->server];
    bool goes_first = queue == &server->urgent ? session_has_precedence(session)
                                               : queue == &server->signalling && session->is_urgent;
    if (goes_first)
        TAILQ_INSERT_HEAD(&queue->list, session, in_queue);
    else
        TAILQ_INSERT_TAIL(&queue->list, session, in_queue);
}

void session_set_holders(struct session *session, unsigned holders)
{
    for (unsigned number = 0; number < session->backend->server_count; number++)
        session->backend->servers[number].sessions +=
            (holders >> number & 1) - ((unsigned)session->holders >> number & 1);
    session->holders = (uint8_t)holders;
    session_mark(session);
}

bool session_locate(struct session *session, struct text location)
{
    struct qos *qos = session->backend->qos;
    bool is_listed = !session->backend->protocol->names_sessions;
    if (session->location && text_equal(text_of(session->location), location))
        return true;
    if (session->location && is_listed)
        index_table_remove(&qos->locations,
                           fingerprint_text(qos->key, 0, text_of(session->location)),
                           session->index);
    free(session->location);
    session->location = location.length ? strndup(location.data, location.length) : NULL;
    if (session->location && is_listed)
        index_table_insert(&qos->locations, fingerprint_text(qos->key, 0, location),
                           session->index);
    return session->location || !location.length;
}

struct session *session_at(const struct server *server, struct text location)
{
    const struct qos *qos = server->qos;
    struct index_search search =
        index_table_search(&qos->locations, fingerprint_text(qos->key, 0, location));
    for (uint32_t index; (index = index_search_next(&search));) {
        struct session *session = pool_at(&qos->sessions, index);
        if ((session->home == server->number || session->is_relayed) &&
            text_equal(text_of(session->location), location))
            return session;
    }
    return NULL;
}

static void release(struct session *session)
{
    session_move(session, NULL);
    session_set_holders(session, 0);
    session_locate(session, TEXT(""));
    service_replace(&session->wanted, NULL);
    service_replace(&session->sent, NULL);
    service_replace(&session->granted, NULL);
    pool_give(&session->backend->qos->sessions, session->index);
    session->backend = NULL;
}

static void abandon(const struct qos *qos, struct session *session)
{
    count_cause(qos->counters, CAUSE_QOS_SESSION_ABANDONED, &session->phone);
    session_set_holders(session, 0);
    session_advance(session);
}

/* A call needs the room more than an orphan does. */
struct session *session_create(struct qos *qos, enum qos_backend backend,
                               const struct session *pattern)
{
    for (struct backend *any = qos->backends; any < qos->backends + QOS_BACKEND_COUNT; any++)
        if (pool_used(&qos->sessions) == qos->sessions.capacity && any->orphans.count)
            abandon(qos, TAILQ_FIRST(&any->orphans.list));
    uint32_t index = pool_take(&qos->sessions);
    if (!index)
        return NULL;
    struct session *session = pool_at(&qos->sessions, index);
    *session = *pattern;
    session->backend = &qos->backends[backend];
    session->index = index;
    session->name = (struct session_name){random_number(qos->random), index};
    session_mark(session);
    return session;
}

struct session *session_find(const struct backend *backend, struct session_name name)
{
    struct session *session = pool_find(&backend->qos->sessions, name.index);
    return session && session->backend == backend && session->name.serial == name.serial ? session
                                                                                         : NULL;
}

struct session *session_awaiting(const struct server *server, uint32_t ticket)
{
    struct index_search search = index_table_search(&server->qos->tickets, ticket_hash(ticket));
    for (uint32_t index; (index = index_search_next(&search));) {
        struct session *session = pool_at(&server->qos->sessions, index);
        if (session->ticket == ticket && session->queue == &server->in_flight)
            return session;
    }
    return NULL;
}

static struct session_queue *queue_for(const struct session *session, struct server *server)
{
    bool is_signalling =
        !session->call && (session->wanted || session->held[SIGNALLING_COMPONENT].flow_count);
    if (is_signalling && !session->is_emergency)
        return &server->signalling;
    return session->is_urgent ? &server->urgent : &server->ordinary;
}

static void line_up(struct session *session, unsigned servers)
{
    session_move(session, NULL);
    session->server = (uint8_t)__builtin_ctz(servers);
    session_move(session, queue_for(session, &session->backend->servers[session->server]));
}

/* In windows. */
static double work_ahead(const struct session *session, struct server *server)
{
    return (double)(queue_for(session, server)->count + server->in_flight.count) /
           server->window.size;
}

/* For a session that no server holds: the first that is not slow, or else the one with the least
 * work ahead. Returns its bit. */
static unsigned choose_server(const struct session *session, unsigned willing)
{
    struct server *best = NULL;
    for (; willing; willing &= willing - 1) {
        struct server *server = &session->backend->servers[__builtin_ctz(willing)];
        if (!server->is_slow)
            return 1U << server->number;
        if (!best || work_ahead(session, server) < work_ahead(session, best))
            best = server;
    }
    return best ? 1U << best->number : 0;
}

/* Servers may share their state, so while its holder is down another is asked once. But where each
 * names its own sessions, that might end somebody else's. */
static void advance_to_end(struct session *session)
{
    struct backend *backend = session->backend;
    unsigned up = servers_in(backend, SERVER_UP);
    bool may_ask_any =
        session->is_relayed || (backend->protocol->names_sessions && !session->has_ended_elsewhere);
    if (session->inherited_until || (!session->holders && session->role))
        session_move(session, NULL);
    else if (!session->holders)
        release(session);
    else if (session->holders & up)
        line_up(session, session->holders & up);
    else if (may_ask_any && up)
        line_up(session, up);
    else
        session_move(session, &backend->orphans);
}

void session_advance(struct session *session)
{
    struct backend *backend = session->backend;
    if (!session->wanted) {
        advance_to_end(session);
        return;
    }
    unsigned willing = servers_in(backend, SERVER_UP) & ~(unsigned)session->declined;
    unsigned home = session->home_connection ? willing & 1U << session->home : 0;
    if (!session->is_doubtful && service_equal(session->wanted, session->granted)) {
        session_move(session, NULL);
        session->role->concluded(session, (struct qos_verdict){CAUSE_NONE, 0, 0});
    } else if (willing && !session->holders) {
        line_up(session, choose_server(session, willing));
    } else if (willing) {
        line_up(session, home ? home : willing);
    } else {
        session->declined = 0;
        session_move(session, &backend->stranded);
        if (!servers_in(backend, SERVER_EXPECTED))
            session->role->concluded(session, (struct qos_verdict){CAUSE_QOS_UNAVAILABLE, 0, 0});
    }
}

void session_want(struct session *session, struct service *service, bool is_urgent)
{
    service_replace(&session->wanted, service);
    session->declined = session->failures = 0;
    session->has_met_error = false;
    session->is_urgent = is_urgent;
    if (!is_in_flight(session))
        session_advance(session);
}

void session_review(struct session *session)
{
    const struct server *home = &session->backend->servers[session->home];
    if (home->state != SERVER_UP || home->connections != session->home_connection)
        session->is_doubtful = true;
}

void session_give_back(struct session **holder)
{
    struct session *session = *holder;
    *holder = NULL;
    if (!session)
        return;
    session->role = NULL;
    session->owner = NULL;
    session->call = NULL;
    session_mark(session);
    session_want(session, NULL, false);
}

void session_end(struct session **holder)
{
    if (*holder && (*holder)->inherited_until)
        session_stop_inheriting(*holder);
    session_give_back(holder);
}

void session_end_stray(struct server *server, struct session_name name, struct text location)
{
    struct session *session =
        session_create(server->qos, server->backend->kind,
                       &(struct session){.home = server->number, .has_ended_elsewhere = true});
    if (session && session_locate(session, location)) {
        session->name = name;
        session_set_holders(session, 1U << server->number);
    } else {
        count_cause(server->qos->counters, CAUSE_QOS_SESSION_ABANDONED, NULL);
    }
    if (session)
        session_advance(session);
}

void session_send(struct session *session, struct server *server)
{
    struct qos *qos = server->qos;
    unsigned bit = 1U << server->number;
    if (session->is_relayed) {
        session_set_holders(session, (session->holders & ~(1U << session->home)) | bit);
        session->home = server->number;
    }
    session->is_update = session->home_connection && session->home == server->number;
    session->was_held = session->holders & bit;
    if (session->wanted && server->backend->protocol->names_sessions)
        session_set_holders(session, session->holders | bit);

    session->ticket = ++qos->latest_ticket;
    if (!session->is_unanswered || !service_equal(session->sent, session->wanted))
        session->first_ticket = session->ticket;
    session->is_unanswered = false;
    session->is_doubtful = true;
    service_replace(&session->sent, service_share(session->wanted));
    session_move(session, &server->in_flight);
    session->load = (uint16_t)server->in_flight.count;
    index_table_insert(&qos->tickets, ticket_hash(session->ticket), session->index);
    server->requests++;
    count(qos->counters, COUNTER_QOS_REQUESTS);
    server->backend->protocol->request(server, session);
}

static bool replaces_held(const struct session *session)
{
    return session->is_update && !session->sent->is_forked;
}

uint32_t session_held(const struct session *session)
{
    uint32_t held = 0;
    for (unsigned number = 0; number < COMPONENT_NUMBERS; number++)
        held |= (uint32_t)(session->held[number].flow_count > 0) << number;
    return held;
}

uint32_t session_removals(const struct session *session)
{
    return replaces_held(session) ? session_held(session) & ~service_numbers(session->sent) : 0;
}

unsigned session_flows_to_state(const struct session *session, const struct component *component)
{
    unsigned held = replaces_held(session) ? session->held[component->number].flow_count : 0;
    return held > component->flow_count ? held : component->flow_count;
}

struct text session_charging_id(const struct session *session)
{
    struct text icid = text_of(session->call->icid);
    return icid.length > 2 && icid.data[0] == '"' ? (struct text){icid.data + 1, icid.length - 2}
                                                  : icid;
}

struct text session_emergency_service(const struct session *session)
{
    const struct text scheme = TEXT("urn:service:");
    struct text urn = text_of(session->call ? session->call->service : "");
    return urn.length > scheme.length &&
                   text_equal_nocase((struct text){urn.data, scheme.length}, scheme)
               ? text_skip(urn, scheme.length)
               : TEXT("sos");
}

/* Each may end up at either end of the same queue, so they are first taken out of it. */
static void advance_all(struct session_queue *queue)
{
    struct session_queue taken = {TAILQ_HEAD_INITIALIZER(taken.list), queue->count};
    struct session *session;
    TAILQ_CONCAT(&taken.list, &queue->list, in_queue);
    queue->count = 0;
    TAILQ_FOREACH(session, &taken.list, in_queue)
    session->queue = &taken;
    while ((session = TAILQ_FIRST(&taken.list))) {
        uint64_t since = session->since;
        session_move(session, NULL);
        session_advance(session);
        if (session->backend && session->queue == queue)
            session->since = since;
    }
}

void sessions_follow_server(struct server *server)
{
    struct backend *backend = server->backend;
    if (server->state == SERVER_UP)
        advance_all(&backend->orphans);
    if (server->state == SERVER_UP || !backend_is_available(backend))
        advance_all(&backend->stranded);
    if (server->state == SERVER_UP)
        return;
    while (server->in_flight.count)
        session_take_outcome(TAILQ_FIRST(&server->in_flight.list),
                             &(struct outcome){.result = RESULT_INTERRUPTED});
    advance_all(&server->urgent);
    advance_all(&server->ordinary);
    advance_all(&server->signalling);
}

void sessions_rebalance(struct backend *backend)
{
    for (unsigned number = 0; backend->server_count > 1 && number < backend->server_count;
         number++) {
        advance_all(&backend->servers[number].urgent);
        advance_all(&backend->servers[number].ordinary);
        advance_all(&backend->servers[number].signalling);
    }
}

static struct session *overdue(const struct qos *qos, const struct session_queue *queue,
                               uint32_t patience)
{
    struct session *first = TAILQ_FIRST(&queue->list);
    return first && qos->now - first->since >= patience ? first : NULL;
}

void sessions_tick(struct backend *backend)
{
    const struct qos *qos = backend->qos;
    uint32_t timeout = qos->settings->timeout;
    struct session *session;
    for (unsigned number = 0; number < backend->server_count; number++) {
        struct server *server = &backend->servers[number];
        while ((session = overdue(qos, &server->in_flight, REQUEST_PATIENCE * timeout)))
            session_take_outcome(session, &(struct outcome){.result = RESULT_SILENCE,
                                                            .description = TEXT("no answer")});
        /* A call that is late already gives way to those that can still be in time. */
        while ((session = overdue(qos, &server->urgent, timeout / 2)) &&
               !session_has_precedence(session))
            session_move(session, &server->ordinary);
    }
    while ((session = overdue(qos, &backend->delayed, timeout)))
        session_advance(session);
    while ((session = overdue(qos, &backend->orphans, ORPHAN_LIFETIME)))
        abandon(qos, session);
}

void sessions_leave(struct qos *qos)
{
    for (uint32_t index = 1; index <= qos->sessions.highest; index++) {
        struct session *session = pool_at(&qos->sessions, index);
        if (session->backend && session->wanted)
            session_want(session, NULL, false);
    }
}

void sessions_destroy(struct qos *qos)
{
    for (uint32_t index = 1; index <= qos->sessions.highest; index++) {
        struct session *session = pool_at(&qos->sessions, index);
        if (session->backend)
            release(session);
    }
}
