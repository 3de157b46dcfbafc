/* When a call across the border ends, and what its record then says. */
#include "edge.h"
#include "unit.h"

enum { SECOND = 1000, LINE_SIZE = 400 };

/* From our core to the peer. */
struct trial {
    struct edge *edge;
    unsigned cseq;
    char route[LINE_SIZE];
};

static void send_request(struct trial *trial, const char *method, const char *uri)
{
    char text[4 * LINE_SIZE];
    trial->cseq += strcmp(method, "ACK") != 0;
    snprintf(text, sizeof text,
             "%s %s SIP/2.0\r\nVia: SIP/2.0/UDP 198.18.2.2;branch=z9hG4bK%s%u\r\n%s"
             "From: <sip:a@example.net>;tag=1\r\nTo: <sip:b@example.net>%s\r\n"
             "Call-ID: call\r\nCSeq: %u %s\r\nMax-Forwards: 70\r\n"
             "Contact: <sip:a@198.18.2.2>\r\n" SIP_NO_BODY,
             method, uri, method, trial->cseq, trial->route, *trial->route ? ";tag=far" : "",
             trial->cseq, method);
    edge_receive(trial->edge, FROM_CORE, text_of(text));
}

static void respond(struct trial *trial, const char *method, unsigned status, const char *headers)
{
    edge_receive(trial->edge, FROM_OUTSIDE,
                 response_to(edge_latest(trial->edge, true, method), status, headers));
}

#define CALLEE "sip:b@198.18.1.20"
#define CONTACT "Contact: <" CALLEE ">\r\n"
#define LONGEST_CALL "    limits: {longest_call: 90s}\n"

static struct trial connect_call(const char *peer, const char *uri, const char *answer)
{
    struct trial trial = {.edge = edge_start_border(peer)};
    send_request(&trial, "INVITE", uri);
    respond(&trial, "INVITE", 200, answer);
    struct text own = sip_value(edge_latest(trial.edge, false, "SIP/2.0 200"), HEADER_RECORD_ROUTE);
    snprintf(trial.route, sizeof trial.route, "Route: %.*s\r\n", TEXT_ARGUMENTS(own));
    send_request(&trial, "ACK", CALLEE);
    return trial;
}

static void expect_record(const struct trial *trial, enum call_end end, uint64_t seconds)
{
    const struct call_record *record = &trial->edge->latest_record;
    CU_ASSERT_EQUAL(trial->edge->call_records, 1);
    CU_ASSERT_EQUAL(record->end, end);
    CU_ASSERT_EQUAL((record->ended - record->answered) / SECOND, seconds);
    edge_stop(trial->edge);
}

static void emergency_call_outlasts_the_longest_call(void)
{
    struct trial trial = connect_call(LONGEST_CALL, "urn:service:sos", CONTACT);
    edge_wait(trial.edge, UINT64_C(100) * SECOND);
    ASSERT_TEXT(edge_times(trial.edge, true, "BYE"), "");
    send_request(&trial, "BYE", CALLEE);
    respond(&trial, "BYE", 200, "");
    expect_record(&trial, END_CALLER, 100);
}

static void bye_that_waits_for_its_answer_ends_the_bill_and_a_refused_one_does_not(void)
{
    static const struct {
        const char *peer, *answer;
        enum call_end timer;
    } cases[] = {{"", CONTACT "Session-Expires: 90;refresher=uas\r\n", END_SESSION_TIMER},
                 {LONGEST_CALL, CONTACT, END_LONGEST_CALL}};
    for (size_t i = 0; i < 2 * LENGTH_OF(cases); i++) {
        bool is_refused = i % 2;
        struct trial trial = connect_call(cases[i / 2].peer, CALLEE, cases[i / 2].answer);
        edge_wait(trial.edge, UINT64_C(60) * SECOND);
        send_request(&trial, "BYE", CALLEE);
        if (is_refused)
            respond(&trial, "BYE", 401, "");
        edge_wait(trial.edge, UINT64_C(40) * SECOND);
        expect_record(&trial, is_refused ? cases[i / 2].timer : END_CALLER, is_refused ? 90 : 60);
    }
}

static void second_bye_does_not_lengthen_the_bill(void)
{
    struct trial trial = connect_call("", CALLEE, CONTACT);
    for (unsigned i = 0; i < 2; i++) {
        edge_wait(trial.edge, UINT64_C(20) * SECOND);
        send_request(&trial, "BYE", CALLEE);
    }
    edge_wait(trial.edge, UINT64_C(40) * SECOND);
    expect_record(&trial, END_CALLER, 20);
}

SUITE(border_calls, TEST(emergency_call_outlasts_the_longest_call),
      TEST(bye_that_waits_for_its_answer_ends_the_bill_and_a_refused_one_does_not),
      TEST(second_bye_does_not_lengthen_the_bill));
