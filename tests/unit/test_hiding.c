/* Properties of topology hiding, over networks and messages that are drawn at random. */
#include "edge.h"
#include "trust/base32.h"
#include "unit.h"

#define HIDING \
    "    hide_topology: true\n" \
    "    hide_also: [Contact, Call-ID, Warning, P-Charging-Vector, others]\n"

enum { LIST_LIMIT = 8, ENTRY_SIZE = 200, MESSAGE_SIZE = 8000 };

struct list {
    unsigned count;
    char items[LIST_LIMIT][ENTRY_SIZE];
};

/* One end of a dialog, with the proxies of its network. */
struct party {
    enum sender sender;
    struct list route; /* the one at the border is first */
    char contact[ENTRY_SIZE];
    char call_id[2 * ENTRY_SIZE];
    char target[4 * ENTRY_SIZE];
    char far_route[MESSAGE_SIZE]; /* from the IBCF on */
};

struct trial {
    struct edge *edge;
    uint64_t seed;
    unsigned serial;
    bool mutates;
    size_t checked;   /* of the messages that have been sent */
    struct list vias; /* of the latest request */
    struct builder out;
    char storage[MESSAGE_SIZE];
};

#define PICK(trial, choices) (choices)[draw_below(&(trial)->seed, LENGTH_OF(choices))]
#define FORMAT(to, ...) CU_ASSERT_FATAL(snprintf(to, sizeof(to), __VA_ARGS__) < (int)sizeof(to))

/* The last of ours is in no configured domain, so only its place in a list can tell. */
static const char *draw_host(struct trial *trial, enum sender sender, bool may_be_unknown)
{
    static const char *const ours[] = {"10.9.0.7",
                                       "10.9.200.31:5070",
                                       "198.18.2.77",
                                       "[fd00:9::5]",
                                       "[FD00:9:0:1::a]:6060",
                                       "secret1.ims.example.org",
                                       "As.SECRET.Ims.Example.ORG:5080",
                                       "secret.internal"};
    static const char *const theirs[] = {"203.0.113.9", "[2001:db8::9]:5070",
                                         "as.peer.example.net"};
    return sender == FROM_OUTSIDE
               ? PICK(trial, theirs)
               : ours[draw_below(&trial->seed, LENGTH_OF(ours) - !may_be_unknown)];
}

static const char *border_proxy(enum sender sender)
{
    return sender == FROM_CORE ? "198.18.2.2" : "198.18.1.20";
}

static void nothing_inside_has_left(struct trial *trial)
{
    static const char *const secrets[] = {"10.9.", "198.18.2.", "fd00:9:", "secret"};
    const struct transport *transport = &trial->edge->transport;
    for (; trial->checked < transport->count; trial->checked++) {
        const struct sent *sent = &transport->list[trial->checked % LENGTH_OF(transport->list)];
        char *text = strndup(sent->text, sent->length);
        for (size_t i = 0; sent->to_phone && i < LENGTH_OF(secrets); i++)
            CU_ASSERT_FATAL(!strcasestr(text, secrets[i]) || unit_text_is(text_of(text), "clean"));
        free(text);
    }
}

static void draw_party(struct trial *trial, struct party *party, enum sender sender)
{
    static const char *const names[] = {"", "", "\"a, <b>\" "};
    static const char *const users[] = {"", "mo@", "a,b;c=d@"};
    static const char *const endings[] = {">", ";transport=udp>", ";did=1.2;ftag=x>;x=\"1,2\""};
    party->sender = sender;
    party->route.count = 1 + draw_below(&trial->seed, 5);
    for (unsigned i = 0; i < party->route.count; i++)
        FORMAT(party->route.items[i], "%s<sip:%s%s;lr%s", PICK(trial, names), PICK(trial, users),
               i ? draw_host(trial, sender, true) : border_proxy(sender), PICK(trial, endings));
    FORMAT(party->contact, "sip:user%u@%s;ob", trial->serial, draw_host(trial, sender, true));
    FORMAT(party->call_id, "%u@%s", trial->serial++, draw_host(trial, sender, true));
}

