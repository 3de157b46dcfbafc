/* When our reg-event subscription is refreshed, retried and given up: TS 24.229 5.2.3. */
#include <stdio.h>

#include "flows.h"
#include "regevent/reginfo.h"

#define NOTIFIER "Contact: <sip:notifier@198.18.2.2>\r\n"

static struct edge *subscribed(const char *headers)
{
    struct edge *edge = register_phone(edge_start_with(""), PHONE_REQUEST("REGISTER", ""));
    answer_with(edge, FROM_CORE, "SUBSCRIBE", 200, headers);
    return edge;
}

static uint64_t subscribes(const struct edge *edge)
{
    return counter_read(&edge->control.counters.totals[COUNTER_SUBSCRIBES_SENT]);
}

/* The next one is sent after this many seconds, and is or is not inside the dialog. */
static void expect_subscribe(struct edge *edge, unsigned seconds, bool is_refresh)
{
    uint64_t before = subscribes(edge);
    edge_wait(edge, seconds * UINT64_C(1000) - 1000);
    CU_ASSERT_EQUAL(subscribes(edge), before);
    for (unsigned step = 0; step < 300 && subscribes(edge) == before; step++)
        edge_wait(edge, 4);
    CU_ASSERT_EQUAL(subscribes(edge), before + 1);
    CU_ASSERT_EQUAL(edge_latest(edge, TO_CORE, "SUBSCRIBE")->to.tag.length > 0, is_refresh);
}

static void refresh_comes_600_seconds_before_the_end_or_at_half_time(void)
{
    struct edge *edge = subscribed(NOTIFIER "Expires: 3600\r\n");
    ASSERT_TEXT(sip_value(edge_latest(edge, TO_CORE, "SUBSCRIBE"), HEADER_EXPIRES), "100600");
    expect_subscribe(edge, 3000, true);
    answer_with(edge, FROM_CORE, "SUBSCRIBE", 200, "Expires: 1000\r\n");
    expect_subscribe(edge, 500, true);
    answer_with(edge, FROM_CORE, "SUBSCRIBE", 200, "Expires: 3600\r\n");
    edge_receive(edge, FROM_CORE, notify_for(edge, "active;expires=200", TEXT("")));
    expect_subscribe(edge, 100, true);
    edge_stop(edge);
}

static void failed_refresh_leaves_it_standing_unless_it_is_481(void)
{
    struct edge *edge = subscribed(NOTIFIER "Expires: 200\r\n");
    expect_subscribe(edge, 100, true);
    answer(edge, FROM_CORE, "SUBSCRIBE", 500);
    edge_receive(edge, FROM_CORE, notify_for(edge, "active", TEXT("")));
    CU_ASSERT_EQUAL(edge_latest(edge, TO_CORE, "SIP/2.0")->status, 200);
    expect_subscribe(edge, 30, true);
    answer(edge, FROM_CORE, "SUBSCRIBE", 500);
    expect_subscribe(edge, 60, true);
    answer(edge, FROM_CORE, "SUBSCRIBE", 500);
    expect_subscribe(edge, 10, false);
    edge_stop(edge);

    edge = subscribed(NOTIFIER "Expires: 200\r\n");
    expect_subscribe(edge, 100, true);
    answer(edge, FROM_CORE, "SUBSCRIBE", 481);
    CU_ASSERT(subscribes(edge) == 3 && !edge_latest(edge, TO_CORE, "SUBSCRIBE")->to.tag.length);
    edge_stop(edge);
}

static void passing_failures_back_off_and_lasting_ones_stop(void)
{
    struct edge *edge = register_phone(edge_start_with(""), PHONE_REQUEST("REGISTER", ""));
    answer_with(edge, FROM_CORE, "SUBSCRIBE", 423, "Min-Expires: 200000\r\n");
    ASSERT_TEXT(sip_value(edge_latest(edge, TO_CORE, "SUBSCRIBE"), HEADER_EXPIRES), "200000");
    expect_subscribe(edge, 32 + 30, false);
    for (unsigned seconds = 60; seconds <= 240; seconds *= 2) {
        answer(edge, FROM_CORE, "SUBSCRIBE", 503);
        expect_subscribe(edge, seconds, false);
    }
    answer(edge, FROM_CORE, "SUBSCRIBE", 403);
    edge_wait(edge, 50000000);
    CU_ASSERT_EQUAL(subscribes(edge), 6);
    edge_stop(edge);
}

