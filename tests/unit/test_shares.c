/* One sender floods a table in each way that it can, and the others must not notice. */
#include <stdio.h>

#include "flows.h"

#define SOS "urn:service:sos"
#define FAR "sip:far@ims.example.org"

enum { GREEDY, OTHER, NEWCOMER, CORE = -1 }; /* senders; the first three by their addresses */
enum { LARGE = 7000, HOUR = 3600000 };

struct shape {
    const char *method;
    const char *uri;
    bool is_in_dialog;
    unsigned padding;
    const char *headers; /* or NULL */
};

static uint64_t met(const struct edge *edge, enum cause cause)
{
    return counter_read(&edge->proxy.counters->causes[cause]);
}

static uint64_t forwarded(const struct edge *edge)
{
    return counter_read(&edge->proxy.counters->totals[COUNTER_REQUESTS_FORWARDED]);
}

/* Call 1 is each sender's dialog. */
static struct text request_of(int sender, struct shape shape, unsigned call, unsigned serial)
{
    static char text[LARGE + 1024];
    char host[32];
    snprintf(host, sizeof host, "198.18.%d.%d", sender == CORE ? 2 : 1,
             sender == CORE ? 2 : 20 + sender);
    snprintf(text, sizeof text,
             "%s %s SIP/2.0\r\nVia: SIP/2.0/UDP %s;branch=z9hG4bK%u\r\n"
             "From: <sip:user%d@b>;tag=1\r\nTo: <sip:user%d@b>%s\r\nCall-ID: %d-%u\r\n"
             "CSeq: %u %s\r\nContact: <sip:%s>\r\n%sPadding: x%.*u\r\n" SIP_NO_BODY,
             shape.method, shape.uri, host, serial, sender, sender,
             shape.is_in_dialog ? ";tag=far" : "", sender, call, serial, shape.method, host,
             shape.headers ? shape.headers : "", (int)shape.padding, 0U);
    return text_of(text);
}

static void deliver(struct edge *edge, int sender, struct text message)
{
    edge->phone_number = sender == CORE ? 0 : (unsigned)sender;
    edge_receive(edge, sender == CORE ? FROM_CORE : FROM_PHONE, message);
}

/* Whether a new request of this shape is sent on. */
static bool passes(struct edge *edge, int sender, struct shape shape)
{
    static unsigned serial = 1;
    uint64_t before = forwarded(edge);
    serial++;
    deliver(edge, sender, request_of(sender, shape, shape.is_in_dialog ? 1 : serial, serial));
    return forwarded(edge) > before;
}

static const struct shape registration = {"REGISTER", "sip:ims.example.org", false, 0, NULL};
static const struct shape call = {"INVITE", FAR, false, 0, NULL};
static const struct shape message = {"MESSAGE", FAR, false, 0, NULL};
static const struct shape emergency = {"INVITE", SOS, false, 0, NULL};

/* Lines that the test finds out, for the shapes to use. */
static char to_greedy_phone[128], along_dialog[2][256];

static void connect_call(struct edge *edge, int sender)
{
    deliver(edge, sender, request_of(sender, call, 1, 1));
    answer_with(edge, FROM_CORE, "INVITE", 200, "Contact: <sip:198.18.2.2>\r\n");
    snprintf(
        along_dialog[sender], sizeof *along_dialog, "Route: %.*s\r\n",
        TEXT_ARGUMENTS(sip_value(edge_latest(edge, TO_PHONE, "SIP/2.0 200"), HEADER_RECORD_ROUTE)));
}

static void register_sender(struct edge *edge, int sender)
{
    char binding[256];
    CU_ASSERT_FATAL(passes(edge, sender, registration));
    if (sender == GREEDY)
        snprintf(to_greedy_phone, sizeof to_greedy_phone, "Route: %.*s\r\n",
                 TEXT_ARGUMENTS(sip_value(edge_latest(edge, TO_CORE, "REGISTER"), HEADER_PATH)));
    snprintf(binding, sizeof binding,
             "Contact: <sip:198.18.1.%d>;expires=100000\r\nService-" SERVICE_ROUTE
             "P-Associated-URI: <sip:user%d@b>\r\n",
             20 + sender, sender);
    answer_with(edge, FROM_CORE, "REGISTER", 200, binding);
}