static void draw_vias(struct trial *trial, enum sender sender)
{
    static const char *const protocols[] = {"SIP/2.0/UDP", "SIP/2.0/TLS", "SIP / 2.0 / tcp"};
    static const char *const endings[] = {"", ";rport=5060;received=10.9.3.3", ";x=\"a,b\";keep"};
    struct list *vias = &trial->vias;
    vias->count = 1 + draw_below(&trial->seed, LIST_LIMIT);
    FORMAT(vias->items[0], "SIP/2.0/UDP %s;branch=z9hG4bK%u", border_proxy(sender),
           trial->serial++);
    for (unsigned i = 1; i < vias->count; i++)
        FORMAT(vias->items[i], "%s %s;branch=z9hG4bK%u%s", PICK(trial, protocols),
               draw_host(trial, sender, true), trial->serial++,
               sender == FROM_CORE ? PICK(trial, endings) : "");
}

static void put_line(struct trial *trial, const char *start, const char *middle, const char *end)
{
    put_string(&trial->out, start);
    put_string(&trial->out, middle);
    put_string(&trial->out, end);
    PUT(&trial->out, "\r\n");
}

/* In every layout that RFC 3261 7.3.1 allows. */
static void put_list(struct trial *trial, const char *name, const struct list *list, bool reverse)
{
    static const char *const separators[] = {",", " , ", ",\r\n\t", "\r\n", "\r\nSubject: a\r\n"};
    const char *separator = "\n";
    for (unsigned i = 0; i < list->count; i++) {
        put_string(&trial->out, separator[strlen(separator) - 1] == '\n' ? name : "");
        put_string(&trial->out, list->items[reverse ? list->count - 1 - i : i]);
        separator = i + 1 < list->count ? PICK(trial, separators) : "\r\n";
        put_string(&trial->out, separator);
    }
}

static void put_other_headers(struct trial *trial, const struct party *party)
{
    static const char *const around[][2] = {
        {"Warning: 399 ", " \"text\""},
        {"Warning: 301 a.example.net \"b\", 399 ", " \"c\""},
        {"P-Charging-Vector: icid-value=\"1-", "\";icid-generated-at=10.9.0.1"},
        {"P-Charging-Function-Addresses: ccf=\"", "\""},
        {"P-Asserted-Identity: <sip:+15550001@", ">"},
        {"Call-Info: <http://", "/photo>;purpose=icon"},
        {"History-Info: <sip:a@example.net>;index=1,\r\n <sip:b@", ">;index=1.1"},
        {"b: <sip:referrer@", ">"},
        {"Refer-To: <sip:c@", "?Replaces=7%4010.9.0.7%3Bto-tag%3D1%3Bfrom-tag%3D2>"},
        {"Replaces: 7@", ";to-tag=1;from-tag=2"},
        {"X-Node: name=", ""},
        {"X-Note: seen at ", ". Fine"},
        {"X-Bare: fd00:9::1a, id-10.9.0.1-10.9.0.2, ", ""},
        {"X-Link: <sip:a@example.net?Route=%3Csip%3A", "%3E>"},
        {"Server: proxy (", ")"}};
    put_line(trial, draw_below(&trial->seed, 2) ? "m: <" : "Contact: <", party->contact,
             party->sender == FROM_CORE ? ">;+g.a=\"<sip:secret.ims.example.org>\"" : ">;audio");
    for (size_t i = 0; party->sender == FROM_CORE && i < LENGTH_OF(around); i++)
        if (!draw_below(&trial->seed, 4))
            put_line(trial, around[i][0], draw_host(trial, FROM_CORE, false), around[i][1]);
    PUT(&trial->out, SIP_NO_BODY);
}

/* Returns what the other side has got. Under mutation that may be NULL. */
static const struct sip_message *cross(struct trial *trial, enum sender sender)
{
    static struct sip_message latest;
    const struct transport *transport = &trial->edge->transport;
    const struct sip_message *crossed = NULL;
    struct text text = builder_text(&trial->out);
    size_t first = transport->count;
    edge_receive(trial->edge, sender,
                 trial->mutates && !draw_below(&trial->seed, 3) ? mutated(&trial->seed, text)
                                                                : text);
    if (!trial->mutates)
        nothing_inside_has_left(trial);
    for (size_t i = first; i < transport->count; i++) {
        const struct sent *sent = &transport->list[i % LENGTH_OF(transport->list)];
        if (sent->to_phone != (sender == FROM_CORE))
            continue;
        struct text copy = padded((struct text){sent->text, sent->length});
        enum cause cause = sip_parse(unit_scanner(), copy, &latest);
        CU_ASSERT(!cause || (cause == CAUSE_BAD_VIA && !latest.is_request) ||
                  unit_text_is(copy, "well formed"));
        crossed = cause ? NULL : &latest;
    }
    CU_ASSERT_FATAL(crossed || trial->mutates || unit_text_is(text, "forwarded"));
    return crossed;
}

