/* Admission, the rate limits and RFC 7339, with the backlog and the time passed in. */
#include <stdio.h>

#include "flows.h"
#include "ibcf/precedence.h"
#include "pcscf/precedence.h"
#include "proxy/overload/preclassifier.h"

#define SOS "urn:service:sos"

static struct edge *start(const char *overload)
{
    char lines[512];
    snprintf(lines, sizeof lines,
             "  reg_event: false\n"
             "  emergency: {allow_unregistered: true, next_hops: ['sip:198.18.2.2']}\n"
             "overload: {%s}\n",
             overload);
    return register_phone(edge_start_with(lines), PHONE_REQUEST("REGISTER", ""));
}

static uint64_t forwarded(const struct edge *edge)
{
    return counter_read(&edge->proxy.counters->totals[COUNTER_REQUESTS_FORWARDED]);
}

static uint64_t met(const struct edge *edge, enum cause cause)
{
    return counter_read(&edge->proxy.counters->causes[cause]);
}

/* Sends so many copies, each with a branch of its own. Returns how many were sent on. */
static uint64_t offer(struct edge *edge, enum sender sender, unsigned count, const char *request)
{
    static unsigned serial;
    const char *branch = strstr(request, "z9hG4bK") + strlen("z9hG4bK");
    uint64_t before = forwarded(edge);
    for (char copy[1024]; count--;) {
        snprintf(copy, sizeof copy, "%.*s%u%s", (int)(branch - request), request, ++serial, branch);
        edge_receive(edge, sender, text_of(copy));
    }
    return forwarded(edge) - before;
}

static uint64_t messages(struct edge *edge, unsigned count)
{
    return offer(edge, FROM_PHONE, count, PHONE_REQUEST("MESSAGE", SERVICE_ROUTE));
}

static uint64_t from_stranger(struct edge *edge, unsigned stranger, unsigned count,
                              const char *request)
{
    edge->phone_number = stranger;
    uint64_t passed = offer(edge, FROM_PHONE, count, request);
    edge->phone_number = 0;
    return passed;
}

#define PLAIN_REGISTER PHONE_REQUEST("REGISTER", "")
#define REGISTER_WITH(to, contact) REGISTER_ENDING(to, contact ">\r\n")
#define REGISTER_ENDING(to, rest) \
    "REGISTER sip:ims.example.org SIP/2.0\r\nVia: SIP/2.0/UDP 198.18.1.20;branch=z9hG4bK\r\n" \
    "From: <sip:a@b>;tag=1\r\nTo: <sip:a@b>" to "\r\nCall-ID: 1\r\nCSeq: 1 REGISTER\r\n" \
    "Contact: <sip:198.18.1.20" rest "\r\n"
#define ANSWER \
    PHONE_REQUEST("REGISTER", "Authorization: Digest username=\"a@b\", response=\"1\"\r\n")

static void press(struct edge *edge, unsigned sixteenths)
{
    admission_note_backlog(&edge->proxy, USUAL_BACKLOG / 16 * sixteenths);
}

static void press_for(struct edge *edge, unsigned sixteenths, unsigned milliseconds)
{
    for (press(edge, sixteenths); milliseconds; milliseconds -= 4) {
        edge_wait(edge, 4);
        press(edge, sixteenths);
    }
}

static void only_a_backlog_that_stands_is_an_overload(void)
{
    struct edge *edge = start("");
    for (unsigned burst = 0; burst < 10; burst++) {
        press_for(edge, 11, 196);
        CU_ASSERT_EQUAL(from_stranger(edge, burst + 1, 1, PLAIN_REGISTER), 1);
        press(edge, 0);
    }
    press(edge, 14);
    edge_wait(edge, 200); /* the worker does not run */
    press(edge, 14);
    CU_ASSERT_EQUAL(messages(edge, 1), 1);
    CU_ASSERT_EQUAL(from_stranger(edge, 20, 1, PLAIN_REGISTER), 0);
    press_for(edge, 14, 196);
    CU_ASSERT_EQUAL(messages(edge, 1), 0);
    press(edge, 0);
    CU_ASSERT_EQUAL(messages(edge, 1), 1);
    press(edge, 14); /* the same overload */
    CU_ASSERT_EQUAL(messages(edge, 1), 0);
    press(edge, 0);
    edge_wait(edge, 1000);
    press(edge, 14);
    CU_ASSERT_EQUAL(messages(edge, 1), 1);
    edge_stop(edge);

    edge = start("enabled: false, patience: 0ms");
    press(edge, 16);
    CU_ASSERT_EQUAL(messages(edge, 1), 1);
    edge_stop(edge);
}

