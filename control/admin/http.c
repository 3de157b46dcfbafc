#include "admin/http.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include <event2/bufferevent.h>
#include <event2/http.h>

#include "admin/reports.h"

enum { CONNECTION_LIMIT = 64, HEADERS_SIZE_LIMIT = 8192, PATIENCE_SECONDS = 60 };

/* libevent closes a connection without telling us, and its descriptor then goes to some other
 * socket. The kernel's cookie is never used twice, so it shows whether that has happened. */
struct http_client {
    int socket;
    uint64_t cookie;
};

struct http {
    struct evhttp *server;
    struct bufferevent *newcomer; /* accepted in this turn of the loop, and not yet listed */
    struct event *listing;
    size_t client_count;
    struct http_client clients[CONNECTION_LIMIT]; /* the oldest first */
};

static void serve_metrics(struct evhttp_request *request, void *node)
{
    evhttp_add_header(evhttp_request_get_output_headers(request), "Content-Type",
                      "text/plain; version=0.0.4");
    metrics_write(node, evhttp_request_get_output_buffer(request));
    evhttp_send_reply(request, HTTP_OK, "OK", NULL);
}

/* Takes over `report`. */
static void reply(struct evhttp_request *request, bool is_well, json_t *report)
{
    char *text = json_dumps(report, 0);
    evhttp_add_header(evhttp_request_get_output_headers(request), "Content-Type",
                      "application/json");
    evbuffer_add_printf(evhttp_request_get_output_buffer(request), "%s\n", text ? text : "{}");
    evhttp_send_reply(request, is_well ? HTTP_OK : HTTP_SERVUNAVAIL,
                      is_well ? "OK" : "Service Unavailable", NULL);
    free(text);
    json_decref(report);
}

static void serve_readiness(struct evhttp_request *request, void *node)
{
    const struct node_health *health = node_health_assess(node);
    json_t *report = json_pack("{sb}", "healthy", node_is_ready(health));
    report_findings(health, report);
    reply(request, node_is_ready(health), report);
}

static void serve_liveness(struct evhttp_request *request, void *node)
{
    const struct node_health *health = node_health_assess(node);
    json_t *report = json_pack("{sb}", "live", node_is_live(health));
    report_findings(health, report);
    reply(request, node_is_live(health), report);
}

/* Zero if the descriptor is no socket. */
static uint64_t cookie_of(int socket)
{
    uint64_t cookie = 0;
    socklen_t size = sizeof cookie;
    return getsockopt(socket, SOL_SOCKET, SO_COOKIE, &cookie, &size) == 0 ? cookie : 0;
}

/* libevent sets no limit on connections, so one too many ends the oldest that is still open. */
static void make_room(struct http *http)
{
    if (http->client_count < CONNECTION_LIMIT)
        return;
    http->client_count = 0;
    for (size_t i = 0; i < CONNECTION_LIMIT; i++)
        if (cookie_of(http->clients[i].socket) == http->clients[i].cookie)
            http->clients[http->client_count++] = http->clients[i];
    if (http->client_count < CONNECTION_LIMIT)
        return;
    shutdown(http->clients[0].socket, SHUT_RDWR);
    http->client_count--;
    memmove(http->clients, http->clients + 1, http->client_count * sizeof *http->clients);
}

/* Our reference must go before the connection is first read. One that outlived the connection
 * would keep its events in the loop, and the next socket with that descriptor would get none. */
static void list_newcomer(struct http *http)
{
    if (!http->newcomer)
        return;
    bufferevent_event_cb on_event = NULL;
    bufferevent_getcb(http->newcomer, NULL, NULL, &on_event, NULL);
    bool is_open = on_event != NULL;
    struct http_client client = {.socket = bufferevent_getfd(http->newcomer)};
    if (is_open && (client.cookie = cookie_of(client.socket))) {
        make_room(http);
        http->clients[http->client_count++] = client;
    }
    bufferevent_decref(http->newcomer);
    http->newcomer = NULL;
}

static void on_accepted(evutil_socket_t socket, short what, void *http)
{
    (void)socket;
    (void)what;
    list_newcomer(http);
}

/* It gets its socket only after we return. */
static struct bufferevent *make_connection(struct event_base *loop, void *argument)
{
    struct http *http = argument;
    list_newcomer(http);
    http->newcomer = bufferevent_socket_new(loop, -1, 0);
    if (http->newcomer) {
        bufferevent_incref(http->newcomer);
        event_active(http->listing, 0, 0);
    }
    return http->newcomer;
}

static bool serve(struct http *http, struct node *node, int socket)
{
    if (!http || !(http->server = evhttp_new(node->loop)))
        return false;
    if (!(http->listing = event_new(node->loop, -1, 0, on_accepted, http)))
        return false;
    evhttp_set_allowed_methods(http->server, EVHTTP_REQ_GET | EVHTTP_REQ_HEAD);
    evhttp_set_max_headers_size(http->server, HEADERS_SIZE_LIMIT);
    evhttp_set_max_body_size(http->server, 0);
    evhttp_set_timeout(http->server, PATIENCE_SECONDS);
    evhttp_set_bevcb(http->server, make_connection, http);
    return evhttp_set_cb(http->server, "/metrics", serve_metrics, node) == 0 &&
           evhttp_set_cb(http->server, "/health", serve_readiness, node) == 0 &&
           evhttp_set_cb(http->server, "/health/ready", serve_readiness, node) == 0 &&
           evhttp_set_cb(http->server, "/health/live", serve_liveness, node) == 0 &&
           evhttp_accept_socket(http->server, socket) == 0;
}

/* The default port may well be another node's. */
bool http_start(struct http **http, struct node *node, struct failure *failure)
{
    const struct http_settings *settings = &node->config->http;
    if (!settings->address.port)
        return true;
    int socket = link_listen(&settings->address);
    if (socket >= 0)
        *http = calloc(1, sizeof **http);
    if (serve(*http, node, socket))
        return true;
    fail(failure, "admin.http: %s: %s. Choose another address or port, or off",
         endpoint_string(&settings->address).string, strerror(errno));
    if (socket >= 0)
        close(socket);
    if (!settings->is_stated)
        log_line(LOG_LEVEL_WARNING, "%s", failure->message);
    return !settings->is_stated;
}

void http_stop(struct http *http)
{
    if (!http)
        return;
    list_newcomer(http);
    if (http->listing)
        event_free(http->listing);
    if (http->server)
        evhttp_free(http->server);
    free(http);
}
