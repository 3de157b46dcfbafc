/* The timers of TS 24.229 7.7 to the tick, back-pressure, and the whole SIP path under mutation. */
#include "edge.h"
#include "unit.h"

#define PHONE_REQUEST(method, headers) \
    method " sip:ims.example.org SIP/2.0\r\nVia: SIP/2.0/UDP 198.18.1.20;branch=z9hG4bK" method \
           "\r\n" \
           "From: <sip:a@b>;tag=1\r\nTo: <sip:a@b>\r\nCall-ID: 1\r\nCSeq: 1 " method "\r\n" \
           "Contact: <sip:198.18.1.20>\r\n" headers "\r\n"
#define SERVICE_ROUTE "Route: <sip:orig@198.18.2.2;lr>\r\n"
#define RADIO "P-Access-Network-Info: 3GPP-E-UTRAN-FDD\r\n"
#define BINDING \
    "Contact: <sip:198.18.1.20>;expires=100000\r\nService-" SERVICE_ROUTE \
    "P-Associated-URI: <sip:+15550100101@ims.example.org>, <tel:+15550100101>\r\n"
#define AKA \
    "Authorization: Digest username=\"a@b\", response=\"\"\r\n" \
    "Security-Client: ipsec-3gpp;alg=hmac-md5-96;spi-c=301;spi-s=302;port-c=1;port-s=2\r\n"
#define KEYS \
    "WWW-Authenticate: Digest ck=\"abababababababababababababababab\", " \
    "ik=\"abababababababababababababababab\"\r\n"

enum { TO_CORE, TO_PHONE };

static char path[100];

static struct edge *register_phone(struct edge *edge, const char *register_request)
{
    edge_receive(edge, FROM_PHONE, text_of(register_request));
    const struct sip_message *forwarded = edge_latest(edge, TO_CORE, "REGISTER");
    snprintf(path, sizeof path, "%.*s", TEXT_ARGUMENTS(sip_value(forwarded, HEADER_PATH)));
    edge_receive(edge, FROM_CORE, response_to(forwarded, 200, BINDING));
    return edge;
}

static struct edge *with_radio_phone(void)
{
    return register_phone(edge_start(), PHONE_REQUEST("REGISTER", RADIO));
}

static struct text core_request(const char *method)
{
    char buffer[512];
    snprintf(
        buffer, sizeof buffer,
        "%s sip:198.18.1.20 SIP/2.0\r\nVia: SIP/2.0/UDP 198.18.2.2;branch=z9hG4bK1\r\nRoute: %s\r\n"
        "Record-Route: <sip:198.18.2.2;lr>\r\nFrom: <sip:c>;tag=1\r\nTo: <sip:a@b>\r\nCall-ID: "
        "2\r\n"
        "CSeq: 1 %s\r\nP-Called-Party-ID: <tel:+15550100101>\r\n\r\n",
        method, path, method);
    return padded_string(buffer);
}

static void answer(struct edge *edge, enum sender sender, const char *method, unsigned status)
{
    edge_receive(edge, sender,
                 response_to(edge_latest(edge, sender == FROM_PHONE, method), status, ""));
}

static uint32_t transactions(const struct edge *edge)
{
    return pool_used(&edge->proxy.transactions.pool);
}

static void invite_to_the_core_follows_timers_a_and_b_then_g_and_h_of_the_radio(void)
{
    struct edge *edge = with_radio_phone();
    edge_receive(edge, FROM_PHONE, TEXT(PHONE_REQUEST("INVITE", SERVICE_ROUTE)));
    edge_wait(edge, 159900);
    ASSERT_TEXT(edge_times(edge, TO_CORE, "INVITE"), "0 500 1500 3500 7500 15500 31500");
    ASSERT_TEXT(edge_times(edge, TO_PHONE, "SIP/2.0 408"),
                "32000 34000 38000 46000 62000 78000 94000 110000 126000 142000 158000");
    CU_ASSERT_EQUAL(transactions(edge), 1);
    edge_wait(edge, 200);
    CU_ASSERT_EQUAL(transactions(edge), 0);
    edge_stop(edge);
}