static void full_backlog_gets_a_tenth_of_the_patience(void)
{
    struct edge *edge = start("");
    press_for(edge, 15, 16);
    CU_ASSERT_EQUAL(messages(edge, 1), 1);
    press_for(edge, 15, 4);
    CU_ASSERT_EQUAL(messages(edge, 1), 0);
    edge_stop(edge);
}

static uint64_t calls(struct edge *edge, unsigned count)
{
    return offer(edge, FROM_PHONE, count, PHONE_REQUEST("INVITE", SERVICE_ROUTE));
}

static uint64_t priority_calls(struct edge *edge)
{
    char request[512];
    struct text invite = core_request("INVITE");
    snprintf(request, sizeof request, "%.*sResource-Priority: ets.0\r\n\r\n",
             (int)invite.length - 2, invite.data);
    return offer(edge, FROM_CORE, 1, request);
}

static void brief_overload_refuses_nothing_that_will_come_again(void)
{
    struct edge *edge = start("");
    for (unsigned spell = 0; spell < 2; spell++) {
        uint64_t refused = met(edge, CAUSE_OVERLOADED), dropped = met(edge, CAUSE_OVERLOAD_DROPPED);
        press_for(edge, 14, 200 + 3996);
        CU_ASSERT(!messages(edge, 1) && !calls(edge, 1));
        CU_ASSERT(!from_stranger(edge, 1, 1, PLAIN_REGISTER));
        CU_ASSERT_EQUAL(met(edge, CAUSE_OVERLOAD_DROPPED), dropped + 3);
        CU_ASSERT_EQUAL(met(edge, CAUSE_OVERLOADED), refused);
        press(edge, 16);
        CU_ASSERT_EQUAL(priority_calls(edge), 1);
        press_for(edge, 14, 4);
        CU_ASSERT(!messages(edge, 1) && !calls(edge, 1));
        CU_ASSERT_EQUAL(met(edge, CAUSE_OVERLOADED), refused + 2);
        press(edge, 16);
        CU_ASSERT(!priority_calls(edge));
        press(edge, 0);
        edge_wait(edge, 1000);
    }
    edge_stop(edge);
}

static void call_that_triage_has_let_in_is_dropped_only_from_a_long_backlog(void)
{
    struct edge *edge = start("");
    press_for(edge, 10, 2000);
    press(edge, 13);
    CU_ASSERT(calls(edge, 1) && !messages(edge, 1));
    press(edge, 14);
    CU_ASSERT(!calls(edge, 1));
    edge_stop(edge);
}

static void number_is_ordinary_at_a_glance_only_if_it_is_when_read(void)
{
    static const struct {
        const char *uri;
        bool is_ordinary;
    } targets[] = {{"tel:+155501001", true},       {"sip:1234567", true},
                   {"sip:far@a SIP/2.0", true},    {"tel:5555 SIP/2.0", true},
                   {"tel:116117 SIP/2.0", false},  {"sip:+116117@a SIP/2.0", false},
                   {"tel:116-117 SIP/2.0", false}, {"sip:11611%37@a SIP/2.0", false},
                   {"tel:116117", false},          {"tel:7105550100 SIP/2.0", false},
                   {"tel:7105550", false},         {"urn:1234567", false}};
    struct edge *edge = register_phone(
        edge_start_with("  reg_event: false\n  priority: {dial_strings: {'710': ets.0}}\n"
                        "  emergency: {numbers: {116117: 'urn:service:sos'},\n"
                        "    next_hops: ['sip:198.18.2.2']}\n"),
        PLAIN_REGISTER);
    const struct flow *flow = &edge->proxy.flows->arrays.flows[1];
    CU_ASSERT_FATAL(flow->state.profile != NULL);
    for (size_t i = 0; i < LENGTH_OF(targets); i++) {
        char start[64];
        snprintf(start, sizeof start, "INVITE %s", targets[i].uri);
        CU_ASSERT_EQUAL(priority_is_surely_ordinary(&edge->proxy, flow, padded_string(start)),
                        targets[i].is_ordinary);
    }
    edge_stop(edge);
}