#define LIMITS(table) "phones: 100, dialogs_per_phone: 100000, " table
#define TRANSACTIONS "transactions: 8000"
#define MEMORY "message_memory: 4"
#define DIALOGS "dialogs: 2000"

static struct edge *start_phones(const char *limits, const char *overload)
{
    char lines[256];
    snprintf(lines, sizeof lines,
             "  reg_event: false\n"
             "  emergency: {allow_unregistered: true, next_hops: ['sip:198.18.2.2']}\n"
             "overload: {%s}\n",
             overload);
    struct edge *edge = edge_start_limited(false, limits, lines);
    for (int sender = GREEDY; sender <= OTHER; sender++) {
        register_sender(edge, sender);
        connect_call(edge, sender);
    }
    return edge;
}

#define NO_RATES "phone_rate: 0, source_rate: 0, emergency_rate: 0"

/* `greedy` has further settings of that peer's. */
static struct edge *start_peers(const char *limits, const char *greedy)
{
    char lines[512];
    snprintf(
        lines, sizeof lines,
        "%s  - {name: other, trusted: true, sources: [198.18.1.21], domains: [other.example.net],"
        " next_hops: ['sip:198.18.1.21']}\n",
        greedy);
    struct edge *edge = edge_start_limited(true, limits, lines);
    connect_call(edge, GREEDY);
    connect_call(edge, OTHER);
    return edge;
}

static struct shape within(int sender, const char *method)
{
    return (struct shape){method, "sip:198.18.2.2", true, 0, along_dialog[sender]};
}

/* In hundredths of its capacity. */
static unsigned fullest_table(const struct edge *edge)
{
    const struct shares *shares = &edge->proxy.shares;
    uint64_t fullest = 0;
    for (unsigned i = 0; i < shares->ledger_count; i++) {
        const struct ledger *ledger = shares->ledgers[i];
        uint64_t level = ledger->terms.level(ledger) * UINT64_C(100) / ledger->terms.capacity;
        if (ledger->charges && level > fullest)
            fullest = level;
    }
    return (unsigned)fullest;
}

/* Until its share stops it, and a while longer. */
static void flood(struct edge *edge, int sender, struct shape shape)
{
    uint64_t enough = met(edge, CAUSE_SHARE_EXCEEDED) + 200;
    for (unsigned sent = 0; sent < 20000 && met(edge, CAUSE_SHARE_EXCEEDED) < enough; sent++)
        passes(edge, sender, shape);
    CU_ASSERT_EQUAL(met(edge, CAUSE_SHARE_EXCEEDED), enough);
}

static void others_are_served(struct edge *edge)
{
    CU_ASSERT(passes(edge, OTHER, call));
    CU_ASSERT(passes(edge, OTHER, message));
    CU_ASSERT(passes(edge, OTHER, emergency));
    CU_ASSERT(passes(edge, OTHER, within(OTHER, "BYE")));
    CU_ASSERT(!edge->proxy.policy->pcscf.access || passes(edge, NEWCOMER + 1, registration));
}

static void all_is_given_back(struct edge *edge)
{
    edge_wait(edge, HOUR);
    CU_ASSERT_EQUAL(edge->proxy.shares.charges, 0);
    for (unsigned i = 0; i < edge->proxy.shares.ledger_count; i++)
        CU_ASSERT_EQUAL(edge->proxy.shares.ledgers[i]->held_by_strangers, 0);
    CU_ASSERT(passes(edge, GREEDY, call));
    edge_stop(edge);
}

