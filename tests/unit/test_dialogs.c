/* How long dialogs and unregistered callers last, and how soon another hop is tried. */
#include <stdio.h>
#include <stdlib.h>

#include "flows.h"
#include "proxy/transaction/completed.h"

#define QUIET "  reg_event: false\n"
#define EMERGENCY \
    QUIET "  emergency: {allow_unregistered: true, next_hops: ['sip:198.18.2.5', " \
          "'sip:198.18.2.6']}\n"

static struct edge *in_call(const char *policy, const char *invite, const char *answer_headers)
{
    struct edge *edge = register_phone(edge_start_with(policy), PHONE_REQUEST("REGISTER", ""));
    edge_receive(edge, FROM_PHONE, text_of(invite));
    answer_with(edge, FROM_CORE, "INVITE", 200, answer_headers);
    edge_receive(edge, FROM_PHONE, TEXT(IN_DIALOG("ACK", "")));
    return edge;
}

static void expect_end_after(struct edge *edge, unsigned seconds, enum cause cause)
{
    edge_wait(edge, seconds * UINT64_C(1000) - 2000);
    CU_ASSERT_EQUAL(pool_used(&edge->roles.pcscf.dialogs.pool), 1);
    edge_wait(edge, 3000);
    CU_ASSERT_EQUAL(pool_used(&edge->roles.pcscf.dialogs.pool), 0);
    CU_ASSERT(!cause || counter_read(&edge->control.counters.causes[cause]) == 1);
}

static void session_ends_with_its_timer_and_only_a_refresh_extends_it(void)
{
    struct edge *edge = in_call(QUIET, PHONE_REQUEST("INVITE", SERVICE_ROUTE),
                                "Session-Expires: 300;refresher=uac\r\n");
    edge_wait(edge, 150000);
    edge_receive(edge, FROM_PHONE, TEXT(IN_DIALOG("UPDATE", "")));
    answer_with(edge, FROM_CORE, "UPDATE", 200, "x: 200\r\n");
    edge_wait(edge, 100000);
    edge_receive(edge, FROM_PHONE, TEXT(IN_DIALOG("INFO", "")));
    answer(edge, FROM_CORE, "INFO", 200);
    expect_end_after(edge, 100 + 32, CAUSE_SESSION_EXPIRED);
    ASSERT_TEXT(edge_times(edge, TO_CORE, "BYE"), "");
    edge_stop(edge);
}

static void timer_that_we_asked_for_counts_and_a_refresh_without_one_turns_it_off(void)
{
    struct edge *edge = in_call(QUIET "  session_timer: {interval: 10m}\n",
                                PHONE_REQUEST("INVITE", SERVICE_ROUTE "Supported: timer\r\n"), "");
    expect_end_after(edge, 600 + 32, CAUSE_SESSION_EXPIRED);
    edge_stop(edge);

    edge = in_call(QUIET, PHONE_REQUEST("INVITE", SERVICE_ROUTE), "Session-Expires: 300\r\n");
    edge_receive(edge, FROM_PHONE, TEXT(IN_DIALOG("UPDATE", "")));
    answer(edge, FROM_CORE, "UPDATE", 200);
    expect_end_after(edge, 12 * 3600, CAUSE_DIALOG_TIMEOUT);
    edge_stop(edge);
}

static void dialog_that_the_far_side_has_lost_is_released_if_no_bye_comes(void)
{
    struct edge *edge = in_call(QUIET, PHONE_REQUEST("INVITE", SERVICE_ROUTE), "");
    edge_receive(edge, FROM_PHONE, TEXT(IN_DIALOG("UPDATE", "")));
    answer(edge, FROM_CORE, "UPDATE", 481);
    expect_end_after(edge, 1 + 32, CAUSE_NONE);
    CU_ASSERT(text_starts_with(edge_times(edge, TO_PHONE, "BYE"), TEXT("1000 ")));
    edge_stop(edge);
}