static void invite_to_a_phone_has_the_radios_timers_only_if_it_is_on_one(void)
{
    struct edge *edge = with_radio_phone();
    edge_receive(edge, FROM_CORE, core_request("INVITE"));
    edge_wait(edge, 128100);
    ASSERT_TEXT(edge_times(edge, TO_PHONE, "INVITE"), "0 2000 6000 14000 30000 62000 126000");
    ASSERT_TEXT(edge_times(edge, TO_CORE, "SIP/2.0 408"), "128000");
    edge_stop(edge);

    edge =
        register_phone(edge_start(), PHONE_REQUEST("REGISTER", "P-Access-Network-Info: ADSL\r\n"));
    edge_receive(edge, FROM_CORE, core_request("INVITE"));
    edge_wait(edge, 32100);
    ASSERT_TEXT(edge_times(edge, TO_CORE, "SIP/2.0 408"), "32000");
    edge_stop(edge);
}

static void other_requests_follow_timers_e_and_f_and_never_get_408(void)
{
    struct edge *edge = with_radio_phone();
    edge_receive(edge, FROM_PHONE, TEXT(PHONE_REQUEST("MESSAGE", SERVICE_ROUTE)));
    edge_receive(edge, FROM_CORE, core_request("OPTIONS"));
    answer(edge, FROM_PHONE, "OPTIONS", 100);
    edge_wait(edge, 200000);
    ASSERT_TEXT(edge_times(edge, TO_CORE, "MESSAGE"),
                "0 500 1500 3500 7500 11500 15500 19500 23500 27500 31500");
    ASSERT_TEXT(edge_times(edge, TO_PHONE, "SIP/2.0 504"), "32000");
    ASSERT_TEXT(edge_times(edge, TO_PHONE, "OPTIONS"),
                "0 2000 18000 34000 50000 66000 82000 98000 114000");
    ASSERT_TEXT(edge_times(edge, TO_CORE, "SIP/2.0"), "");
    CU_ASSERT_EQUAL(transactions(edge), 0);
    edge_stop(edge);
}

static void timer_c_restarts_at_each_ring_and_then_cancels(void)
{
    struct edge *edge = with_radio_phone();
    edge_receive(edge, FROM_PHONE, TEXT(PHONE_REQUEST("INVITE", SERVICE_ROUTE)));
    answer(edge, FROM_CORE, "INVITE", 100);
    edge_wait(edge, 100000);
    answer(edge, FROM_CORE, "INVITE", 180);
    edge_wait(edge, 187000);
    answer(edge, FROM_CORE, "CANCEL", 200);
    edge_wait(edge, 31000);
    ASSERT_TEXT(edge_times(edge, TO_CORE, "INVITE"), "0");
    ASSERT_TEXT(edge_times(edge, TO_CORE, "CANCEL"), "285000 285500 286500");
    ASSERT_TEXT(edge_times(edge, TO_PHONE, "SIP/2.0 487"), "317000");
    CU_ASSERT_EQUAL(pool_used(&edge->proxy.dialogs.pool), 0);
    edge_stop(edge);
}

static void ack_stops_timer_g_and_a_late_2xx_still_passes(void)
{
    struct edge *edge = with_radio_phone();
    edge_receive(edge, FROM_CORE, core_request("INVITE"));
    edge_wait(edge, 129000);
    edge_receive(edge, FROM_CORE, core_request("ACK"));
    edge_wait(edge, 10000);
    ASSERT_TEXT(edge_times(edge, TO_CORE, "SIP/2.0 408"), "128000 128500");
    answer(edge, FROM_PHONE, "INVITE", 200);
    ASSERT_TEXT(edge_times(edge, TO_CORE, "SIP/2.0 200"), "139000");
    edge_stop(edge);
}

static void answered_call_keeps_no_message_and_its_dialog_times_out(void)
{
    struct edge *edge = with_radio_phone();
    edge_wait(edge, 129000);
    edge_receive(edge, FROM_PHONE, TEXT(PHONE_REQUEST("INVITE", SERVICE_ROUTE)));
    answer(edge, FROM_CORE, "INVITE", 180);
    answer(edge, FROM_CORE, "INVITE", 200);
    CU_ASSERT_EQUAL(store_bytes_used(&edge->proxy.store), 0);
    edge_wait(edge, UINT64_C(12) * 3600000 - 2000);
    CU_ASSERT_EQUAL(pool_used(&edge->proxy.dialogs.pool), 1);
    edge_wait(edge, 3000);
    CU_ASSERT_EQUAL(pool_used(&edge->proxy.dialogs.pool), 0);
    edge_stop(edge);
}