struct greed {
    const char *limits;
    int sender;
    struct shape shape;
};

static void try_greed(struct edge *edge, const struct greed *greed)
{
    flood(edge, greed->sender, greed->shape);
    CU_ASSERT(fullest_table(edge) >= 75 && fullest_table(edge) < 96);
    others_are_served(edge);
    bool has_spent_its_emergencies = !strcmp(greed->shape.uri, SOS);
    CU_ASSERT(has_spent_its_emergencies || passes(edge, GREEDY, emergency));
    CU_ASSERT(passes(edge, GREEDY, within(GREEDY, "BYE")));
    all_is_given_back(edge);
}

static void one_phone_or_source_gets_most_of_a_table_and_never_all(void)
{
    static const struct greed greeds[] = {
        {LIMITS(TRANSACTIONS), GREEDY, {"MESSAGE", FAR, false, 0, NULL}},
        {LIMITS(TRANSACTIONS), GREEDY, {"MESSAGE", SOS, false, 0, NULL}},
        {LIMITS(TRANSACTIONS), GREEDY, {"INFO", "sip:198.18.2.2", true, 0, along_dialog[GREEDY]}},
        {LIMITS(TRANSACTIONS), CORE, {"MESSAGE", FAR, false, 0, to_greedy_phone}},
        {LIMITS(MEMORY), GREEDY, {"MESSAGE", FAR, false, LARGE, NULL}},
        {LIMITS(MEMORY), GREEDY, {"INVITE", SOS, false, LARGE, NULL}},
        {LIMITS(MEMORY), GREEDY, {"INFO", "sip:198.18.2.2", true, LARGE, along_dialog[GREEDY]}},
        {LIMITS(MEMORY), NEWCOMER, {"REGISTER", "sip:ims.example.org", false, LARGE, NULL}},
        {LIMITS(MEMORY), NEWCOMER, {"INVITE", SOS, false, LARGE, NULL}},
        {LIMITS(DIALOGS), GREEDY, {"INVITE", FAR, false, 0, NULL}},
        {LIMITS(DIALOGS), GREEDY, {"INVITE", SOS, false, 0, NULL}},
        {LIMITS(DIALOGS), CORE, {"INVITE", FAR, false, 0, to_greedy_phone}},
    };
    for (size_t i = 0; i < LENGTH_OF(greeds); i++)
        try_greed(start_phones(greeds[i].limits, NO_RATES), &greeds[i]);
}

static void one_peer_gets_most_of_a_table_and_never_all(void)
{
    static const struct greed greeds[] = {
        {LIMITS(TRANSACTIONS), GREEDY, {"OPTIONS", FAR, false, 0, NULL}},
        {LIMITS(TRANSACTIONS), GREEDY, {"INVITE", SOS, false, 0, NULL}},
        {LIMITS(TRANSACTIONS), GREEDY, {"INFO", "sip:198.18.2.2", true, 0, along_dialog[GREEDY]}},
        {LIMITS(TRANSACTIONS), CORE, {"MESSAGE", "sip:b@example.net", false, 0, NULL}},
        {LIMITS(MEMORY), GREEDY, {"MESSAGE", FAR, false, LARGE, NULL}},
        {LIMITS(MEMORY), GREEDY, {"INVITE", SOS, false, LARGE, NULL}},
        {LIMITS(DIALOGS), GREEDY, {"INVITE", FAR, false, 0, NULL}},
        {LIMITS(DIALOGS), GREEDY, {"INVITE", SOS, false, 0, NULL}},
        {LIMITS(DIALOGS), CORE, {"INVITE", "sip:b@example.net", false, 0, NULL}},
    };
    for (size_t i = 0; i < LENGTH_OF(greeds); i++)
        try_greed(start_peers(greeds[i].limits, "    trusted: true\n"), &greeds[i]);
}

