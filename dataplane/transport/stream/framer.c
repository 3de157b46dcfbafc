#include "transport/stream/framer.h"

static struct frame fault(struct framing *framing, struct framer *framer, enum cause cause,
                          struct text head)
{
    bytes_clear(framing->chunks, &framer->held);
    return (struct frame){FRAME_FAULT, cause, head};
}

/* Line ends (RFC 3261 7.5), and the NULs and other bytes that cannot begin a message. True at a
 * ping. */
static bool skip_padding(struct framer *framer, struct text *input)
{
    while (input->length && !charset_has(&sip_visible_chars, input->data[0])) {
        if (input->data[0] == '\n')
            framer->line_ends++;
        *input = text_skip(*input, 1);
        if (framer->line_ends == 2) {
            framer->line_ends = 0;
            return true;
        }
    }
    if (input->length)
        framer->line_ends = 0;
    return false;
}

/* How much of the input belongs to the head; 0 if that goes on beyond it. A bare LF ends a line
 * here, so that a sender of those is refused at once and not left to stall. */
static size_t find_end_of_head(struct framer *framer, struct text input)
{
    enum { IN_LINE, AFTER_LF, AFTER_LF_CR };
    const char *end = text_end(input);
    for (const char *at = input.data; at < end; at++) {
        if (framer->matched == IN_LINE) {
            if (!(at = memchr(at, '\n', (size_t)(end - at))))
                return 0;
            framer->matched = AFTER_LF;
        } else if (*at == '\n') {
            framer->matched = IN_LINE;
            return (size_t)(at + 1 - input.data);
        } else {
            framer->matched = *at == '\r' && framer->matched == AFTER_LF ? AFTER_LF_CR : IN_LINE;
        }
    }
    return 0;
}

static bool is_line_end(char c)
{
    return c == '\r' || c == '\n';
}

/* For a head that the scanner has given up, for a lone CR or LF or for its many lines. That need
 * not cost the connection, if it has the same one Content-Length wherever its lines end. */
static struct text only_length_in(struct text head)
{
    const struct text none = TEXT("");
    const char *end = text_end(head);
    struct text found = none;
    unsigned count = 0;
    if (head.length < 4 || memcmp(end - 4, "\r\n\r\n", 4) != 0)
        return none;
    for (const char *start = head.data, *stop; start < end; start = stop + 1) {
        for (stop = start; !is_line_end(*stop);)
            stop++;
        struct text value = text_between(start, stop), name = text_trim(text_split(&value, ':'));
        if (!text_equal_nocase(name, TEXT("Content-Length")) && !text_equal_nocase(name, TEXT("l")))
            continue;
        bool is_whole_line = start - head.data >= 2 && name.data == start &&
                             memcmp(start - 2, "\r\n", 2) == 0 && memcmp(stop, "\r\n", 2) == 0 &&
                             stop[2] != ' ' && stop[2] != '\t';
        found = is_whole_line ? value : none;
        count++;
    }
    return count == 1 ? found : none;
}

/* By the parser's own scanner, so that the two cannot disagree on which header it is. Empty unless
 * there is just one. */
static struct text stated_length(const struct framing *framing, struct text text)
{
    struct sip_head head;
    enum cause cause = framing->scanner->scan(framing->scanner, text, &head);
    if (cause == CAUSE_BAD_LINE_END || cause == CAUSE_TOO_MANY_HEADERS)
        return only_length_in(text);
    if (!head.headers_start || !head.first[HEADER_CONTENT_LENGTH])
        return TEXT("");
    const struct sip_header *header = &head.headers[head.first[HEADER_CONTENT_LENGTH]];
    return header->next ? TEXT("")
                        : text_between(text.data + header->value, text.data + header->end);
}

static enum cause measure(const struct framing *framing, struct text text, uint32_t *length)
{
    uint32_t body;
    if (!text_to_number(text_trim(stated_length(framing, text)), UINT32_MAX, &body))
        return CAUSE_STREAM_UNFRAMEABLE;
    if (body > framing->size_limit - text.length)
        return CAUSE_STREAM_MESSAGE_TOO_LARGE;
    *length = (uint32_t)text.length + body;
    return CAUSE_NONE;
}

/* What is held, then the first `count` bytes of the input, in one piece. */
static struct text joined(struct framing *framing, const struct framer *framer, struct text input,
                          size_t count)
{
    if (!framer->held.length)
        return (struct text){input.data, count};
    struct bytes_cursor cursor = bytes_at(&framer->held, 0);
    bytes_read(framing->chunks, &cursor, framing->gathered, framer->held.length);
    memcpy(framing->gathered + framer->held.length, input.data, count);
    return (struct text){framing->gathered, framer->held.length + count};
}

static struct frame hold(struct framing *framing, struct framer *framer, struct text *input)
{
    if (!bytes_append(framing->chunks, &framer->held, *input))
        return fault(framing, framer, CAUSE_STREAM_MEMORY_FULL, (struct text){0});
    *input = text_skip(*input, input->length);
    return (struct frame){.kind = FRAME_NONE};
}

struct frame framer_next(struct framing *framing, struct framer *framer, struct text *input)
{
    if (!framer->held.length && skip_padding(framer, input))
        return (struct frame){.kind = FRAME_PING};
    if (!input->length)
        return (struct frame){.kind = FRAME_NONE};
    if (!framer->length) {
        size_t count = find_end_of_head(framer, *input);
        if (framer->held.length + (count ? count : input->length) > framing->size_limit)
            return fault(framing, framer, CAUSE_STREAM_MESSAGE_TOO_LARGE, (struct text){0});
        if (!count)
            return hold(framing, framer, input);
        struct text head = joined(framing, framer, *input, count);
        enum cause cause = measure(framing, head, &framer->length);
        if (cause)
            return fault(framing, framer, cause, head);
    }
    size_t missing = framer->length - framer->held.length;
    if (input->length < missing)
        return hold(framing, framer, input);
    struct text message = joined(framing, framer, *input, missing);
    *input = text_skip(*input, missing);
    bytes_clear(framing->chunks, &framer->held);
    framer->length = 0;
    return (struct frame){FRAME_MESSAGE, .text = message};
}
