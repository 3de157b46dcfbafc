/* Both roles' dialogs under a network that reorders, repeats and loses messages. Callers and
 * forking callees act at random, and every call that is answered through the node must be counted
 * once. */
#include <stdio.h>
#include <stdlib.h>

#include "flows.h"

enum { CALLS = 24, FORKS = 3, STEPS = 1500, IN_FLIGHT = 512, FIELD = 400, MESSAGE = 2560 };
enum end { CALLER, CALLEE };

/* One party's state of one dialog. */
struct view {
    bool exists;
    bool is_confirmed;
    bool has_ended;
    unsigned cseq;
    char call_id[FIELD], local[FIELD], remote[FIELD], target[FIELD], route[FIELD];
};

struct call {
    struct view views[2][FORKS];
    char invite[MESSAGE]; /* as the callee has got it, or empty */
    bool was_sent;
    bool was_received;        /* by the node */
    bool was_answered[FORKS]; /* through the node */
    unsigned answered_records;
    unsigned failed_records;
};

struct flight {
    enum end from;
    char text[MESSAGE];
};

static struct {
    struct edge *edge;
    enum sender senders[2];
    char initial_route[FIELD];
    unsigned seed;
    unsigned branches;
    size_t heard;
    struct call calls[CALLS];
    unsigned flight_count;
    struct flight flights[IN_FLIGHT];
} world;

static unsigned chance(unsigned below)
{
    return (unsigned)rand_r(&world.seed) % below;
}

static const char *address_of(enum end end)
{
    return world.senders[end] == FROM_PHONE ? "198.18.1.20" : "198.18.2.2";
}

static void launch(enum end from, struct text text)
{
    if (world.flight_count == IN_FLIGHT || chance(10) == 0)
        return;
    struct flight *flight = &world.flights[world.flight_count++];
    flight->from = from;
    snprintf(flight->text, sizeof flight->text, "%.*s", TEXT_ARGUMENTS(text));
}

static void keep(char *to, struct text text)
{
    snprintf(to, FIELD, "%.*s", TEXT_ARGUMENTS(text));
}

/* Tags are "cN" for a caller and "fN" for a fork. */
static unsigned number_in(struct text tag)
{
    uint32_t number = UINT32_MAX;
    CU_ASSERT_FATAL(tag.length > 1 && text_to_number(text_skip(tag, 1), CALLS, &number));
    return number;
}

static void send_within(enum end end, struct view *view, const char *method, unsigned cseq)
{
    char text[MESSAGE];
    snprintf(text, sizeof text,
             "%s %s SIP/2.0\r\nVia: SIP/2.0/UDP %s;branch=z9hG4bK%u\r\nRoute: %s\r\nFrom: "
             "%s\r\nTo: %s\r\n"
             "Call-ID: %s\r\nCSeq: %u %s\r\nContact: <sip:%s>\r\n" SIP_NO_BODY,
             method, view->target, address_of(end), ++world.branches, view->route, view->local,
             view->remote, view->call_id, cseq, method, address_of(end));
    launch(end, text_of(text));
}

static void send_response(enum end end, const struct sip_message *request, unsigned status,
                          const char *tag)
{
    char text[MESSAGE];
    struct builder out = BUILDER_OVER(text);
    sip_put_status_line(&out, status, TEXT("So"));
    sip_put_echo(&out, request, (struct sip_stamp){0}, text_of(tag));
    sip_put_headers(&out, request, HEADERS(RECORD_ROUTE));
    PUT(&out, "Contact: <sip:");
    put_string(&out, address_of(end));
    PUT(&out, ">\r\n" SIP_NO_BODY);
    launch(end, builder_text(&out));
}

static void learn(struct view *view, const struct sip_message *message)
{
    struct sip_uri contact;
    CU_ASSERT_FATAL(sip_contact_uri(message, &contact) && sip_has(message, HEADER_RECORD_ROUTE));
    view->exists = true;
    keep(view->call_id, message->call_id);
    keep(view->target, contact.text);
    keep(view->route, sip_value(message, HEADER_RECORD_ROUTE));
    keep(view->local, sip_value(message, message->is_request ? HEADER_TO : HEADER_FROM));
    keep(view->remote, sip_value(message, message->is_request ? HEADER_FROM : HEADER_TO));
}