static void work_is_shed_in_order_of_precedence_and_leaves_no_state(void)
{
    struct edge *edge = start("patience: 0ms");
    for (unsigned pressure = 5; pressure <= 16; pressure++) {
        press(edge, pressure);
        uint64_t before = forwarded(edge);
        uint32_t transactions = transactions_used(&edge->proxy.transactions);
        CU_ASSERT_EQUAL(from_stranger(edge, pressure, 1, PLAIN_REGISTER), pressure < 6);
        CU_ASSERT_EQUAL(from_stranger(edge, pressure, 1, REGISTER_WITH(";tag=2", "")) > 0 &&
                            pressure >= 6,
                        false);
        CU_ASSERT_EQUAL(messages(edge, 1), pressure < 8);
        CU_ASSERT_EQUAL(offer(edge, FROM_PHONE, 1, PLAIN_REGISTER), pressure < 8);
        CU_ASSERT_EQUAL(priority_calls(edge), pressure < 15);
        CU_ASSERT_EQUAL(offer(edge, FROM_PHONE, 1, PHONE_REQUEST_FOR("INVITE", SOS, "")), 1);
        CU_ASSERT(pressure < 6 || transactions_used(&edge->proxy.transactions) - transactions ==
                                      forwarded(edge) - before);
    }
    edge_stop(edge);
}

static void refusals_are_rationed_and_the_rest_is_dropped(void)
{
    struct edge *edge = start("patience: 0ms, phone_rate: 0, refusals: 50");
    press(edge, 14);
    CU_ASSERT_EQUAL(messages(edge, 300), 0);
    CU_ASSERT(met(edge, CAUSE_OVERLOADED) == 256 && met(edge, CAUSE_OVERLOAD_DROPPED) == 44);
    press(edge, 8);    /* here what cannot be refused is admitted, and earns half a refusal */
    messages(edge, 7); /* which first pays for those drops */
    CU_ASSERT_EQUAL(messages(edge, 300), 200);
    edge_wait(edge, 500);
    press(edge, 14);
    messages(edge, 100);
    CU_ASSERT_EQUAL(met(edge, CAUSE_OVERLOADED), 256 + 100 + 10);
    edge_stop(edge);
}

static void mild_overload_is_answered_in_full_and_drops_use_up_the_refusals_of_a_heavy_one(void)
{
    struct edge *edge = start("patience: 0ms, phone_rate: 0");
    press(edge, 14);
    messages(edge, 256);
    for (unsigned excess = 1; excess <= 20; excess += 19) {
        uint64_t refused = met(edge, CAUSE_OVERLOADED);
        for (unsigned round = 0; round < 50; round++) {
            press(edge, 7);
            messages(edge, 10);
            press(edge, 14);
            messages(edge, excess);
        }
        refused = met(edge, CAUSE_OVERLOADED) - refused;
        CU_ASSERT(excess == 1 ? refused == 50 && !met(edge, CAUSE_OVERLOAD_DROPPED) : refused < 12);
    }
    edge_stop(edge);
}

static void lasting_overload_shortens_the_backlog_until_the_worker_is_idle(void)
{
    struct edge *edge = start("");
    const struct admission *admission = &edge->proxy.admission;
    press_for(edge, 7, 2000); /* strangers alone are shed, and that lowers no mark */
    CU_ASSERT_EQUAL(messages(edge, 1), 1);
    press_for(edge, 10, 2000);
    press(edge, 2);
    CU_ASSERT(admission_is_closed_to(admission, PRECEDENCE_ORDINARY));
    press(edge, 1);
    CU_ASSERT_EQUAL(messages(edge, 1), 1);
    press(edge, 14);
    CU_ASSERT_EQUAL(admission->pressure, 14); /* below priority's mark */
    for (unsigned turn = 0; turn < 20; turn++)
        admission_note_idle(&edge->proxy);
    press(edge, 7);
    CU_ASSERT_EQUAL(messages(edge, 1), 1);

    press_for(edge, 10, 2000);
    press(edge, 0);
    edge_wait(edge, 1000);
    press_for(edge, 7, 260);
    CU_ASSERT_EQUAL(messages(edge, 1), 1);
    edge_stop(edge);
}