static void terminated_subscription_is_made_again_as_its_reason_says(void)
{
    struct edge *edge = subscribed(NOTIFIER);
    edge_receive(edge, FROM_CORE, notify_for(edge, "terminated;reason=deactivated", TEXT("")));
    CU_ASSERT_EQUAL(subscribes(edge), 2);
    edge_receive(edge, FROM_CORE,
                 notify_for(edge, "terminated;reason=probation;retry-after=99", TEXT("")));
    expect_subscribe(edge, 99, false);
    edge_receive(edge, FROM_CORE, notify_for(edge, "terminated;reason=rejected", TEXT("")));
    edge_wait(edge, 50000000);
    CU_ASSERT(subscribes(edge) == 3 && edge->control.registry.registered == 1);
    edge_stop(edge);
}

static void deregistered_phone_goes_after_its_transactions_and_is_not_refreshed(void)
{
    struct edge *edge = subscribed(NOTIFIER "Expires: 20\r\n");
    edge_receive(
        edge, FROM_CORE,
        notify_for(
            edge, "active",
            TEXT("<reginfo xmlns='urn:ietf:params:xml:ns:reginfo' version='0' state='partial'>"
                 "<registration aor='sip:+15550100101@ims.example.org' "
                 "state='terminated'/><registration aor='tel:+1-555-0100101' "
                 "state='terminated'/></reginfo>")));
    edge_wait(edge, 31900);
    CU_ASSERT(!edge->control.registry.registered && edge->control.registry.accepted == 1);
    edge_wait(edge, 200);
    CU_ASSERT(!edge->control.registry.accepted && subscribes(edge) == 1);
    edge_stop(edge);
}

static void silent_notifier_has_only_so_many_subscribes_at_a_time(void)
{
    enum { PHONES = SUBSCRIBE_LIMIT + 50 };
    struct edge *edge = edge_start_with("");
    for (unsigned i = 0; i < PHONES; i++) {
        char request[] = PHONE_REQUEST("REGISTER", ""), digits[16];
        memcpy(strstr(request, "bKREGISTER") + 2, digits,
               (size_t)snprintf(digits, sizeof digits, "%08u", i));
        edge->phone_number = i;
        register_phone(edge, request);
    }
    CU_ASSERT_EQUAL(subscribes(edge), SUBSCRIBE_LIMIT);
    edge_wait(edge, 32100);
    CU_ASSERT_EQUAL(subscribes(edge), PHONES);
    edge_stop(edge);
}

/* The phone's host is "me". Its flow 2 has binding 2, and any other binding 1. */
static uint8_t bindings_at_me(const void *phone, const struct sip_uri *contact, uint32_t flow)
{
    (void)phone;
    if (!text_equal(contact->host, TEXT("me")))
        return 0;
    return flow == 2 ? 2 : 1;
}

/* Each identity as "URI=ACTIVE,ENDED,PRIVILEGE ", or "bad". */
static void expect_reading(struct reginfo *reginfo, struct text xml, const char *expected)
{
    char storage[256];
    struct builder out = BUILDER_OVER(storage);
    enum cause cause = reginfo_read(xml, &(struct contact_owner){bindings_at_me, NULL}, reginfo);
    put_string(&out, cause == CAUSE_BAD_REGINFO ? "bad" : "");
    for (unsigned i = 0; !cause && i < reginfo->count; i++) {
        const struct identity_news *identity = &reginfo->identities[i];
        char figures[32];
        snprintf(figures, sizeof figures, "=%u,%u,%u ", identity->active, identity->ended,
                 identity->policy.privilege);
        put_text(&out, identity->uri.text);
        put_string(&out, figures);
    }
    ASSERT_TEXT(builder_text(&out), expected);
}

#define ROOT \
    "<reginfo xmlns='urn:ietf:params:xml:ns:reginfo' version='0' state='full' " \
    "xmlns:c='urn:ietf:params:xml:ns:common-policy' xmlns:p='urn:3gpp:ns:extRegInfo:1.0' " \
    "xmlns:w='urn:3gpp:ns:extRegExp:1.0'>"