static void hear_request(enum end end, const struct sip_message *request)
{
    if (request->method == METHOD_ACK)
        return;
    if (request->method == METHOD_CANCEL) {
        send_response(end, request, 200, "f0");
    } else if (!request->to.tag.length) {
        snprintf(world.calls[number_in(request->from.tag)].invite, MESSAGE, "%.*s",
                 TEXT_ARGUMENTS(request->text));
    } else {
        struct text own = request->to.tag, other = request->from.tag;
        struct view *view = &world.calls[number_in(end == CALLER ? own : other)]
                                 .views[end][number_in(end == CALLER ? other : own)];
        send_response(end, request, view->exists && !view->has_ended ? 200 : 481, "");
        view->has_ended |= request->method == METHOD_BYE;
    }
}

/* A user agent acknowledges each 2xx, even one that crosses its BYE. */
static void hear_response(enum end end, const struct sip_message *response)
{
    if (response->method != METHOD_INVITE || response->status == 100 || response->status >= 300)
        return;
    struct call *call =
        &world.calls[number_in(end == CALLER ? response->from.tag : response->to.tag)];
    struct view *view =
        &call->views[end][number_in(end == CALLER ? response->to.tag : response->from.tag)];
    if (!view->exists) {
        learn(view, response);
        view->cseq = 1;
    }
    if (response->status < 200)
        return;
    view->is_confirmed = true;
    send_within(end, view, "ACK", response->cseq);
}

static void hear_node(void)
{
    const struct transport *transport = &world.edge->transport;
    CU_ASSERT_FATAL(transport->count - world.heard <= LENGTH_OF(transport->list));
    for (; world.heard < transport->count; world.heard++) {
        const struct sent *sent = &transport->list[world.heard % LENGTH_OF(transport->list)];
        enum end end = sent->to_phone == (world.senders[CALLER] == FROM_PHONE) ? CALLER : CALLEE;
        struct sip_message message;
        CU_ASSERT_FATAL(
            !sip_parse(unit_scanner(), padded((struct text){sent->text, sent->length}), &message));
        bool is_answer = message.status == 200 && message.method == METHOD_INVITE;
        /* At the border an answer to a re-INVITE is a call too, if the first has never passed. */
        if (is_answer && (world.edge->roles.ibcf.proxy || (end == CALLER && message.cseq == 1)))
            world.calls[number_in(end == CALLER ? message.from.tag : message.to.tag)]
                .was_answered[number_in(end == CALLER ? message.to.tag : message.from.tag)] = true;
        if (chance(10))
            (message.is_request ? hear_request : hear_response)(end, &message);
    }
}

static void send_initial(unsigned number, const char *method)
{
    char text[MESSAGE];
    snprintf(text, sizeof text,
             "%s sip:b@example.net SIP/2.0\r\nVia: SIP/2.0/UDP %s;branch=z9hG4bKi%u\r\n%s"
             "From: <sip:%u@example.net>;tag=c%u\r\nTo: <sip:b@example.net>\r\nCall-ID: "
             "%u@198.18.2.2\r\n"
             "CSeq: 1 %s\r\nContact: <sip:%s>\r\nSupported: timer\r\n" SIP_NO_BODY,
             method, address_of(CALLER), number, world.initial_route, number, number,
             number % (CALLS / 2), method, address_of(CALLER));
    launch(CALLER, text_of(text));
}

/* A forking proxy beyond may pass a 2xx even after its failure. */
static void let_callee_respond(struct call *call, unsigned fork)
{
    static const unsigned statuses[] = {180, 180, 200, 200, 200, 486};
    struct view *view = &call->views[CALLEE][fork];
    unsigned status = view->is_confirmed ? 200 : statuses[chance(LENGTH_OF(statuses))];
    struct sip_message invite;
    char tag[8];
    sip_parse(unit_scanner(), padded(text_of(call->invite)), &invite);
    snprintf(tag, sizeof tag, "f%u", fork);
    if (status < 300 && !view->exists) {
        learn(view, &invite);
        snprintf(view->local + strlen(view->local), FIELD / 2, ";tag=%s", tag);
    }
    view->is_confirmed |= status == 200;
    send_response(CALLEE, &invite, status, tag);
}

static void act(void)
{
    static const char *const methods[] = {"INVITE", "UPDATE", "INFO", "BYE"};
    unsigned number = chance(CALLS), fork = chance(4) ? 0 : chance(FORKS);
    struct call *call = &world.calls[number];
    enum end end = chance(2);
    struct view *view = &call->views[end][fork];
    const char *method = methods[chance(LENGTH_OF(methods))];
    if (!call->invite[0]) {
        send_initial(number, call->was_sent && !chance(4) ? "CANCEL" : "INVITE");
        call->was_sent = true;
    } else if (chance(2)) {
        let_callee_respond(call, fork);
    } else if (view->exists && !view->has_ended &&
               (view->is_confirmed || (end == CALLER && !chance(4)))) {
        send_within(end, view, method, ++view->cseq);
        view->has_ended = method[0] == 'B';
    }
}