static struct list values_of(const struct sip_message *message, enum sip_header_id id,
                             unsigned skipped)
{
    struct list list = {0};
    struct sip_values values = sip_values_of(message, id);
    struct text value;
    for (unsigned i = 0; sip_values_next(&values, &value) && list.count < LIST_LIMIT; i++)
        if (i >= skipped)
            snprintf(list.items[list.count++], ENTRY_SIZE, "%.*s", TEXT_ARGUMENTS(value));
    return list;
}

static void expect(const struct trial *trial, struct text found, const char *sent)
{
    CU_ASSERT_FATAL(trial->mutates || unit_text_is(found, sent));
}

static void expect_list(const struct trial *trial, struct list found, const struct list *sent)
{
    CU_ASSERT_FATAL(trial->mutates || found.count == sent->count);
    for (unsigned i = 0; i < found.count; i++)
        expect(trial, text_of(found.items[i]), sent->items[i]);
}

static void start_request(struct trial *trial, const struct party *party, const char *method,
                          const char *uri, const char *tags[2])
{
    trial->out = BUILDER_OVER(trial->storage);
    put_string(&trial->out, method);
    put_line(trial, " ", uri, " SIP/2.0");
    draw_vias(trial, party->sender);
    put_list(trial, draw_below(&trial->seed, 2) ? "Via: " : "v:", &trial->vias, false);
    put_line(trial, "From: <sip:a@example.net>", tags[0], "");
    put_line(trial, "To: <sip:a@example.net>", tags[1], "");
    put_line(trial, "Call-ID: ", party->call_id, "");
    put_line(trial, "CSeq: 1 ", method, "\r\nMax-Forwards: 70");
}

/* `led` is the list that the answering network adds to, or HEADER_OTHER. */
static const struct sip_message *answer(struct trial *trial, const struct party *asker,
                                        const struct party *party,
                                        const struct sip_message *request, unsigned status,
                                        enum sip_header_id led)
{
    trial->out = BUILDER_OVER(trial->storage);
    sip_put_status_line(&trial->out, status, TEXT("OK"));
    sip_put_echo(&trial->out, request, (struct sip_stamp){0}, TEXT("callee"));
    if (led)
        put_list(trial,
                 led == HEADER_RECORD_ROUTE ? "Record-Route: " : "Service-Route: ", &party->route,
                 led == HEADER_RECORD_ROUTE);
    sip_put_headers(&trial->out, request, HEADERS(RECORD_ROUTE) | HEADERS(PATH));
    if (request->method == METHOD_REGISTER)
        PUT(&trial->out, SIP_NO_BODY);
    else
        put_other_headers(trial, party);
    const struct sip_message *response = cross(trial, party->sender);
    if (response) {
        expect_list(trial, values_of(response, HEADER_VIA, 0), &trial->vias);
        expect(trial, response->call_id, asker->call_id);
    }
    return response;
}

/* Keeps the list as a Route, but for the party's own `skipped` entries at its end. */
static void learn_route(struct party *party, const struct sip_message *message,
                        enum sip_header_id id, bool reverse, unsigned skipped)
{
    struct sip_addresses list;
    struct sip_name_addr contact;
    struct builder out = {.data = party->far_route, .capacity = sizeof party->far_route - 1};
    unsigned count =
        sip_addresses_read(message, id, &list) && list.count > skipped ? list.count - skipped : 0;
    for (unsigned i = 0; i < count; i++) {
        put_string(&out, i ? ", " : "");
        put_text(&out, list.items[reverse ? count - 1 - i : i].text);
    }
    party->far_route[out.length] = 0;
    snprintf(party->target, sizeof party->target, "%.*s",
             TEXT_ARGUMENTS(sip_address_first(message, HEADER_CONTACT, &contact)
                                ? contact.uri.text
                                : TEXT("sip:b@example.net")));
}

static void follow_route(struct trial *trial, const struct party *party, const struct party *other,
                         const char *method, const char *tags[2])
{
    start_request(trial, party, method, party->target, tags);
    put_line(trial, "Route: ", party->far_route, "");
    put_other_headers(trial, party);
    const struct sip_message *request = cross(trial, party->sender);
    if (!request)
        return;
    expect_list(trial, values_of(request, HEADER_ROUTE, 0), &other->route);
    if (*tags[1]) {
        expect(trial, request->uri.text, other->contact);
        expect(trial, request->call_id, other->call_id);
    }
    if (request->is_request && request->method != METHOD_ACK)
        answer(trial, party, other, request, 200, HEADER_OTHER);
}