#define DOCUMENT(content) \
    ROOT "<registration aor='sip:a@b' state='active'>" content "</registration></reginfo>"
#define CONTACT(content) "<contact state='active'>" content "</contact>"
#define WILDCARD(content) "<w:wildcardedIdentity>" content "</w:wildcardedIdentity>"

/* One reader takes them all in turn, so none may leave anything behind. */
static void reginfo_means_the_same_however_its_xml_is_spelled(void)
{
    static const char *const cases[][2] = {
        {DOCUMENT(CONTACT("<uri>sip:me</uri>")), "sip:a@b=1,0,0 "},
        {DOCUMENT(CONTACT("<uri> <!--x--> s<![CDATA[ip:]]>m&#101;\n<?x?>y</uri>")),
         "sip:a@b=1,0,0 "},
        {DOCUMENT(CONTACT("<uri><x>sip:other</x>sip:me<x/>z</uri>")), "sip:a@b=1,0,0 "},
        {DOCUMENT(CONTACT("<uri/><uri>sip:me</uri><uri>sip:other</uri>")), "sip:a@b=1,0,0 "},
        {DOCUMENT(CONTACT("<p:uri>sip:me</p:uri><x><uri>sip:me</uri></x>")), "sip:a@b=0,0,0 "},
        {DOCUMENT(CONTACT("<unknown-param name='reg-id'>\"2\"</unknown-param><uri>sip:me</uri>")),
         "sip:a@b=2,0,0 "},
        {DOCUMENT("<contact p:state='active' state=' terminated '><uri>sip:me</uri></contact>"),
         "sip:a@b=0,1,0 "},
        {DOCUMENT("<contact state='odd'><uri>sip:me</uri></contact>"), "bad"},
        {DOCUMENT(WILDCARD("sip:1!.*!@b") CONTACT("<uri>sip:me</uri>") WILDCARD(
             "sip:2!<![CDATA[\r\n]]>!@b") "<c:actions><p:privSender/></c:actions>"),
         "sip:1!.*!@b=1,0,3 sip:2!%0a!@b=1,0,3 "},
        {ROOT "<registration state='odd'>" WILDCARD(
             "sip:1!.*!@b") "</registration>"
                            "<registration aor='sip:a&amp;b@c' state='init'/></reginfo>",
         "sip:a&b@c=0,0,0 "},
        {"\xef\xbb\xbf<?xml version='1.0' encoding='UTF-16'?>" DOCUMENT(""), "sip:a@b=0,0,0 "},
        {"<!DOCTYPE reginfo [<!ENTITY x 'y'>]>" DOCUMENT("&x;"), "bad"},
        {DOCUMENT("&x;"), "bad"},
        {DOCUMENT("<unbound:x/>"), "bad"},
        {DOCUMENT("") "<x/>", "bad"},
        {ROOT "<registration aor='sip:a@b' state='active'/>", "bad"},
        {DOCUMENT(""), "sip:a@b=0,0,0 "},
    };
    struct reginfo *reginfo = reginfo_create();
    for (size_t i = 0; i < LENGTH_OF(cases); i++)
        expect_reading(reginfo, text_of(cases[i][0]), cases[i][1]);

    for (unsigned depth = 256; depth <= 257; depth++) {
        char storage[4096];
        struct builder xml = BUILDER_OVER(storage);
        PUT(&xml, ROOT);
        for (unsigned i = 0; i < 2 * depth; i++)
            put_string(&xml, i < depth ? "<x>" : "</x>");
        PUT(&xml, "</reginfo>");
        expect_reading(reginfo, builder_text(&xml), depth == 256 ? "" : "bad");
    }
    reginfo_destroy(reginfo);
}

SUITE(reg_event, TEST(reginfo_means_the_same_however_its_xml_is_spelled),
      TEST(refresh_comes_600_seconds_before_the_end_or_at_half_time),
      TEST(failed_refresh_leaves_it_standing_unless_it_is_481),
      TEST(passing_failures_back_off_and_lasting_ones_stop),
      TEST(terminated_subscription_is_made_again_as_its_reason_says),
      TEST(deregistered_phone_goes_after_its_transactions_and_is_not_refreshed),
      TEST(silent_notifier_has_only_so_many_subscribes_at_a_time));
