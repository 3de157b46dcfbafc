/* The notifications of a PCF (TS 29.514 4.2.5). Whoever knows a session's URI may send them, so
 * that holds the session's random serial number. */
#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <unistd.h>

#include "qos/n5/n5.h"
#include "runtime/tls.h"

#define RESOURCE "/app-sessions/"

/* One more takes the place of the one that has had no notification for longest. */
enum { CALLER_LIMIT = 32 };

struct callback_connection {
    struct link link;
    struct http2 connection;
    struct qos *qos;
    uint64_t worth; /* 0 while it is closed, 1 until it has named a session, and then that time */
};

struct callbacks {
    struct qos *qos;
    struct event *listener;
    struct callback_connection callers[CALLER_LIMIT];
};

json_t *n5_notify_uri(const struct server *server, const struct session *session)
{
    char serial[2 * sizeof session->name.serial + 1] = {0};
    put_hex(&BUILDER_OVER(serial), &session->name.serial, sizeof session->name.serial);
    return json_sprintf("%s" RESOURCE "%s-%" PRIu32 "-%u", server->qos->settings->n5.notify_root,
                        serial, session->name.index, server->number);
}

/* A proxy on the way may have changed what comes before our part of the path. */
static struct session *session_of(const struct backend *backend, struct text *path,
                                  uint32_t *server)
{
    const char *start = memmem(path->data, path->length, RESOURCE, sizeof RESOURCE - 1);
    struct session_name name;
    if (!start)
        return NULL;
    *path = text_between(start + sizeof RESOURCE - 1, text_end(*path));
    return text_to_bytes(text_split(path, '-'), &name.serial, sizeof name.serial) &&
                   text_to_number(text_split(path, '-'), UINT32_MAX, &name.index) &&
                   text_to_number(text_split(path, '/'), backend->server_count - 1, server)
               ? session_find(backend, name)
               : NULL;
}

static void refuse(struct callback_connection *caller, struct http_stream *stream, enum cause cause,
                   const char *status, const char *title)
{
    count_cause(caller->qos->counters, cause, NULL);
    http2_respond(
        &caller->connection, stream, status,
        json_pack("{sI ss}", "status", (json_int_t)strtol(status, NULL, 10), "title", title));
}

static void deliver(struct http2 *connection, struct http_stream *stream, uint32_t error)
{
    struct callback_connection *caller =
        CONTAINER_OF(connection, struct callback_connection, connection);
    struct backend *backend = &caller->qos->backends[QOS_N5];
    struct text action = http_field(stream, FIELD_PATH);
    uint32_t server = 0;
    struct session *session = session_of(backend, &action, &server);
    json_t *body = session ? http_json(stream) : NULL;
    struct report report = {.is_aborted = text_equal(action, TEXT("terminate"))};
    (void)error;
    if (!session) {
        refuse(caller, stream, CAUSE_QOS_STRAY_MESSAGE, "404", "There is no such session");
    } else if (!report.is_aborted && !text_equal(action, TEXT("notify"))) {
        refuse(caller, stream, CAUSE_QOS_BAD_MESSAGE, "404",
               "The path ends in neither /notify nor /terminate");
    } else if (!text_equal(http_field(stream, FIELD_METHOD), TEXT("POST"))) {
        refuse(caller, stream, CAUSE_QOS_BAD_MESSAGE, "405", "The method is not POST");
    } else if (!body && (!report.is_aborted || stream->received.length || stream->is_too_large)) {
        /* Some releases of Open5GS send /terminate with no body. */
        refuse(caller, stream, CAUSE_QOS_BAD_MESSAGE, stream->is_too_large ? "413" : "400",
               "The body is not a JSON object of up to 65,536 bytes");
    } else {
        caller->worth = caller->qos->now + 2;
        report.has_moved_to_cs = text_equal(n5_text(body, "termCause"), TEXT("PS_TO_CS_HO"));
        n5_read_events(body, &report);
        http2_respond(connection, stream, "204", NULL);
        if (server_traces(&backend->servers[server], &session->phone)) {
            n5_trace(&backend->servers[server], false, TEXT("POST"), http_field(stream, FIELD_PATH),
                     builder_text(&stream->received));
            n5_trace(&backend->servers[server], true, TEXT(""), TEXT("204"), TEXT(""));
        }
        session_take_report(session, &backend->servers[server], &report);
    }
    json_decref(body);
}