static void deliver_one(void)
{
    struct flight *flight = &world.flights[chance(world.flight_count)], copy = *flight;
    struct sip_message message;
    if (chance(8))
        *flight = world.flights[--world.flight_count];
    sip_parse(unit_scanner(), padded(text_of(copy.text)), &message);
    if (message.is_request && message.method == METHOD_INVITE && !message.to.tag.length)
        world.calls[number_in(message.from.tag)].was_received = true;
    edge_receive(world.edge, world.senders[copy.from], text_of(copy.text));
    hear_node();
}

static void take_record(const struct call_record *record)
{
    uint32_t number = CALLS;
    CU_ASSERT_FATAL(text_to_number(record_text(record, RECORD_CALLING), CALLS - 1, &number));
    CU_ASSERT(record->ended >= record->answered && record->ended >= record->started);
    *(record->answered ? &world.calls[number].answered_records
                       : &world.calls[number].failed_records) += 1;
}

/* All within the life of an INVITE's transaction. Then the parties fall silent, BYE or not. */
static unsigned play(struct edge *edge, enum sender caller, const char *route, unsigned seed)
{
    memset(&world, 0, sizeof world);
    world.edge = edge;
    world.senders[CALLER] = caller;
    world.senders[CALLEE] = caller == FROM_PHONE ? FROM_CORE : FROM_PHONE;
    world.seed = seed;
    world.heard = edge->transport.count;
    snprintf(world.initial_route, FIELD, "%s", route);
    edge->take_record = take_record;
    for (unsigned step = 0; step < STEPS; step++) {
        if (world.flight_count && chance(4))
            deliver_one();
        else
            act();
        edge_wait(edge, 16);
        hear_node();
    }
    edge_wait(edge, UINT64_C(13) * 3600000);

    unsigned answers = 0;
    for (const struct call *call = world.calls; call < world.calls + CALLS; call++)
        for (unsigned fork = 0; fork < FORKS; fork++)
            answers += call->was_answered[fork];
    CU_ASSERT_EQUAL(counter_read(&edge->control.counters.totals[COUNTER_CALLS_ANSWERED]), answers);
    CU_ASSERT_EQUAL(
        pool_used(&edge->roles.pcscf.dialogs.pool) + pool_used(&edge->roles.ibcf.dialogs.pool), 0);
    CU_ASSERT_EQUAL(transactions_used(&edge->proxy.transactions), 0);
    CU_ASSERT_EQUAL(store_bytes_used(&edge->proxy.store), 0);
    return answers;
}

static void check_records(const struct edge *edge)
{
    for (const struct call *call = world.calls; call < world.calls + CALLS; call++) {
        unsigned answers = 0;
        for (unsigned fork = 0; fork < FORKS; fork++)
            answers += call->was_answered[fork];
        CU_ASSERT_EQUAL(call->answered_records, answers);
        CU_ASSERT(call->failed_records <= 1 &&
                  (answers || call->failed_records == call->was_received));
    }
    CU_ASSERT_EQUAL(edge->border.meters[REALM_FIRST_PEER].calls, 0);
    CU_ASSERT_EQUAL(edge->roles.ibcf.open_records, 0);
}

static void every_answered_call_is_billed_once(void)
{
    unsigned answers[4] = {0};
    for (unsigned seed = 0; seed < 48; seed++) {
        bool at_border = seed % 2;
        enum sender caller = seed / 2 % 2 ? FROM_CORE : FROM_PHONE;
        char route[FIELD] = "";
        struct sip_message sample;
        struct edge *edge =
            at_border ? edge_start_border(seed / 4 % 2 ? "    trusted: true\n" : "")
                      : register_phone(
                            edge_start_with("  reg_event: false\noverload: {phone_rate: 10000}\n"),
                            PHONE_REQUEST("REGISTER", ""));
        if (!at_border && caller == FROM_PHONE) {
            snprintf(route, sizeof route, SERVICE_ROUTE);
        } else if (!at_border) {
            sip_parse(unit_scanner(), padded(core_request("INVITE")), &sample);
            snprintf(route, sizeof route, "Route: %.*s\r\n",
                     TEXT_ARGUMENTS(sip_value(&sample, HEADER_ROUTE)));
        }
        answers[seed % 4] += play(edge, caller, route, seed);
        if (at_border)
            check_records(edge);
        edge_stop(edge);
    }
    for (size_t i = 0; i < LENGTH_OF(answers); i++)
        CU_ASSERT(answers[i] > 100);
}

SUITE(dialog_races, TEST(every_answered_call_is_billed_once));