/* With a limit of 40, so that the queue of those that are complete goes round. */
static void complete_transaction_answers_copies_until_timer_j_without_its_object(void)
{
    struct edge *edge =
        in_call(QUIET "overload: {enabled: false}\n", PHONE_REQUEST("INVITE", SERVICE_ROUTE), "");
    struct transactions *transactions = &edge->proxy.transactions;
    char requests[100][256], header[32];
    edge_wait(edge, 33000);
    transactions_destroy(transactions);
    CU_ASSERT_FATAL(transactions_init(transactions, 40, edge->proxy.now));
    for (unsigned number = 0; number < LENGTH_OF(requests); number++) {
        snprintf(requests[number], sizeof requests[number], IN_DIALOG("INFO", ""));
        snprintf(header, sizeof header, "%04u", number);
        memcpy(strstr(requests[number], "2INFO"), header, 4);
        snprintf(header, sizeof header, "Number: %u\r\n", number);
        edge_receive(edge, FROM_PHONE, text_of(requests[number]));
        answer_with(edge, FROM_CORE, "INFO", 200, header);
        edge_wait(edge, 1000);
        CU_ASSERT_EQUAL(pool_used(&transactions->pool), 0);
        CU_ASSERT(transactions_used(transactions) <= 32);

        unsigned earlier = number < 30 ? 0 : number - 30;
        size_t sent = edge->transport.count;
        snprintf(header, sizeof header, "Number: %u\r\n", earlier);
        edge_receive(edge, FROM_PHONE, text_of(requests[earlier]));
        struct text again = edge_latest(edge, TO_PHONE, "SIP/2.0 200")->text;
        CU_ASSERT(edge->transport.count == sent + 1 &&
                  memmem(again.data, again.length, header, strlen(header)));
    }
    edge_wait(edge, 32000);
    CU_ASSERT_EQUAL(transactions_used(transactions), 0);

    /* Each copy that we have sent may be answered. */
    edge_receive(edge, FROM_PHONE, text_of(requests[0]));
    edge_wait(edge, 600);
    for (unsigned copy = 0; copy < 2; copy++) {
        answer(edge, FROM_CORE, "INFO", 200);
        edge_wait(edge, 100);
    }
    CU_ASSERT_EQUAL(counter_read(&edge->control.counters.causes[CAUSE_STRAY_RESPONSE]), 0);
    edge_stop(edge);
}

/* In turn: a steady load, one that outgrows the ring after it has turned, and a steady one. */
static void ring_of_complete_transactions_keeps_to_the_room_that_its_load_needs(void)
{
    static struct transactions transactions;
    struct message_store store = {0}; /* they have no text */
    uint64_t key = 0;
    unsigned refused = 0;
    CU_ASSERT_FATAL(transactions_init(&transactions, 100000, 0));
    for (uint32_t now = 0; now < 30000; now++) {
        completed_expire(&transactions, &store, now, UINT32_MAX);
        for (unsigned made = 0; made < (now - 10300 < 1000 ? 20U : 1U); made++) {
            struct transaction *one = transaction_create(&transactions, fingerprint_mix(++key, 1));
            if (!one)
                abort();
            one->state = TRANSACTION_COMPLETED;
            one->response_is_remainder = true;
            one->deadline = now + 1000;
            if (completed_take_over(&transactions, &store, one)) {
                CU_ASSERT_FATAL(completed_find(&transactions, fingerprint_mix(key, 1)) != NULL);
            } else {
                transaction_free(&transactions, &store, one);
                refused++;
            }
        }
        if (now == 10299)
            CU_ASSERT(!refused && transactions.completed_end < 6000);
    }
    CU_ASSERT(refused > 0 && transactions.completed_count == 1000);
    completed_expire(&transactions, &store, 31000, UINT32_MAX);
    CU_ASSERT(!transactions_used(&transactions) && !transactions.index.count);
    transactions_destroy(&transactions);
}

static void subscription_lasts_as_its_2xx_and_then_its_notify_say(void)
{
    struct edge *edge = register_phone(edge_start(), PHONE_REQUEST("REGISTER", ""));
    edge_receive(edge, FROM_CORE, core_request("SUBSCRIBE"));
    answer_with(edge, FROM_PHONE, "SUBSCRIBE", 200, "Expires: 100\r\n");
    edge_wait(edge, 130000);
    edge_receive(edge, FROM_PHONE,
                 TEXT("NOTIFY sip:c SIP/2.0\r\nVia: SIP/2.0/UDP "
                      "198.18.1.20;branch=z9hG4bKn\r\nRoute: <sip:198.18.2.2;lr>\r\n"
                      "From: <sip:a@b>;tag=far\r\nTo: <sip:c>;tag=1\r\nCall-ID: 2\r\nCSeq: 1 "
                      "NOTIFY\r\nSubscription-State: active;expires=50\r\n\r\n"));
    answer(edge, FROM_CORE, "NOTIFY", 200);
    expect_end_after(edge, 50 + 32, CAUSE_NONE);
    edge_stop(edge);
}

