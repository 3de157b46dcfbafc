/* A role that forks, as an S-CSCF would, made here of nothing but what the proxy offers to any. */
#include <stdio.h>

#include "flows.h"
#include "proxy/transaction/fork.h"

enum { TARGETS = 3, FIRST_HOST = 11 };

struct forker {
    struct role role;
    bool is_serial;
    int parked_branch; /* that waits between its two rules; or -1 */
    struct parking_queue parked;
    unsigned first_rule_runs;
    unsigned finished;
    char uri[64 + SIP_PADDING];
};

/* The role's own state of a branch. */
struct fork_branch {
    uint8_t target;
};

static struct forker *forker_of(struct role *role)
{
    return CONTAINER_OF(role, struct forker, role);
}

static enum role_claim claim(struct role *role, const struct request *request, int *shard)
{
    (void)role, (void)shard;
    return request->own_route && text_equal(request->own_route->user, TEXT("fork")) ? CLAIM_BY_ROUTE
                                                                                    : CLAIM_NONE;
}

static struct verdict choose_target(void *context)
{
    struct request *request = context;
    struct forker *forker = forker_of(request->role);
    unsigned target = fork_branch_number(request);
    struct destination destination = {0};
    bool is_last = target + 1 == TARGETS;
    enum cause cause =
        forker->is_serial || is_last ? fork_allow(request) : fork_in_parallel(request);
    if (cause)
        return verdict_reject(cause);
    forker->first_rule_runs++;
    ((struct fork_branch *)(void *)request->transaction->branch.role_state)->target =
        (uint8_t)target;
    snprintf(forker->uri, sizeof forker->uri, "sip:device@198.18.2.%u", FIRST_HOST + target);
    sip_uri_parse(text_of(forker->uri), &request->uri);
    sip_uri_destination(&request->uri, &destination);
    routing_set_direct(request, &destination);
    PUT(sip_edit_append(request->edit), "X-First: 1\r\n");
    if ((int)target == forker->parked_branch)
        return verdict_unless(park_request(request, &forker->parked), ACTION_TAKEN);
    return verdict_forward();
}

static struct verdict add_second_header(void *context)
{
    PUT(sip_edit_append(((struct request *)context)->edit), "X-Second: 2\r\n");
    return verdict_forward();
}

static struct verdict on_request(struct request *request)
{
    static const struct rule rules[] = {{choose_target, NULL}, {add_second_header, NULL}, {0}};
    return request->run.next ? rules_resume(&request->run, request)
                             : RULES_RUN(&request->run, request, rules);
}

static struct verdict on_response(struct response *response)
{
    struct builder *out = sip_edit_append(response->edit);
    PUT(out, "Subject: ");
    put_number(out,
               ((const struct fork_branch *)(const void *)response->branch->role_state)->target);
    PUT(out, "\r\n");
    return verdict_forward();
}

static bool wants_branch(struct role *role, struct transaction *transaction,
                         const struct branch_failure *failure)
{
    (void)failure;
    return forker_of(role)->is_serial && transaction->branch_count + 1 < TARGETS;
}

static void on_finished(struct role *role, struct transaction *transaction, unsigned status)
{
    (void)transaction, (void)status;
    forker_of(role)->finished++;
}

#define REQUEST(method) \
    method " sip:b@ims.example.org SIP/2.0\r\nVia: SIP/2.0/UDP 198.18.2.2;branch=z9hG4bK1\r\n" \
           "Route: <sip:fork@198.18.2.1;lr>\r\nFrom: <sip:a@b>;tag=1\r\nTo: <sip:b@b>\r\n" \
           "Call-ID: 1\r\nCSeq: 1 " method "\r\n" SIP_NO_BODY

static struct forker forker;

