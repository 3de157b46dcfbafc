/* The TCP header (RFC 9293 3.1), with the options for MSS, window scale and SACK. */
#pragma once

#include <imsedge/base/text.h>

enum { TCP_HEADER_SIZE = 20, TCP_HEADER_LIMIT = 60, TCP_SACK_BLOCKS = 4 };
enum { TCP_FIN = 1, TCP_SYN = 2, TCP_RST = 4, TCP_PSH = 8, TCP_ACK = 16 };

struct tcp_range {
    uint32_t start;
    uint32_t end;
};

struct tcp_segment {
    uint16_t source_port;
    uint16_t destination_port;
    uint32_t sequence;
    uint32_t acknowledgement;
    uint16_t window;
    uint8_t flags;
    /* The options of a SYN. */
    uint16_t mss; /* 0 if there is none */
    bool has_scale;
    uint8_t scale;
    bool permits_sack;
    /* Blocks that we read are only counted. */
    uint8_t sack_count;
    struct tcp_range sacks[TCP_SACK_BLOCKS];
    struct text payload;
};

/* False if it is malformed. The checksum is the caller's affair, here and in writing. */
bool tcp_segment_read(struct text bytes, struct tcp_segment *segment);
/* Writes the header alone, into TCP_HEADER_LIMIT bytes at most, and returns its size. */
size_t tcp_segment_write(const struct tcp_segment *segment, uint8_t *header);

/* The sequence numbers that it takes up. */
static inline uint32_t tcp_segment_length(const struct tcp_segment *segment)
{
    return (uint32_t)segment->payload.length + !!(segment->flags & TCP_SYN) +
           !!(segment->flags & TCP_FIN);
}

static inline bool sequence_before(uint32_t a, uint32_t b)
{
    return (int32_t)(a - b) < 0;
}