static void call(struct trial *trial, enum sender sender)
{
    static struct party caller, callee;
    const char *tags[][2] = {{";tag=caller", ";tag=callee"}, {";tag=callee", ";tag=caller"}};
    draw_party(trial, &caller, sender);
    draw_party(trial, &callee, !sender);
    start_request(trial, &caller, "INVITE",
                  sender == FROM_CORE ? "sip:b@example.net" : "sip:b@ims.example.org",
                  (const char *[]){";tag=caller", ""});
    put_list(trial, "Record-Route: ", &caller.route, false);
    put_other_headers(trial, &caller);
    const struct sip_message *message = cross(trial, sender);
    if (!message)
        return;
    learn_route(&callee, message, HEADER_RECORD_ROUTE, false, 0);
    snprintf(callee.call_id, sizeof callee.call_id, "%.*s", TEXT_ARGUMENTS(message->call_id));
    if (!(message = answer(trial, &caller, &callee, message, 200, HEADER_RECORD_ROUTE)))
        return;
    learn_route(&caller, message, HEADER_RECORD_ROUTE, true, caller.route.count);
    struct sip_addresses recorded;
    sip_addresses_read(message, HEADER_RECORD_ROUTE, &recorded);
    expect_list(trial, values_of(message, HEADER_RECORD_ROUTE, recorded.count - caller.route.count),
                &caller.route);

    follow_route(trial, &caller, &callee, "ACK", tags[0]);
    edge_wait(trial->edge, draw_below(&trial->seed, 200) ? 40 : 90000); /* past a rotation */
    for (unsigned left = 3; left; left--) {
        unsigned who = draw_below(&trial->seed, 2);
        follow_route(trial, who ? &callee : &caller, who ? &caller : &callee,
                     left > 1 ? "INFO" : "BYE", tags[who]);
    }
}

static void run_calls(struct trial *trial, unsigned count)
{
    for (unsigned round = 0; round < count; round++)
        call(trial, round % 2);
    edge_wait(trial->edge, UINT64_C(101000000));
    const struct edge *edge = trial->edge;
    CU_ASSERT(!transactions_used(&edge->proxy.transactions) &&
              !store_bytes_used(&edge->proxy.store) && !pool_used(&edge->roles.ibcf.dialogs.pool) &&
              !edge->border.meters[REALM_FIRST_PEER].calls);
}

static void calls_show_no_inside_host_and_each_side_gets_back_what_it_sent(void)
{
    static const char *const peers[] = {HIDING, HIDING "    trusted: true\n"};
    for (size_t i = 0; i < LENGTH_OF(peers); i++) {
        struct trial trial = {.edge = edge_start_border(peers[i]), .seed = i};
        run_calls(&trial, 1000);
        CU_ASSERT_EQUAL(trial.edge->call_records, 1000);
        edge_stop(trial.edge);
    }
}

/* A REGISTER's Contact is the phone's address, which its home must know. */
static void paths_and_service_routes_are_hidden_and_lead_back(void)
{
    static struct party visited, home;
    const char *tags[] = {";tag=a", ""};
    struct trial trial = {.edge = edge_start_border(HIDING "    trusted: true\n"), .seed = 3};
    for (unsigned round = 0; round < 500; round++) {
        draw_party(&trial, &visited, round % 2);
        draw_party(&trial, &home, !visited.sender);
        start_request(&trial, &visited, "REGISTER",
                      round % 2 ? "sip:example.net" : "sip:ims.example.org", tags);
        put_list(&trial, "Path: ", &visited.route, false);
        PUT(&trial.out, "Contact: <sip:192.0.2.1>\r\n" SIP_NO_BODY);
        const struct sip_message *message = cross(&trial, visited.sender);
        learn_route(&home, message, HEADER_PATH, false, 0);
        message = answer(&trial, &visited, &home, message, 200, HEADER_SERVICE_ROUTE);
        expect_list(&trial, values_of(message, HEADER_PATH, 1), &visited.route);
        learn_route(&visited, message, HEADER_SERVICE_ROUTE, false, 0);
        follow_route(&trial, &visited, &home, "MESSAGE", tags);
        follow_route(&trial, &home, &visited, "MESSAGE", tags);
    }
    edge_stop(trial.edge);
}

