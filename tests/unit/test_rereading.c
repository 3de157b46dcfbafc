/* What spares a text a second or a slower reading gives the same result, also when the text is
 * changed byte by byte. */
#include <arpa/inet.h>

#include <imsedge/base/address.h>

#include "sip/sdp.h"
#include "unit.h"

enum { ROUNDS = 20000 };

static const char sample_response[] =
    "SIP/2.0 183 Session Progress\r\n"
    "Via: SIP/2.0/UDP 198.18.1.1;branch=z9hG4bK2;received=198.18.1.9;rport=7,SIP/2.0/TCP a\r\n"
    "From: <sip:+15550100101@ims.example.org>;tag=91d0\r\n"
    "To: B <sip:b@ims.example.org;user=phone?x=y>;tag=7;z\r\n"
    "Call-ID: 5f0b\r\nCSeq: 1 INVITE\r\nContent-Length: 5\r\n\r\nv=0\r\nbeyond";

/* An empty view may point anywhere. */
static bool is_same_view(struct text a, struct text b)
{
    return a.length == b.length && (!a.length || a.data == b.data);
}

static bool is_same_uri(const struct sip_uri *a, const struct sip_uri *b)
{
    return is_same_view(a->text, b->text) && is_same_view(a->user, b->user) &&
           is_same_view(a->host, b->host) && is_same_view(a->parameters, b->parameters) &&
           is_same_view(a->headers, b->headers) && a->port == b->port && a->scheme == b->scheme;
}

static bool is_same_party(const struct sip_name_addr *a, const struct sip_name_addr *b)
{
    return is_same_view(a->text, b->text) && is_same_view(a->display, b->display) &&
           is_same_view(a->parameters, b->parameters) && is_same_uri(&a->uri, &b->uri);
}

static bool is_same_via(const struct sip_via *a, const struct sip_via *b)
{
    return is_same_view(a->text, b->text) && is_same_view(a->transport, b->transport) &&
           is_same_view(a->host, b->host) && is_same_view(a->parameters, b->parameters) &&
           is_same_view(a->branch, b->branch) && is_same_view(a->received, b->received) &&
           is_same_view(a->rport, b->rport) && a->port == b->port;
}

static bool has_same_outline(const struct sip_message *a, const struct sip_message *b)
{
    return is_same_view(a->text, b->text) && is_same_view(a->body, b->body) &&
           a->head.header_count == b->head.header_count &&
           memcmp(a->head.first, b->head.first, sizeof a->head.first) == 0 &&
           memcmp(&a->head.headers[1], &b->head.headers[1],
                  a->head.header_count * sizeof(struct sip_header)) == 0;
}

static void check_same_message(const struct sip_message *a, const struct sip_message *b)
{
    CU_ASSERT_FATAL(has_same_outline(a, b) && is_same_via(&a->via, &b->via));
    CU_ASSERT_FATAL(a->status == b->status && a->method == b->method && a->cseq == b->cseq);
    CU_ASSERT_FATAL(is_same_view(a->method_name, b->method_name) &&
                    is_same_view(a->later_vias, b->later_vias) &&
                    is_same_view(a->call_id, b->call_id));
    CU_ASSERT_FATAL(is_same_view(a->from.tag, b->from.tag) && is_same_view(a->to.tag, b->to.tag));
    if (a->is_request)
        CU_ASSERT_FATAL(is_same_uri(&a->uri, &b->uri) && is_same_party(&a->from, &b->from) &&
                        is_same_party(&a->to, &b->to));
}

static void copy_and_outline_of_a_message_are_as_its_parse(void)
{
    static struct sip_buffer storage;
    uint64_t seed = 1;
    unsigned compared = 0;
    for (unsigned round = 0; round < ROUNDS; round++) {
        struct text text = mutated(&seed, text_of(round % 2 ? sample_invite : sample_response));
        struct sip_message original, copy, parsed, outline;
        if (sip_parse(unit_scanner(), text, &original) != CAUSE_NONE)
            continue;
        sip_message_copy(&copy, storage.data, &original);
        CU_ASSERT_FATAL(copy.text.data == storage.data && text_equal(copy.text, original.text));
        CU_ASSERT_FATAL(sip_parse(unit_scanner(), copy.text, &parsed) == CAUSE_NONE);
        check_same_message(&copy, &parsed);
        CU_ASSERT_FATAL(sip_parse_outline(unit_scanner(), copy.text, &outline) &&
                        has_same_outline(&outline, &parsed));
        compared++;
    }
    CU_ASSERT(compared > ROUNDS / 10);
}