static void idle_for(struct edge *edge, unsigned milliseconds)
{
    for (press(edge, 0); milliseconds; milliseconds--) {
        edge_wait(edge, 1);
        for (unsigned turn = 0; turn < 3; turn++)
            admission_note_idle(&edge->proxy);
    }
}

/* After an overload, a backlog comes and goes for two seconds. */
static void bursts_are_shed_only_while_they_outweigh_the_idle_time(void)
{
    static const struct {
        unsigned high, idle; /* milliseconds of each cycle */
        bool is_shed;
    } loads[] = {{4, 16, false}, {20, 80, false}, {8, 12, false},
                 {16, 4, true},  {100, 40, true}, {40, 0, true}};
    for (size_t i = 0; i < LENGTH_OF(loads); i++) {
        struct edge *edge = start("");
        press_for(edge, 11, 400);
        for (unsigned time = 0; time < 2000; time += loads[i].high + loads[i].idle) {
            for (unsigned high = 0; high < loads[i].high; high++) {
                edge_wait(edge, 1);
                press(edge, 11);
            }
            idle_for(edge, loads[i].idle);
        }
        press(edge, 11);
        CU_ASSERT_EQUAL(messages(edge, 1), !loads[i].is_shed);
        edge_stop(edge);
    }
}

static void strangers_word_for_an_emergency_is_taken_only_so_often(void)
{
    struct edge *edge = start("patience: 0ms, emergency_rate: 20, burst: 1s");
    press(edge, 16);
    CU_ASSERT_EQUAL(from_stranger(edge, 1, 50, PHONE_REQUEST_FOR("INVITE", SOS, "")), 2);
    uint64_t passed = 0;
    for (unsigned stranger = 2; stranger < 50; stranger++)
        passed += from_stranger(edge, stranger, 1, PHONE_REQUEST_FOR("INVITE", SOS, ""));
    CU_ASSERT_EQUAL(passed, 18);
    CU_ASSERT_EQUAL(offer(edge, FROM_PHONE, 50, PHONE_REQUEST_FOR("INVITE", SOS, "")), 50);
    edge_stop(edge);
}

static void emergency_registration_is_spared_in_either_form(void)
{
    struct edge *edge = start("patience: 0ms");
    press(edge, 16);
    CU_ASSERT_EQUAL(from_stranger(edge, 1, 1, REGISTER_WITH("", ";sos")), 1);
    CU_ASSERT_EQUAL(from_stranger(edge, 2, 1, REGISTER_ENDING("", ">;sos\r\n")), 1);
    CU_ASSERT_EQUAL(from_stranger(edge, 3, 1, REGISTER_ENDING("", ">;soso\r\n")), 0);
    edge_stop(edge);
}

static uint64_t admitted(struct edge *edge, unsigned stranger, unsigned count, const char *request)
{
    uint64_t before = met(edge, CAUSE_OVERLOADED);
    from_stranger(edge, stranger, count, request);
    return count - (met(edge, CAUSE_OVERLOADED) - before);
}

static void each_admitted_register_earns_its_source_one_answer_to_a_challenge(void)
{
    struct edge *edge = start("patience: 0ms");
    from_stranger(edge, 1, 3, PLAIN_REGISTER);
    from_stranger(edge, 2, 1, PLAIN_REGISTER);
    from_stranger(edge, 4, 100, PLAIN_REGISTER);
    press(edge, 7);
    CU_ASSERT_EQUAL(admitted(edge, 1, 1, PLAIN_REGISTER), 0); /* and that uses one up */
    CU_ASSERT_EQUAL(admitted(edge, 4, 100, ANSWER), CHALLENGES_PER_SOURCE);
    CU_ASSERT_EQUAL(admitted(edge, 3, 1, ANSWER), 0);
    CU_ASSERT_EQUAL(admitted(edge, 1, 5, ANSWER), 2);
    edge_wait(edge, CHALLENGE_LIFETIME);
    press(edge, 7);
    CU_ASSERT_EQUAL(admitted(edge, 2, 1, ANSWER), 0);
    edge_stop(edge);
}

