/* A stream must yield the same frames whole as in pieces. */
#include "transport/stream/framer.h"

#include <imsedge/base/fingerprint.h>

#include "fuzz.h"

enum { SIZE_LIMIT = 3000, CHUNKS = SIZE_LIMIT / CHUNK_CAPACITY + 2 };

/* Returns a hash of the frames. `sizes` holds those of the pieces, less one, in its four bytes. */
static uint64_t cut(struct framing *framing, struct text stream, const uint32_t *sizes)
{
    struct framer framer = {0};
    struct frame frame = {.kind = FRAME_NONE};
    uint64_t hash = 0;
    for (unsigned i = 0; stream.length && frame.kind != FRAME_FAULT; i++) {
        size_t size = sizes ? (*sizes >> i % 4 * 8 & UINT8_MAX) + 1 : stream.length;
        struct text piece = copy_of(take_text(&stream, size), SIP_PADDING), rest = piece;
        while (frame.kind != FRAME_FAULT &&
               (frame = framer_next(framing, &framer, &rest)).kind != FRAME_NONE) {
            struct sip_message message;
            hash = fingerprint_mix(hash + 1, frame.cause << 8 | frame.kind);
            hash = fingerprint_mix(hash, XXH3_64bits(frame.text.data, frame.text.length));
            /* The parser must agree on where it ends. */
            if (frame.kind == FRAME_MESSAGE && !sip_parse(framing->scanner, frame.text, &message))
                REQUIRE(message.text.length == frame.text.length);
        }
        REQUIRE(frame.kind == FRAME_FAULT || !rest.length);
        copy_free(piece);
    }
    bytes_clear(framing->chunks, &framer.held);
    REQUIRE(!pool_used(framing->chunks));
    return hash;
}

void fuzz_framer(struct text input)
{
    static struct pool chunks;
    static struct framing framing = {.chunks = &chunks, .size_limit = SIZE_LIMIT};
    REQUIRE(chunks.capacity || pool_init(&chunks, CHUNKS, sizeof(struct chunk)));
    framing.scanner = best_scanner();
    uint32_t sizes = take_number(&input, 4);
    REQUIRE(cut(&framing, input, NULL) == cut(&framing, input, &sizes));
}
