#include "qos/server.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "dns/channel.h"
#include "qos/session.h"
#include "runtime/log.h"
#include "runtime/tls.h"

enum { FIRST_PAUSE = 100, STEADY_AFTER = 1000, GREETING_PATIENCE = 5000, LOG_INTERVAL = 1000 };

/* While calls are waiting, one request in so many is for a registration. */
enum { SIGNALLING_TURN = 16 };

static const char *kind_of(const struct server *server)
{
    return server->backend->name;
}

static void set_state(struct server *server, enum server_state state, const char *problem)
{
    if (state == SERVER_UP)
        log_line(LOG_LEVEL_INFO, "the %s server %s is up", kind_of(server),
                 server->address->authority);
    else if (!server->qos->is_leaving && strncmp(problem, server->problem, PROBLEM_SIZE - 1) != 0)
        log_line(LOG_LEVEL_WARNING, "the %s server %s is down: %s", kind_of(server),
                 server->address->authority, problem);
    snprintf(server->problem, PROBLEM_SIZE, "%s", problem);
    if (state == server->state)
        return;
    server->state = state;
    server->changed_at = server->qos->now;
    sessions_follow_server(server);
}

/* A connection that has served for a while is made again at once: it may only have been idle. */
static void disconnect(struct server *server, const char *problem)
{
    const struct qos *qos = server->qos;
    bool was_steady = server->phase == PHASE_OPEN && qos->now - server->opened_at >= STEADY_AFTER;
    if (was_steady)
        server->pause = 0;
    else
        server->pause = server->pause ? 2 * server->pause : FIRST_PAUSE;
    if (server->pause > qos->settings->reconnect || server->wants_peace)
        server->pause = qos->settings->reconnect;
    server->wants_peace = false;
    server->due = qos->now + server->pause;
    server->phase = PHASE_IDLE;
    server->probed_at = 0;
    if (server->backend->protocol->close)
        server->backend->protocol->close(server);
    link_close(&server->link);
    set_state(server, !server->pause && server->state == SERVER_UP ? SERVER_EXPECTED : SERVER_DOWN,
              problem);
}

static void on_failed(struct link *link, const char *problem)
{
    struct server *server = CONTAINER_OF(link, struct server, link);
    disconnect(server, problem);
    qos_flush(server->qos);
}

/* What is left in the output is a last answer, or the reason. */
static void part(struct server *server, const char *problem)
{
    link_flush(&server->link);
    if (server->phase != PHASE_IDLE)
        on_failed(&server->link, problem);
}

static void on_connected(struct link *link)
{
    struct server *server = CONTAINER_OF(link, struct server, link);
    memset(server->own, 0, server->backend->protocol->own_size);
    if (!server->backend->protocol->open(server))
        disconnect(server, strerror(ENOMEM));
    qos_flush(server->qos);
}

static void on_received(struct link *link)
{
    struct server *server = CONTAINER_OF(link, struct server, link);
    server->heard_at = server->qos->now;
    server->probed_at = 0;
    const char *problem = server->backend->protocol->take(server);
    if (problem) {
        part(server, problem);
        return;
    }
    if (server->phase == PHASE_OPEN && server->state != SERVER_UP)
        set_state(server, SERVER_UP, "");
    qos_flush(server->qos);
}

void server_greeted(struct server *server)
{
    if (server->phase != PHASE_GREETING)
        return;
    server->phase = PHASE_OPEN;
    server->opened_at = server->qos->now;
    server->connections++;
    window_init(&server->window, server->qos->settings->timeout);
}

bool server_init(struct server *server)
{
    static const struct link_handler handler = {on_connected, on_received, on_failed};
    TAILQ_INIT(&server->urgent.list);
    TAILQ_INIT(&server->ordinary.list);
    TAILQ_INIT(&server->signalling.list);
    TAILQ_INIT(&server->in_flight.list);
    window_init(&server->window, server->qos->settings->timeout);
    server->own = calloc(1, server->backend->protocol->own_size);
    return server->own && link_init(&server->link, &handler);
}

void server_destroy(struct server *server)
{
    if (server->own && server->backend->protocol->close)
        server->backend->protocol->close(server);
    link_destroy(&server->link);
    free(server->own);
}

/* An NRF has the settings of N5. */
static bool start_tls(struct server *server)
{
    const struct qos_settings *settings = server->qos->settings;
    enum qos_backend kind = server->backend->kind == QOS_RX ? QOS_RX : QOS_N5;
    return link_secure(&server->link,
                       tls_client(settings->tls_contexts[kind], &settings->tls[kind].files,
                                  server->address->host, kind == QOS_N5));
}