static void peer_at_its_share_may_dial_an_emergency_behind_an_outside_line(void)
{
    struct edge *edge =
        start_peers(LIMITS(TRANSACTIONS),
                    "    screening: {from_peer: {numbers: [{prefix: '9', replace: ''}]}}\n");
    flood(edge, GREEDY, message);
    CU_ASSERT(!passes(edge, GREEDY, (struct shape){"INVITE", "tel:9113", false, 0, NULL}));
    CU_ASSERT(passes(edge, GREEDY, (struct shape){"INVITE", "tel:9112", false, 0, NULL}));
    all_is_given_back(edge);
}

static void ordinary_calls_leave_a_peer_its_requests_inside_an_emergency_call(void)
{
    struct edge *edge = start_peers(LIMITS(""), "    limits: {requests_per_second: 5}\n");
    char route[256];
    deliver(edge, GREEDY, request_of(GREEDY, emergency, 0, 0));
    answer_with(edge, FROM_CORE, "INVITE", 200, "Contact: <sip:198.18.2.2>\r\n");
    snprintf(
        route, sizeof route, "Route: %.*s\r\n",
        TEXT_ARGUMENTS(sip_value(edge_latest(edge, TO_PHONE, "SIP/2.0 200"), HEADER_RECORD_ROUTE)));
    while (passes(edge, GREEDY, within(GREEDY, "INFO")))
        continue;
    uint64_t before = forwarded(edge);
    deliver(edge, GREEDY,
            request_of(GREEDY, (struct shape){"INFO", "sip:198.18.2.2", true, 0, route}, 0, 7));
    CU_ASSERT(met(edge, CAUSE_PEER_RATE_EXCEEDED) == 1 && forwarded(edge) == before + 1);
    edge_stop(edge);
}

/* By its share, and by its rate. */
static void other_dialogs_leave_a_sender_its_requests_inside_an_emergency_call(void)
{
    enum { BY_PHONES_SHARE, BY_PHONES_RATE, BY_PEERS_SHARE, HINDRANCES };
    for (int hindrance = 0; hindrance < HINDRANCES; hindrance++) {
        struct edge *edge =
            hindrance == BY_PEERS_SHARE
                ? start_peers(LIMITS(TRANSACTIONS), "    trusted: true\n")
                : start_phones(LIMITS(TRANSACTIONS),
                               hindrance == BY_PHONES_RATE ? "phone_rate: 10" : NO_RATES);
        char route[256];
        deliver(edge, GREEDY, request_of(GREEDY, emergency, 0, 0));
        answer_with(edge, FROM_CORE, "INVITE", 200, "Contact: <sip:198.18.2.2>\r\n");
        const struct sip_message *ok = edge_latest(edge, TO_PHONE, "SIP/2.0 200");
        snprintf(route, sizeof route, "Route: %.*s\r\n",
                 TEXT_ARGUMENTS(sip_value(ok, HEADER_RECORD_ROUTE)));
        while (passes(edge, GREEDY, within(GREEDY, "INFO")))
            continue;
        CU_ASSERT(met(edge, CAUSE_SHARE_EXCEEDED) + met(edge, CAUSE_PHONE_RATE_EXCEEDED) == 1);

        struct shape inside = {"INFO", "sip:198.18.2.2", true, 0, route};
        uint64_t before = forwarded(edge);
        for (unsigned serial = 100000; serial < 101000; serial++)
            deliver(edge, GREEDY, request_of(GREEDY, inside, 0, serial));
        CU_ASSERT(forwarded(edge) > before + 10 && forwarded(edge) < before + 500);
        others_are_served(edge);
        edge_stop(edge);
    }
}