static void hang_up(struct link *link, const char *problem)
{
    struct callback_connection *caller = CONTAINER_OF(link, struct callback_connection, link);
    (void)problem;
    http2_close(&caller->connection);
    link_close(link);
    caller->worth = 0;
}

static void on_received(struct link *link)
{
    struct callback_connection *caller = CONTAINER_OF(link, struct callback_connection, link);
    const char *problem = http2_take(&caller->connection);
    if (problem)
        count_cause(caller->qos->counters, CAUSE_QOS_BAD_MESSAGE, NULL);
    else
        problem = http2_flush(&caller->connection);
    link_flush(link);
    if (problem)
        hang_up(link, problem);
    qos_flush(caller->qos);
}

/* With no certificate of ours, an https URI leads to a proxy that ends the TLS. */
static bool adopt(struct link *link, const struct qos *qos, int socket)
{
    const struct qos_settings *settings = qos->settings;
    bool has_tls = settings->tls[QOS_N5].files.certificate[0] &&
                   text_starts_with(text_of(settings->n5.notify_root), TEXT("https:"));
    return link_adopt(link, qos->loop, socket) &&
           (!has_tls || link_secure(link, tls_http2_server(settings->tls_contexts[QOS_N5])));
}

static void on_connection(evutil_socket_t listener, short what, void *argument)
{
    static const struct link_handler handler = {on_received, on_received, hang_up};
    struct callbacks *callbacks = argument;
    struct callback_connection *caller = callbacks->callers;
    int socket = accept4(listener, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
    (void)what;
    if (socket < 0)
        return;
    for (struct callback_connection *other = caller; other < callbacks->callers + CALLER_LIMIT;
         other++)
        caller = other->worth < caller->worth ? other : caller;
    http2_close(&caller->connection);
    link_destroy(&caller->link);
    *caller =
        (struct callback_connection){.connection = {.link = &caller->link, .deliver = deliver},
                                     .qos = callbacks->qos,
                                     .worth = 1};
    if (!link_init(&caller->link, &handler)) {
        close(socket);
        hang_up(&caller->link, NULL);
    } else if (adopt(&caller->link, callbacks->qos, socket) && http2_open(&caller->connection)) {
        on_received(&caller->link);
    } else {
        hang_up(&caller->link, NULL);
    }
}

struct callbacks *n5_callbacks_open(struct qos *qos, struct failure *failure)
{
    const struct endpoint *address = &qos->settings->n5.listen;
    int socket = link_listen(address);
    if (socket < 0) {
        fail(failure, "pcscf.qos.n5.listen: cannot listen on %s: %s%s",
             endpoint_string(address).string, strerror(errno),
             errno == EADDRNOTAVAIL
                 ? ". It must be an address of the kernel's, not one of 'interfaces'"
                 : "");
        return NULL;
    }
    struct callbacks *callbacks = calloc(1, sizeof *callbacks);
    struct event *listener =
        callbacks ? event_new(qos->loop, socket, EV_READ | EV_PERSIST, on_connection, callbacks)
                  : NULL;
    if (listener && event_add(listener, NULL) == 0) {
        callbacks->qos = qos;
        callbacks->listener = listener;
        return callbacks;
    }
    if (listener)
        event_free(listener);
    free(callbacks);
    close(socket);
    fail(failure, "out of memory");
    return NULL;
}

void n5_callbacks_close(struct callbacks *callbacks)
{
    if (!callbacks)
        return;
    for (struct callback_connection *caller = callbacks->callers;
         caller < callbacks->callers + CALLER_LIMIT; caller++) {
        http2_close(&caller->connection);
        link_destroy(&caller->link);
    }
    int socket = event_get_fd(callbacks->listener);
    event_free(callbacks->listener);
    close(socket);
    free(callbacks);
}
