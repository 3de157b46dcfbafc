/* Rx (TS 29.214), as the PCRF. */
#include <stdio.h>

#include "diameter/message.h"
#include "lab/base/ladder.h"
#include "lab/core/policy_server.h"

/* A P-CSCF sends these before it uses a server (RFC 3539 3.4.1). */
enum { OPENING_WATCHDOGS = 3 };

enum { RAT_EUTRAN = 1004, IP_CAN_EPS = 5, MEDIA_CONTROL = 4, RX_INVALID_SERVICE = 5061 };

struct rx_request {
    struct diameter_header header;
    struct text session_id;
    bool is_malformed;
    bool has_phone;
    bool is_call;
    unsigned filters;
};

static void read_component(struct rx_request *request, struct avps component)
{
    for (struct avp avp, inner; avp_next(&component, &avp);) {
        struct avps flow = avp_group(&component, &avp);
        request->is_call |=
            avp.name == AVP_MEDIA_TYPE && avp_number(&component, &avp) != MEDIA_CONTROL;
        while (avp.name == AVP_MEDIA_SUB_COMPONENT && avp_next(&flow, &inner))
            request->filters +=
                inner.name == AVP_FLOW_DESCRIPTION && text_starts_with(inner.data, TEXT("permit "));
    }
}

static void read_request(struct rx_request *request, struct text body)
{
    struct avps avps = {body, &request->is_malformed};
    for (struct avp avp; avp_next(&avps, &avp);) {
        if (avp.name == AVP_SESSION_ID)
            request->session_id = avp.data;
        else if (avp.name == AVP_MEDIA_COMPONENT)
            read_component(request, avp_group(&avps, &avp));
        request->has_phone |=
            avp.name == AVP_FRAMED_IP_ADDRESS || avp.name == AVP_FRAMED_IPV6_PREFIX;
    }
}

/* These two return the result. */
static uint32_t authorize(struct policy_server *pcrf, const struct rx_request *request,
                          struct builder *out)
{
    if (request->is_malformed || !request->has_phone || request->filters < 2) {
        lab_fault(pcrf->lab, "an AAR lacks the phone's address or its flows", NULL);
        return RX_INVALID_SERVICE;
    }
    pcrf->call_requests += request->is_call;
    if (policy_session_find(pcrf, request->session_id))
        return DIAMETER_SUCCESS;
    if (!policy_session_open(pcrf, request->session_id, request->is_call))
        return DIAMETER_UNABLE_TO_COMPLY;
    if (request->is_call) {
        size_t group = avp_start(out, AVP_CHARGING_IDENTIFIER);
        avp_put_number(out, AVP_CHARGING_IDENTIFIER_VALUE, (uint32_t)pcrf->calls);
        avp_end(out, group);
        avp_put_address(out, AVP_CHARGING_ADDRESS, &pcrf->lab->options->access_address.address);
    }
    avp_put_number(out, AVP_IP_CAN_TYPE, IP_CAN_EPS);
    avp_put_number(out, AVP_RAT_TYPE, RAT_EUTRAN);
    return DIAMETER_SUCCESS;
}

static uint32_t terminate(struct policy_server *pcrf, struct rx_request *request)
{
    const struct policy_session *session = policy_session_find(pcrf, request->session_id);
    if (!session)
        return DIAMETER_UNKNOWN_SESSION_ID;
    request->is_call = session->is_call;
    policy_session_close(pcrf, session);
    return DIAMETER_SUCCESS;
}

static void draw(const struct rx_request *request, uint32_t result)
{
    bool is_aa = request->header.command == DIAMETER_AA;
    char label[32];
    snprintf(label, sizeof label, "%s (%s)", is_aa ? "AAR" : "STR",
             request->is_call ? "media" : "signalling");
    ladder_line(ACTOR_PCSCF, ACTOR_PCRF, text_of(label), '.');
    snprintf(label, sizeof label, "%s %u", is_aa ? "AAA" : "STA", result);
    ladder_line(ACTOR_PCRF, ACTOR_PCSCF, text_of(label), '.');
}

static void answer(struct policy_peer *peer, struct rx_request *request)
{
    struct policy_server *pcrf = peer->server;
    struct builder *out = &peer->link.output;
    struct diameter_header header = request->header;
    bool is_rx = header.command == DIAMETER_AA || header.command == DIAMETER_SESSION_TERMINATION;
    char host[DOMAIN_NAME_SIZE];
    uint32_t result = DIAMETER_SUCCESS;
    snprintf(host, sizeof host, "pcrf.%s", pcrf->lab->options->domain);
    header.flags &= FLAG_PROXIABLE;
    size_t start = diameter_start(out, header);
    if (is_rx)
        avp_put(out, AVP_SESSION_ID, request->session_id);
    if (header.command == DIAMETER_AA || header.command == DIAMETER_CAPABILITIES)
        avp_put_number(out, AVP_AUTH_APPLICATION_ID, APPLICATION_RX);
    avp_put(out, AVP_ORIGIN_HOST, text_of(host));
    avp_put(out, AVP_ORIGIN_REALM, text_of(pcrf->lab->options->domain));
    if (is_rx) {
        result = header.command == DIAMETER_AA ? authorize(pcrf, request, out)
                                               : terminate(pcrf, request);
    } else if (header.command == DIAMETER_CAPABILITIES) {
        struct endpoint own, far;
        link_ends(&peer->link, &own, &far);
        avp_put_address(out, AVP_HOST_IP_ADDRESS, &own.address);
        avp_put_number(out, AVP_VENDOR_ID, 0);
        avp_put(out, AVP_PRODUCT_NAME, TEXT("imsedge-lab"));
    }
    pcrf->watchdogs += header.command == DIAMETER_WATCHDOG;
    pcrf->has_peer = pcrf->watchdogs >= OPENING_WATCHDOGS;
    avp_put_number(out, AVP_RESULT_CODE, result);
    diameter_end(out, start);
    if (is_rx && pcrf->lab->draws_ladder)
        draw(request, result);
}

bool pcrf_receive(struct policy_peer *peer)
{
    struct link *link = &peer->link;
    struct text rest = builder_text(&link->input);
    while (rest.length >= DIAMETER_HEADER_SIZE) {
        struct rx_request request = {.session_id = TEXT("")};
        if (!diameter_read_header(rest.data, &request.header) ||
            request.header.length > DIAMETER_SIZE_LIMIT)
            return false;
        if (request.header.length > rest.length)
            break;
        read_request(&request, text_between(rest.data + DIAMETER_HEADER_SIZE,
                                            rest.data + request.header.length));
        if (request.header.flags & FLAG_REQUEST)
            answer(peer, &request);
        rest = text_skip(rest, request.header.length);
    }
    link_consume(link, link->input.length - rest.length);
    return true;
}
