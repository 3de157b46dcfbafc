/* A Diameter connection: its framing, capabilities, watchdog and end (RFC 6733 5). */
#include <stdio.h>

#include <imsedge/policy/user_policy.h>

#include "qos/rx/rx.h"

/* RFC 3539 3.4.1: a peer that has lost a connection wants three before it trusts the next. */
enum { OPENING_WATCHDOGS = 3, DISCONNECT_REBOOTING = 0 };

#define APPLICATION_RELAY UINT32_MAX

void peer_put_origin(struct builder *out, const struct qos *qos)
{
    avp_put(out, AVP_ORIGIN_HOST, text_of(qos->settings->rx.origin_host));
    avp_put(out, AVP_ORIGIN_REALM, text_of(qos->settings->rx.origin_realm));
}

static size_t start_request(struct server *server, enum diameter_command command)
{
    uint32_t ticket = ++server->qos->latest_ticket;
    size_t start =
        diameter_start(&server->link.output,
                       (struct diameter_header){0, FLAG_REQUEST, command, 0, ticket, ticket});
    peer_put_origin(&server->link.output, server->qos);
    return start;
}

void peer_answer(struct server *server, const struct diameter_header *request, struct text body,
                 uint32_t result)
{
    struct builder *out = &server->link.output;
    struct diameter_header header = *request;
    struct avps avps = {body, &(bool){false}};
    struct text session = avp_find(avps, AVP_SESSION_ID);
    header.flags = (request->flags & FLAG_PROXIABLE) | (result / 1000 == 3 ? FLAG_ERROR : 0);
    size_t start = diameter_start(out, header);
    if (session.length)
        avp_put(out, AVP_SESSION_ID, session);
    peer_put_origin(out, server->qos);
    avp_put_number(out, AVP_RESULT_CODE, result);
    for (struct avp avp; avp_next(&avps, &avp);)
        if (avp.name == AVP_PROXY_INFO) /* RFC 6733 6.2 */
            avp_put(out, AVP_PROXY_INFO, avp.data);
    diameter_end(out, start);
}

static bool send_capabilities(struct server *server)
{
    struct builder *out = &server->link.output;
    struct endpoint own, far;
    link_ends(&server->link, &own, &far);
    size_t start = start_request(server, DIAMETER_CAPABILITIES);
    avp_put_address(out, AVP_HOST_IP_ADDRESS, &own.address);
    avp_put_number(out, AVP_VENDOR_ID, 0);
    avp_put(out, AVP_PRODUCT_NAME, TEXT("imsedge"));
    avp_put_number(out, AVP_ORIGIN_STATE_ID, server->qos->started);
    avp_put_number(out, AVP_SUPPORTED_VENDOR_ID, VENDOR_3GPP);
    avp_put_number(out, AVP_SUPPORTED_VENDOR_ID, VENDOR_ETSI);
    avp_put_number(out, AVP_AUTH_APPLICATION_ID, APPLICATION_RX);
    size_t group = avp_start(out, AVP_VENDOR_SPECIFIC_APPLICATION_ID);
    avp_put_number(out, AVP_VENDOR_ID, VENDOR_3GPP);
    avp_put_number(out, AVP_AUTH_APPLICATION_ID, APPLICATION_RX);
    avp_end(out, group);
    diameter_end(out, start);
    return true;
}

static void send_watchdog(struct server *server)
{
    diameter_end(&server->link.output, start_request(server, DIAMETER_WATCHDOG));
}

static void send_disconnect(struct server *server)
{
    size_t start = start_request(server, DIAMETER_DISCONNECT);
    avp_put_number(&server->link.output, AVP_DISCONNECT_CAUSE, DISCONNECT_REBOOTING);
    diameter_end(&server->link.output, start);
}

static bool names_rx(const struct avps *avps, const struct avp *avp)
{
    uint32_t application = avp->name == AVP_AUTH_APPLICATION_ID ? avp_number(avps, avp) : 0;
    return application == APPLICATION_RX || application == APPLICATION_RELAY;
}

