#include "sip/repair.h"
#include "sip/security.h"
#include "unit.h"

static void routing_headers_are_decoded(void)
{
    struct sip_message message;
    struct sip_addresses addresses;
    CU_ASSERT_FATAL(sip_parse(unit_scanner(), padded_string(sample_invite), &message) ==
                    CAUSE_NONE);
    ASSERT_TEXT(message.uri.user, "+15550100202");
    ASSERT_TEXT(message.via.branch, "z9hG4bK1");
    ASSERT_TEXT(message.from.display, "\"A \\\"B\\\"\"");
    ASSERT_TEXT(message.from.tag, "91d0");
    ASSERT_TEXT(message.body, "v=0\r\n");
    CU_ASSERT(message.to.uri.scheme == SCHEME_TEL && !message.to.tag.length &&
              message.via.port == 5060);
    CU_ASSERT_FATAL(sip_addresses_read(&message, HEADER_CONTACT, &addresses) &&
                    addresses.count == 1);
    ASSERT_TEXT(addresses.items[0].uri.host, "[2001:db8::1]");
    CU_ASSERT(sip_addresses_read(&message, HEADER_P_PREFERRED_IDENTITY, &addresses) &&
              addresses.count == 2);
}

static bool same_uri(const char *a, const char *b)
{
    struct sip_uri first, second;
    bool parsed =
        sip_uri_parse(padded_string(a), &first) && sip_uri_parse(padded_string(b), &second);
    CU_ASSERT(parsed && sip_uri_equal(&first, &second) == sip_uri_equal(&second, &first));
    return parsed && sip_uri_equal(&first, &second);
}

static void uris_compare_by_the_rules_of_their_scheme(void)
{
    CU_ASSERT(same_uri("sip:%61nn@Example.org;Transport=TCP", "SIP:ann@example.ORG;transport=tcp"));
    CU_ASSERT(same_uri("sip:ann@example.org;x=1", "sip:ann@example.org;y=2"));
    CU_ASSERT(same_uri("sip:example.org;lr;ttl=1?a=1&b=2", "sip:example.org;ttl=1;lr?b=2&a=1"));
    CU_ASSERT(same_uri("sip:[2001:db8::1]", "sip:[2001:DB8:0::1]"));
    CU_ASSERT(same_uri("tel:+1-555-(010)", "tel:+1555.010"));
    CU_ASSERT(same_uri("urn:service:SOS", "URN:service:sos"));
    CU_ASSERT_FALSE(same_uri("sip:Ann@example.org", "sip:ann@example.org"));
    CU_ASSERT_FALSE(same_uri("sip:a%3Bb@example.org", "sip:a;b@example.org"));
    CU_ASSERT_FALSE(same_uri("sip:ann@example.org", "sips:ann@example.org"));
    CU_ASSERT_FALSE(same_uri("sip:ann@example.org", "sip:ann@example.org:5060"));
    CU_ASSERT_FALSE(same_uri("sip:ann@example.org", "sip:ann@example.org;maddr=192.0.2.1"));
    CU_ASSERT_FALSE(same_uri("sip:ann@example.org;x=1", "sip:ann@example.org;x=2"));
    CU_ASSERT_FALSE(same_uri("sip:ann@example.org", "sip:ann@example.org?subject=1"));
    CU_ASSERT_FALSE(same_uri("sip:a;maddr=192.0.2.1", "sip:a;maddr=192.0.2.1;maddr=192.0.2.66"));
    CU_ASSERT_FALSE(same_uri("tel:7042;phone-context=a", "tel:7042"));
    CU_ASSERT_FALSE(same_uri("tel:+1555", "tel:+15550"));
}

static void malformed_uris_are_refused(void)
{
    static const char *const texts[] = {
        "sip:",     "sip:@a",  "sip:a@", "sip:a:0", "sip:a:65536", "sip:a:",   "sip:[]",
        "sip:[::1", "sip:a b", "tel:",   "1x:a",    "a",           "sip:a@b@c"};
    struct sip_uri uri;
    for (size_t i = 0; i < LENGTH_OF(texts); i++)
        CU_ASSERT_FALSE(sip_uri_parse(padded_string(texts[i]), &uri));
}

