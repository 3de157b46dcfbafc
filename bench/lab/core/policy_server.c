#include "lab/core/policy_server.h"

#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <unistd.h>

#include <imsedge/base/fingerprint.h>

enum { SESSION_LIMIT = 4000000 };

static uint32_t index_of(const struct policy_server *server, uint64_t key)
{
    struct index_search search = index_table_search(&server->index, key);
    uint32_t index;
    while ((index = index_search_next(&search)) &&
           ((struct policy_session *)pool_at(&server->sessions, index))->key != key)
        continue;
    return index;
}

struct policy_session *policy_session_find(const struct policy_server *server, struct text name)
{
    uint32_t index = index_of(server, XXH3_64bits(name.data, name.length));
    return index ? pool_at(&server->sessions, index) : NULL;
}

bool policy_session_open(struct policy_server *server, struct text name, bool is_call)
{
    uint64_t key = XXH3_64bits(name.data, name.length);
    uint32_t index = pool_take(&server->sessions);
    if (!index)
        return false;
    *(struct policy_session *)pool_at(&server->sessions, index) =
        (struct policy_session){key, is_call};
    index_table_insert(&server->index, key, index);
    server->calls += is_call;
    server->open_calls += is_call;
    return true;
}

void policy_session_close(struct policy_server *server, const struct policy_session *session)
{
    uint32_t index = index_of(server, session->key);
    server->open_calls -= session->is_call;
    index_table_remove(&server->index, session->key, index);
    pool_give(&server->sessions, index);
}

static void hang_up(struct link *link, const char *problem)
{
    (void)problem;
    http2_close(&CONTAINER_OF(link, struct policy_peer, link)->http);
    link_close(link);
}

static void on_received(struct link *link)
{
    struct policy_peer *peer = CONTAINER_OF(link, struct policy_peer, link);
    bool is_pcf = ip_is_set(&peer->server->lab->options->pcf);
    if (is_pcf ? pcf_receive(peer) : pcrf_receive(peer))
        link_flush(link);
    else
        hang_up(link, NULL);
}

static void on_connection(evutil_socket_t listener, short what, void *argument)
{
    struct policy_server *server = argument;
    struct policy_peer *peer = server->peers, *end = server->peers + POLICY_PEER_LIMIT;
    int socket = accept4(listener, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
    (void)what;
    while (peer < end && peer->link.stream)
        peer++;
    if (socket >= 0 && peer < end)
        link_adopt(&peer->link, server->loop, socket);
    else if (socket >= 0)
        close(socket);
}

static bool prepare(struct policy_server *server, int socket)
{
    static const struct link_handler handler = {NULL, on_received, hang_up};
    for (size_t i = 0; i < POLICY_PEER_LIMIT; i++) {
        server->peers[i].server = server;
        if (!link_init(&server->peers[i].link, &handler))
            return false;
    }
    if (!pool_init(&server->sessions, SESSION_LIMIT, sizeof(struct policy_session)) ||
        !index_table_init(&server->index, SESSION_LIMIT) || !(server->loop = event_base_new()))
        return false;
    server->listener = event_new(server->loop, socket, EV_READ | EV_PERSIST, on_connection, server);
    return server->listener && event_add(server->listener, NULL) == 0;
}

struct policy_server *policy_server_create(struct lab *lab, struct failure *failure)
{
    const struct lab_options *options = lab->options;
    bool is_pcf = ip_is_set(&options->pcf);
    struct endpoint address = {options->pcrf, (uint16_t)options->pcrf_port};
    if (is_pcf)
        address = (struct endpoint){options->pcf, PCF_PORT};
    int socket = link_listen(&address);
    if (socket < 0) {
        fail(failure, "%s: cannot listen on %s: %s", is_pcf ? "--pcf" : "--pcrf",
             endpoint_string(&address).string, strerror(errno));
        return NULL;
    }
    signal(SIGPIPE, SIG_IGN);
    struct policy_server *server = calloc(1, sizeof *server);
    if (server && prepare(server, socket)) {
        server->lab = lab;
        return server;
    }
    if (!server || !server->listener)
        close(socket);
    policy_server_destroy(server);
    fail(failure, "out of memory");
    return NULL;
}

void policy_server_destroy(struct policy_server *server)
{
    if (!server)
        return;
    for (size_t i = 0; i < POLICY_PEER_LIMIT; i++) {
        http2_close(&server->peers[i].http);
        link_destroy(&server->peers[i].link);
    }
    if (server->listener) {
        int socket = event_get_fd(server->listener);
        event_free(server->listener);
        close(socket);
    }
    if (server->loop)
        event_base_free(server->loop);
    index_table_destroy(&server->index);
    pool_destroy(&server->sessions);
    free(server);
}

void policy_server_turn(struct policy_server *server)
{
    event_base_loop(server->loop, EVLOOP_NONBLOCK | EVLOOP_ONCE);
}
