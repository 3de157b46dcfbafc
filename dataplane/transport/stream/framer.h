/* Cuts SIP messages out of a stream by their Content-Length (RFC 3261 18.3), however it comes in
 * pieces. Each byte is looked at a fixed number of times. */
#pragma once

#include "net/bytes.h"
#include "sip/scanner.h"

/* What one thread's framers share. */
struct framing {
    const struct sip_scanner *scanner;
    struct pool *chunks;
    uint32_t size_limit; /* at most SIP_SIZE_LIMIT */
    char gathered[SIP_SIZE_LIMIT + SIP_PADDING];
};

/* Zeroed at the start of a stream. Between messages it holds no memory. */
struct framer {
    struct bytes held;
    uint32_t length;   /* of the message, once its head has ended */
    uint8_t matched;   /* so much of the empty line that ends a head has come */
    uint8_t line_ends; /* since the last message or ping */
};

enum frame_kind {
    FRAME_NONE, /* the input is used up */
    FRAME_PING, /* RFC 5626 3.5.1 */
    FRAME_MESSAGE,
    FRAME_FAULT, /* the stream cannot be followed any further */
};

struct frame {
    enum frame_kind kind;
    enum cause cause;
    /* A view into the input or `gathered`. With a fault, the head if there is one. */
    struct text text;
};

/* Consumes padded input up to the end of the next frame. */
struct frame framer_next(struct framing *framing, struct framer *framer, struct text *input);