static void connect_to(struct server *server, struct ip_address address)
{
    const struct qos *qos = server->qos;
    server->phase = PHASE_GREETING;
    server->due = qos->now + GREETING_PATIENCE;
    if (!link_connect(&server->link, qos->loop, &(struct endpoint){address, server->address->port},
                      &qos->settings->local_address) ||
        (server->address->has_tls && !start_tls(server)))
        disconnect(server, strerror(errno));
}

/* Each attempt takes the next of the name's addresses. */
static void on_resolved(void *argument, int status, int timeouts, struct ares_addrinfo *result)
{
    struct server *server = argument;
    const struct ares_addrinfo_node *first = result ? result->nodes : NULL, *chosen = first;
    (void)timeouts;
    for (uint32_t i = 0; chosen && i < server->attempts % 64; i++)
        chosen = chosen->ai_next ? chosen->ai_next : first;
    if (status != ARES_EDESTRUCTION && server->phase == PHASE_RESOLVING) {
        server->attempts++;
        if (chosen)
            server->last_address = endpoint_of_socket(chosen->ai_addr).address;
        else if (status == ARES_ENOTFOUND || status == ARES_ENODATA)
            server->last_address = (struct ip_address){{0}};
        if (ip_is_set(&server->last_address))
            connect_to(server, server->last_address);
        else
            disconnect(server, ares_strerror(status ? status : ARES_ENODATA));
    }
    if (result)
        ares_freeaddrinfo(result);
}

static void start_connecting(struct server *server)
{
    struct dns_channel *dns = server->qos->dns;
    struct ip_address address;
    if (ip_parse(text_of(server->address->host), &address)) {
        connect_to(server, address);
        return;
    }
    struct ip_address listed[TARGET_LIMIT];
    unsigned count = hosts_file_find(dns->hosts, server->address->host, listed, TARGET_LIMIT);
    if (count) {
        connect_to(server, listed[server->attempts++ % count]);
        return;
    }
    server->phase = PHASE_RESOLVING;
    ares_getaddrinfo(
        dns->ares, server->address->host, NULL,
        &(struct ares_addrinfo_hints){.ai_flags = ARES_AI_NOSORT, .ai_family = AF_UNSPEC},
        on_resolved, server);
    dns_channel_watch(dns);
}

/* RFC 3539 3.4, but a server that falls silent with requests open is probed at once. It is found
 * out in time for another to answer them within the timeout. */
static void watch(struct server *server)
{
    const struct qos_settings *settings = server->qos->settings;
    const struct session *oldest = TAILQ_FIRST(&server->in_flight.list);
    uint64_t now = server->qos->now, silence = now - server->heard_at;
    uint32_t brief = settings->timeout / 4;
    if (!server->probed_at) {
        if (silence < settings->watchdog &&
            (!oldest || silence < brief || now - oldest->since < brief))
            return;
        server->probed_at = now;
        server->backend->protocol->probe(server);
    } else if (now - server->probed_at >= settings->timeout + settings->watchdog) {
        disconnect(server, "it does not answer");
    } else if (now - server->probed_at >= settings->timeout / 2) {
        set_state(server, SERVER_DOWN, "it does not answer");
    }
}

static void follow_window(struct server *server)
{
    const struct qos *qos = server->qos;
    window_tick(&server->window, qos->now, qos->settings->timeout);
    bool is_slow = qos->now < server->window.slow_until;
    if (is_slow == server->is_slow)
        return;
    server->is_slow = is_slow;
    log_line(is_slow ? LOG_LEVEL_WARNING : LOG_LEVEL_INFO, "the %s server %s %s", kind_of(server),
             server->address->authority,
             is_slow ? "is slow, so calls go before registrations" : "no longer counts as slow");
    sessions_rebalance(server->backend);
}

void server_tick(struct server *server)
{
    const struct qos *qos = server->qos;
    follow_window(server);
    if (server->phase == PHASE_OPEN)
        watch(server);
    else if (server->phase == PHASE_GREETING && qos->now >= server->due)
        disconnect(server,
                   server->link.is_connecting ? strerror(ETIMEDOUT) : "it does not greet us");
    else if (server->phase == PHASE_IDLE && qos->now >= server->due && qos->loop &&
             !qos->is_leaving)
        start_connecting(server);
}

