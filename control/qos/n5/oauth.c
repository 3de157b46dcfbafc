#include "qos/n5/oauth.h"

#include <stdio.h>

#include "qos/n5/n5.h"
#include "runtime/log.h"

/* Milliseconds. A token that states no lifetime is used until a PCF rejects it, or for a day. */
enum { SHORTEST_PAUSE = 1000, LONGEST_LIFETIME = 24 * 3600 * 1000, REQUEST_PATIENCE = 4 };

struct nrf_client {
    struct http2 connection;
    struct server *server;
    uint64_t asked_at;
};

static const struct server *nrf_of(const struct qos *qos)
{
    const struct backend *backend = &qos->backends[QOS_NRF];
    return backend->server_count ? backend->servers : NULL;
}

const char *oauth_authorization(const struct qos *qos)
{
    return qos->now < qos->token.expires ? qos->token.authorization : NULL;
}

bool oauth_is_awaited(const struct qos *qos)
{
    return nrf_of(qos) && !oauth_authorization(qos);
}

const char *oauth_nrf_problem(const struct qos *qos)
{
    const struct server *nrf = nrf_of(qos);
    if (nrf && nrf->state == SERVER_DOWN)
        return nrf->problem;
    return nrf && qos->token.was_refused ? nrf->latest_failure : NULL;
}

const char *oauth_problem(struct qos *qos)
{
    const char *problem = oauth_nrf_problem(qos);
    if (!problem || !oauth_is_awaited(qos))
        return NULL;
    snprintf(qos->token.problem, PROBLEM_SIZE, "the NRF gives no access token: %.120s", problem);
    return qos->token.problem;
}

void oauth_take_rejection(struct qos *qos, uint32_t number)
{
    struct access_token *token = &qos->token;
    if (number != token->number || !token->expires)
        return;
    token->expires = 0;
    token->next_request = token->obtained_at + SHORTEST_PAUSE;
}

static bool fits_header(struct text text)
{
    for (size_t i = 0; i < text.length; i++)
        if (text.data[i] <= ' ' || text.data[i] > '~')
            return false;
    return text.length && text.length + sizeof "Bearer " <= AUTHORIZATION_SIZE;
}

/* RFC 6749 5.1. Its lifetime counts from our request. It is renewed when half of that is over. */
static bool take_token(struct nrf_client *client, const json_t *body)
{
    struct qos *qos = client->server->qos;
    struct access_token *token = &qos->token;
    struct text value = n5_text(body, "access_token");
    const json_t *seconds = json_object_get(body, "expires_in");
    double lifetime =
        json_is_number(seconds) ? 1000 * json_number_value(seconds) : LONGEST_LIFETIME;
    if (!fits_header(value) || !text_equal_nocase(n5_text(body, "token_type"), TEXT("Bearer")) ||
        lifetime < SHORTEST_PAUSE)
        return false;
    uint64_t kept = lifetime < LONGEST_LIFETIME ? (uint64_t)lifetime : LONGEST_LIFETIME;
    snprintf(token->authorization, AUTHORIZATION_SIZE, "Bearer %.*s", TEXT_ARGUMENTS(value));
    client->server->latest_failure[0] = 0;
    token->number++;
    token->obtained_at = qos->now;
    token->expires = client->asked_at + kept;
    token->next_request = qos->now + kept / 2;
    return true;
}

/* RFC 6749 5.2. */
static void report_refusal(struct server *server, struct text status, const json_t *body)
{
    char storage[PROBLEM_SIZE - 1];
    struct builder summary = BUILDER_OVER(storage);
    struct text error = n5_text(body, "error");
    if (text_equal(status, TEXT("200"))) {
        PUT(&summary, "an answer with no usable token");
    } else {
        PUT(&summary, "status ");
        put_text(&summary, status.length ? status : TEXT("none"));
        put_string(&summary, error.length ? ": " : "");
        put_printable(&summary, error);
    }
    if (!text_equal(builder_text(&summary), text_of(server->latest_failure)))
        log_line(LOG_LEVEL_WARNING, "the NRF %s gives no access token: %.*s",
                 server->address->authority, TEXT_ARGUMENTS(builder_text(&summary)));
    snprintf(server->latest_failure, PROBLEM_SIZE, "%.*s", TEXT_ARGUMENTS(builder_text(&summary)));
}

static void deliver(struct http2 *connection, struct http_stream *stream, uint32_t error)
{
    struct nrf_client *client = CONTAINER_OF(connection, struct nrf_client, connection);
    struct qos *qos = client->server->qos;
    struct text status = http_field(stream, FIELD_STATUS);
    json_t *body = http_json(stream);
    (void)error;
    qos->token.was_refused = !text_equal(status, TEXT("200")) || !take_token(client, body);
    if (qos->token.was_refused) {
        qos->token.next_request = qos->now + qos->settings->reconnect;
        report_refusal(client->server, status, body);
    }
    json_decref(body);
}

static bool ask(struct nrf_client *client)
{
    struct server *server = client->server;
    char path[URI_PREFIX_SIZE + sizeof "/oauth2/token"], form[256];
    snprintf(path, sizeof path, "%s/oauth2/token", server->address->prefix);
    snprintf(form, sizeof form,
             "grant_type=client_credentials&nfInstanceId=%s&nfType=AF&targetNfType=PCF"
             "&scope=npcf-policyauthorization",
             server->qos->settings->n5.oauth.instance_id);
    const struct http_header headers[] = {
        {":method", "POST"},
        {":scheme", server->address->has_tls ? "https" : "http"},
        {":authority", server->address->authority},
        {":path", path},
        {"user-agent", "AF"},
        {"accept", "application/json"},
        {"content-type", "application/x-www-form-urlencoded"},
    };
    client->asked_at = server->qos->now;
    server->requests++;
    return http2_request_text(&client->connection, headers, LENGTH_OF(headers), form);
}

static const char *flush(struct server *server)
{
    struct nrf_client *client = server->own;
    const struct qos *qos = server->qos;
    if (!client->connection.session)
        return NULL;
    if (client->connection.stream_count) {
        if (qos->now - client->asked_at > (uint64_t)REQUEST_PATIENCE * qos->settings->timeout)
            return "it leaves our request unanswered";
    } else if (server->phase == PHASE_OPEN && qos->now >= qos->token.next_request && !ask(client)) {
        return "the connection takes no more requests";
    }
    return http2_flush(&client->connection);
}

static bool open_client(struct server *server)
{
    struct nrf_client *client = server->own;
    *client = (struct nrf_client){{.link = &server->link, .deliver = deliver, .is_client = true},
                                  .server = server};
    return http2_open(&client->connection);
}

static struct http2 *connection_of(const struct server *server)
{
    return &((struct nrf_client *)server->own)->connection;
}

static void close_client(struct server *server)
{
    if (connection_of(server)->stream_count) {
        server->qos->token.was_refused = true;
        snprintf(server->latest_failure, PROBLEM_SIZE, "no answer");
    }
    http2_close(connection_of(server));
}

static const char *take(struct server *server)
{
    const char *problem = http2_take(connection_of(server));
    if (!problem && connection_of(server)->has_settings)
        server_greeted(server);
    return problem;
}

_Static_assert(offsetof(struct nrf_client, connection) == 0, "for n5_probe and n5_leave");

const struct protocol nrf_protocol = {.own_size = sizeof(struct nrf_client),
                                      .open = open_client,
                                      .take = take,
                                      .flush = flush,
                                      .probe = n5_probe,
                                      .leave = n5_leave,
                                      .close = close_client};