static void strangers_leave_the_control_thread_to_refreshes_and_emergencies(void)
{
    struct edge *edge = start("phone_rate: 0");
    const unsigned *parked = &edge->proxy.admission.parked;
    edge->control_is_stalled = true;
    for (unsigned stranger = 3; stranger < 3000; stranger++)
        from_stranger(edge, stranger, 1, PLAIN_REGISTER);
    CU_ASSERT_EQUAL(*parked, QUERY_LIMIT / 2);
    for (unsigned waited = 0; waited < 4000; waited += 500) {
        CU_ASSERT_EQUAL(met(edge, CAUSE_CONTROL_BUSY), met(edge, CAUSE_OVERLOAD_DROPPED));
        edge_wait(edge, 500);
        from_stranger(edge, 3000 + waited, 1, PLAIN_REGISTER);
    }
    CU_ASSERT_EQUAL(met(edge, CAUSE_CONTROL_BUSY), met(edge, CAUSE_OVERLOAD_DROPPED) + 1);
    CU_ASSERT(text_holds_nocase(edge_latest(edge, TO_PHONE, "SIP/2.0 503")->text,
                                TEXT("\r\nRetry-After: ")));
    offer(edge, FROM_PHONE, 2000, PLAIN_REGISTER);
    unsigned refreshes = *parked - QUERY_LIMIT / 2;
    CU_ASSERT_EQUAL(refreshes, 818); /* four fifths of the 1,022 that are left to refreshes */
    from_stranger(edge, 2, 1, REGISTER_WITH("", ";sos"));
    CU_ASSERT_EQUAL(*parked, QUERY_LIMIT / 2 + refreshes + 1);
    edge->control_is_stalled = false;
    edge_wait(edge, 4);
    CU_ASSERT_EQUAL(*parked, 0);
    edge_stop(edge);
}

static void each_phone_and_source_has_its_own_rate(void)
{
    struct edge *edge = start("phone_rate: 10, source_rate: 5, burst: 2s");
    CU_ASSERT_EQUAL(messages(edge, 50), 20);
    CU_ASSERT_EQUAL(met(edge, CAUSE_PHONE_RATE_EXCEEDED), 30);
    CU_ASSERT_EQUAL(offer(edge, FROM_PHONE, 50, PHONE_REQUEST_FOR("INVITE", SOS, "")), 20);
    edge_wait(edge, 400);
    CU_ASSERT_EQUAL(messages(edge, 50), 4);
    from_stranger(edge, 1, 50, PLAIN_REGISTER);
    CU_ASSERT_EQUAL(met(edge, CAUSE_SOURCE_RATE_EXCEEDED), 40);
    CU_ASSERT_EQUAL(from_stranger(edge, 2, 1, PLAIN_REGISTER), 1);
    edge_stop(edge);
}

static void busy_sender_keeps_its_bucket_among_many_and_none_pays_for_it(void)
{
    static struct rates rates;
    const struct rate rate = {10, 1000};
    unsigned busy = 0, others = 0;
    for (uint64_t i = 1; i <= 100000; i++) {
        busy += rates_take(&rates, 7, rate, 1000 + i / 100);
        others += rates_take(&rates, fingerprint_mix(1, i), rate, 1000 + i / 100);
    }
    CU_ASSERT(busy == 20 && others == 100000);
}

static void ipv6_source_is_its_prefix(void)
{
    struct ip_address address;
    ip_parse(TEXT("2001:db8:1:ffff::9"), &address);
    struct ip_address source = source_of(&address, 52);
    CU_ASSERT_STRING_EQUAL(ip_string(&source).string, "2001:db8:1:f000::");
    ip_parse(TEXT("198.18.1.9"), &address);
    source = source_of(&address, 52);
    CU_ASSERT(ip_equal(&source, &address));
}

/* The core answers the latest MESSAGE that it got, with these in place of our offer. */
static void core_asks(struct edge *edge, const char *values)
{
    char text[1024];
    struct text ok = response_to(edge_latest(edge, TO_CORE, "MESSAGE"), 200, "");
    const char *at = memmem(ok.data, ok.length, SIP_OVERLOAD_OFFER, strlen(SIP_OVERLOAD_OFFER));
    CU_ASSERT_FATAL(at != NULL);
    snprintf(text, sizeof text, "%.*s%s%.*s", (int)(at - ok.data), ok.data, values,
             TEXT_ARGUMENTS(text_between(at + strlen(SIP_OVERLOAD_OFFER), text_end(ok))));
    edge_receive(edge, FROM_CORE, text_of(text));
}