/* Ordinary requests of many phones have taken all but the reserve. */
static void claims_of_one_phone_leave_the_reserve_to_the_others(void)
{
    struct edge *edge = start_phones(LIMITS(TRANSACTIONS), NO_RATES);
    for (int sender = NEWCOMER; !met(edge, CAUSE_TRANSACTIONS_FULL); sender++) {
        register_sender(edge, sender);
        while (passes(edge, sender, message))
            continue;
    }
    flood(edge, GREEDY, emergency);
    CU_ASSERT(!passes(edge, OTHER, call));
    CU_ASSERT(passes(edge, OTHER, emergency));
    CU_ASSERT(passes(edge, OTHER, within(OTHER, "BYE")));
    all_is_given_back(edge);
}

static void share_is_given_back_by_transactions_that_have_shrunk(void)
{
    struct edge *edge = start_phones(LIMITS(TRANSACTIONS), NO_RATES);
    while (passes(edge, GREEDY, within(GREEDY, "INFO"))) {
        answer(edge, FROM_CORE, "INFO", 200);
        if (forwarded(edge) % 256 == 0)
            edge_wait(edge, 4);
    }
    CU_ASSERT(met(edge, CAUSE_SHARE_EXCEEDED) && edge->proxy.transactions.completed_count > 6000);
    others_are_served(edge);
    all_is_given_back(edge);
}

/* They were small when they were admitted. */
static void large_responses_to_small_requests_do_not_fill_the_memory(void)
{
    enum { REQUESTS = 1000 };
    static char responses[REQUESTS][LARGE + 1024], padding[LARGE + 16];
    struct edge *edge = start_phones(LIMITS(MEMORY), NO_RATES);
    snprintf(padding, sizeof padding, "Padding: %.*u\r\n", LARGE, 0U);
    for (size_t i = 0; i < REQUESTS; i++) {
        CU_ASSERT_FATAL(
            passes(edge, CORE, (struct shape){"MESSAGE", FAR, false, 0, to_greedy_phone}));
        struct text response = response_to(edge_latest(edge, TO_PHONE, "MESSAGE"), 200, padding);
        snprintf(responses[i], sizeof *responses, "%.*s", TEXT_ARGUMENTS(response));
    }
    const _Atomic uint64_t *relayed = &edge->proxy.counters->totals[COUNTER_RESPONSES_FORWARDED];
    uint64_t before = counter_read(relayed);
    for (size_t i = 0; i < REQUESTS; i++)
        deliver(edge, GREEDY, text_of(responses[i]));
    CU_ASSERT_EQUAL(counter_read(relayed) - before, REQUESTS);
    CU_ASSERT(met(edge, CAUSE_SHARE_EXCEEDED) && !met(edge, CAUSE_MESSAGE_MEMORY_FULL));
    others_are_served(edge);
    all_is_given_back(edge);
}

static void forks_of_one_peer_do_not_fill_the_dialogs(void)
{
    enum { CALLS = 100, FORKS = 30 };
    static char responses[CALLS][1024];
    struct edge *edge = start_peers(LIMITS(DIALOGS), "    trusted: true\n");
    for (size_t i = 0; i < CALLS; i++) {
        CU_ASSERT_FATAL(
            passes(edge, CORE, (struct shape){"INVITE", "sip:b@example.net", false, 0, NULL}));
        struct text response = response_to(edge_latest(edge, TO_PHONE, "INVITE"), 180, "");
        snprintf(responses[i], sizeof *responses, "%.*s", TEXT_ARGUMENTS(response));
    }
    for (size_t i = 0; i < CALLS; i++) {
        char *tag = strstr(responses[i], "tag=far") + strlen("tag=");
        for (unsigned fork = 0; fork < FORKS; fork++) {
            tag[0] = (char)('a' + fork % 26);
            tag[1] = (char)('a' + fork / 26);
            deliver(edge, GREEDY, text_of(responses[i]));
        }
    }
    CU_ASSERT(fullest_table(edge) >= 75 && fullest_table(edge) < 96);
    others_are_served(edge);
    all_is_given_back(edge);
}

