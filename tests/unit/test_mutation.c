/* The whole SIP path under mutation, with every policy on. */
#include "flows.h"

static const char policies[] =
    "  emergency: {numbers: {112: 'urn:service:sos'}, allow_unregistered: true, through_scscf: "
    "true,\n"
    "    next_hops: ['sip:198.18.2.5', 'sip:ecscf.example.org', 'sip:198.18.2.6']}\n"
    "  priority: {dial_strings: {'+1555': ets.0}, remove_ecn: true}\n"
    "  session_timer: {interval: 10m}\n"
    "  sdp: {media: {audio: {codecs: [PCMA], bandwidth: 80}, message: {}}}\n";

#define OFFER \
    "Content-Type: multipart/mixed;boundary=b\r\nSession-Expires: 100\r\nSupported: timer\r\n\r\n" \
    "--b\r\nContent-Type: application/sdp\r\n\r\nv=0\r\nb=AS:1\r\nm=audio 4 RTP/AVP 8 " \
    "96\r\na=rtpmap:96 CN/8000\r\n" \
    "a=ecn-capable-rtp: a\r\nm=message 9 TCP/MSRP *\r\n--b--"

/* What holds for anything that we forward, however strange the message that it came from. */
static void check_forwarded(struct edge *edge, size_t first)
{
    for (size_t i = first; i < edge->transport.count; i++) {
        const struct sent *sent = &edge->transport.list[i % LENGTH_OF(edge->transport.list)];
        struct text text = padded((struct text){sent->text, sent->length});
        struct sip_message message;
        if (memmem(text.data, text.length, "Warning: 399 imsedge", 20))
            continue;
        /* The core is trusted with the phone's Via, which we do not need. */
        enum cause cause = sip_parse(unit_scanner(), text, &message);
        if (cause == CAUSE_BAD_VIA && sent->to_phone && !message.is_request)
            continue;
        /* An ACK gives the To of a failure back to its sender. */
        if (cause == CAUSE_BAD_TO && message.method == METHOD_ACK)
            continue;
        CU_ASSERT_FATAL(!cause || unit_text_is(text, "well formed"));
        /* An unregistered emergency caller keeps its preference. */
        CU_ASSERT(sent->to_phone ? !sip_has(&message, HEADER_P_CHARGING_VECTOR)
                                 : !sip_has(&message, HEADER_P_PREFERRED_IDENTITY) ||
                                       !sip_has(&message, HEADER_P_ASSERTED_IDENTITY));
    }
}

static void feed(struct edge *edge, uint64_t *seed, enum sender sender, struct text text)
{
    size_t first = edge->transport.count;
    edge->transport.failures_to_come = draw_below(seed, 50) == 0;
    edge_receive(edge, sender, draw_below(seed, 3) ? mutated(seed, text) : text);
    edge->transport.failures_to_come = 0;
    check_forwarded(edge, first);
}

static void answer_at_random(struct edge *edge, uint64_t *seed, const struct sent *sent)
{
    static const unsigned statuses[] = {100, 180, 200, 200, 302, 401, 480, 486, 503};
    struct text text = padded((struct text){sent->text, sent->length});
    enum sender sender = sent->to_phone ? FROM_PHONE : FROM_CORE;
    struct sip_message request;
    if (sip_parse(unit_scanner(), text, &request) != CAUSE_NONE || !request.is_request)
        return;
    for (unsigned count = draw_below(seed, 4); count; count--)
        feed(edge, seed, sender,
             response_to(&request, statuses[draw_below(seed, LENGTH_OF(statuses))], BINDING KEYS));
}

/* With a Call-ID that a few rounds share, so that some requests match and most are new. */
static struct text renumbered(struct text request, unsigned round)
{
    char buffer[2048];
    struct builder out = BUILDER_OVER(buffer);
    const char *id = memmem(request.data, request.length, "Call-ID: ", strlen("Call-ID: "));
    put_text(&out, text_between(request.data, id + strlen("Call-ID: ")));
    put_number(&out, round / 8);
    put_text(&out, text_between(id + strlen("Call-ID: "), text_end(request)));
    return padded(builder_text(&out));
}

