#include "sip/scanner_variant.h"
#include "unit.h"

static bool heads_are_equal(const struct sip_head *a, const struct sip_head *b)
{
    if (!a->headers_start || !b->headers_start)
        return a->headers_start == b->headers_start;
    return a->headers_start == b->headers_start && a->headers_end == b->headers_end &&
           a->header_count == b->header_count && a->present == b->present &&
           memcmp(a->first, b->first, sizeof a->first) == 0 &&
           memcmp(a->headers + 1, b->headers + 1, a->header_count * sizeof a->headers[0]) == 0;
}

static void variants_agree_on_mutated_messages(void)
{
    static struct sip_scanner variants[4];
    size_t count = 0;
    for (enum parser_choice choice = PARSER_PORTABLE; choice > PARSER_AUTO; choice--)
        count += sip_scanner_init(&variants[count], choice);
    CU_ASSERT_FATAL(count > 0);
    variants[count] = variants[0];
    variants[count++].scan = sip_scan_avx512_emulated;

    uint64_t seed = 5;
    unsigned accepted = 0, differences = 0;
    for (unsigned round = 0; round < 20000; round++) {
        struct text text = mutated(&seed, text_of(sample_invite));
        struct sip_head expected, found;
        enum cause cause = variants[0].scan(&variants[0], text, &expected);
        accepted += !cause;
        for (size_t i = 1; i < count; i++)
            differences += variants[i].scan(&variants[i], padded(text), &found) != cause ||
                           !heads_are_equal(&expected, &found);
    }
    CU_ASSERT_EQUAL(differences, 0);
    CU_ASSERT(accepted > 5000 && accepted < 19000);
}

/* The headers of an accepted message, found the slow and obvious way. */
static bool matches_a_plain_reading(struct text text, const struct sip_head *head)
{
    unsigned number = 0;
    for (size_t at = 0; at < (size_t)head->headers_end + 2; at++) {
        if ((text.data[at] == '\n') != (at > 0 && text.data[at - 1] == '\r'))
            return false;
        if (text.data[at] != '\n' || at + 1 >= head->headers_end)
            continue;
        if (text.data[at + 1] == '\r')
            return false;
        if (text.data[at + 1] == ' ' || text.data[at + 1] == '\t')
            continue;
        const struct sip_header *header = &head->headers[++number];
        struct text rest = text_skip(text, at + 1), name = text_trim(text_split(&rest, ':'));
        uint8_t id = HEADER_OTHER;
#define AS_TEST(symbol, spelling, compact) \
    if (text_equal_nocase(name, TEXT(spelling)) || \
        (name.length == 1 && ascii_lower(name.data[0]) == (compact))) \
        id = HEADER_##symbol;
        SIP_HEADER_LIST(AS_TEST)
#undef AS_TEST
        if (header->start != at + 1 || header->id != id || text.data + header->value != rest.data)
            return false;
    }
    return number == head->header_count;
}

enum reading { REJECTED, READ_ALIKE, READ_DIFFERENTLY, READING_COUNT };

static enum reading read_both_ways(struct text text)
{
    struct sip_head head;
    if (unit_scanner()->scan(unit_scanner(), text, &head) != CAUSE_NONE)
        return REJECTED;
    return matches_a_plain_reading(text, &head) ? READ_ALIKE : READ_DIFFERENTLY;
}

static void accepted_messages_match_a_plain_reading(void)
{
    /* Without the folded line too, so that most take the fast path. */
    static const char plain[] =
        "BYE sip:a SIP/2.0\r\nVia: a\r\nP-Asserted-Identity: b\r\nX: c\r\nf: d\r\n\r\n";
    const char *const samples[] = {plain, sample_invite};
    uint64_t seed = 6;
    for (size_t i = 0; i < LENGTH_OF(samples); i++) {
        CU_ASSERT_EQUAL(read_both_ways(padded(text_of(samples[i]))), READ_ALIKE);
        unsigned readings[READING_COUNT] = {0};
        for (unsigned round = 0; round < 20000; round++)
            readings[read_both_ways(mutated(&seed, text_of(samples[i])))]++;
        CU_ASSERT_EQUAL(readings[READ_DIFFERENTLY], 0);
        CU_ASSERT(readings[READ_ALIKE] > 2000);
        CU_ASSERT(readings[REJECTED] > 1000);
    }
}

static enum cause scan_lines(const char *line, unsigned count, struct sip_head *head)
{
    char buffer[16384];
    struct builder out = BUILDER_OVER(buffer);
    PUT(&out, "BYE sip:a SIP/2.0\r\n");
    while (count--) {
        put_string(&out, line);
        PUT(&out, "\r\n");
    }
    PUT(&out, "\r\n");
    return unit_scanner()->scan(unit_scanner(), padded(builder_text(&out)), head);
}

static void every_known_name_is_found(void)
{
    struct sip_head head;
#define AS_TEST(symbol, name, compact) \
    CU_ASSERT(scan_lines(name ": x", 1, &head) == CAUSE_NONE && head.present == HEADERS(symbol)); \
    CU_ASSERT(scan_lines(name "s: x", 1, &head) == CAUSE_NONE && head.present == HEADERS(OTHER));
    SIP_HEADER_LIST(AS_TEST)
#undef AS_TEST
}

static void header_limit_is_exact(void)
{
    struct sip_head head;
    CU_ASSERT_EQUAL(scan_lines("a:", SIP_HEADER_LIMIT, &head), CAUSE_NONE);
    for (unsigned count = SIP_HEADER_LIMIT + 1; count < SIP_HEADER_LIMIT + 80; count++) {
        CU_ASSERT_EQUAL(scan_lines("a:", count, &head), CAUSE_TOO_MANY_HEADERS);
        CU_ASSERT_EQUAL(scan_lines(" ", count, &head), CAUSE_TOO_MANY_HEADERS);
    }
}

static void span_stops_where_the_set_says(void)
{
    char bytes[40];
    for (unsigned value = 0; value < 256; value++) {
        for (size_t at = 0; at < sizeof bytes; at++) {
            memset(bytes, 'a', sizeof bytes);
            bytes[at] = (char)value;
            struct text text = padded((struct text){bytes, sizeof bytes});
            bool is_token =
                value && (strchr("-.!%*_+`'~", (int)value) || ascii_is_digit((char)value) ||
                          (ascii_lower((char)value) >= 'a' && ascii_lower((char)value) <= 'z'));
            CU_ASSERT_PTR_EQUAL(sip_span(text.data, text_end(text), &sip_token_chars),
                                is_token ? text_end(text) : text.data + at);
        }
    }
}

SUITE(scanner, TEST(variants_agree_on_mutated_messages),
      TEST(accepted_messages_match_a_plain_reading), TEST(every_known_name_is_found),
      TEST(header_limit_is_exact), TEST(span_stops_where_the_set_says));