static void mutated_calls_yield_well_formed_messages_and_leak_nothing(void)
{
    static const char *const peers[] = {
        HIDING "    screening: {profile: untrusted, numbers: [{prefix: '+1', replace: '001'}]}\n",
        "    default_privacy: [header, user, id, history]\n    limits: {calls: 900, longest_call: "
        "1m}\n"};
    for (size_t i = 0; i < LENGTH_OF(peers); i++) {
        struct trial trial = {.edge = edge_start_border(peers[i]), .seed = i, .mutates = true};
        run_calls(&trial, 3000);
        const struct counters *counters = &trial.edge->control.counters;
        CU_ASSERT(counter_read(&counters->causes[CAUSE_BORDER_TOKEN_FORGED]) > 10);
        CU_ASSERT(counter_read(&counters->totals[COUNTER_CALLS_ANSWERED]) > 1000);
        edge_stop(trial.edge);
    }
}

static void base32_agrees_with_one_bit_at_a_time(void)
{
    static const char alphabet[] = "abcdefghijklmnopqrstuvwxyz234567";
    uint64_t seed = 1;
    for (size_t size = 1; size <= 64; size++) {
        uint8_t bytes[64 + BASE32_SLACK] = {0}, read[sizeof bytes];
        char expected[128] = "", written[128];
        size_t length = (8 * size + 4) / 5;
        for (size_t i = 0; i < size; i++)
            bytes[i] = (uint8_t)draw_below(&seed, 256);
        for (size_t bit = 0, value = 0; bit < 5 * length; bit++) {
            value = 2 * value % 32 + (bytes[bit / 8] >> (7 - bit % 8) & 1U);
            expected[bit / 5] = alphabet[value];
        }
        memset(written, '#', sizeof written);
        struct builder out = {.data = written, .capacity = length + size % 20};
        base32_put(&out, bytes, size);
        ASSERT_TEXT(builder_text(&out), expected);
        CU_ASSERT_EQUAL(written[out.capacity], '#');
        CU_ASSERT(base32_read(text_of(expected), read) == size && !memcmp(read, bytes, size));
        for (unsigned c = 1; c < 256; c++) {
            written[size % (length - 1)] = (char)c;
            CU_ASSERT_EQUAL(base32_read(builder_text(&out), read),
                            strchr(alphabet, ascii_lower((char)c)) ? size : 0);
        }
    }
}

static void both_kinds_of_token_are_the_same_with_and_without_aes_ni(void)
{
    static struct sealer sealers[2];
    static struct hiding_keys keys = {.count = 1, .list = {{.id.is_lasting = true}}};
    static char plain[SEALED_TEXT_LIMIT], tokens[2][2 * SEALED_TEXT_LIMIT];
    uint64_t seed = 2;
    CU_ASSERT_FATAL(sealer_init(&sealers[0]) && sealer_init(&sealers[1]));
    sealers[1].has_aes_ni = false;
    for (size_t length = 0; length <= sizeof plain; length += length < 200 ? 1 : 487) {
        struct text text = {plain, length};
        struct builder out[2] = {BUILDER_OVER(tokens[0]), BUILDER_OVER(tokens[1])};
        uint8_t macs[2][ROUTE_TOKEN_MAC_SIZE];
        struct unsealed opened;
        for (size_t i = 0; i < length; i++)
            plain[i] = (char)draw_below(&seed, 256);
        for (size_t i = 0; i < sizeof keys.list[0].material; i++)
            ((uint8_t *)&keys.list[0].material)[i] = (uint8_t)draw_below(&seed, 256);
        for (size_t i = 0; i < 2; i++) {
            sealer_take_keys(&sealers[i], &keys);
            CU_ASSERT(!seal(&sealers[i], lasting_key(0), SEALED_VIAS, TEXT("c"), text, &out[i]));
            CU_ASSERT(sealer_sign(&sealers[i], 0, (const uint8_t *)plain, text, text, macs[i]));
            CU_ASSERT(!unseal(&sealers[i], builder_text(&out[0]), TEXT("c"), &opened) &&
                      opened.is_of_call && text_equal(opened.text, text));
        }
        CU_ASSERT(text_equal(builder_text(&out[0]), builder_text(&out[1])));
        CU_ASSERT(!memcmp(macs[0], macs[1], ROUTE_TOKEN_MAC_SIZE));
    }
    sealer_destroy(&sealers[0]);
    sealer_destroy(&sealers[1]);
}

