/* Creating, updating and deleting application session contexts (TS 29.514 4.2.2 to 4.2.4). */
#include <stdio.h>

#include "qos/n5/n5.h"

#define SERVICE "npcf-policyauthorization"
#define COLLECTION "/" SERVICE "/v1/app-sessions"

/* A stream stays open after its request has been given up, as a late 201 says what to delete. */
enum { GIVEN_UP_LIMIT = 256 };

struct client {
    struct http2 connection;
    struct server *server;
};

/* Divides a Location into the API root and the path from the service's name on. */
static struct text path_of(struct text location, struct text *root)
{
    const char *found = memmem(location.data, location.length, COLLECTION "/", sizeof COLLECTION);
    *root = text_between(location.data, found ? found : location.data);
    return found && found + sizeof COLLECTION < text_end(location)
               ? text_between(found, text_end(location))
               : TEXT("");
}

static void request(struct server *server, struct session *session)
{
    struct client *client = server->own;
    bool creates = session->sent && !session->is_update;
    bool through_scp = server->qos->settings->n5.through_scp;
    struct text root = TEXT(""), resource = TEXT(COLLECTION);
    if (!creates)
        resource = path_of(text_of(session->location ? session->location : ""), &root);
    char path[URI_PREFIX_SIZE + 2 * HTTP_FIELD_SIZE], target[2 * HTTP_FIELD_SIZE];
    snprintf(path, sizeof path, "%s%.*s%s", server->address->prefix, TEXT_ARGUMENTS(resource),
             session->sent ? "" : "/delete");
    snprintf(target, sizeof target, "%.*s", TEXT_ARGUMENTS(root));
    bool discovers = through_scp && !root.length;
    const struct http_header headers[] = {
        {":method", session->sent && !creates ? "PATCH" : "POST"},
        {":scheme", server->address->has_tls ? "https" : "http"},
        {":authority", server->address->authority},
        {":path", path},
        {"user-agent", "AF"},
        {"authorization", oauth_authorization(server->qos)},
        {"accept", "application/json, application/problem+json"},
        {"content-type", creates         ? "application/json"
                         : session->sent ? "application/merge-patch+json"
                                         : NULL},
        {"3gpp-sbi-target-apiroot", through_scp && !discovers ? target : NULL},
        {"3gpp-sbi-discovery-target-nf-type", discovers ? "PCF" : NULL},
        {"3gpp-sbi-discovery-requester-nf-type", discovers ? "AF" : NULL},
        {"3gpp-sbi-discovery-service-names", discovers ? SERVICE : NULL},
    };
    /* One that memory was short for runs into its timeout. */
    json_t *body = session->sent ? n5_context(server, session) : NULL;
    struct http_stream *stream =
        body || !session->sent
            ? http2_request(&client->connection, headers, LENGTH_OF(headers), body)
            : NULL;
    if (stream) {
        stream->ticket = session->ticket;
        stream->token = server->qos->token.number;
        stream->creates = creates;
        if (server_traces(server, &session->phone))
            n5_trace(server, true, text_of(headers[0].value), text_of(path), stream->unsent);
    }
}

/* Empty if it is of no use. An SCP may tell the PCF's API root apart (TS 29.500 6.10.3.4). */
static struct text read_location(const struct http_stream *stream, struct builder *out)
{
    struct text root, path = path_of(http_field(stream, FIELD_LOCATION), &root);
    struct text target = http_field(stream, FIELD_TARGET);
    if (path.length) {
        put_text(out, target.length                              ? target
                      : memmem(root.data, root.length, "://", 3) ? root
                                                                 : TEXT(""));
        put_text(out, path);
    }
    return builder_text(out);
}

/* TS 29.514 5.7.3. A stale identifier gets 404, and so does an unknown phone from some servers. */
static enum result result_of(const struct http_stream *stream, uint32_t status, const json_t *body)
{
    if (status / 100 == 2)
        return RESULT_SUCCESS;
    if (status == 401 && stream->token) /* it goes again, with a new one */
        return RESULT_INTERRUPTED;
    if (text_equal(n5_text(body, "cause"), TEXT("PDU_SESSION_NOT_AVAILABLE")))
        return RESULT_PHONE_UNKNOWN;
    if (status == 404)
        return stream->creates ? RESULT_PHONE_UNKNOWN : RESULT_SESSION_UNKNOWN;
    return status / 100 == 4 && status != 408 && status != 429 ? RESULT_REFUSED
                                                               : RESULT_SERVER_ERROR;
}

static void describe(struct builder *out, uint32_t status, const json_t *problem)
{
    static const char *const members[] = {"cause", "title", "detail"};
    PUT(out, "status ");
    put_number(out, status);
    for (size_t i = 0; i < LENGTH_OF(members); i++) {
        struct text text = n5_text(problem, members[i]);
        put_string(out, text.length ? ": " : "");
        put_printable(out, text);
    }
}