static void one_phone_or_source_leaves_the_control_thread_to_the_others(void)
{
    for (int sender = GREEDY; sender <= NEWCOMER; sender += NEWCOMER) {
        struct edge *edge = start_phones(LIMITS(""), NO_RATES);
        const unsigned *parked = &edge->proxy.admission.parked;
        edge->control_is_stalled = true;
        flood(edge, sender, registration);
        unsigned before = *parked;
        passes(edge, OTHER, registration);
        passes(edge, NEWCOMER + 1, registration);
        CU_ASSERT_EQUAL(*parked, before + 2);
        edge->control_is_stalled = false;
        all_is_given_back(edge);
    }
}

static void one_peer_leaves_the_others_room_to_wait_for_a_name(void)
{
    static const char *const methods[] = {"MESSAGE", "ACK"};
    for (size_t i = 0; i < LENGTH_OF(methods); i++) {
        struct edge *edge = start_peers(LIMITS(""), "    trusted: true\n");
        char route[96];
        struct shape by_name = {methods[i], FAR, false, 0, route};
        edge->control_is_stalled = true;
        for (unsigned sent = 0; sent < WAITER_LIMIT; sent++) {
            snprintf(route, sizeof route,
                     "Route: <sip:198.18.1.1;lr>, <sip:s%u.ims.example.org;lr>\r\n", sent % 16);
            passes(edge, GREEDY, by_name);
        }
        uint32_t waiting = edge->proxy.hops.waiting;
        CU_ASSERT(waiting > WAITER_LIMIT * 3 / 4 && met(edge, CAUSE_SHARE_EXCEEDED));
        CU_ASSERT(passes(edge, OTHER, by_name) && edge->proxy.hops.waiting == waiting + 1);
        edge->control_is_stalled = false;
        all_is_given_back(edge);
    }
}

static void new_phone_does_not_inherit_the_debt_of_its_flows_index(void)
{
    struct edge *edge = start_phones(LIMITS(TRANSACTIONS), NO_RATES);
    struct shares *shares = &edge->proxy.shares;
    const struct flow *flow = &edge->arrays.flows[1];
    flood(edge, GREEDY, message);
    shares->payer = payer_for_phone(flow->id);
    CU_ASSERT_EQUAL(shares_admit(shares, METHOD_INVITE, WORK_NEW), CAUSE_SHARE_EXCEEDED);
    shares->payer = payer_for_phone((struct flow_id){1, flow->id.generation + 1});
    CU_ASSERT_EQUAL(shares_admit(shares, METHOD_INVITE, WORK_NEW), CAUSE_NONE);
    edge_stop(edge);
}

static unsigned how_many_pass(struct edge *edge, int sender, struct shape shape, unsigned count)
{
    unsigned passed = 0;
    while (count--)
        passed += passes(edge, sender, shape);
    return passed;
}

static void subscriptions_leave_a_quarter_of_the_dialogs_to_calls(void)
{
    struct edge *edge = start_phones(LIMITS("dialogs: 400"), NO_RATES);
    struct shape subscription = {"SUBSCRIBE", FAR, false, 0, "Event: reg\r\n"};
    CU_ASSERT_EQUAL(how_many_pass(edge, GREEDY, subscription, 400), 300 - 2);
    CU_ASSERT_EQUAL(how_many_pass(edge, OTHER, call, 50), 50);
    edge_stop(edge);
}

