#include "admin/http.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include <event2/bufferevent.h>
#include <event2/http.h>

#include <imsedge/clock.h>

#include "admin/reports.h"

enum { CONNECTION_LIMIT = 64, HEADERS_SIZE_LIMIT = 8192, PATIENCE_SECONDS = 60, STALL_TIME = 5000 };

struct http {
    struct evhttp *server;
    unsigned accepted;
    struct bufferevent *latest[CONNECTION_LIMIT];
};

static void serve_metrics(struct evhttp_request *request, void *node)
{
    evhttp_add_header(evhttp_request_get_output_headers(request), "Content-Type",
                      "text/plain; version=0.0.4");
    metrics_write(node, evhttp_request_get_output_buffer(request));
    evhttp_send_reply(request, HTTP_OK, "OK", NULL);
}

/* Why it should be sent no new traffic. */
static json_t *find_problems(const struct node *node)
{
    const struct settings *settings = &node->config->settings;
    if (!node->duty.is_serving || node->duty.is_silent)
        return json_pack("[s]",
                         node->duty.is_serving ? "the node is silent" : "the node is a standby");
    json_t *problems = json_array();
    if (node->recovery.keeper.is_failing && store_refuses_unsaved(&node->config->store))
        json_array_append_new(problems, json_string("the state store is failing"));
    for (unsigned worker = 0; worker < settings->workers; worker++)
        if (counter_read(&dataplane_counters(node->dataplane, worker)->latest_turn) + STALL_TIME <
            clock_milliseconds())
            json_array_append_new(problems, json_sprintf("worker %u has stalled", worker));
    for (unsigned i = 0; i < settings->interface_count; i++)
        if (dataplane_link(node->dataplane, i).state != LINK_UP)
            json_array_append_new(
                problems, json_sprintf("the link of %s is down", settings->interfaces[i].name));
    if (node->control.registrar.is_draining)
        json_array_append_new(problems, json_string("the node is being drained"));
    return problems;
}

static void serve_health(struct evhttp_request *request, void *node)
{
    json_t *problems = find_problems(node);
    bool is_healthy = !json_array_size(problems);
    json_t *report = json_pack("{sb so}", "healthy", is_healthy, "problems", problems);
    char *text = json_dumps(report, 0);
    evhttp_add_header(evhttp_request_get_output_headers(request), "Content-Type",
                      "application/json");
    evbuffer_add_printf(evhttp_request_get_output_buffer(request), "%s\n", text ? text : "{}");
    evhttp_send_reply(request, is_healthy ? HTTP_OK : HTTP_SERVUNAVAIL,
                      is_healthy ? "OK" : "Service Unavailable", NULL);
    free(text);
    json_decref(report);
}

/* libevent sets no limit on connections, so we keep a reference to each, and a new one ends the
 * oldest. One that libevent has freed has no callbacks. */
static struct bufferevent *make_connection(struct event_base *loop, void *argument)
{
    struct http *http = argument;
    struct bufferevent **place = &http->latest[http->accepted++ % CONNECTION_LIMIT];
    bufferevent_event_cb on_event = NULL;
    if (*place) {
        bufferevent_getcb(*place, NULL, NULL, &on_event, NULL);
        if (on_event)
            shutdown(bufferevent_getfd(*place), SHUT_RDWR);
        bufferevent_decref(*place);
    }
    if ((*place = bufferevent_socket_new(loop, -1, 0)))
        bufferevent_incref(*place);
    return *place;
}

static bool serve(struct node *node, int socket)
{
    struct http *http = node->http = calloc(1, sizeof *http);
    if (!http || !(http->server = evhttp_new(node->loop)))
        return false;
    evhttp_set_allowed_methods(http->server, EVHTTP_REQ_GET | EVHTTP_REQ_HEAD);
    evhttp_set_max_headers_size(http->server, HEADERS_SIZE_LIMIT);
    evhttp_set_max_body_size(http->server, 0);
    evhttp_set_timeout(http->server, PATIENCE_SECONDS);
    evhttp_set_bevcb(http->server, make_connection, http);
    return evhttp_set_cb(http->server, "/metrics", serve_metrics, node) == 0 &&
           evhttp_set_cb(http->server, "/health", serve_health, node) == 0 &&
           evhttp_accept_socket(http->server, socket) == 0;
}

/* The default port may well be another node's. */
bool http_start(struct node *node, struct failure *failure)
{
    const struct http_settings *settings = &node->config->http;
    if (!settings->address.port)
        return true;
    int socket = link_listen(&settings->address);
    if (socket >= 0 && serve(node, socket))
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
    if (http->server)
        evhttp_free(http->server);
    for (size_t i = 0; i < CONNECTION_LIMIT; i++)
        if (http->latest[i])
            bufferevent_decref(http->latest[i]);
    free(http);
}
