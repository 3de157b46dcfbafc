/* The timers of TS 24.229 7.7 to the tick, and back-pressure. */
#include "edge.h"
#include "flows.h"
#include "unit.h"

static struct edge *with_radio_phone(void)
{
    return register_phone(edge_start(), PHONE_REQUEST("REGISTER", RADIO));
}

static uint32_t transactions(const struct edge *edge)
{
    return transactions_used(&edge->proxy.transactions);
}

static void invite_to_the_core_follows_timers_a_and_b_then_g_and_h_of_the_radio(void)
{
    struct edge *edge = with_radio_phone();
    edge_receive(edge, FROM_PHONE, TEXT(PHONE_REQUEST("INVITE", SERVICE_ROUTE)));
    edge_wait(edge, 159900);
    ASSERT_TEXT(edge_times(edge, TO_CORE, "INVITE"), "0 500 1500 3500 7500 15500 31500");
    ASSERT_TEXT(edge_times(edge, TO_PHONE, "SIP/2.0 504"),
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
    CU_ASSERT_EQUAL(pool_used(&edge->roles.pcscf.dialogs.pool), 0);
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
    edge_receive(edge, FROM_PHONE, TEXT(IN_DIALOG("ACK", "")));
    CU_ASSERT_EQUAL(store_bytes_used(&edge->proxy.store),
                    (size_t)2 * STORE_CHUNK_SIZE); /* its parties */
    edge_wait(edge, UINT64_C(12) * 3600000 - 2000);
    CU_ASSERT_EQUAL(pool_used(&edge->roles.pcscf.dialogs.pool), 1);
    edge_wait(edge, 3000);
    CU_ASSERT_EQUAL(pool_used(&edge->roles.pcscf.dialogs.pool), 0);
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
    uint64_t refused = counter_read(&edge->control.counters.causes[CAUSE_SHARE_EXCEEDED]);
    CU_ASSERT(refused > 0 && refused == edge->transport.count);
    edge->control_is_stalled = false;
    edge_wait(edge, 4);
    CU_ASSERT_EQUAL(counter_read(&edge->control.counters.totals[COUNTER_REQUESTS_FORWARDED]),
                    SENT - refused);
    edge_stop(edge);
}

SUITE(proxy, TEST(invite_to_the_core_follows_timers_a_and_b_then_g_and_h_of_the_radio),
      TEST(invite_to_a_phone_has_the_radios_timers_only_if_it_is_on_one),
      TEST(other_requests_follow_timers_e_and_f_and_never_get_408),
      TEST(timer_c_restarts_at_each_ring_and_then_cancels),
      TEST(ack_stops_timer_g_and_a_late_2xx_still_passes),
      TEST(answered_call_keeps_no_message_and_its_dialog_times_out),
      TEST(failure_that_could_not_be_relayed_is_not_acknowledged),
      TEST(stalled_control_thread_means_503_and_loses_nothing));