static void next_hops_reduction_holds_by_sequence_and_validity(void)
{
    static const struct {
        const char *values;
        unsigned wait, passed;
    } steps[] = {
        {";oc=30;oc-algo=\"loss\";oc-seq=10.5", 496, 7},
        {";oc=90;oc-seq=10.49999", 0, 7}, /* late */
        {";oc=90;oc-seq=10.50", 4, 10},   /* a copy, and then the default validity is over */
        {";oc=50;oc-validity=2000;oc-seq=3.0", 1000, 5},
        {";oc=101;oc-seq=4.0", 0, 5},
        {";oc=10;oc-algo=\"rate\";oc-seq=4.0", 0, 5},
        {";oc;oc-validity=9;oc-seq=4.0", 0, 5},
        {";oc=10;oc-seq=4.x", 0, 5},
        {";oc=50;oc-validity=0;oc-seq=999999999999.0", 0, 10},
        {";oc=50;oc-seq=999999999998.0", 0, 10},
        {";oc=20;oc-validity=4000000000;oc-seq=1.0", 0, 8}, /* it has overflowed */
    };
    struct edge *edge = start("");
    messages(edge, 1);
    const _Atomic uint64_t *held = &edge->proxy.counters->totals[COUNTER_REQUESTS_THROTTLED];
    for (size_t i = 0; i < LENGTH_OF(steps); i++) {
        core_asks(edge, steps[i].values);
        edge_wait(edge, steps[i].wait);
        uint64_t before = counter_read(held);
        messages(edge, 10);
        CU_ASSERT_EQUAL(10 - (counter_read(held) - before), steps[i].passed);
    }
    core_asks(edge, ";oc=100;oc-validity=4000000000;oc-seq=2.0");
    uint64_t before = counter_read(held);
    offer(edge, FROM_PHONE, 1, PHONE_REQUEST_FOR("INVITE", SOS, ""));
    offer(edge, FROM_PHONE, 1, REGISTER_WITH("", ";sos"));
    CU_ASSERT_EQUAL(counter_read(held), before);
    CU_ASSERT(edge->proxy.throttles.last_expiry <= edge->proxy.now + 60000);
    edge_stop(edge);
}

static void refresh_with_authorised_priority_is_not_held_back(void)
{
    struct edge *edge = register_phone(
        edge_start_with(
            "  reg_event: false\n  users: {'tel:+15550100101': {priorities: [wps.1]}}\n"),
        PLAIN_REGISTER);
    messages(edge, 1);
    core_asks(edge, ";oc=100;oc-seq=1.0");
    offer(edge, FROM_PHONE, 1, PHONE_REQUEST("REGISTER", "Resource-Priority: wps.1\r\n"));
    CU_ASSERT_EQUAL(met(edge, CAUSE_NEXT_HOP_OVERLOADED), 0);
    offer(edge, FROM_PHONE, 1, PHONE_REQUEST("REGISTER", "Resource-Priority: wps.0\r\n"));
    CU_ASSERT_EQUAL(met(edge, CAUSE_NEXT_HOP_OVERLOADED), 1);
    edge_stop(edge);
}

static void call_that_offers_overload_control_is_left_to_the_parser(void)
{
    static struct policy policy;
    static struct proxy proxy;
    proxy.policy = &policy;
#define VIA(parameters) "Via: SIP/2.0/UDP a;branch=z9hG4bK1" parameters "\r\n"
#define CALL(lines) padded_string("INVITE sip:b SIP/2.0\r\n" lines "CSeq: 1 INVITE\r\n\r\n")
    CU_ASSERT(border_is_surely_ordinary(&proxy, NULL, CALL(VIA("") "To: <sip:b>\r\n")));
    CU_ASSERT(border_is_surely_ordinary(&proxy, NULL, CALL("To: <sip:b>\r\n" VIA(";ob"))));
    CU_ASSERT(!border_is_surely_ordinary(&proxy, NULL, CALL(VIA(";OC") "To: <sip:b>\r\n")));
    CU_ASSERT(!border_is_surely_ordinary(&proxy, NULL, CALL("To: <sip:b>\r\n" VIA(";oc"))));
    CU_ASSERT(!border_is_surely_ordinary(
        &proxy, NULL, CALL(VIA("") "To: <sip:b>\r\npriority: psap-callback\r\n")));
    CU_ASSERT(!border_is_surely_ordinary(
        &proxy, NULL, padded_string("INVITE tel:112 SIP/2.0\r\n" VIA("") "To: <sip:b>\r\n\r\n")));
}