static void search_for_sos_misses_no_emergency_registration(void)
{
    static const char *const contacts[] = {"<sip:1@h;sOs>;audio", "<sip:1@h>;audio;SOS",
                                           "<sip:1@h;%73os>", "<sip:%3A@h;s%4Fs>",
                                           "<sip:1@h;so>;ss"};
    uint64_t seed = 3;
    unsigned found = 0;
    for (unsigned round = 0; round < ROUNDS; round++) {
        char storage[1024];
        struct builder out = BUILDER_OVER(storage);
        PUT(&out, "REGISTER sip:h SIP/2.0\r\nv: SIP/2.0/UDP h\r\nf: <sip:a@h>\r\nt: <sip:a@h>\r\n"
                  "i: 1\r\nCSeq: 1 REGISTER\r\nm: ");
        put_text(&out, (struct text){"abcdefghijklmnop", draw_below(&seed, 17)});
        put_text(&out, mutated(&seed, text_of(contacts[round % LENGTH_OF(contacts)])));
        PUT(&out, "\r\n\r\n");
        struct sip_message request;
        struct sip_name_addr contact;
        if (sip_parse(unit_scanner(), padded(builder_text(&out)), &request) != CAUSE_NONE)
            continue;
        bool has_sos = sip_address_first(&request, HEADER_CONTACT, &contact) &&
                       (sip_uri_parameter(&contact.uri, TEXT("sos"), NULL) ||
                        sip_parameter_find(contact.parameters, TEXT("sos"), NULL));
        CU_ASSERT_FATAL(sip_registers_for_emergency(&request) == has_sos);
        found += has_sos;
    }
    CU_ASSERT(found > ROUNDS / 20);
}

static bool is_printable(struct text text)
{
    for (size_t i = 0; i < text.length; i++)
        if ((uint8_t)text.data[i] < ' ' || (uint8_t)text.data[i] > '~')
            return false;
    return true;
}

static void usual_sdp_lines_are_read_as_odd_ones_are(void)
{
    const struct text sdp = TEXT("v=0\r\ns=\r\nc=IN IP4 198.18.1.20\r\nM=audio 4 RTP/AVP 96\r\n"
                                 "a=fmtp:96 mode-change-capability=2;max-red=0\r\na=sendrecv\r\n");
    uint64_t seed = 2;
    for (unsigned round = 0; round < ROUNDS; round++) {
        struct text quick = mutated(&seed, sdp), full = quick;
        struct sdp_line a = {0}, b;
        while (sdp_line_next_of_any_form(&full, &b)) {
            CU_ASSERT_FATAL(sdp_line_next(&quick, &a) && is_same_view(quick, full));
            CU_ASSERT_FATAL(is_same_view(a.whole, b.whole) && is_same_view(a.value, b.value));
            CU_ASSERT_FATAL(a.type == b.type && a.is_ambiguous == b.is_ambiguous);
            CU_ASSERT_FATAL(a.is_printable == is_printable(a.value) &&
                            b.is_printable == a.is_printable);
        }
        CU_ASSERT_FATAL(!sdp_line_next(&quick, &a));
    }
}

static void ipv4_addresses_are_written_as_libc_writes_them(void)
{
    for (unsigned octet = 0; octet <= UINT8_MAX; octet++) {
        const uint8_t bytes[] = {(uint8_t)octet, (uint8_t)~octet, 255, (uint8_t)(octet * 7)};
        struct ip_address address = ip_from_ipv4(bytes);
        char expected[INET_ADDRSTRLEN];
        CU_ASSERT_STRING_EQUAL(ip_string(&address).string,
                               inet_ntop(AF_INET, bytes, expected, sizeof expected));
    }
}

SUITE(rereading, TEST(copy_and_outline_of_a_message_are_as_its_parse),
      TEST(search_for_sos_misses_no_emergency_registration),
      TEST(usual_sdp_lines_are_read_as_odd_ones_are),
      TEST(ipv4_addresses_are_written_as_libc_writes_them));