static struct edge *start(bool is_serial, int parked_branch, const char *request)
{
    struct edge *edge = edge_start();
    forker = (struct forker){.role = {.claim = claim,
                                      .request = on_request,
                                      .response = on_response,
                                      .wants_branch = wants_branch,
                                      .finished = on_finished},
                             .is_serial = is_serial,
                             .parked_branch = parked_branch};
    proxy_add_role(&edge->proxy, &forker.role);
    edge_receive(edge, FROM_CORE, text_of(request));
    return edge;
}

enum { CALLER = -1 };

/* How many such messages a target, or the caller, has been sent. `latest` may be NULL. */
static unsigned sent_to(const struct edge *edge, int target, const char *start_text,
                        struct sip_message *latest)
{
    unsigned count = 0;
    for (size_t i = 0; i < edge->transport.count; i++) {
        const struct sent *sent = &edge->transport.list[i];
        struct text text = {sent->text, sent->length};
        if (sent->to.address.bytes[15] != (target == CALLER ? 2 : FIRST_HOST + target) ||
            !text_starts_with(text, text_of(start_text)))
            continue;
        count++;
        if (latest)
            CU_ASSERT_FATAL(sip_parse(unit_scanner(), padded(text), latest) == CAUSE_NONE);
    }
    return count;
}

static void respond(struct edge *edge, int target, const char *method, unsigned status,
                    const char *headers)
{
    struct sip_message request;
    CU_ASSERT_FATAL(sent_to(edge, target, method, &request) > 0);
    edge_receive(edge, FROM_CORE, response_to(&request, status, headers));
}

static void finish(struct edge *edge)
{
    edge_wait(edge, 400000);
    CU_ASSERT_EQUAL(forker.finished, 1);
    CU_ASSERT_EQUAL(transactions_used(&edge->proxy.transactions), 0);
    CU_ASSERT_EQUAL(pool_used(&edge->proxy.parking.pool), 0);
    CU_ASSERT_EQUAL(pool_used(&edge->proxy.parking.kept), 0);
    CU_ASSERT_EQUAL(store_bytes_used(&edge->proxy.store), 0);
    edge_stop(edge);
}

static void first_answer_cancels_the_other_branches_and_every_2xx_passes(void)
{
    for (int winner = 0; winner < TARGETS; winner++) {
        int ringing = (winner + 1) % TARGETS, slow = (winner + 2) % TARGETS;
        struct edge *edge = start(false, -1, REQUEST("INVITE"));
        struct sip_message message;
        respond(edge, ringing, "INVITE", 180, "");
        CU_ASSERT_EQUAL(sent_to(edge, CALLER, "SIP/2.0 180", NULL), 1);
        respond(edge, winner, "INVITE", 200, "");
        CU_ASSERT_EQUAL_FATAL(sent_to(edge, CALLER, "SIP/2.0 200", &message), 1);
        CU_ASSERT_EQUAL(sip_value(&message, HEADER_SUBJECT).data[0], '0' + winner);
        CU_ASSERT_EQUAL_FATAL(sent_to(edge, ringing, "CANCEL", &message), 1);
        CU_ASSERT(text_starts_with(sip_value(&message, HEADER_REASON), TEXT("SIP;cause=200")));
        CU_ASSERT_EQUAL(sent_to(edge, slow, "CANCEL", NULL) + sent_to(edge, winner, "CANCEL", NULL),
                        0);

        respond(edge, ringing, "INVITE", 487, "");
        respond(edge, slow, "INVITE", 180, "");
        CU_ASSERT_EQUAL(sent_to(edge, ringing, "ACK", NULL), 1);
        CU_ASSERT_EQUAL(sent_to(edge, slow, "CANCEL", NULL), 1);
        respond(edge, slow, "INVITE", 200, "");
        respond(edge, winner, "INVITE", 200, "");
        CU_ASSERT_EQUAL(sent_to(edge, CALLER, "SIP/2.0 200", NULL), 3);
        CU_ASSERT_EQUAL(sent_to(edge, CALLER, "SIP/2.0", NULL), 5); /* with the 100 and the 180 */
        finish(edge);
    }
}

