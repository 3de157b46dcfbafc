#include "sip/sdp_body.h"
#include "unit.h"

#define REST "From: <sip:a>\r\nTo: <sip:b>\r\nCall-ID: c\r\nCSeq: 1 BYE\r\n"

static struct sip_message message;
static struct sip_edit edit;

static void start(const char *text)
{
    CU_ASSERT_FATAL(sip_parse(unit_scanner(), padded_string(text), &message) == CAUSE_NONE);
    sip_edit_init(&edit, &message);
}

static struct text written(void)
{
    static char buffer[1024];
    size_t size = sip_edit_size(&edit), length = sip_edit_write(&edit, buffer);
    CU_ASSERT(length <= size);
    return (struct text){buffer, length};
}

static void edits_land_in_the_messages_order_whatever_their_own(void)
{
    start("SIP/2.0 200 OK\r\nVia: SIP/2.0/UDP a , SIP/2.0/UDP b\r\nRoute: <sip:x>\r\n" REST
          "Route: <sip:y>\r\n\r\nbody");
    PUT(sip_edit_append(&edit), "A: 1\r\n");
    sip_edit_remove(&edit, HEADERS(ROUTE) | HEADERS(PATH));
    PUT(sip_edit_prepend(&edit, HEADER_ROUTE), "Route: <sip:z>\r\n");
    PUT(sip_edit_prepend(&edit, HEADER_PATH), "B: 2\r\n");
    sip_edit_remove_top_via(&edit);
    ASSERT_TEXT(written(), "SIP/2.0 200 OK\r\nVia: SIP/2.0/UDP b\r\nRoute: <sip:z>\r\n" REST
                           "A: 1\r\nB: 2\r\n\r\nbody");
}

static void removing_a_header_swallows_the_edits_inside_it(void)
{
    start("SIP/2.0 200 OK\r\nVia: SIP/2.0/UDP a\r\nPath: <sip:x>\r\n" REST "\r\n");
    PUT(sip_edit_replace(&edit, sip_value(&message, HEADER_PATH)), "changed");
    sip_edit_remove(&edit, HEADERS(PATH));
    ASSERT_TEXT(written(), "SIP/2.0 200 OK\r\nVia: SIP/2.0/UDP a\r\n" REST "\r\n");
}

static void a_list_takes_the_place_of_the_first_of_its_lines(void)
{
    start("SIP/2.0 200 OK\r\nVia: SIP/2.0/UDP a\r\nv: SIP/2.0/UDP b\r\n" REST
          "Via: SIP/2.0/UDP c\r\n\r\n");
    sip_edit_remove_top_via(&edit);
    PUT(sip_edit_supplant(&edit, HEADER_VIA), "Via: x\r\n");
    PUT(sip_edit_prepend(&edit, HEADER_VIA), "Via: y\r\n");
    PUT(sip_edit_supplant(&edit, HEADER_PATH), "Path: z\r\n");
    ASSERT_TEXT(written(), "SIP/2.0 200 OK\r\nVia: y\r\nVia: x\r\n" REST "Path: z\r\n\r\n");
}

static void too_many_edits_or_too_much_text_make_the_size_zero(void)
{
    start(sample_invite);
    for (unsigned i = 0; i < SIP_SPLICE_LIMIT; i++)
        sip_edit_append(&edit);
    CU_ASSERT_EQUAL(sip_edit_size(&edit), message.text.length);
    sip_edit_append(&edit);
    CU_ASSERT_EQUAL(sip_edit_size(&edit), 0);

    start(sample_invite);
    builder_claim(sip_edit_append(&edit), SIP_EDIT_TEXT_SIZE + 1);
    CU_ASSERT_EQUAL(sip_edit_size(&edit), 0);
}

static void new_sdp_takes_the_lengths_from_its_part_and_from_those_around_it(void)
{
#define NESTED(total, outer, inner, sdp) \
    "SIP/2.0 200 OK\r\nVia: SIP/2.0/UDP a\r\n" REST \
    "Content-Type: multipart/mixed;boundary=a\r\n" total "\r\n" \
    "--a\r\nContent-Length: 1\r\n\r\nx\r\n" \
    "--a\r\nContent-Type: multipart/mixed;boundary=b\r\n" outer "\r\n" \
    "--b\r\nContent-Type: application/sdp\r\n" inner "\r\n" sdp "\r\n--b--\r\n" \
    "--a\r\nContent-Length: 1\r\n\r\ny\r\n--a--\r\n"
    start(NESTED("", "Content-Length: 69\r\n", "Content-Length: 5\r\n", "v=0\r\n"));
    sip_edit_replace_sdp(&edit, TEXT("v=0\r\ns=-\r\n"));
    ASSERT_TEXT(written(), NESTED("Content-Length: 171\r\n", "", "", "v=0\r\ns=-\r\n"));
}

SUITE(edit, TEST(new_sdp_takes_the_lengths_from_its_part_and_from_those_around_it),
      TEST(edits_land_in_the_messages_order_whatever_their_own),
      TEST(removing_a_header_swallows_the_edits_inside_it),
      TEST(a_list_takes_the_place_of_the_first_of_its_lines),
      TEST(too_many_edits_or_too_much_text_make_the_size_zero));