/* Half of the output is kept for answers, and holds the largest request many times over. */
static bool has_room(struct server *server)
{
    const struct protocol *protocol = server->backend->protocol;
    return server->state == SERVER_UP && server->in_flight.count < REQUEST_WINDOW &&
           link_unsent(&server->link) < LINK_OUTPUT_SIZE / 2 &&
           (!protocol->has_room || protocol->has_room(server));
}

/* Calls may use twice the window, so that registrations which fill it do not hold them up. Their
 * two queues take turns, so that under overload sessions still end. NULL if none may go now. */
static struct session *next_to_send(const struct server *server)
{
    struct session *urgent = TAILQ_FIRST(&server->urgent.list);
    struct session *ordinary = TAILQ_FIRST(&server->ordinary.list);
    struct session *signalling = TAILQ_FIRST(&server->signalling.list);
    if (server->in_flight.count >= 2 * server->window.size)
        return urgent && session_has_precedence(urgent) ? urgent : NULL;
    if (!urgent && !ordinary)
        return server->in_flight.count < server->window.size ? signalling : NULL;
    if (signalling && server->requests % SIGNALLING_TURN == 0)
        return signalling;
    return urgent && (!ordinary || server->requests % 2) ? urgent : ordinary;
}

void server_flush(struct server *server)
{
    const struct protocol *protocol = server->backend->protocol;
    for (struct session *session; (session = next_to_send(server)) && has_room(server);)
        session_send(session, server);
    const char *problem = protocol->flush ? protocol->flush(server) : NULL;
    if (problem)
        part(server, problem);
    else
        link_flush(&server->link);
}

void server_leave(struct server *server)
{
    if (server->phase != PHASE_OPEN || server->state != SERVER_UP)
        return;
    server->phase = PHASE_LEAVING;
    server->backend->protocol->leave(server);
    set_state(server, SERVER_DOWN, "we are stopping");
}

void server_drop(struct server *server)
{
    const char *reason = "we no longer need the connection";
    snprintf(server->problem, PROBLEM_SIZE, "%s", reason); /* which is then no news */
    if (server->phase == PHASE_OPEN)
        server->backend->protocol->leave(server);
    server->phase = PHASE_LEAVING;
    part(server, reason);
}

void server_exchange(struct server *server, struct server *spare,
                     void (*rebind)(struct server *server))
{
    void *own = server->own;
    assert(spare->phase == PHASE_OPEN);
    server->state = SERVER_EXPECTED; /* so that what is in flight is sent again */
    sessions_follow_server(server);

    link_exchange(&server->link, &spare->link);
    server->own = spare->own;
    spare->own = own;
    spare->phase = server->phase;
    rebind(server);
    rebind(spare);
    server_drop(spare);

    server->phase = PHASE_GREETING;
    server->heard_at = server->qos->now;
    server->probed_at = 0;
    server_greeted(server);
    set_state(server, SERVER_UP, "");
}

void server_report_failure(struct server *server, const struct ip_address *phone,
                           struct text result)
{
    struct builder summary = {.data = server->latest_failure, .capacity = PROBLEM_SIZE - 1};
    put_printable(&summary, result);
    summary.data[summary.length] = 0;
    server->failures++;
    journal_note(server->qos->counters->journal,
                 &(struct circumstances){.peer = *phone, .phone = *phone},
                 (struct text[INCIDENT_TEXTS]){[INCIDENT_DETAIL] = builder_text(&summary)});
    if (server->qos->now - server->logged_at < LOG_INTERVAL)
        return;
    server->logged_at = server->qos->now;
    log_line(LOG_LEVEL_WARNING, "the %s server %s failed a request for %s: %s", kind_of(server),
             server->address->authority, ip_string(phone).string, summary.data);
}

bool server_traces(const struct server *server, const struct ip_address *phone)
{
    const struct journal *journal = server->qos->counters->journal;
    const struct tracer *tracer = journal ? journal->tracer : NULL;
    return tracer &&
           (tracer->selector.is_everyone || selector_has_address(&tracer->selector, phone) ||
            tracer_has_learned(tracer, phone, sizeof *phone));
}

void server_trace(const struct server *server, bool is_outgoing, struct text message)
{
    struct trace_record record = {.kind = server->backend->kind == QOS_RX ? TRACED_DIAMETER
                                                                          : TRACED_HTTP,
                                  .side = TRACED_POLICY,
                                  .transport = TRANSPORT_TCP,
                                  .is_outgoing = is_outgoing};
    link_ends(&server->link, &record.local, &record.remote);
    tracer_write(server->qos->counters->journal->tracer, &record, message);
}