/* RFC 3261 16.7 step 6. A status of 0 is silence. */
static void best_failure_goes_upstream_once_all_branches_have_failed(void)
{
    static const struct {
        unsigned statuses[TARGETS];
        const char *best;
    } cases[] = {{{486, 404, 500}, "SIP/2.0 4"},   {{500, 302, 486}, "SIP/2.0 302"},
                 {{486, 415, 404}, "SIP/2.0 415"}, {{503, 503, 503}, "SIP/2.0 500"},
                 {{0, 486, 0}, "SIP/2.0 486"},     {{0, 0, 0}, "SIP/2.0 408"},
                 {{302, 486, 603}, "SIP/2.0 603"}};
    for (size_t i = 0; i < 2 * LENGTH_OF(cases); i++) {
        bool is_serial = i % 2;
        const unsigned *statuses = cases[i / 2].statuses;
        struct edge *edge = start(is_serial, -1, REQUEST("INVITE"));
        for (int target = 0; target < TARGETS; target++) {
            CU_ASSERT_EQUAL(sent_to(edge, CALLER, "SIP/2.0", NULL), 1);
            CU_ASSERT_EQUAL(sent_to(edge, TARGETS - 1, "INVITE", NULL) > 0,
                            !is_serial || target == TARGETS - 1);
            if (statuses[target])
                respond(edge, target, "INVITE", statuses[target], "");
            else if (is_serial)
                edge_wait(edge, 32100);
            CU_ASSERT_EQUAL(sent_to(edge, target, "ACK", NULL), statuses[target] > 0);
        }
        edge_wait(edge, 32100);
        CU_ASSERT(sent_to(edge, CALLER, cases[i / 2].best, NULL) > 0);
        CU_ASSERT_EQUAL(sent_to(edge, CALLER, "SIP/2.0", NULL),
                        1 + sent_to(edge, CALLER, cases[i / 2].best, NULL));
        finish(edge);
    }
}

static void challenges_of_all_branches_reach_the_sender(void)
{
    struct edge *edge = start(false, -1, REQUEST("MESSAGE"));
    struct sip_message best;
    respond(edge, 2, "MESSAGE", 401, "WWW-Authenticate: Digest realm=\"two\"\r\n");
    respond(edge, 0, "MESSAGE", 404, "");
    respond(edge, 1, "MESSAGE", 407, "Proxy-Authenticate: Digest realm=\"one\"\r\n");
    CU_ASSERT_EQUAL_FATAL(sent_to(edge, CALLER, "SIP/2.0 401", &best), 1);
    ASSERT_TEXT(sip_value(&best, HEADER_WWW_AUTHENTICATE), "Digest realm=\"two\"");
    ASSERT_TEXT(sip_value(&best, HEADER_PROXY_AUTHENTICATE), "Digest realm=\"one\"");
    finish(edge);
}

static void cancel_or_6xx_ends_every_branch_and_starts_no_other(void)
{
    for (unsigned i = 0; i < 4; i++) {
        bool is_serial = i % 2, declines = i / 2;
        int open = is_serial ? 1 : TARGETS;
        struct edge *edge = start(is_serial, -1, REQUEST("INVITE"));
        for (int target = 0; target < open; target++)
            respond(edge, target, "INVITE", 180, "");
        if (declines)
            respond(edge, 0, "INVITE", 603, "");
        else
            edge_receive(edge, FROM_CORE, TEXT(REQUEST("CANCEL")));
        for (int target = declines; target < open; target++) {
            CU_ASSERT_EQUAL(sent_to(edge, target, "CANCEL", NULL), 1);
            respond(edge, target, "INVITE", 487, "");
        }
        CU_ASSERT_EQUAL(sent_to(edge, CALLER, declines ? "SIP/2.0 603" : "SIP/2.0 487", NULL), 1);
        CU_ASSERT_EQUAL(forker.first_rule_runs, (unsigned)open);
        finish(edge);
    }
}

