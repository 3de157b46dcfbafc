/* Each short cut of the parser gives what its full path gives, for messages changed byte by byte.
 */
#include <arpa/inet.h>
#include <inttypes.h>
#include <stdio.h>

#include <imsedge/base/token.h>

#include "plain_parser.h"
#include "qos/description.h"
#include "unit.h"

#include "decoding.h"

static const char *const samples[] = {
    "BYE sip:+15550100202@198.18.2.2:5060;user=phone SIP/2.0\r\n"
    "Via: SIP/2.0/TCP [2001:db8::1]:43100;rport;branch=z9hG4bK7c1e\r\n"
    "Via: SIP/2.0/UDP a;branch=z9;received=10.0.0.1;rport=5,SIP/2.0/UDP "
    "b;branch=z;rport=6;received=c\r\n"
    "Max-Forwards: 70\r\n"
    "Route: <sip:017600000001686d8eb3403df1304e021c7d0123456789@198.18.1.1:65535;lr>,<sip:s;lr>\r\n"
    "f: <sip:a@b>;tag=91d0\r\nTo: <tel:+1555>;tag=1\r\ni: 5f@h\r\nCSeq: 1234567 BYE\r\n"
    "Refer-To: <sip:c@d?x=y>\r\nl: 2\r\n\r\nab",
    "SIP/2.0 200 OK\r\n"
    "Via: SIP/2.0/UDP 198.18.2.1:5060;branch=z9hG4bK76;oc;oc-algo=\"loss\", SIP/2.0/TLS "
    "h;branch=z\r\n"
    "v: SIP/2.0/UDP 100.64.1.20:43100;branch=z9hG4bK7c1e55d09a3b42f8;rport\r\n"
    "From: <sip:+1555@ims.example.org>;tag=91d0c47be2\r\nTo: \"B\" <sip:b@c;user=phone>;tag=12\r\n"
    "Call-ID: 5f0b\r\nCSeq: 1 INVITE\r\nRecord-Route: <sip:scscf@198.18.2.2:5060;lr;did=1.2>\r\n"
    "Contact: <sip:198.18.2.2:5060>;audio\r\nContent-Length: 0\r\n\r\n"};

static unsigned accepted;

static bool parsers_agree(struct text text)
{
    static char notes[2][1 << 16];
    static struct sip_scanner plain;
    if (!plain.scan) {
        plain = *unit_scanner();
        plain.scan = plain_scan;
    }
    struct builder quick = BUILDER_OVER(notes[0]), full = BUILDER_OVER(notes[1]);
    decode(unit_scanner(), text, &quick);
    decode_plainly(&plain, text, &full);
    accepted += quick.length > sizeof(uint64_t);
    if (!quick.overflowed && text_equal(builder_text(&quick), builder_text(&full)))
        return true;
    printf("\nthe parsers differ on:\n%.*s\n", TEXT_ARGUMENTS(text));
    return false;
}

/* Also with a byte put in at each place, and cut short there. */
static bool agree_on_each_changed_byte(bool (*agree)(struct text text), struct text whole)
{
    static const char bytes[] = "@:;,<>=+?%\"[ \t\r\n0 9Aoz/\x7f\x80\xff";
    bool is_agreed = whole.data && agree(padded(whole)) && accepted;
    for (size_t change = 0; is_agreed && change < whole.length * sizeof bytes * 2; change++) {
        size_t place = change / 2 / sizeof bytes;
        char storage[1024];
        struct builder changed = BUILDER_OVER(storage);
        put_text(&changed, (struct text){whole.data, place});
        put_text(&changed, (struct text){&bytes[change / 2 % sizeof bytes], 1});
        put_text(&changed, text_skip(whole, place + change % 2));
        is_agreed = agree(padded(builder_text(&changed)));
    }
    for (size_t length = 0; is_agreed && length < whole.length; length++)
        is_agreed = agree((struct text){padded(whole).data, length});
    return is_agreed;
}

static void parser_agrees_with_its_full_path_on_each_changed_byte(void)
{
    accepted = 0;
    for (size_t sample = 0; sample < LENGTH_OF(samples); sample++)
        CU_ASSERT(agree_on_each_changed_byte(parsers_agree, text_of(samples[sample])));
    CU_ASSERT(accepted > 10000);
}

bool plain_description_read(struct text sdp, struct description *description);

static bool descriptions_agree(struct text sdp)
{
    static struct description quick, full;
    bool is_read = description_read(sdp, &quick);
    bool is_agreed = is_read == plain_description_read(sdp, &full) && quick.count == full.count;
    accepted += is_read;
    for (unsigned i = 0; is_read && is_agreed && i < quick.count; i++)
        is_agreed =
            memcmp(&quick.media[i], &full.media[i],
                   offsetof(struct described_media, codec_text) + full.media[i].codec_length) == 0;
    if (!is_agreed)
        printf("\nthe readers differ on:\n%.*s\n", TEXT_ARGUMENTS(sdp));
    return is_agreed;
}

