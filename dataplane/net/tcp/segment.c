#include "net/tcp/segment.h"

#include "net/datagram.h"

enum {
    SEQUENCE = 4,
    ACKNOWLEDGEMENT = 8,
    DATA_OFFSET = 12,
    FLAGS = 13,
    WINDOW = 14,
    CHECKSUM = 16
};
enum { OPTION_END, OPTION_NOTHING, OPTION_MSS, OPTION_SCALE, OPTION_SACK_PERMITTED, OPTION_SACK };
enum { SCALE_LIMIT = 14 }; /* RFC 7323 2.3 */

static bool read_options(const uint8_t *at, const uint8_t *end, struct tcp_segment *segment)
{
    while (at < end && at[0] != OPTION_END) {
        if (at[0] == OPTION_NOTHING) {
            at++;
            continue;
        }
        if (end - at < 2 || at[1] < 2 || at[1] > end - at)
            return false;
        if (at[0] == OPTION_MSS && at[1] == 4) {
            segment->mss = read_16(at + 2);
        } else if (at[0] == OPTION_SCALE && at[1] == 3) {
            segment->has_scale = true;
            segment->scale = at[2] < SCALE_LIMIT ? at[2] : SCALE_LIMIT;
        } else if (at[0] == OPTION_SACK_PERMITTED) {
            segment->permits_sack = true;
        } else if (at[0] == OPTION_SACK) {
            segment->sack_count = at[1] / 8;
        }
        at += at[1];
    }
    return true;
}

bool tcp_segment_read(struct text bytes, struct tcp_segment *segment)
{
    const uint8_t *header = (const uint8_t *)bytes.data;
    size_t size = bytes.length < TCP_HEADER_SIZE ? 0 : (size_t)(header[DATA_OFFSET] >> 4) * 4;
    if (size < TCP_HEADER_SIZE || size > bytes.length)
        return false;
    *segment = (struct tcp_segment){.source_port = read_16(header),
                                    .destination_port = read_16(header + 2),
                                    .sequence = read_32(header + SEQUENCE),
                                    .acknowledgement = read_32(header + ACKNOWLEDGEMENT),
                                    .window = read_16(header + WINDOW),
                                    .flags = header[FLAGS],
                                    .payload = text_skip(bytes, size)};
    return segment->source_port && read_options(header + TCP_HEADER_SIZE, header + size, segment);
}

/* Each of our options fills whole words, with padding in front. */
static uint8_t *put_word(uint8_t *at, uint32_t a, uint32_t b, uint32_t low_half)
{
    write_32(at, a << 24 | b << 16 | low_half);
    return at + 4;
}

size_t tcp_segment_write(const struct tcp_segment *segment, uint8_t *header)
{
    uint8_t *at = header + TCP_HEADER_SIZE;
    if (segment->mss)
        at = put_word(at, OPTION_MSS, 4, segment->mss);
    if (segment->has_scale)
        at = put_word(at, OPTION_NOTHING, OPTION_SCALE, 3U << 8 | segment->scale);
    if (segment->permits_sack)
        at = put_word(at, OPTION_NOTHING, OPTION_NOTHING, OPTION_SACK_PERMITTED << 8 | 2);
    if (segment->sack_count)
        at = put_word(at, OPTION_NOTHING, OPTION_NOTHING,
                      OPTION_SACK << 8 | (2U + 8U * segment->sack_count));
    for (unsigned i = 0; i < segment->sack_count; i++, at += 8) {
        write_32(at, segment->sacks[i].start);
        write_32(at + 4, segment->sacks[i].end);
    }
    write_16(header, segment->source_port);
    write_16(header + 2, segment->destination_port);
    write_32(header + SEQUENCE, segment->sequence);
    write_32(header + ACKNOWLEDGEMENT, segment->acknowledgement);
    header[DATA_OFFSET] = (uint8_t)((at - header) / 4 << 4);
    header[FLAGS] = segment->flags;
    write_16(header + WINDOW, segment->window);
    write_32(header + CHECKSUM, 0); /* and the urgent pointer */
    return (size_t)(at - header);
}
