/* Both planes against two PCRFs that have no sockets, and answer at random. */
#include <stdio.h>

#include "diameter/message.h"
#include "flows.h"
#include "qos/session.h"

static const char *const settings[] = {
    "  reg_event: false\n  qos: {rx: {peers: [a, b], origin_host: h}, watchdog: 1h}\n",
    "  reg_event: false\n  qos: {rx: {peers: [a, b], origin_host: h}, watchdog: 1h, "
    "authorize_offers: true, when_unavailable: reject}\n"};

struct walk {
    struct edge *edge;
    uint64_t seed;
    bool behaves; /* the PCRFs grant all */
    unsigned serial;
    char session_id[64]; /* the latest that a PCRF has seen */
};

static struct server *server_at(const struct walk *walk, unsigned number)
{
    return &walk->edge->control.qos.backends[QOS_RX].servers[number];
}

static uint32_t draw(struct walk *walk, size_t limit)
{
    return draw_below(&walk->seed, limit);
}

static void deliver(struct walk *walk, struct server *server, struct diameter_header header,
                    struct text body)
{
    struct builder *input = &server->link.input;
    size_t start = diameter_start(input, header);
    put_text(input, !walk->behaves && !draw(walk, 8) ? mutated(&walk->seed, body) : body);
    diameter_end(input, start);
    server->link.handler->received(&server->link);
}

static struct text body_of(struct walk *walk, struct builder *out, uint32_t result)
{
    avp_put(out, AVP_SESSION_ID, text_of(walk->session_id));
    avp_put_number(out, AVP_RESULT_CODE, result);
    avp_put_number(out, AVP_AUTH_APPLICATION_ID, APPLICATION_RX);
    avp_put(out, AVP_ORIGIN_HOST, draw(walk, 9) ? TEXT("pcrf") : TEXT("beyond"));
    avp_put(out, AVP_ORIGIN_REALM, TEXT("realm"));
    avp_put_address(out, AVP_CHARGING_ADDRESS, &(struct ip_address){{0x20, 1}});
    avp_put_number(out, AVP_SPECIFIC_ACTION, draw(walk, 10));
    size_t bearer = avp_start(out, AVP_CHARGING_IDENTIFIER);
    avp_put_number(out, AVP_CHARGING_IDENTIFIER_VALUE, 1);
    size_t flows = avp_start(out, AVP_FLOWS);
    avp_put_number(out, AVP_MEDIA_COMPONENT_NUMBER, draw(walk, 12));
    avp_put_number(out, AVP_FLOW_NUMBER, draw(walk, 4));
    avp_end(out, flows);
    avp_end(out, bearer);
    return builder_text(out);
}

static void serve(struct walk *walk, struct server *server)
{
    static const uint32_t results[] = {2001, 2001, 2001, 2001, 2001, 2001,
                                       3002, 3004, 5002, 5003, 5065};
    struct builder *output = &server->link.output;
    struct diameter_header header;
    char storage[512];
    if (server->phase == PHASE_IDLE) {
        server->phase = PHASE_GREETING;
        server->due = UINT64_MAX;
        server->link.handler->connected(&server->link);
    }
    while (output->length) {
        bool is_malformed = !diameter_read_header(output->data, &header);
        struct avps avps = {
            {output->data + DIAMETER_HEADER_SIZE, header.length - DIAMETER_HEADER_SIZE},
            &is_malformed};
        struct text id = avp_find(avps, AVP_SESSION_ID);
        avp_find(avps, AVP_UNKNOWN);
        CU_ASSERT_FATAL(!is_malformed);
        if (id.length)
            snprintf(walk->session_id, sizeof walk->session_id, "%.*s", TEXT_ARGUMENTS(id));
        memmove(output->data, output->data + header.length, output->length -= header.length);

        bool is_sure = walk->behaves || !id.length;
        unsigned copies = !(header.flags & FLAG_REQUEST) ? 0
                          : is_sure || draw(walk, 10)    ? 1
                                                         : 2 * draw(walk, 2);
        header.flags = 0;
        for (; copies && server->phase != PHASE_IDLE; copies--)
            deliver(walk, server, header,
                    body_of(walk, &BUILDER_OVER(storage),
                            results[is_sure ? 0 : draw(walk, LENGTH_OF(results))]));
    }
}

static struct text with_sdp(struct walk *walk, struct text head)
{
    char sdp[512], whole[20000];
    snprintf(
        sdp, sizeof sdp,
        "v=0\r\nc=IN IP4 192.0.2.%u\r\nm=audio %u RTP/AVP 8\r\nb=AS:%u\r\na=rtcp:9 IN IP6 ::1\r\n"
        "a=%s\r\nm=video %u TCP/RTP/AVP 99\r\na=setup:active\r\na=rtpmap:99 H264/90000\r\n",
        draw(walk, 2), 2 * draw(walk, 9), draw(walk, 3), draw(walk, 2) ? "rtcp-mux" : "sendonly",
        draw(walk, 2));
    if (!draw(walk, 5))
        return padded(head);
    struct builder out = BUILDER_OVER(whole);
    put_text(&out, (struct text){head.data, head.length - strlen(SIP_NO_BODY)});
    PUT(&out, "Content-Type: application/sdp\r\n\r\n");
    put_text(&out, draw(walk, 6) ? text_of(sdp) : mutated(&walk->seed, text_of(sdp)));
    return padded(builder_text(&out));
}