static void peers_limits_cover_each_kind_of_its_requests(void)
{
    static const struct {
        const char *limits;
        unsigned calls, others; /* that pass at once, of 300 */
    } peers[] = {
        {"calls_per_second: 2", 1, 100}, /* one call has begun */
        {"calls_per_second: 10", 9, 200},
        {"calls_per_second: 10, requests_per_second: 25", 9, 25},
        {"requests_per_second: 25", 300, 25},
        {"longest_call: 1h", 300, 300},
    };
    for (size_t i = 0; i < LENGTH_OF(peers); i++) {
        char lines[128];
        snprintf(lines, sizeof lines, "    limits: {%s}\n", peers[i].limits);
        struct edge *edge = start_peers(LIMITS(""), lines);
        CU_ASSERT_EQUAL(how_many_pass(edge, GREEDY, call, 300), peers[i].calls);
        CU_ASSERT_EQUAL(how_many_pass(edge, GREEDY, message, 300), peers[i].others);
        CU_ASSERT_EQUAL(how_many_pass(edge, GREEDY, emergency, 300), peers[i].others);
        CU_ASSERT_EQUAL(how_many_pass(edge, GREEDY, within(GREEDY, "INFO"), 300), peers[i].others);
        CU_ASSERT(passes(edge, GREEDY, within(GREEDY, "BYE")));
        others_are_served(edge);
        edge_wait(edge, 1000);
        CU_ASSERT(passes(edge, GREEDY, message));
        edge_stop(edge);
    }
}

/* Each of these makes the next MESSAGE fail, until the function is called again. */
static void by_overload(struct edge *edge, bool is_on)
{
    admission_note_backlog(&edge->proxy, is_on ? USUAL_BACKLOG / 2 : 0);
}

static void by_rate(struct edge *edge, bool is_on)
{
    while (is_on && passes(edge, GREEDY, message))
        continue;
    edge_wait(edge, is_on ? 0 : 1000);
}

static void by_share(struct edge *edge, bool is_on)
{
    if (!is_on)
        edge_wait(edge, 30000);
    while (is_on && passes(edge, GREEDY, (struct shape){"MESSAGE", FAR, false, LARGE, NULL}))
        continue;
    edge_wait(edge, is_on ? 10000 : 0); /* so that these end before the refusal does */
}

static void refused_request_stays_refused_when_its_copy_comes(void)
{
    static const struct {
        void (*hinder)(struct edge *edge, bool is_on);
        const char *limits, *overload;
        enum cause cause;
    } reasons[] = {
        {by_overload, LIMITS(""), "patience: 0ms", CAUSE_OVERLOADED},
        {by_rate, LIMITS(""), "phone_rate: 10", CAUSE_PHONE_RATE_EXCEEDED},
        {by_share, LIMITS(MEMORY), NO_RATES, CAUSE_SHARE_EXCEEDED},
    };
    for (size_t i = 0; i < LENGTH_OF(reasons); i++) {
        struct edge *edge = start_phones(reasons[i].limits, reasons[i].overload);
        char refusal[1024];
        reasons[i].hinder(edge, true);
        uint64_t refusals = met(edge, reasons[i].cause);
        deliver(edge, GREEDY, request_of(GREEDY, call, 0, 0));
        snprintf(refusal, sizeof refusal, "%.*s",
                 TEXT_ARGUMENTS(edge_latest(edge, TO_PHONE, "SIP/2.0 503")->text));
        reasons[i].hinder(edge, false);
        CU_ASSERT(passes(edge, GREEDY, call));
        deliver(edge, GREEDY, request_of(GREEDY, call, 0, 0));
        CU_ASSERT(unit_text_is(edge_latest(edge, TO_PHONE, "SIP/2.0")->text, refusal));
        CU_ASSERT_EQUAL(met(edge, reasons[i].cause), refusals + 2);
        edge_wait(edge, HOUR);
        CU_ASSERT_EQUAL(edge->proxy.refused.count, 0);
        edge_stop(edge);
    }
}

static void peers_refused_request_stays_refused(void)
{
    struct edge *edge = start_peers(LIMITS(""), "    limits: {requests_per_second: 1}\n");
    CU_ASSERT(passes(edge, GREEDY, message));
    for (unsigned copy = 1; copy <= 3; copy++) {
        deliver(edge, GREEDY, request_of(GREEDY, message, 0, 0));
        CU_ASSERT_EQUAL(met(edge, CAUSE_PEER_RATE_EXCEEDED), copy);
        edge_wait(edge, 4000);
    }
    edge_stop(edge);
}