/* A longer first word takes it beyond the window, and changes nothing else. */
static void short_uris_are_read_as_long_ones_are(void)
{
    enum { FILLER = 64 };
    static const char *const samples[] = {
        "ann;x=1@example.org:5060;lr;a=b>;c", "h.example:1;lr?a=b",
        "a:b@[2001:db8::1]:5;transport=tcp",
        "a2345678901234567890123456789@b234567890.234567890:12345;x=123"};
    uint64_t seed = 8;
    unsigned accepted = 0;
    for (unsigned round = 0; round < 40000; round++) {
        struct text rest = mutated(&seed, text_of(samples[round % LENGTH_OF(samples)]));
        struct sip_uri uris[2];
        const char *ends[2];
        for (size_t i = 0; i < 2; i++) {
            char storage[8192];
            struct builder out = BUILDER_OVER(storage);
            PUT(&out, "sip:");
            memset(builder_claim(&out, 1 + i * FILLER), 'a', 1 + i * FILLER);
            put_text(&out, rest);
            struct text text = padded(builder_text(&out));
            ends[i] = sip_uri_scan(text.data, text_end(text), &uris[i]);
        }
        CU_ASSERT_EQUAL(!ends[0], !ends[1]);
        if (!ends[0] || !ends[1])
            continue;
        accepted++;
        struct text *first = uris[1].user.length ? &uris[1].user : &uris[1].host;
        *first = text_skip(*first, FILLER);
        CU_ASSERT(uris[0].text.length + FILLER == uris[1].text.length &&
                  uris[0].port == uris[1].port && text_equal(uris[0].user, uris[1].user) &&
                  text_equal(uris[0].host, uris[1].host) &&
                  text_equal(uris[0].parameters, uris[1].parameters) &&
                  text_equal(uris[0].headers, uris[1].headers));
    }
    CU_ASSERT(accepted > 10000);
}

static void skimming_finds_the_tag_that_parsing_does(void)
{
    uint64_t seed = 7;
    unsigned compared = 0;
    for (unsigned round = 0; round < 20000; round++) {
        struct text text = mutated(&seed, TEXT("<sip:ann@example.org;tag=no>;tag=yes"));
        struct sip_name_addr skimmed, parsed;
        if (sip_name_addr_skim(text, &skimmed) && sip_name_addr_parse(text, &parsed)) {
            CU_ASSERT(text_equal(skimmed.tag, parsed.tag));
            compared++;
        }
    }
    CU_ASSERT(compared > 1000);
}

static void offer_is_read_with_its_defaults_and_written_back(void)
{
    struct sip_offer offer;
    char buffer[200];
    struct builder out = BUILDER_OVER(buffer);
    CU_ASSERT_EQUAL_FATAL(
        sip_offer_parse(padded_string("ipsec-3gpp; alg=hmac-md5-96; q=0.05; spi-c=3000000001; "
                                      "spi-s=4000000002; port-c=41001; port-s=43002"),
                        &offer),
        OFFER_IPSEC);
    sip_put_offer(&out, &offer);
    ASSERT_TEXT(builder_text(&out),
                "ipsec-3gpp;q=0.05;prot=esp;mod=trans;spi-c=3000000001;spi-s=4000000002;"
                "port-c=41001;port-s=43002;alg=hmac-md5-96;ealg=null");
    CU_ASSERT_EQUAL(sip_offer_parse(padded_string("ipsec-3gpp;alg=hmac-md5-96;mod=tun"), &offer),
                    OFFER_OTHER);
    CU_ASSERT_EQUAL(sip_offer_parse(padded_string("TLS; q=0.1"), &offer), OFFER_TLS);
    CU_ASSERT_EQUAL(offer.q, 100);
    CU_ASSERT_EQUAL(sip_offer_parse(padded_string("ipsec-3gpp;alg=null"), &offer), OFFER_OTHER);
}

/* Empty where there is no repair. */
static struct text repaired(struct text text)
{
    static char storage[2][SIP_SIZE_LIMIT + SIP_PADDING];
    struct builder scratch = {.data = storage[0], .capacity = SIP_SIZE_LIMIT};
    struct builder out = {.data = storage[1], .capacity = SIP_SIZE_LIMIT};
    return sip_repair(unit_scanner(), padded(text), &scratch, &out) ? padded(builder_text(&out))
                                                                    : TEXT("");
}

#define START "BYE sip:a SIP/2.0\r\n"

