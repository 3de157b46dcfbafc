#include "transport/stream/framer.h"
#include "unit.h"

struct reading {
    struct pool chunks;
    struct framing framing;
    struct framer framer;
    char log[1 << 17]; /* each frame in brackets */
    struct builder out;
};

static struct reading *start(uint32_t size_limit, uint32_t chunks)
{
    static struct reading reading;
    pool_destroy(&reading.chunks);
    CU_ASSERT_FATAL(pool_init(&reading.chunks, chunks, sizeof(struct chunk)));
    reading.framing.scanner = unit_scanner();
    reading.framing.chunks = &reading.chunks;
    reading.framing.size_limit = size_limit;
    reading.framer = (struct framer){0};
    reading.out = BUILDER_OVER(reading.log);
    return &reading;
}

/* In pieces of 1 to `largest` bytes, up to the first fault. */
static struct text read_all(struct reading *reading, struct text stream, uint64_t *seed,
                            size_t largest)
{
    while (stream.length) {
        size_t size = 1 + draw_below(seed, largest < stream.length ? largest : stream.length);
        struct text piece = padded((struct text){stream.data, size});
        for (stream = text_skip(stream, size); piece.length;) {
            struct frame frame = framer_next(&reading->framing, &reading->framer, &piece);
            if (frame.kind == FRAME_NONE)
                continue;
            PUT(&reading->out, "[");
            put_text(&reading->out, frame.kind == FRAME_PING ? TEXT("ping")
                                    : frame.cause ? text_of(cause_describe(frame.cause)->name)
                                                  : frame.text);
            PUT(&reading->out, "]");
            if (frame.cause)
                return builder_text(&reading->out);
        }
    }
    return builder_text(&reading->out);
}

#define EMPTY "OPTIONS sip:a SIP/2.0\r\nX: Content-Length: 9\r\ncontent-LENGTH  :\r\n 000\r\n\r\n"
#define BLANK_BODY "MESSAGE sip:a SIP/2.0\r\nl:6\r\nTo: b\r\n\r\n\r\n\r\n\r\n"

static void messages_and_pings_are_found_in_any_pieces(void)
{
    for (uint64_t round = 0, seed = 1; round < 500; round++) {
        struct reading *reading = start(1300, 8);
        ASSERT_TEXT(
            read_all(reading,
                     TEXT("\r\n" EMPTY "\r\n\r\n" BLANK_BODY "\r\n" EMPTY "\r\n\r\n\r\n\r\n"),
                     &seed, 1 + round),
            "[" EMPTY "][ping][" BLANK_BODY "][" EMPTY "][ping][ping]");
        CU_ASSERT_EQUAL(pool_used(&reading->chunks), 0);
    }
}

#define BROKEN_LINE "MESSAGE sip:a SIP/2.0\r\nX: a\nTo: b\r\nl: 2\r\n\r\nhi"

static void padding_and_a_broken_line_do_not_lose_the_stream(void)
{
    for (uint64_t round = 0, seed = 6; round < 200; round++)
        ASSERT_TEXT(read_all(start(1300, 8),
                             TEXT("\0\0" EMPTY " \t\0\xff" BROKEN_LINE "\r\n\0\r\n" EMPTY), &seed,
                             1 + round),
                    "[" EMPTY "][" BROKEN_LINE "][ping][" EMPTY "]");
}

static void stream_without_one_clear_length_is_a_fault(void)
{
    static const char *const streams[] = {
        "OPTIONS sip:a SIP/2.0\r\nTo: b\r\n\r\n",
        "OPTIONS sip:a SIP/2.0\r\nl: 0\r\nContent-Length: 0\r\n\r\n",
        "OPTIONS sip:a SIP/2.0\r\nl: -1\r\n\r\n",
        "OPTIONS sip:a SIP/2.0\r\nl: 1 2\r\n\r\n",
        "OPTIONS sip:a SIP/2.0\r\nl:\r\n\r\n",
        "OPTIONS sip:a SIP/2.0\r\nl: 4294967296\r\n\r\n",
        "OPTIONS sip:a SIP/2.0\nl: 0\n\n",
        "OPTIONS sip:a SIP/2.0\r\nTo: b\rl: 5\r\nl: 0\r\n\r\n",
        "OPTIONS sip:a SIP/2.0\r\nTo: b\nl: 5\r\n\r\n",
        "OPTIONS sip:a SIP/2.0\r\nl: 5\n0\r\n\r\n",
        "OPTIONS sip:a SIP/2.0\r\nl: 5\r\n 0\r\nTo: b\rc\r\n\r\n",
        "OPTIONS sip:a SIP/2.0\r\nl: 0\r\nTo: b\n\r\n\r\n",
        "x\r\n\r\n",
    };
    uint64_t seed = 2;
    for (size_t i = 0; i < 20 * LENGTH_OF(streams); i++)
        ASSERT_TEXT(
            read_all(start(1300, 8), text_of(streams[i % LENGTH_OF(streams)]), &seed, 1 + i),
            "[stream_unframeable]");
}

static void size_limit_holds_to_the_byte(void)
{
    uint64_t seed = 3;
    ASSERT_TEXT(read_all(start(sizeof BLANK_BODY - 1, 8), TEXT(BLANK_BODY), &seed, 9),
                "[" BLANK_BODY "]");
    ASSERT_TEXT(read_all(start(sizeof BLANK_BODY - 2, 8), TEXT(BLANK_BODY), &seed, 9),
                "[stream_message_too_large]");
    ASSERT_TEXT(read_all(start(20, 8), TEXT("a head that never comes to an end"), &seed, 9),
                "[stream_message_too_large]");
}

static void lack_of_memory_is_a_fault_that_frees_what_was_held(void)
{
    static char endless[3 * CHUNK_CAPACITY];
    uint64_t seed = 4;
    struct reading *reading = start(65000, 2);
    ASSERT_TEXT(read_all(reading,
                         (struct text){memset(endless, 'a', sizeof endless), sizeof endless}, &seed,
                         99),
                "[stream_memory_full]");
    CU_ASSERT_EQUAL(pool_used(&reading->chunks), 0);
}

static void damaged_stream_reads_the_same_in_any_pieces(void)
{
    static char stream[16384], expected[sizeof stream + 4096];
    for (uint64_t round = 0, seed = 5; round < 2000; round++) {
        struct builder input = BUILDER_OVER(stream), whole = BUILDER_OVER(expected);
        put_text(&input, mutated(&seed, text_of(sample_invite)));
        PUT(&input, EMPTY);
        put_text(&whole, read_all(start(65000, 64), builder_text(&input), &seed, SIZE_MAX));
        CU_ASSERT(text_equal(read_all(start(65000, 64), builder_text(&input), &seed, 40),
                             builder_text(&whole)));
    }
}

SUITE(framer, TEST(messages_and_pings_are_found_in_any_pieces),
      TEST(padding_and_a_broken_line_do_not_lose_the_stream),
      TEST(stream_without_one_clear_length_is_a_fault), TEST(size_limit_holds_to_the_byte),
      TEST(lack_of_memory_is_a_fault_that_frees_what_was_held),
      TEST(damaged_stream_reads_the_same_in_any_pieces));