static void memory_of_refusals_forgets_the_oldest_when_it_is_full(void)
{
    struct refused_requests refused = {0};
    CU_ASSERT_FATAL(refused_init(&refused));
    for (uint64_t i = 1; i <= REFUSED_LIMIT + 10; i++)
        refused_note(&refused, fingerprint_mix(1, i), CAUSE_OVERLOADED, i);
    CU_ASSERT_EQUAL(refused_find(&refused, fingerprint_mix(1, 10)), CAUSE_NONE);
    CU_ASSERT_EQUAL(refused_find(&refused, fingerprint_mix(1, 11)), CAUSE_OVERLOADED);
    refused_expire(&refused, REFUSED_LIMIT + 9, UINT32_MAX);
    CU_ASSERT_EQUAL(refused.count, 1);
    CU_ASSERT_EQUAL(refused_find(&refused, fingerprint_mix(1, REFUSED_LIMIT + 10)),
                    CAUSE_OVERLOADED);
    refused_destroy(&refused);
}

static void limits_that_are_left_out_follow_from_the_phones(void)
{
    static const struct {
        const char *stated;
        uint32_t pending, transactions, dialogs, memory, connections;
        unsigned warnings;
    } files[] = {
        {"", 50000, 2000000, 600000, 512, 500000, 0},
        {"phones: 10", 50000, 2000000, 600000, 512, 500000, 0},
        {"phones: 1000000", 250000, 10000000, 3000000, 2560, 2500000, 0},
        {"phones: 2400000, transactions: 9", 500000, 9, 7200000, 6144, 6000000, 0},
        {"phones: 400000, dialogs: 500000", 100000, 4000000, 500000, 1024, 1000000, 1},
    };
    static struct config config;
    for (size_t i = 0; i < LENGTH_OF(files); i++) {
        CU_ASSERT_FATAL(edge_load_config(&config, false, files[i].stated, ""));
        const struct limits *limits = &config.settings.limits;
        CU_ASSERT_EQUAL(limits->pending_registrations, files[i].pending);
        CU_ASSERT_EQUAL(limits->transactions, files[i].transactions);
        CU_ASSERT_EQUAL(limits->dialogs, files[i].dialogs);
        CU_ASSERT_EQUAL(limits->message_memory, files[i].memory);
        CU_ASSERT_EQUAL(limits->connections, files[i].connections);
        CU_ASSERT_EQUAL(config.warning_count, files[i].warnings);
        config_release(&config);
    }
}

SUITE(shares, TEST(one_phone_or_source_gets_most_of_a_table_and_never_all),
      TEST(one_peer_gets_most_of_a_table_and_never_all),
      TEST(peer_at_its_share_may_dial_an_emergency_behind_an_outside_line),
      TEST(ordinary_calls_leave_a_peer_its_requests_inside_an_emergency_call),
      TEST(other_dialogs_leave_a_sender_its_requests_inside_an_emergency_call),
      TEST(claims_of_one_phone_leave_the_reserve_to_the_others),
      TEST(share_is_given_back_by_transactions_that_have_shrunk),
      TEST(large_responses_to_small_requests_do_not_fill_the_memory),
      TEST(forks_of_one_peer_do_not_fill_the_dialogs),
      TEST(one_phone_or_source_leaves_the_control_thread_to_the_others),
      TEST(one_peer_leaves_the_others_room_to_wait_for_a_name),
      TEST(new_phone_does_not_inherit_the_debt_of_its_flows_index),
      TEST(subscriptions_leave_a_quarter_of_the_dialogs_to_calls),
      TEST(peers_limits_cover_each_kind_of_its_requests),
      TEST(refused_request_stays_refused_when_its_copy_comes),
      TEST(peers_refused_request_stays_refused),
      TEST(memory_of_refusals_forgets_the_oldest_when_it_is_full),
      TEST(limits_that_are_left_out_follow_from_the_phones));