static void sdp_reader_agrees_with_its_full_path_on_each_changed_byte(void)
{
    accepted = 0;
    CU_ASSERT(agree_on_each_changed_byte(
        descriptions_agree,
        TEXT("v=0\r\no=- 1 1 IN IP4 10.0.0.1\r\ns=-\r\nc=IN IP4 0.0.0.0\r\nb=AS:999999\r\nt=0 0\r\n"
             "a=inactive\r\na=ptime:5\r\nm=audio 6553 RTP/AVP 104 0\r\nc=IN IP4 "
             "198.18.1.20\r\nb=RS:612\r\n"
             "b=RR:0\r\na=rtpmap:104 AMR-WB/16000/1\r\na=fmtp:104 "
             "mode-change-capability=2;max-red=0\r\n"
             "a=curr:qos local none\r\na=des:qos x\r\na=conf:q\r\na=sendrecv\r\na=ptime:20\r\n"
             "a=maxptime:240\r\nm=audio 0 RTP/AVP 8\r\nc=IN IP4 1.0.0.0\r\nb=AS:49\r\n")));
    CU_ASSERT(accepted > 10000);
}

static void sdp_reader_agrees_with_its_full_path_as_the_codec_text_fills(void)
{
    for (int filler = CODEC_TEXT_SIZE - 80; filler < CODEC_TEXT_SIZE; filler++) {
        char sdp[2 * CODEC_TEXT_SIZE];
        snprintf(sdp, sizeof sdp, "m=audio 1 RTP/AVP 0\r\na=fmtp:%0*d\r\na=ptime:20\r\n", filler,
                 0);
        CU_ASSERT(descriptions_agree(padded(text_of(sdp))));
    }
}

static void numbers_and_addresses_are_written_as_libc_writes_them(void)
{
    char ours[32], libcs[32];
    for (unsigned step = 0; step < 3 * (64 + LENGTH_OF(powers_of_ten)); step++) {
        uint64_t number =
            (step / 3 < 64 ? UINT64_C(1) << step / 3 : powers_of_ten[step / 3 - 64]) - step % 3;
        struct builder out = BUILDER_OVER(ours);
        put_number(&out, number);
        snprintf(libcs, sizeof libcs, "%" PRIu64, number);
        CU_ASSERT(text_equal(builder_text(&out), text_of(libcs)));
    }
    for (uint32_t octet = 0; octet < 256; octet++) {
        uint32_t octets = octet * 0x01030701;
        struct ip_address address = ip_from_ipv4(&octets);
        CU_ASSERT_STRING_EQUAL(ip_string(&address).string,
                               inet_ntop(AF_INET, &octets, libcs, sizeof libcs));
    }
}

static void parser_agrees_with_its_full_path_on_mutated_messages(void)
{
    uint64_t seed = 18;
    accepted = 0;
    for (unsigned round = 0; round < 9000; round++) {
        const char *sample = round % 3 == 2 ? sample_invite : samples[round % 3];
        CU_ASSERT_FATAL(parsers_agree(mutated(&seed, text_of(sample))));
    }
    CU_ASSERT(accepted > 1000);
}

/* Unlike libc we allow zeros in front, so the texts have none. */
static void ipv4_addresses_are_read_as_libc_reads_them(void)
{
    static const char *const numbers[] = {"0",   "7",   "10", "99", "100", "255",
                                          "256", "999", "",   "1/", "1234"};
    enum { COUNT = LENGTH_OF(numbers) };
    for (unsigned choice = 0; choice < COUNT * COUNT * COUNT * COUNT * 3; choice++) {
        static const char *const endings[] = {"", ".", ".1"};
        char text[32];
        uint8_t octets[4];
        struct ip_address ours;
        snprintf(text, sizeof text, "%s.%s.%s.%s%s", numbers[choice % COUNT],
                 numbers[choice / COUNT % COUNT], numbers[choice / COUNT / COUNT % COUNT],
                 numbers[choice / COUNT / COUNT / COUNT % COUNT],
                 endings[choice / COUNT / COUNT / COUNT / COUNT]);
        bool is_address = inet_pton(AF_INET, text, octets) == 1;
        CU_ASSERT_FATAL(ip_parse(text_of(text), &ours) == is_address);
        CU_ASSERT_FATAL(!is_address || memcmp(ours.bytes + 12, octets, sizeof octets) == 0);
    }
}

static void signer_agrees_with_openssl(void)
{
    struct signer quick;
    CU_ASSERT_FATAL(signer_init(&quick, (const uint8_t *)"sixteen bytes of"));
    signer_take_key(&quick, (const uint8_t *)"a key that is new");
    struct signer full = quick;
    full.has_aes_ni = false;
    for (uint64_t value = 1; value; value <<= 1)
        CU_ASSERT_EQUAL(signer_disguise(&quick, value), signer_disguise(&full, value));
    signer_destroy(&quick);
}

SUITE(short_cuts, TEST(parser_agrees_with_its_full_path_on_each_changed_byte),
      TEST(parser_agrees_with_its_full_path_on_mutated_messages),
      TEST(sdp_reader_agrees_with_its_full_path_on_each_changed_byte),
      TEST(sdp_reader_agrees_with_its_full_path_as_the_codec_text_fills),
      TEST(numbers_and_addresses_are_written_as_libc_writes_them),
      TEST(ipv4_addresses_are_read_as_libc_reads_them), TEST(signer_agrees_with_openssl));