static struct flow_id latest_flow(const struct edge *edge)
{
    struct origin origin = {.source.port = 5060};
    ip_parse(TEXT("198.18.1.20"), &origin.source.address);
    const struct flow *flow = flow_associated_with(&edge->flows, &origin);
    return flow ? flow->id : (struct flow_id){0};
}

static void mutated_traffic_yields_well_formed_messages_and_leaks_nothing(void)
{
    struct edge *edge = register_phone(edge_start_with(policies), PHONE_REQUEST("REGISTER", RADIO));
    struct text notify = {0};
    char kept[8192];
    uint64_t seed = 10;
    for (unsigned round = 0; round < 20000; round++) {
        const struct text requests[] = {
            text_of(sample_invite),
            TEXT(PHONE_REQUEST_FOR("INVITE", "tel:112", OFFER)),
            TEXT(PHONE_REQUEST_FOR("INVITE", "tel:+15551",
                                   SERVICE_ROUTE "P-Preferred-Identity: <sip:12@b>\r\n" OFFER)),
            TEXT(PHONE_REQUEST("REGISTER", AKA)),
            TEXT(PHONE_REQUEST("SUBSCRIBE", SERVICE_ROUTE)),
            core_request("INVITE"),
            core_request("CANCEL"),
            core_request("ACK"),
            core_request("MESSAGE"),
            core_request("SUBSCRIBE")};
        uint32_t kind = draw_below(&seed, LENGTH_OF(requests));
        size_t before = edge->transport.count;
        feed(edge, &seed, kind < 5 ? FROM_PHONE : FROM_CORE, renumbered(requests[kind], round));
        if (edge->transport.count > before)
            answer_at_random(edge, &seed,
                             &edge->transport.list[(edge->transport.count - 1) %
                                                   LENGTH_OF(edge->transport.list)]);
        if (round % 8 == 1 && notify.length) { /* with a branch of its own */
            char *digit = strstr(kept, "z9hG4bK") + strlen("z9hG4bK");
            *digit = (char)('A' + round / 8 % 26);
            digit[1] = (char)('A' + round / 208 % 26);
            feed(edge, &seed, FROM_CORE, notify);
        }
        if (round % 100 == 50)
            dialogs_release_all(&edge->roles.pcscf, flow_find(&edge->flows, latest_flow(edge)),
                                CAUSE_CALL_RELEASED);
        edge_wait(edge, round % 400 ? 20 : 200000);
        if (round % 400 == 0) {
            edge_receive(edge, FROM_PHONE, TEXT(PHONE_REQUEST("REGISTER", "Expires: 0\r\n")));
            answer(edge, FROM_CORE, "REGISTER", 200);
            edge_wait(edge, 200000);
            register_phone(edge, PHONE_REQUEST("REGISTER", RADIO));
            notify = notify_for(edge, "active", text_of(sample_reginfo));
            notify.data = memcpy(kept, notify.data, notify.length);
            kept[notify.length] = 0;
        }
    }
    CU_ASSERT(counter_read(&edge->control.counters.totals[COUNTER_CALLS_ANSWERED]) > 100);
    static const enum counter reached[] = {COUNTER_CHALLENGES,         COUNTER_NOTIFIES_ACCEPTED,
                                           COUNTER_EMERGENCY_REQUESTS, COUNTER_PRIORITY_REQUESTS,
                                           COUNTER_CALLS_RELEASED,     COUNTER_FAILOVERS};
    for (size_t i = 0; i < LENGTH_OF(reached); i++)
        CU_ASSERT(counter_read(&edge->control.counters.totals[reached[i]]) > 20);
    edge_wait(edge, UINT64_C(101000000));
    CU_ASSERT(!transactions_used(&edge->proxy.transactions) && !edge->proxy.hops.waiting &&
              !pool_used(&edge->control.command_queue.local_requests) &&
              !pool_used(&edge->roles.pcscf.dialogs.pool) && !store_bytes_used(&edge->proxy.store));
    CU_ASSERT(!pool_used(&edge->roles.pcscf.queries) &&
              !pool_used(&edge->control.registry.registrations) &&
              !pool_used(&edge->control.registry.sa_indexes));
    edge_stop(edge);
}

SUITE(mutation, TEST(mutated_traffic_yields_well_formed_messages_and_leaks_nothing));