static bool core_is_told(struct edge *edge, const char *values)
{
    offer(edge, FROM_CORE, 1,
          "OPTIONS sip:198.18.2.1 SIP/2.0\r\nVia: SIP/2.0/UDP "
          "198.18.2.2;branch=z9hG4bK" SIP_OVERLOAD_OFFER
          "\r\nFrom: <sip:c>;tag=1\r\nTo: <sip:d>\r\nCall-ID: 3\r\nCSeq: 1 OPTIONS\r\n\r\n");
    return text_holds_nocase(edge_latest(edge, TO_CORE, "SIP/2.0 200")->via.text, text_of(values));
}

static void neighbour_is_asked_for_the_share_that_was_shed_and_then_for_less(void)
{
    struct edge *edge = start("patience: 0ms");
    char request[512];
    struct text plain = core_request("MESSAGE");
    const char *at = memmem(plain.data, plain.length, "\r\nRoute", strlen("\r\nRoute"));
    snprintf(request, sizeof request, "%.*s" SIP_OVERLOAD_OFFER "%.*s", (int)(at - plain.data),
             plain.data, TEXT_ARGUMENTS(text_between(at, text_end(plain))));
    CU_ASSERT(core_is_told(edge, ";oc=0;oc-algo=\"loss\";oc-validity=0;oc-seq=4294966.272"));
    offer(edge, FROM_CORE, 5, request);
    answer(edge, FROM_PHONE, "MESSAGE", 202);
    CU_ASSERT(
        text_holds_nocase(edge_latest(edge, TO_CORE, "SIP/2.0 202")->via.text, TEXT(";oc=0;")));
    press(edge, 8);
    offer(edge, FROM_CORE, 4, request);
    messages(edge, 20); /* whose sender has not offered */
    edge_wait(edge, 100);
    CU_ASSERT(core_is_told(edge, ";oc=40;oc-algo=\"loss\";oc-validity=1000;oc-seq=4294966.372"));
    edge_wait(edge, 1000);
    CU_ASSERT(core_is_told(edge, ";oc=20;"));
    edge_wait(edge, 1000);
    CU_ASSERT(core_is_told(edge, ";oc=0;oc-algo=\"loss\";oc-validity=0;"));
    edge_stop(edge);
}

SUITE(overload, TEST(only_a_backlog_that_stands_is_an_overload),
      TEST(full_backlog_gets_a_tenth_of_the_patience),
      TEST(brief_overload_refuses_nothing_that_will_come_again),
      TEST(call_that_triage_has_let_in_is_dropped_only_from_a_long_backlog),
      TEST(number_is_ordinary_at_a_glance_only_if_it_is_when_read),
      TEST(work_is_shed_in_order_of_precedence_and_leaves_no_state),
      TEST(refusals_are_rationed_and_the_rest_is_dropped),
      TEST(mild_overload_is_answered_in_full_and_drops_use_up_the_refusals_of_a_heavy_one),
      TEST(bursts_are_shed_only_while_they_outweigh_the_idle_time),
      TEST(lasting_overload_shortens_the_backlog_until_the_worker_is_idle),
      TEST(strangers_word_for_an_emergency_is_taken_only_so_often),
      TEST(emergency_registration_is_spared_in_either_form),
      TEST(each_admitted_register_earns_its_source_one_answer_to_a_challenge),
      TEST(refresh_with_authorised_priority_is_not_held_back),
      TEST(call_that_offers_overload_control_is_left_to_the_parser),
      TEST(strangers_leave_the_control_thread_to_refreshes_and_emergencies),
      TEST(each_phone_and_source_has_its_own_rate),
      TEST(busy_sender_keeps_its_bucket_among_many_and_none_pays_for_it),
      TEST(ipv6_source_is_its_prefix), TEST(next_hops_reduction_holds_by_sequence_and_validity),
      TEST(neighbour_is_asked_for_the_share_that_was_shed_and_then_for_less));