static void failure_that_could_not_be_relayed_is_not_acknowledged(void)
{
    struct edge *edge = with_radio_phone();
    edge_receive(edge, FROM_PHONE, TEXT(PHONE_REQUEST("INVITE", SERVICE_ROUTE)));
    answer(edge, FROM_CORE, "INVITE", 180);
    edge->transport.failures_to_come = 1;
    answer(edge, FROM_CORE, "INVITE", 486);
    edge_wait(edge, 500);
    answer(edge, FROM_CORE, "INVITE", 486);
    ASSERT_TEXT(edge_times(edge, TO_PHONE, "SIP/2.0 486"), "500");
    ASSERT_TEXT(edge_times(edge, TO_CORE, "ACK"), "500");
    edge_stop(edge);
}

static void stalled_control_thread_means_503_and_loses_nothing(void)
{
    enum { SENT = 5000 };
    struct edge *edge = edge_start();
    edge->control_is_stalled = true;
    for (unsigned i = 0; i < SENT; i++) {
        char request[] = PHONE_REQUEST("REGISTER", AKA);
        char *branch = strstr(request, "bKREGISTER") + 2, digits[16];
        memcpy(branch, digits, (size_t)snprintf(digits, sizeof digits, "%08u", i));
        edge_receive(edge, FROM_PHONE, text_of(request));
    }
    uint64_t refused = counter_read(&edge->counters.causes[CAUSE_CONTROL_BUSY]);
    CU_ASSERT(refused > 0 && refused == edge->transport.count);
    edge->control_is_stalled = false;
    edge_wait(edge, 4);
    CU_ASSERT_EQUAL(counter_read(&edge->counters.totals[COUNTER_REQUESTS_FORWARDED]),
                    SENT - refused);
    edge_stop(edge);
}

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
        CU_ASSERT_FATAL(!cause || unit_text_is(text, "well formed"));
        CU_ASSERT(!sip_has(&message, sent->to_phone ? HEADER_P_CHARGING_VECTOR
                                                    : HEADER_P_PREFERRED_IDENTITY));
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
    static const unsigned statuses[] = {100, 180, 200, 200, 302, 401, 486, 503};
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

static void mutated_traffic_yields_well_formed_messages_and_leaks_nothing(void)
{
    struct edge *edge = with_radio_phone();
    uint64_t seed = 10;
    for (unsigned round = 0; round < 20000; round++) {
        const struct text requests[] = {text_of(sample_invite),
                                        TEXT(PHONE_REQUEST("REGISTER", AKA)),
                                        TEXT(PHONE_REQUEST("SUBSCRIBE", SERVICE_ROUTE)),
                                        core_request("INVITE"),
                                        core_request("CANCEL"),
                                        core_request("ACK"),
                                        core_request("MESSAGE")};
        uint32_t kind = draw_below(&seed, LENGTH_OF(requests));
        size_t before = edge->transport.count;
        feed(edge, &seed, kind < 3 ? FROM_PHONE : FROM_CORE, renumbered(requests[kind], round));
        if (edge->transport.count > before)
            answer_at_random(edge, &seed,
                             &edge->transport.list[(edge->transport.count - 1) %
                                                   LENGTH_OF(edge->transport.list)]);
        edge_wait(edge, round % 400 ? 20 : 200000);
        if (round % 400 == 0)
            register_phone(edge, PHONE_REQUEST("REGISTER", RADIO));
    }
    CU_ASSERT(counter_read(&edge->counters.totals[COUNTER_CALLS_ANSWERED]) > 100);
    CU_ASSERT(counter_read(&edge->counters.totals[COUNTER_CHALLENGES]) > 20);
    edge_wait(edge, UINT64_C(101000000));
    CU_ASSERT(!transactions(edge) && !pool_used(&edge->proxy.dialogs.pool) &&
              !store_bytes_used(&edge->proxy.store));
    CU_ASSERT(!pool_used(&edge->pcscf.queries) && !pool_used(&edge->registrar.registrations) &&
              !pool_used(&edge->registrar.sa_indexes));
    edge_stop(edge);
}

SUITE(proxy, TEST(invite_to_the_core_follows_timers_a_and_b_then_g_and_h_of_the_radio),
      TEST(invite_to_a_phone_has_the_radios_timers_only_if_it_is_on_one),
      TEST(other_requests_follow_timers_e_and_f_and_never_get_408),
      TEST(timer_c_restarts_at_each_ring_and_then_cancels),
      TEST(ack_stops_timer_g_and_a_late_2xx_still_passes),
      TEST(answered_call_keeps_no_message_and_its_dialog_times_out),
      TEST(failure_that_could_not_be_relayed_is_not_acknowledged),
      TEST(stalled_control_thread_means_503_and_loses_nothing),
      TEST(mutated_traffic_yields_well_formed_messages_and_leaks_nothing));