static void parked_branch_keeps_its_edits_and_meets_no_rule_twice(void)
{
    struct edge *edge = start(false, 1, REQUEST("INVITE"));
    struct sip_message invite;
    respond(edge, 0, "INVITE", 486, "");
    CU_ASSERT_EQUAL(sent_to(edge, 1, "INVITE", NULL) + sent_to(edge, CALLER, "SIP/2.0 486", NULL),
                    0);
    parking_resume(&edge->proxy, &forker.parked, NULL);
    CU_ASSERT_EQUAL(forker.first_rule_runs, TARGETS);
    CU_ASSERT_EQUAL(sent_to(edge, 2, "INVITE sip:device@198.18.2.13 ", NULL), 1);
    CU_ASSERT_EQUAL_FATAL(sent_to(edge, 1, "INVITE sip:device@198.18.2.12 ", &invite), 1);
    CU_ASSERT(
        text_holds_nocase(invite.text, TEXT("0\r\nx-first: 1\r\nx-second: 2\r\nmax-forwards")));
    CU_ASSERT(!sip_has(&invite, HEADER_ROUTE));
    finish(edge);
}

/* It is kept with its parse, or if it is long is stored and parsed again. */
static void parked_request_goes_on_unchanged_whatever_its_length(void)
{
    const struct text request = TEXT(REQUEST("INVITE"));
    const size_t lengths[] = {400, KEPT_SIZE_LIMIT, KEPT_SIZE_LIMIT + 1};
    for (size_t i = 0; i < LENGTH_OF(lengths); i++) {
        char storage[KEPT_SIZE_LIMIT + 2] = {0};
        struct builder out = BUILDER_OVER(storage);
        put_text(&out, (struct text){request.data, request.length - strlen("\r\n")});
        PUT(&out, "Subject: ");
        size_t start_of_subject = out.length;
        while (out.length + strlen("\r\n\r\n") < lengths[i])
            put_number(&out, out.length % 7);
        struct text subject = text_skip(builder_text(&out), start_of_subject);
        PUT(&out, "\r\n\r\n");

        struct edge *edge = start(true, 0, storage);
        struct sip_message invite;
        CU_ASSERT_EQUAL(pool_used(&edge->proxy.parking.kept), lengths[i] <= KEPT_SIZE_LIMIT);
        parking_resume(&edge->proxy, &forker.parked, NULL);
        CU_ASSERT_EQUAL_FATAL(sent_to(edge, 0, "INVITE sip:device@198.18.2.11 ", &invite), 1);
        CU_ASSERT(text_holds_nocase(invite.text, subject) && !sip_has(&invite, HEADER_ROUTE));
        respond(edge, 0, "INVITE", 200, "");
        finish(edge);
    }
}

static void parked_branch_is_not_sent_once_another_has_answered(void)
{
    struct edge *edge = start(false, 1, REQUEST("INVITE"));
    respond(edge, 0, "INVITE", 200, "");
    parking_resume(&edge->proxy, &forker.parked, NULL);
    CU_ASSERT_EQUAL(sent_to(edge, CALLER, "SIP/2.0 200", NULL), 1);
    CU_ASSERT_EQUAL(sent_to(edge, 1, "INVITE", NULL) + sent_to(edge, 2, "INVITE", NULL), 0);
    finish(edge);
}

SUITE(forking_role, TEST(first_answer_cancels_the_other_branches_and_every_2xx_passes),
      TEST(best_failure_goes_upstream_once_all_branches_have_failed),
      TEST(challenges_of_all_branches_reach_the_sender),
      TEST(cancel_or_6xx_ends_every_branch_and_starts_no_other),
      TEST(parked_branch_keeps_its_edits_and_meets_no_rule_twice),
      TEST(parked_request_goes_on_unchanged_whatever_its_length),
      TEST(parked_branch_is_not_sent_once_another_has_answered));