static void our_bye_is_repeated_and_the_dialog_goes_without_an_answer(void)
{
    struct edge *edge = in_call(QUIET, PHONE_REQUEST("INVITE", SERVICE_ROUTE), "");
    dialogs_release_all(&edge->roles.pcscf, &edge->arrays.flows[1], CAUSE_CALL_RELEASED);
    answer(edge, FROM_PHONE, "BYE", 200);
    expect_end_after(edge, 32, CAUSE_NONE);
    ASSERT_TEXT(edge_times(edge, TO_CORE, "BYE"),
                "0 500 1500 3500 7500 11500 15500 19500 23500 27500 31500");
    ASSERT_TEXT(edge_times(edge, TO_PHONE, "BYE"), "0");
    edge_stop(edge);
}

static void silent_hop_is_left_after_ten_t1_and_the_last_one_gets_its_full_time(void)
{
    struct edge *edge = edge_start_with(EMERGENCY);
    edge_receive(edge, FROM_PHONE, TEXT(PHONE_REQUEST_FOR("INVITE", "urn:service:sos", "")));
    edge_wait(edge, 37100);
    ASSERT_TEXT(edge_times(edge, TO_CORE, "INVITE"),
                "0 500 1500 3500 5000 5500 6500 8500 12500 20500 36500");
    ASSERT_TEXT(edge_times(edge, TO_PHONE, "SIP/2.0 380"), "37000");
    edge_stop(edge);
}

static void unregistered_caller_keeps_its_flow_while_it_rings_and_talks(void)
{
    struct edge *edge = edge_start_with(EMERGENCY);
    edge_receive(edge, FROM_PHONE, TEXT(PHONE_REQUEST_FOR("INVITE", "urn:service:sos", "")));
    answer(edge, FROM_CORE, "INVITE", 100);
    edge_wait(edge, 170000);
    answer(edge, FROM_CORE, "INVITE", 200);
    edge_receive(edge, FROM_PHONE, TEXT(IN_DIALOG("ACK", "")));
    edge_wait(edge, 7200000);
    edge_receive(edge, FROM_PHONE, TEXT(IN_DIALOG("BYE", "")));
    answer(edge, FROM_CORE, "BYE", 200);
    CU_ASSERT_EQUAL(edge_latest(edge, TO_PHONE, "SIP/2.0")->method, METHOD_BYE);
    edge_wait(edge, 33000);
    CU_ASSERT(!edge->control.registry.unregistered && !edge->flows.unregistered);
    edge_stop(edge);
}

static void more_names_than_the_tables_hold_are_all_served(void)
{
    struct edge *edge = edge_start();
    for (unsigned i = 0; i < 2 * DNS_CACHE_LIMIT; i++) {
        struct hop_name name = {.port = (uint16_t)(i + 1), .length = 1, .host = "a"};
        CU_ASSERT(names_look_up(&edge->proxy.hops, &name, edge->proxy.now)->is_asking);
        edge_wait(edge, 4);
        const struct known_name *known = names_look_up(&edge->proxy.hops, &name, edge->proxy.now);
        CU_ASSERT(!known->is_asking && known->resolution.expires > edge->proxy.now);
    }
    edge_stop(edge);
}

SUITE(dialogs, TEST(session_ends_with_its_timer_and_only_a_refresh_extends_it),
      TEST(timer_that_we_asked_for_counts_and_a_refresh_without_one_turns_it_off),
      TEST(dialog_that_the_far_side_has_lost_is_released_if_no_bye_comes),
      TEST(complete_transaction_answers_copies_until_timer_j_without_its_object),
      TEST(ring_of_complete_transactions_keeps_to_the_room_that_its_load_needs),
      TEST(subscription_lasts_as_its_2xx_and_then_its_notify_say),
      TEST(our_bye_is_repeated_and_the_dialog_goes_without_an_answer),
      TEST(silent_hop_is_left_after_ten_t1_and_the_last_one_gets_its_full_time),
      TEST(unregistered_caller_keeps_its_flow_while_it_rings_and_talks),
      TEST(more_names_than_the_tables_hold_are_all_served));