static void plain_faults_are_repaired_and_doubtful_ones_are_not(void)
{
    static const char *const cases[][2] = {
        {" \nBYE\t sip:a?b=c  SIP/2.0 \r\n\r\n", START "\r\n"},
        {"BYE sip:\xe9|@a SIP/2.0\r\n\r\n", "BYE sip:%e9%7c@a SIP/2.0\r\n\r\n"},
        {START "l: 0\r\n", START "l: 0\r\n\r\n"},
        {START "v: SIP/2.0/UDP a;;rport=;x=a b,\r\n\r\n",
         START "v: SIP/2.0/UDP a;rport;x=\"a b\"\r\n\r\n"},
        {START "t: I <3 U <tel:+1 2>;\r\n\r\n", START "t: \"I <3 U\" <tel:+1%202>\r\n\r\n"},
        {START "t: \"a\\\" <sip:a@b@c>\r\n\r\n", START "t: \"a\" <sip:a%40b@c>\r\n\r\n"},
        {START "t: <sip:a>;tag=a b\r\n\r\n", START "t: <sip:a>;tag=a b\r\n\r\n"},
        {START "no name\r\n folded: 1\r\nX: 1\r\n\r\n\1", START "X: 1\r\n\r\n\1"},
        {START "X: 1\r\n", ""},
        {START "X: a\rTo: b\r\n\r\n", ""},
        {START "X: a\n\nb\r\n\r\n", ""},
        {START "X: a\n\r\nY: b\r\n\r\n", ""},
        {START "X: a\r\n\nb\r\n\r\n", ""}};
    for (size_t i = 0; i < LENGTH_OF(cases); i++)
        ASSERT_TEXT(repaired(text_of(cases[i][0])), cases[i][1]);
}

static void repair_changes_no_body_and_nothing_that_parses(void)
{
    uint64_t seed = 9;
    unsigned saved = 0;
    for (unsigned round = 0; round < 30000; round++) {
        struct text text = mutated(&seed, text_of(sample_invite)), copy = repaired(text);
        struct sip_message before, after;
        bool was_sound = !sip_parse(unit_scanner(), text, &before);
        if (!copy.length || sip_parse(unit_scanner(), copy, &after)) {
            CU_ASSERT_FALSE(was_sound);
            continue;
        }
        size_t tail = copy.length - after.head.headers_end - strlen("\r\n");
        CU_ASSERT(memcmp(text_end(text) - tail, text_end(copy) - tail, tail) == 0);
        saved += !was_sound;
        if (was_sound)
            CU_ASSERT(text_equal(before.via.text, after.via.text) &&
                      text_equal(before.from.tag, after.from.tag) &&
                      text_equal(before.to.tag, after.to.tag) &&
                      text_equal(before.call_id, after.call_id) &&
                      before.head.header_count == after.head.header_count);
    }
    CU_ASSERT(saved > 1000);
}

static void address_lists_are_read_past_odd_parameters(void)
{
    static const char *const cases[][2] = {
        {", A (b) <sip:a>;;x=<y>;z=\"1,2\";,, sip:b;,", "sip:a sip:b "},
        {"<sip:a>;x=<y,sip:b>", "sip:a !"},
        {"<sip:a>;x=y\",<sip:b>\"", "!"},
        {"<sip:a> <sip:b>", "!"},
        {"sip:a <sip:b>", "!"},
        {"sip:a;x=1@b", "!"}};
    for (size_t i = 0; i < LENGTH_OF(cases); i++) {
        char storage[64];
        struct builder out = BUILDER_OVER(storage);
        struct text rest = padded_string(cases[i][0]);
        for (struct sip_name_addr address; sip_name_addr_next(&rest, &address); PUT(&out, " "))
            put_text(&out, address.uri.text);
        put_string(&out, rest.length ? "!" : "");
        ASSERT_TEXT(builder_text(&out), cases[i][1]);
    }
}

SUITE(syntax, TEST(plain_faults_are_repaired_and_doubtful_ones_are_not),
      TEST(repair_changes_no_body_and_nothing_that_parses),
      TEST(address_lists_are_read_past_odd_parameters), TEST(routing_headers_are_decoded),
      TEST(uris_compare_by_the_rules_of_their_scheme), TEST(malformed_uris_are_refused),
      TEST(short_uris_are_read_as_long_ones_are), TEST(skimming_finds_the_tag_that_parsing_does),
      TEST(offer_is_read_with_its_defaults_and_written_back));
