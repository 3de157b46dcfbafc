/* The scanner, included by each variant after it has defined:
 *
 *   SCAN_FUNCTION          the name to give it
 *   classify(at)           the masks of 64 bytes
 *   colon_offset(at)       where the first colon is among 32 bytes, or 32
 *   spelled(at, length, spelling)
 *                          whether that many are the spelling, in any case
 */

/* Returns how many control characters there are up to the empty line, with it. If there is no
 * empty line it may count some beyond the message, which only costs the slow path. */
static inline unsigned find_lines(struct text message, struct sip_lines *lines)
{
    uint16_t *end = lines->ends;
    uint64_t carried = 0, empty_line = 0;
    unsigned controls = 0;
    for (size_t base = 0;
         base < message.length && !empty_line && end <= lines->ends + SIP_LINE_LIMIT; base += 64) {
        struct block_masks masks = classify(message.data + base);
        if (__builtin_expect(message.length - base < 64, 0))
            masks.feeds &= (UINT64_C(1) << (message.length - base)) - 1;
        empty_line = masks.feeds & (masks.feeds << 2 | carried);
        carried = masks.feeds >> 62;
        uint64_t head = empty_line ^ (empty_line - 1), feeds = masks.feeds & head;
        controls += (unsigned)__builtin_popcountll(masks.controls & head);

        /* Two at a time, spilling over, because the number is too random to branch on. */
        uint16_t *next = end;
        end += __builtin_popcountll(feeds);
        do {
            for (unsigned i = 0; i < 2; i++, feeds &= feeds - 1)
                *next++ = (uint16_t)(base + 1 + lowest_bit(feeds));
        } while (__builtin_expect(feeds != 0, 0));
    }
    lines->count = (unsigned)(end - lines->ends);
    lines->complete = empty_line != 0;
    return controls;
}

static inline bool is_token(const char *name, size_t length)
{
    return length && length < SIP_NAME_SIZE &&
           sip_span(name, name + length, &sip_token_chars) == name + length;
}

__attribute__((always_inline)) static inline uint8_t id_of(const struct sip_scanner *scanner,
                                                           const char *name, size_t length)
{
    const struct sip_spelling *candidate =
        &scanner->spellings[scanner->slots[sip_name_slot(scanner->multiplier, name, length)]];
    return candidate->length == length && spelled(name, length, candidate->text) ? candidate->id
                                                                                 : HEADER_OTHER;
}

/* Backwards, so that each header can point to the next of its kind. False if one has no name, or
 * the line before it does not end in CRLF. */
__attribute__((always_inline)) static inline bool
name_headers(const struct sip_scanner *restrict scanner, const char *restrict data,
             const struct sip_lines *restrict lines, struct sip_head *restrict head)
{
    unsigned headers = lines->count - 1 - lines->complete;
    memset(head->first, 0, sizeof head->first);
    head->header_count = (uint8_t)(headers < SIP_HEADER_LIMIT ? headers : SIP_HEADER_LIMIT);
    head->headers_start = lines->ends[0];
    head->headers_end = lines->ends[head->header_count];

    bool regular = true;
    uint64_t present = 0;
    unsigned all_ids = 0;
    for (size_t number = head->header_count; number; number--) {
        struct sip_header *header = &head->headers[number];
        const char *name = data + lines->ends[number - 1];
        size_t length = colon_offset(name);
        uint8_t id = id_of(scanner, name, length);
        header->start = lines->ends[number - 1];
        header->end = lines->ends[number];
        header->value = (uint16_t)(header->start + length + 1);
        if (__builtin_expect(name[-2] != '\r' || (!id && !is_token(name, length)), 0)) {
            id = id_of(scanner, name, sip_name_unusual_header(data, header));
            regular &= header->value != header->end && name[-2] == '\r';
        }
        header->id = id;
        header->next = head->first[id];
        head->first[id] = (uint8_t)number;
        present |= UINT64_C(1) << id % 64;
        all_ids |= id;
    }
    head->present = __builtin_expect(all_ids < 64, 1) ? present : sip_headers_present(head);
    return regular;
}

enum cause SCAN_FUNCTION(const struct sip_scanner *scanner, struct text message,
                         struct sip_head *head)
{
    struct sip_lines lines;
    unsigned controls = find_lines(message, &lines);
    head->headers_start = 0;
    head->line_count = (uint16_t)lines.count;
    if (!lines.count)
        return CAUSE_NOT_SIP;

    /* Nearly every message: no folding, and no control character but those of its line ends. */
    if (lines.complete && lines.count <= SIP_LINE_LIMIT && controls == 2 * lines.count &&
        lines.ends[0] >= 2 &&
        memcmp(message.data + lines.ends[lines.count - 1] - 4, "\r\n\r\n", 4) == 0 &&
        name_headers(scanner, message.data, &lines, head))
        return CAUSE_NONE;

    bool too_many = lines.count > SIP_LINE_LIMIT;
    enum cause cause = sip_lines_tidy(message.data, &lines);
    head->headers_start = 0;
    if (cause == CAUSE_BAD_LINE_END)
        return cause;
    if (!name_headers(scanner, message.data, &lines, head) || !lines.complete)
        cause = CAUSE_BAD_HEADER;
    return too_many ? CAUSE_TOO_MANY_HEADERS : cause;
}
