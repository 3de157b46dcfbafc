#include "diameter/peer.h"

#include <stdio.h>

#include <imsedge/policy/user_policy.h>

/* RFC 3539 3.4.1: a peer that has lost a connection wants three before it trusts the next. */
enum { OPENING_WATCHDOGS = 3, DISCONNECT_REBOOTING = 0 };

#define APPLICATION_RELAY UINT32_MAX

static void put_origin(struct diameter_peer *peer)
{
    avp_put(&peer->link->output, AVP_ORIGIN_HOST, text_of(peer->origin_host));
    avp_put(&peer->link->output, AVP_ORIGIN_REALM, text_of(peer->origin_realm));
}

static size_t start_request(struct diameter_peer *peer, enum diameter_command command)
{
    uint32_t identifier = ++*peer->latest_identifier;
    size_t start =
        diameter_start(&peer->link->output, (struct diameter_header){0, FLAG_REQUEST, command, 0,
                                                                     identifier, identifier});
    put_origin(peer);
    return start;
}

void diameter_peer_answer(struct diameter_peer *peer, const struct diameter_header *request,
                          struct text body, uint32_t result)
{
    struct builder *out = &peer->link->output;
    struct diameter_header header = *request;
    struct avps avps = {body, &(bool){false}};
    struct text session = avp_find(avps, AVP_SESSION_ID);
    header.flags = (request->flags & FLAG_PROXIABLE) | (result / 1000 == 3 ? FLAG_ERROR : 0);
    size_t start = diameter_start(out, header);
    if (session.length)
        avp_put(out, AVP_SESSION_ID, session);
    put_origin(peer);
    avp_put_number(out, AVP_RESULT_CODE, result);
    for (struct avp avp; avp_next(&avps, &avp);)
        if (avp.name == AVP_PROXY_INFO) /* RFC 6733 6.2 */
            avp_put(out, AVP_PROXY_INFO, avp.data);
    diameter_end(out, start);
}

void diameter_peer_greet(struct diameter_peer *peer, uint32_t state_id)
{
    struct builder *out = &peer->link->output;
    struct endpoint own, far;
    link_ends(peer->link, &own, &far);
    size_t start = start_request(peer, DIAMETER_CAPABILITIES);
    avp_put_address(out, AVP_HOST_IP_ADDRESS, &own.address);
    avp_put_number(out, AVP_VENDOR_ID, 0);
    avp_put(out, AVP_PRODUCT_NAME, TEXT("imsedge"));
    avp_put_number(out, AVP_ORIGIN_STATE_ID, state_id);
    avp_put_number(out, AVP_SUPPORTED_VENDOR_ID, VENDOR_3GPP);
    avp_put_number(out, AVP_SUPPORTED_VENDOR_ID, VENDOR_ETSI);
    avp_put_number(out, AVP_AUTH_APPLICATION_ID, peer->application->id);
    size_t group = avp_start(out, AVP_VENDOR_SPECIFIC_APPLICATION_ID);
    avp_put_number(out, AVP_VENDOR_ID, VENDOR_3GPP);
    avp_put_number(out, AVP_AUTH_APPLICATION_ID, peer->application->id);
    avp_end(out, group);
    diameter_end(out, start);
}

void diameter_peer_probe(struct diameter_peer *peer)
{
    diameter_end(&peer->link->output, start_request(peer, DIAMETER_WATCHDOG));
}

void diameter_peer_leave(struct diameter_peer *peer)
{
    peer->is_leaving = true;
    size_t start = start_request(peer, DIAMETER_DISCONNECT);
    avp_put_number(&peer->link->output, AVP_DISCONNECT_CAUSE, DISCONNECT_REBOOTING);
    diameter_end(&peer->link->output, start);
}

static bool names_ours(const struct diameter_peer *peer, const struct avps *avps,
                       const struct avp *avp)
{
    if (avp->name != AVP_AUTH_APPLICATION_ID)
        return false;
    uint32_t application = avp_number(avps, avp);
    return application == peer->application->id || application == APPLICATION_RELAY;
}