/* Of one of the latest few calls, each of which has a Call-ID of its own. */
static void send_request(struct walk *walk, unsigned call, const char *method, bool is_initial)
{
    char head[512];
    unsigned cseq = is_initial ? 1 : ++walk->serial;
    snprintf(
        head, sizeof head,
        "%s sip:far@198.18.2.2 SIP/2.0\r\nVia: SIP/2.0/UDP 198.18.1.20;branch=z9hG4bK%u-%u\r\n%s"
        "From: <sip:a@b>;tag=1\r\nTo: <sip:far@b>%s\r\nCall-ID: %u\r\nCSeq: %u %s\r\n"
        "Contact: <sip:198.18.1.20>\r\n" SIP_NO_BODY,
        method, call, cseq, is_initial ? SERVICE_ROUTE : "", is_initial ? "" : ";tag=far", call,
        cseq, method);
    edge_receive(walk->edge, FROM_PHONE, with_sdp(walk, text_of(head)));
}

static void answer_a_recent_request(struct walk *walk)
{
    static const unsigned statuses[] = {180, 183, 183, 200, 200, 200, 200, 481, 488};
    const struct transport *transport = &walk->edge->transport;
    const struct sent *sent =
        &transport->list[(transport->count - 1 - draw(walk, 4)) % LENGTH_OF(transport->list)];
    struct sip_message request;
    if (!sent->text ||
        sip_parse(unit_scanner(), padded((struct text){sent->text, sent->length}), &request) ||
        !request.is_request || request.method == METHOD_ACK)
        return;
    struct text response = response_to(
        &request, statuses[draw(walk, LENGTH_OF(statuses))],
        draw(walk, 2)
            ? "Contact: <sip:far@198.18.2.2>\r\n"
            : "Contact: <sip:far@198.18.2.2>\r\nRequire: 100rel\r\nP-Early-Media: sendonly\r\n");
    edge_receive(walk->edge, sent->to_phone ? FROM_PHONE : FROM_CORE, with_sdp(walk, response));
}

static void step(struct walk *walk, unsigned *calls)
{
    static const char *const methods[] = {"PRACK", "UPDATE", "UPDATE", "INVITE", "ACK", "BYE"};
    struct server *server = server_at(walk, draw(walk, 2));
    uint32_t choice = draw(walk, 100);
    char storage[512];
    if (choice < 8)
        send_request(walk, ++*calls, "INVITE", true);
    else if (choice < 25)
        send_request(walk, *calls - draw(walk, 2), methods[draw(walk, LENGTH_OF(methods))], false);
    else if (choice < 26)
        send_request(walk, *calls, "CANCEL", true);
    else if (choice < 60)
        answer_a_recent_request(walk);
    else if (choice < 94)
        serve(walk, server);
    else if (choice < 96 && server->phase == PHASE_OPEN)
        deliver(walk, server,
                (struct diameter_header){0, FLAG_REQUEST,
                                         draw(walk, 3) ? DIAMETER_RE_AUTH : DIAMETER_ABORT_SESSION,
                                         APPLICATION_RX, 1, 1},
                body_of(walk, &BUILDER_OVER(storage), 0));
    else if (choice < 97)
        server->link.handler->failed(&server->link, "the test has cut it");
    else
        edge_wait(walk->edge, draw(walk, 3) ? 20 : 900);
}

static void serve_for(struct walk *walk, unsigned seconds)
{
    for (unsigned turn = 0; turn < 4 * seconds; turn++) {
        serve(walk, server_at(walk, 0));
        serve(walk, server_at(walk, 1));
        edge_wait(walk->edge, 250);
    }
}

static void whatever_a_pcrf_does_every_message_and_session_is_accounted_for(void)
{
    /* The log has a line for each connection. A sanitizer's report does not go through this stream.
     */
    FILE *log = stderr;
    CU_ASSERT_FATAL((stderr = fopen("/dev/null", "we")) != NULL);
    for (size_t variant = 0; variant < LENGTH_OF(settings); variant++) {
        struct walk walk = {edge_start_with(settings[variant]), .seed = 5 + variant};
        struct edge *edge = register_phone(walk.edge, PHONE_REQUEST("REGISTER", ""));
        const struct counters *counters = &edge->control.counters;
        const struct media_calls *calls = &edge->roles.media;
        for (unsigned round = 0, call_count = 1; round < 40000; round++)
            step(&walk, &call_count);
        static const enum cause reached[] = {CAUSE_QOS_REFUSED,       CAUSE_QOS_BAD_ANSWER,
                                             CAUSE_QOS_STRAY_MESSAGE, CAUSE_QOS_SESSION_FORGOTTEN,
                                             CAUSE_QOS_UNAVAILABLE,   CAUSE_QOS_SDP_UNUSABLE,
                                             CAUSE_BEARER_LOST};
        for (size_t i = 0; i < LENGTH_OF(reached); i++)
            CU_ASSERT(counter_read(&counters->causes[reached[i]]) > 0);
        CU_ASSERT(counter_read(&counters->totals[COUNTER_QOS_GRANTS]) > 300);

        walk.behaves = true;
        serve_for(&walk, 40);
        CU_ASSERT(!pool_used(&calls->queries) && !calls->parked);
        edge_receive(edge, FROM_PHONE, TEXT(PHONE_REQUEST("REGISTER", "Expires: 0\r\n")));
        answer(edge, FROM_CORE, "REGISTER", 200);
        serve_for(&walk, 300);
        CU_ASSERT(!pool_used(&calls->pool) && !pool_used(&edge->control.qos.sessions));
        CU_ASSERT(!server_at(&walk, 0)->sessions && !server_at(&walk, 1)->sessions);
        CU_ASSERT(!transactions_used(&edge->proxy.transactions) &&
                  !store_bytes_used(&edge->proxy.store));
        edge_stop(edge);
    }
    fclose(stderr);
    stderr = log;
}

SUITE(qos, TEST(whatever_a_pcrf_does_every_message_and_session_is_accounted_for));