static const char *take_capabilities(struct server *server, struct text body)
{
    struct peer *peer = server->own;
    bool is_malformed = false, serves_rx = false;
    const struct avps all = {body, &is_malformed};
    struct avps avps = all;
    uint32_t result = 0;
    for (struct avp avp, inner; avp_next(&avps, &avp);) {
        struct avps group = avp_group(&avps, &avp);
        if (avp.name == AVP_RESULT_CODE)
            result = avp_number(&avps, &avp);
        serves_rx |= names_rx(&avps, &avp);
        while (avp.name == AVP_VENDOR_SPECIFIC_APPLICATION_ID && avp_next(&group, &inner))
            serves_rx |= names_rx(&group, &inner);
    }
    if (result && result != DIAMETER_SUCCESS) {
        snprintf(peer->problem, PROBLEM_SIZE,
                 "it refuses us with result %u. Does it know our origin_host, and allow TCP "
                 "without TLS?",
                 result);
        return peer->problem;
    }
    if (is_malformed || !result || !domain_copy(peer->host, avp_find(all, AVP_ORIGIN_HOST)) ||
        !domain_copy(peer->realm, avp_find(all, AVP_ORIGIN_REALM)))
        return "its capabilities are malformed";
    if (!serves_rx)
        return "it neither serves nor relays Rx";
    peer->watchdogs_owed = OPENING_WATCHDOGS;
    send_watchdog(server);
    return NULL;
}

static void take_watchdog(struct server *server)
{
    struct peer *peer = server->own;
    if (peer->watchdogs_owed && --peer->watchdogs_owed)
        send_watchdog(server);
    else
        server_greeted(server);
}

/* RFC 6733 5.4.3: only one that restarts wants us back soon. */
static const char *take_disconnect(struct server *server, const struct diameter_header *header,
                                   struct text body)
{
    struct avps avps = {body, &(bool){false}};
    struct avp cause = {AVP_DISCONNECT_CAUSE, avp_find(avps, AVP_DISCONNECT_CAUSE)};
    server->wants_peace = avp_number(&avps, &cause) != DISCONNECT_REBOOTING;
    peer_answer(server, header, body, DIAMETER_SUCCESS);
    return server->wants_peace ? "it does not want the connection" : "it is restarting";
}

static const char *take_message(struct server *server, const struct diameter_header *header,
                                struct text body)
{
    const struct peer *peer = server->own;
    bool is_request = header->flags & FLAG_REQUEST;
    if (!peer->host[0])
        return !is_request && header->command == DIAMETER_CAPABILITIES
                   ? take_capabilities(server, body)
                   : "it did not begin with its capabilities";
    if (header->command == DIAMETER_DISCONNECT && is_request)
        return take_disconnect(server, header, body);
    if (header->command == DIAMETER_DISCONNECT && server->phase == PHASE_LEAVING)
        return "we are stopping";
    if (header->command == DIAMETER_WATCHDOG && is_request)
        peer_answer(server, header, body, DIAMETER_SUCCESS);
    else if (header->command == DIAMETER_WATCHDOG)
        take_watchdog(server);
    else if (is_request)
        rx_take_request(server, header, body);
    else
        rx_take_answer(server, header, body);
    return NULL;
}

/* A message that is too large is known by its header, and passed over. */
static const char *take_input(struct server *server)
{
    struct peer *peer = server->own;
    struct text rest = builder_text(&server->link.input);
    const char *problem = NULL;
    for (struct diameter_header header; !problem;) {
        size_t skipped = peer->skipping < rest.length ? peer->skipping : rest.length;
        peer->skipping -= (uint32_t)skipped;
        rest = text_skip(rest, skipped);
        if (rest.length < DIAMETER_HEADER_SIZE)
            break;
        if (!diameter_read_header(rest.data, &header)) {
            count_cause(server->qos->counters, CAUSE_QOS_BAD_MESSAGE, NULL);
            return "it sent bytes that are not Diameter";
        }
        size_t length = header.length > DIAMETER_SIZE_LIMIT ? DIAMETER_HEADER_SIZE : header.length;
        if (length > rest.length)
            break;
        peer->skipping = header.length;
        problem = take_message(server, &header,
                               text_between(rest.data + DIAMETER_HEADER_SIZE, rest.data + length));
    }
    link_consume(&server->link, server->link.input.length - rest.length);
    return problem;
}

const struct protocol rx_protocol = {.own_size = sizeof(struct peer),
                                     .open = send_capabilities,
                                     .take = take_input,
                                     .request = rx_request,
                                     .probe = send_watchdog,
                                     .leave = send_disconnect,
                                     .names_sessions = true};