static const char *take_capabilities(struct diameter_peer *peer, struct text body)
{
    bool is_malformed = false, serves_ours = false;
    const struct avps all = {body, &is_malformed};
    struct avps avps = all;
    uint32_t result = 0;
    for (struct avp avp, inner; avp_next(&avps, &avp);) {
        struct avps group = avp_group(&avps, &avp);
        if (avp.name == AVP_RESULT_CODE)
            result = avp_number(&avps, &avp);
        serves_ours |= names_ours(peer, &avps, &avp);
        while (avp.name == AVP_VENDOR_SPECIFIC_APPLICATION_ID && avp_next(&group, &inner))
            serves_ours |= names_ours(peer, &group, &inner);
    }
    if (result && result != DIAMETER_SUCCESS) {
        snprintf(peer->problem, sizeof peer->problem,
                 "it refuses us with result %u. Does it know our origin_host, and agree on "
                 "whether to use TLS?",
                 result);
        return peer->problem;
    }
    if (is_malformed || !result || !domain_copy(peer->host, avp_find(all, AVP_ORIGIN_HOST)) ||
        !domain_copy(peer->realm, avp_find(all, AVP_ORIGIN_REALM)))
        return "its capabilities are malformed";
    if (!serves_ours) {
        snprintf(peer->problem, sizeof peer->problem, "it neither serves nor relays %s",
                 peer->application->name);
        return peer->problem;
    }
    peer->watchdogs_owed = OPENING_WATCHDOGS;
    diameter_peer_probe(peer);
    return NULL;
}

static void take_watchdog(struct diameter_peer *peer)
{
    if (peer->watchdogs_owed && --peer->watchdogs_owed)
        diameter_peer_probe(peer);
    else
        peer->application->opened(peer);
}

/* RFC 6733 5.4.3: only one that restarts wants us back soon. */
static const char *take_disconnect(struct diameter_peer *peer, const struct diameter_header *header,
                                   struct text body)
{
    struct avps avps = {body, &(bool){false}};
    struct avp cause = {AVP_DISCONNECT_CAUSE, avp_find(avps, AVP_DISCONNECT_CAUSE)};
    peer->wants_peace = avp_number(&avps, &cause) != DISCONNECT_REBOOTING;
    diameter_peer_answer(peer, header, body, DIAMETER_SUCCESS);
    return peer->wants_peace ? "it does not want the connection" : "it is restarting";
}

static const char *take_message(struct diameter_peer *peer, const struct diameter_header *header,
                                struct text body)
{
    bool is_request = header->flags & FLAG_REQUEST;
    if (!peer->host[0]) {
        if (is_request || header->command != DIAMETER_CAPABILITIES)
            return "it did not begin with its capabilities";
        return take_capabilities(peer, body);
    }
    if (header->command == DIAMETER_DISCONNECT && is_request)
        return take_disconnect(peer, header, body);
    if (header->command == DIAMETER_DISCONNECT && peer->is_leaving)
        return "we are stopping";
    if (header->command == DIAMETER_WATCHDOG && is_request)
        diameter_peer_answer(peer, header, body, DIAMETER_SUCCESS);
    else if (header->command == DIAMETER_WATCHDOG)
        take_watchdog(peer);
    else if (is_request)
        peer->application->take_request(peer, header, body);
    else
        peer->application->take_answer(peer, header, body);
    return NULL;
}

/* A message that is too large is known by its header, and passed over. */
const char *diameter_peer_take(struct diameter_peer *peer)
{
    struct text rest = builder_text(&peer->link->input);
    const char *problem = NULL;
    for (struct diameter_header header; !problem;) {
        size_t skipped = peer->skipping < rest.length ? peer->skipping : rest.length;
        peer->skipping -= (uint32_t)skipped;
        rest = text_skip(rest, skipped);
        if (rest.length < DIAMETER_HEADER_SIZE)
            break;
        if (!diameter_read_header(rest.data, &header)) {
            peer->is_garbled = true;
            return "it sent bytes that are not Diameter";
        }
        size_t length = header.length > DIAMETER_SIZE_LIMIT ? DIAMETER_HEADER_SIZE : header.length;
        if (length > rest.length)
            break;
        peer->skipping = header.length;
        problem = take_message(peer, &header,
                               text_between(rest.data + DIAMETER_HEADER_SIZE, rest.data + length));
    }
    link_consume(peer->link, peer->link->input.length - rest.length);
    return problem;
}
