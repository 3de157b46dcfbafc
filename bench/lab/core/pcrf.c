#include "lab/core/pcrf.h"

#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include <imsedge/base/fingerprint.h>

#include "diameter/message.h"
#include "lab/base/ladder.h"

enum { SESSION_LIMIT = 4000000, OPENING_WATCHDOGS = 3 };

enum { RAT_EUTRAN = 1004, IP_CAN_EPS = 5, MEDIA_CONTROL = 4, RX_INVALID_SERVICE = 5061 };

struct rx_session {
    uint64_t hash; /* of its Session-Id */
    bool is_call;
};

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

static uint32_t find(const struct pcrf *pcrf, uint64_t hash)
{
    struct index_search search = index_table_search(&pcrf->index, hash);
    uint32_t index;
    while ((index = index_search_next(&search)) &&
           ((struct rx_session *)pool_at(&pcrf->sessions, index))->hash != hash)
        continue;
    return index;
}

/* These two return the result. */
static uint32_t authorize(struct pcrf *pcrf, const struct rx_request *request, struct builder *out)
{
    uint64_t hash = XXH3_64bits(request->session_id.data, request->session_id.length);
    if (request->is_malformed || !request->has_phone || request->filters < 2) {
        lab_fault(pcrf->lab, "an AAR lacks the phone's address or its flows", NULL);
        return RX_INVALID_SERVICE;
    }
    pcrf->call_aars += request->is_call;
    if (find(pcrf, hash))
        return DIAMETER_SUCCESS;
    uint32_t index = pool_take(&pcrf->sessions);
    if (!index)
        return DIAMETER_UNABLE_TO_COMPLY;
    *(struct rx_session *)pool_at(&pcrf->sessions, index) =
        (struct rx_session){hash, request->is_call};
    index_table_insert(&pcrf->index, hash, index);
    pcrf->calls += request->is_call;
    pcrf->open_calls += request->is_call;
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

static uint32_t terminate(struct pcrf *pcrf, struct rx_request *request)
{
    uint64_t hash = XXH3_64bits(request->session_id.data, request->session_id.length);
    uint32_t index = find(pcrf, hash);
    if (!index)
        return DIAMETER_UNKNOWN_SESSION_ID;
    request->is_call = ((struct rx_session *)pool_at(&pcrf->sessions, index))->is_call;
    pcrf->open_calls -= request->is_call;
    index_table_remove(&pcrf->index, hash, index);
    pool_give(&pcrf->sessions, index);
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

static void answer(struct pcrf_peer *peer, struct rx_request *request)
{
    struct pcrf *pcrf = peer->pcrf;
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
    avp_put_number(out, AVP_RESULT_CODE, result);
    diameter_end(out, start);
    if (is_rx && pcrf->lab->draws_ladder)
        draw(request, result);
}

static void hang_up(struct link *link, const char *problem)
{
    (void)problem;
    link_close(link);
}

static void on_received(struct link *link)
{
    struct text rest = builder_text(&link->input);
    while (rest.length >= DIAMETER_HEADER_SIZE) {
        struct rx_request request = {.session_id = TEXT("")};
        if (!diameter_read_header(rest.data, &request.header) ||
            request.header.length > DIAMETER_SIZE_LIMIT) {
            link_close(link);
            return;
        }
        if (request.header.length > rest.length)
            break;
        read_request(&request, text_between(rest.data + DIAMETER_HEADER_SIZE,
                                            rest.data + request.header.length));
        if (request.header.flags & FLAG_REQUEST)
            answer(CONTAINER_OF(link, struct pcrf_peer, link), &request);
        rest = text_skip(rest, request.header.length);
    }
    link_consume(link, link->input.length - rest.length);
    link_flush(link);
}

static void on_connection(evutil_socket_t listener, short what, void *argument)
{
    struct pcrf *pcrf = argument;
    struct pcrf_peer *peer = pcrf->peers;
    int socket = accept4(listener, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
    (void)what;
    while (peer < pcrf->peers + PCRF_PEER_LIMIT && peer->link.stream)
        peer++;
    if (socket >= 0 && peer < pcrf->peers + PCRF_PEER_LIMIT)
        link_adopt(&peer->link, pcrf->loop, socket);
    else if (socket >= 0)
        close(socket);
}

static bool prepare(struct pcrf *pcrf, int socket)
{
    static const struct link_handler handler = {NULL, on_received, hang_up};
    for (struct pcrf_peer *peer = pcrf->peers; peer < pcrf->peers + PCRF_PEER_LIMIT; peer++) {
        peer->pcrf = pcrf;
        if (!link_init(&peer->link, &handler))
            return false;
    }
    return pool_init(&pcrf->sessions, SESSION_LIMIT, sizeof(struct rx_session)) &&
           index_table_init(&pcrf->index, SESSION_LIMIT) && (pcrf->loop = event_base_new()) &&
           (pcrf->listener =
                event_new(pcrf->loop, socket, EV_READ | EV_PERSIST, on_connection, pcrf)) &&
           event_add(pcrf->listener, NULL) == 0;
}

struct pcrf *pcrf_create(struct lab *lab, struct failure *failure)
{
    const struct endpoint address = {lab->options->pcrf, (uint16_t)lab->options->pcrf_port};
    int socket = link_listen(&address);
    if (socket < 0) {
        fail(failure, "--pcrf: cannot listen on %s: %s", endpoint_string(&address).string,
             strerror(errno));
        return NULL;
    }
    signal(SIGPIPE, SIG_IGN);
    struct pcrf *pcrf = calloc(1, sizeof *pcrf);
    if (pcrf && prepare(pcrf, socket)) {
        pcrf->lab = lab;
        return pcrf;
    }
    if (!pcrf || !pcrf->listener)
        close(socket);
    pcrf_destroy(pcrf);
    fail(failure, "out of memory");
    return NULL;
}

void pcrf_destroy(struct pcrf *pcrf)
{
    if (!pcrf)
        return;
    for (size_t i = 0; i < PCRF_PEER_LIMIT; i++)
        link_destroy(&pcrf->peers[i].link);
    if (pcrf->listener) {
        int socket = event_get_fd(pcrf->listener);
        event_free(pcrf->listener);
        close(socket);
    }
    if (pcrf->loop)
        event_base_free(pcrf->loop);
    index_table_destroy(&pcrf->index);
    pool_destroy(&pcrf->sessions);
    free(pcrf);
}

void pcrf_turn(struct pcrf *pcrf)
{
    event_base_loop(pcrf->loop, EVLOOP_NONBLOCK | EVLOOP_ONCE);
}

bool pcrf_has_peer(const struct pcrf *pcrf)
{
    return pcrf->watchdogs >= OPENING_WATCHDOGS;
}
