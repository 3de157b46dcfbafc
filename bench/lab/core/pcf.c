/* N5 (TS 29.514 4.2.2 to 4.2.4), as the PCF. It only looks for members in a body and does not parse
 * it, so that it keeps up with a proxy. */
#include <inttypes.h>
#include <stdio.h>

#include "lab/core/policy_server.h"

#define COLLECTION "/npcf-policyauthorization/v1/app-sessions"

static bool has(const struct http_stream *request, const char *piece)
{
    const struct builder *body = &request->received;
    return body->length && memmem(body->data, body->length, piece, strlen(piece));
}

static bool describes_flows(const struct http_stream *request)
{
    return has(request, "\"permit in ") && has(request, "\"permit out ");
}

static void refuse(struct policy_peer *peer, struct http_stream *request)
{
    lab_fault(peer->server->lab, "an N5 request lacks the phone's address or its flows", NULL);
    http2_respond(&peer->http, request, "400", NULL);
}

/* The 201 has the context as it came (4.2.2.2). */
static void create(struct policy_peer *peer, struct http_stream *request)
{
    struct policy_server *pcf = peer->server;
    if (!has(request, "\"ueIpv") || !describes_flows(request)) {
        refuse(peer, request);
        return;
    }
    char name[24], location[192];
    bool is_call = !has(request, "\"AF_SIGNALLING\"");
    snprintf(name, sizeof name, "%" PRIu64, ++pcf->latest_context);
    if (!policy_session_open(pcf, text_of(name), is_call)) {
        http2_respond(&peer->http, request, "503", NULL);
        return;
    }
    pcf->call_requests += is_call;
    snprintf(location, sizeof location, "http://%s" COLLECTION "/%s",
             endpoint_string(&(struct endpoint){pcf->lab->options->pcf, PCF_PORT}).string, name);
    const struct http_header headers[] = {
        {":status", "201"}, {"location", location}, {"content-type", "application/json"}};
    request->unsent = builder_text(&request->received);
    http2_respond_with(&peer->http, request, headers, LENGTH_OF(headers));
}

/* `path` starts at the session's name. */
static void update_or_delete(struct policy_peer *peer, struct http_stream *request,
                             struct text path)
{
    struct policy_server *pcf = peer->server;
    const struct policy_session *session = policy_session_find(pcf, text_split(&path, '/'));
    if (!session) {
        http2_respond(&peer->http, request, "404", NULL);
    } else if (text_equal(path, TEXT("delete"))) {
        policy_session_close(pcf, session);
        http2_respond(&peer->http, request, "204", NULL);
    } else if (describes_flows(request)) {
        pcf->call_requests += session->is_call;
        http2_respond(&peer->http, request, "204", NULL);
    } else {
        refuse(peer, request);
    }
}

static void take_request(struct http2 *connection, struct http_stream *request, uint32_t error)
{
    struct policy_peer *peer = CONTAINER_OF(connection, struct policy_peer, http);
    struct text path = http_field(request, FIELD_PATH);
    (void)error;
    if (text_equal(path, TEXT(COLLECTION)))
        create(peer, request);
    else if (text_starts_with(path, TEXT(COLLECTION "/")))
        update_or_delete(peer, request, text_skip(path, strlen(COLLECTION "/")));
    else
        http2_respond(connection, request, "404", NULL);
}

bool pcf_receive(struct policy_peer *peer)
{
    if (peer->http.session) {
        peer->server->has_peer = true; /* it answers our SETTINGS */
    } else {
        peer->http = (struct http2){.link = &peer->link, .deliver = take_request};
        if (!http2_open(&peer->http))
            return false;
    }
    return !http2_take(&peer->http) && !http2_flush(&peer->http);
}