/* The 200 comes again after the note has gone, and then its tokens are opened. */
static void a_note_restores_what_the_tokens_would_and_passes_no_altered_one(void)
{
    static const char *const marks[] = {"\r\nCall-ID: h-", "SIP/2.0/UDP c", "<sip:c"};
    static char good[MESSAGE_SIZE], bad[MESSAGE_SIZE], first[MESSAGE_SIZE];
    struct edge *edge = edge_start_border(HIDING);
    edge_receive(edge, FROM_CORE,
                 TEXT("INVITE sip:b@example.net SIP/2.0\r\n"
                      "Via: SIP/2.0/UDP 198.18.2.2;branch=z9hG4bK1\r\n"
                      "Via: SIP/2.0/UDP 10.9.0.7;branch=z9hG4bK2\r\n"
                      "Record-Route: <sip:198.18.2.2;lr>, <sip:10.9.0.7;lr>\r\n"
                      "From: <sip:a@example.net>;tag=1\r\nTo: <sip:b@example.net>\r\n"
                      "Call-ID: a-call-of-ours\r\nCSeq: 1 INVITE\r\nMax-Forwards: 70\r\n"
                      "Contact: <sip:a@10.9.0.8>\r\n" SIP_NO_BODY));
    struct text response =
        response_to(edge_latest(edge, true, "INVITE"), 200, "Contact: <sip:b@198.18.1.20>\r\n");
    FORMAT(good, "%.*s", TEXT_ARGUMENTS(response));
    size_t sent = edge->transport.count;
    for (size_t i = 0; i < LENGTH_OF(marks); i++) {
        char *at = strstr(memcpy(bad, good, sizeof bad), marks[i]);
        CU_ASSERT(at != NULL);
        if (!at)
            continue;
        at[40] = at[40] == 'a' ? 'b' : 'a';
        edge_receive(edge, FROM_OUTSIDE, text_of(bad));
        CU_ASSERT_EQUAL(edge_times(edge, false, "SIP/2.0 200").length, 0);
    }
    edge_receive(edge, FROM_OUTSIDE, text_of(good));
    FORMAT(first, "%.*s", TEXT_ARGUMENTS(edge_latest(edge, false, "SIP/2.0 200")->text));
    CU_ASSERT(strstr(first, "<sip:10.9.0.7;lr>") && strstr(first, "10.9.0.7;branch=z9hG4bK2"));
    edge_receive(edge, FROM_OUTSIDE, text_of(good));
    CU_ASSERT_EQUAL(edge->transport.count, sent + 2);
    ASSERT_TEXT(edge_latest(edge, false, "SIP/2.0 200")->text, first);
    edge_stop(edge);
}

/* A peer may hold it for as long as its registration lasts. Version 1 signed no host. */
static void registration_token_of_each_version_opens(void)
{
    struct edge *edge = edge_start_border(HIDING);
    struct sealer *sealer = &edge->roles.ibcf.sealer;
    for (uint8_t form = 0x81; form <= 0x82; form++) {
        uint8_t bytes[ROUTE_TOKEN_CLAIM_SIZE + ROUTE_TOKEN_MAC_SIZE] = {
            form, 0, ROUTE_TOKEN_REGISTRATION, sealer->keys.current.secret};
        struct token token;
        CU_ASSERT_FATAL(sealer_sign(sealer, bytes[3], bytes, TEXT(""),
                                    form == 0x81 ? TEXT("") : TEXT("10.9.0.7"),
                                    bytes + ROUTE_TOKEN_CLAIM_SIZE));
        put_hex(&BUILDER_OVER(token.text), bytes, sizeof bytes);
        CU_ASSERT(!route_token_check(sealer, token_text(&token), TEXT("any"), TEXT("10.9.0.7")));
        CU_ASSERT_EQUAL(
            route_token_check(sealer, token_text(&token), TEXT("any"), TEXT("10.9.0.8")),
            form == 0x81 ? CAUSE_NONE : CAUSE_BORDER_TOKEN_FORGED);
    }
    edge_stop(edge);
}

SUITE(hiding, TEST(registration_token_of_each_version_opens),
      TEST(base32_agrees_with_one_bit_at_a_time),
      TEST(both_kinds_of_token_are_the_same_with_and_without_aes_ni),
      TEST(a_note_restores_what_the_tokens_would_and_passes_no_altered_one),
      TEST(calls_show_no_inside_host_and_each_side_gets_back_what_it_sent),
      TEST(paths_and_service_routes_are_hidden_and_lead_back),
      TEST(mutated_calls_yield_well_formed_messages_and_leak_nothing));
