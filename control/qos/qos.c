#include "qos/qos.h"

#include <time.h>

#include "qos/n5/n5.h"
#include "qos/rx/rx.h"
#include "qos/session.h"

#define FOR_EACH_SERVER(server, qos) \
    for (struct backend *each = (qos)->backends; each < (qos)->backends + QOS_BACKEND_COUNT; \
         each++) \
        for ((server) = each->servers; (server) < each->servers + each->server_count; (server)++)

bool qos_init_backend(struct qos *qos, enum qos_backend kind, const struct protocol *protocol,
                      const struct server_list *addresses)
{
    struct backend *backend = &qos->backends[kind];
    backend->qos = qos;
    backend->kind = kind;
    backend->name = kind == QOS_NRF ? "NRF" : qos_backend_names[kind];
    backend->protocol = protocol;
    TAILQ_INIT(&backend->stranded.list);
    TAILQ_INIT(&backend->delayed.list);
    TAILQ_INIT(&backend->orphans.list);
    for (uint8_t number = 0; number < addresses->count; number++) {
        struct server *server = &backend->servers[backend->server_count++];
        *server = (struct server){
            .qos = qos, .backend = backend, .address = &addresses->list[number], .number = number};
        if (!server_init(server))
            return false;
    }
    return true;
}

static size_t size_of_calls(const struct qos *qos)
{
    return qos->command_queue->settings->workers * qos->calls_per_worker * sizeof(void *);
}

bool qos_init(struct qos *qos)
{
    const struct settings *node = qos->command_queue->settings;
    const struct server_list *servers = qos->settings->servers;
    uint32_t capacity = node->limits.dialogs + limits_flows(&node->limits);
    if (!servers[QOS_RX].count && !servers[QOS_N5].count)
        return true;
    qos->calls_per_worker = (node->limits.dialogs + node->workers - 1) / node->workers + 1;
    TAILQ_INIT(&qos->waiting);
    for (unsigned worker = 0; worker < node->workers; worker++)
        TAILQ_INIT(&qos->ready[worker]);
    /* RFC 6733 3 has end-to-end identifiers start from the time. */
    qos->started = (uint32_t)time(NULL);
    qos->latest_ticket = qos->started << 20 | (uint32_t)random_number(qos->random) >> 12;

    qos->calls = region_reserve(size_of_calls(qos));
    if (!qos->calls || !qos_init_calls(qos) ||
        !pool_init(&qos->sessions, capacity, sizeof(struct session)))
        return false;
    if (!index_table_init_small(&qos->tickets, QOS_BACKEND_COUNT * SERVER_LIMIT * REQUEST_WINDOW) ||
        !index_table_init(&qos->old_calls, capacity))
        return false;
    if (servers[QOS_N5].count && !index_table_init(&qos->locations, capacity))
        return false;
    return qos_init_backend(qos, QOS_RX, &rx_protocol, &servers[QOS_RX]) &&
           qos_init_backend(qos, QOS_N5, &n5_protocol, &servers[QOS_N5]) &&
           qos_init_backend(qos, QOS_NRF, &nrf_protocol, &qos->settings->n5.oauth.nrf);
}

void qos_destroy(struct qos *qos)
{
    if (!qos->calls)
        return;
    struct server *server;
    qos_free_calls(qos);
    sessions_destroy(qos);
    n5_callbacks_close(qos->callbacks);
    FOR_EACH_SERVER (server, qos)
        server_destroy(server);
    index_table_destroy(&qos->locations);
    index_table_destroy(&qos->tickets);
    index_table_destroy(&qos->old_calls);
    pool_destroy(&qos->sessions);
    explicit_bzero(&qos->token, sizeof qos->token);
    region_release(qos->calls, size_of_calls(qos));
}

bool qos_open(struct qos *qos, struct event_base *loop, struct dns_channel *dns,
              struct failure *failure)
{
    qos->loop = loop;
    qos->dns = dns;
    return !qos->backends[QOS_N5].server_count ||
           (qos->callbacks = n5_callbacks_open(qos, failure));
}

void qos_tick(struct qos *qos, uint64_t now)
{
    struct server *server;
    qos->now = now;
    if (!qos->calls)
        return;
    FOR_EACH_SERVER (server, qos)
        server_tick(server);
    sessions_tick(&qos->backends[QOS_RX]);
    sessions_tick(&qos->backends[QOS_N5]);
    if (!qos->is_leaving)
        qos_expire_queries(qos);
}

void qos_flush(struct qos *qos)
{
    struct server *server;
    if (qos->calls)
        qos_tell_workers(qos);
    FOR_EACH_SERVER (server, qos)
        server_flush(server);
}

bool qos_leave(struct qos *qos)
{
    struct server *server;
    bool is_busy = false, is_leaving = false;
    if (!qos->is_leaving && !qos->writer)
        sessions_leave(qos);
    qos->is_leaving = true;
    FOR_EACH_SERVER (server, qos)
        is_busy |= server_queued(server) || server->in_flight.count;
    FOR_EACH_SERVER (server, qos) {
        if (!is_busy)
            server_leave(server);
        is_leaving |= server->phase == PHASE_LEAVING;
    }
    return !is_busy && !is_leaving;
}

uint32_t qos_orphans(const struct qos *qos)
{
    return qos->backends[QOS_RX].orphans.count + qos->backends[QOS_N5].orphans.count;
}