/* A session that has been made is of use even if the body that came with it is not. */
static void take_response(struct server *server, struct session *session,
                          const struct http_stream *stream, uint32_t status, struct text location)
{
    char summary[PROBLEM_SIZE];
    struct builder description = BUILDER_OVER(summary);
    if (server_traces(server, &session->phone))
        n5_trace(server, false, TEXT(""), http_field(stream, FIELD_STATUS),
                 builder_text(&stream->received));
    json_t *body = http_json(stream);
    struct outcome outcome = {.result = result_of(stream, status, body),
                              .location = location,
                              .is_relayed = server->qos->settings->n5.through_scp};
    if (outcome.result != RESULT_SUCCESS) {
        describe(&description, status, body);
        n5_read_acceptable(json_object_get(body, "acceptableServInfo"), &outcome);
        text_to_number(http_field(stream, FIELD_RETRY_AFTER), UINT32_MAX, &outcome.retry_after);
    } else if (stream->creates && !location.length) {
        PUT(&description, "an answer with no usable Location");
        outcome.result = RESULT_MALFORMED;
    } else if (body) {
        n5_read_events(json_object_get(body, "evsNotif"), &outcome.report);
    } else if (stream->received.length || stream->is_too_large) {
        count_cause(server->qos->counters, CAUSE_QOS_BAD_ANSWER, &session->phone);
    }
    outcome.description = builder_text(&description);
    session_take_outcome(session, &outcome);
    json_decref(body);
}

static void deliver(struct http2 *connection, struct http_stream *stream, uint32_t error)
{
    struct server *server = CONTAINER_OF(connection, struct client, connection)->server;
    struct session *session = session_awaiting(server, stream->ticket);
    char storage[2 * HTTP_FIELD_SIZE];
    uint32_t status = 0;
    text_to_number(http_field(stream, FIELD_STATUS), 599, &status);
    struct text location = stream->creates && status / 100 == 2
                               ? read_location(stream, &BUILDER_OVER(storage))
                               : TEXT("");
    if (status == 401)
        oauth_take_rejection(server->qos, stream->token);
    if (!session) {
        count_cause(server->qos->counters, CAUSE_QOS_STRAY_MESSAGE, NULL);
        if (location.length)
            session_take_stray(server, (struct session_name){0}, location);
    } else if (stream->is_whole || location.length) {
        take_response(server, session, stream, status, location);
    } else if (error == NGHTTP2_REFUSED_STREAM) {
        session_take_outcome(session, &(struct outcome){.result = RESULT_INTERRUPTED});
    } else {
        session_take_outcome(
            session,
            &(struct outcome){.result = error == NGHTTP2_PROTOCOL_ERROR ? RESULT_MALFORMED
                                                                        : RESULT_SERVER_ERROR,
                              .description = text_of(nghttp2_http2_strerror(error))});
    }
}

static bool open_client(struct server *server)
{
    struct client *client = server->own;
    *client =
        (struct client){{.link = &server->link, .deliver = deliver, .is_client = true}, server};
    return http2_open(&client->connection);
}

/* What these may have made has no name that we know. */
static void close_client(struct server *server)
{
    struct client *client = server->own;
    const struct http_stream *stream;
    LIST_FOREACH (stream, &client->connection.streams, in_connection)
        if (stream->creates)
            count_cause(server->qos->counters, CAUSE_QOS_SESSION_ABANDONED, NULL);
    http2_close(&client->connection);
}

static const char *take(struct server *server)
{
    struct client *client = server->own;
    const char *problem = http2_take(&client->connection);
    if (problem)
        count_cause(server->qos->counters, CAUSE_QOS_BAD_MESSAGE, NULL);
    else if (!(problem = oauth_problem(server->qos)) && client->connection.has_settings)
        server_greeted(server);
    return problem;
}

static bool has_free_stream(const struct server *server)
{
    const struct http2 *connection = &((struct client *)server->own)->connection;
    return nghttp2_session_check_request_allowed(connection->session) &&
           connection->stream_count <
               nghttp2_session_get_remote_settings(connection->session,
                                                   NGHTTP2_SETTINGS_MAX_CONCURRENT_STREAMS);
}

static bool has_room(struct server *server)
{
    return has_free_stream(server) && !oauth_is_awaited(server->qos);
}

/* A connection is renewed when it can take no more: after GOAWAY, at the end of its stream
 * numbers, or with too many requests that will never be answered. */
static const char *flush(struct server *server)
{
    struct http2 *connection = &((struct client *)server->own)->connection;
    if (!connection->session)
        return NULL;
    const char *problem = http2_flush(connection);
    if (problem || server->state != SERVER_UP)
        return problem;
    /* So that it counts as down, and calls do not each wait for their timeout. */
    if (!server->in_flight.count && (problem = oauth_problem(server->qos)))
        return problem;
    /* One that has stalled is given time to catch up. */
    if (server->qos->now - server->changed_at < server->qos->settings->timeout &&
        nghttp2_session_check_request_allowed(connection->session))
        return NULL;
    if (connection->stream_count > server->in_flight.count + GIVEN_UP_LIMIT)
        return "it leaves requests unanswered";
    return !server->in_flight.count && !has_free_stream(server)
               ? "the connection takes no more requests"
               : NULL;
}

_Static_assert(offsetof(struct client, connection) == 0, "for n5_probe and n5_leave");

void n5_probe(struct server *server)
{
    http2_ping(server->own);
}

void n5_leave(struct server *server)
{
    http2_leave(server->own);
}

const struct protocol n5_protocol = {.own_size = sizeof(struct client),
                                     .open = open_client,
                                     .take = take,
                                     .flush = flush,
                                     .has_room = has_room,
                                     .request = request,
                                     .probe = n5_probe,
                                     .leave = n5_leave,
                                     .close = close_client};
