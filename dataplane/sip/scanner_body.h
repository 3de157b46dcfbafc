/* The scanner, included by each variant after it has defined:
 *
 *   SCAN_FUNCTION          the name to give it
 *   classify(at)           the masks of 64 bytes
 *   colon_offset(at)       where the first colon is among 32 bytes, or 32
 *   spelled_length(at, spelling)
 *                          how many of 32 bytes start as the spelling does, in any case
 *   named_among(first)     a bit for each of 32 entries of `first` that is not 0
 */

/* Two at a time, spilling over, because the number is too random to branch on. */
__attribute__((always_inline)) static inline uint16_t *note_line_ends(uint16_t *ends, size_t base,
                                                                      uint64_t feeds)
{
    uint16_t *after = ends + __builtin_popcountll(feeds);
    do {
        for (unsigned i = 0; i < 2; i++, feeds &= feeds - 1)
            *ends++ = (uint16_t)(base + 1 + lowest_bit(feeds));
    } while (__builtin_expect(feeds != 0, 0));
    return after;
}

/* Returns how many control characters there are up to the empty line, with it. If there is no
 * empty line it may count some beyond the message, which only costs the slow path. */
static inline unsigned find_lines(struct text message, struct sip_lines *lines)
{
    const size_t last_base = message.length & ~(size_t)63;
    uint16_t *ends = lines->ends;
    uint64_t carried = 0;
    size_t controls = 0, base = 0;
    struct block_masks masks = classify(message.data);
    while (base < last_base && !(masks.feeds & (masks.feeds << 2 | carried))) {
        controls += (size_t)__builtin_popcountll(masks.controls);
        ends = note_line_ends(ends, base, masks.feeds);
        carried = masks.feeds >> 62;
        if (__builtin_expect(ends > lines->ends + SIP_LINE_LIMIT, 0)) {
            masks.feeds = 0;
            break;
        }
        base += 64;
        masks = classify(message.data + base);
    }

    if (base == last_base)
        masks.feeds &= (UINT64_C(1) << message.length % 64) - 1;
    uint64_t empty_line = masks.feeds & (masks.feeds << 2 | carried);
    uint64_t head = empty_line ^ (empty_line - 1);
    lines->count = (unsigned)(note_line_ends(ends, base, masks.feeds & head) - lines->ends);
    lines->complete = empty_line != 0;
    return (unsigned)controls + (unsigned)__builtin_popcountll(masks.controls & head);
}

static inline bool is_token(const char *name, size_t length)
{
    return length && length < SIP_NAME_SIZE &&
           sip_span(name, name + length, &sip_token_chars) == name + length;
}

/* Of a name that follows CRLF, and that a colon follows. */
__attribute__((always_inline)) static inline uint8_t id_of(const struct sip_scanner *scanner,
                                                           const char *name, size_t length)
{
    const struct sip_spelling *candidate =
        &scanner->spellings[scanner->slots[sip_name_slot(scanner->multiplier, name, length)]];
    return spelled_length(name, candidate->text) > length ? candidate->id : HEADER_OTHER;
}

static inline void start_head(const struct sip_lines *lines, struct sip_head *head)
{
    unsigned headers = lines->count - 1 - lines->complete;
    memset(head->first, 0, sizeof head->first);
    head->header_count = (uint8_t)(headers < SIP_HEADER_LIMIT ? headers : SIP_HEADER_LIMIT);
    head->headers_start = lines->ends[0];
    head->headers_end = lines->ends[head->header_count];
}

/* Headers are listed backwards, so that each can point to the next of its kind. */
static inline void list_header(struct sip_head *head, size_t number, uint8_t id)
{
    head->headers[number].id = id;
    head->headers[number].next = head->first[id];
    head->first[id] = (uint8_t)number;
}

static inline void finish_head(struct sip_head *head)
{
    sip_header_set present = 0;
    for (size_t id = 0; id < sizeof head->first; id += 32)
        present |= (sip_header_set)named_among(head->first + id) << id;
    head->present = present;
}

/* False unless each header is a short token and a colon, after a line that ends in CRLF. */
__attribute__((always_inline)) static inline bool
name_usual_headers(const struct sip_scanner *restrict scanner, const char *restrict data,
                   const struct sip_lines *restrict lines, struct sip_head *restrict head)
{
    start_head(lines, head);
    size_t end = head->headers_end;
    for (size_t number = head->header_count; number; number--) {
        size_t start = lines->ends[number - 1];
        const char *name = data + start;
        size_t length = colon_offset(name);
        uint8_t id = id_of(scanner, name, length);
        if (__builtin_expect(name[-2] != '\r' || (!id && !is_token(name, length)), 0))
            return false;
        head->headers[number].start = (uint16_t)start;
        head->headers[number].value = (uint16_t)(start + length + 1);
        head->headers[number].end = (uint16_t)end;
        list_header(head, number, id);
        end = start;
    }
    finish_head(head);
    return true;
}

/* Of lines that have been tidied. False if a header has no name. */
static bool name_any_headers(const struct sip_scanner *scanner, const char *data,
                             const struct sip_lines *lines, struct sip_head *head)
{
    bool all_have_names = true;
    start_head(lines, head);
    for (size_t number = head->header_count; number; number--) {
        struct sip_header *header = &head->headers[number];
        struct sip_usual_name usual;
        header->start = lines->ends[number - 1];
        header->end = lines->ends[number];
        size_t length = sip_name_unusual_header(data, header);
        const char *name = sip_name_as_usual(&usual, (struct text){data + header->start, length});
        list_header(head, number, name ? id_of(scanner, name, length) : HEADER_OTHER);
        all_have_names &= length != 0;
    }
    finish_head(head);
    return all_have_names;
}

__attribute__((noinline)) static enum cause scan_unusual(const struct sip_scanner *scanner,
                                                         const char *data, struct sip_lines *lines,
                                                         struct sip_head *head)
{
    bool too_many = lines->count > SIP_LINE_LIMIT;
    enum cause cause = sip_lines_tidy(data, lines);
    head->headers_start = 0;
    if (cause == CAUSE_BAD_LINE_END)
        return cause;
    if (!name_any_headers(scanner, data, lines, head) || !lines->complete)
        cause = CAUSE_BAD_HEADER;
    return too_many ? CAUSE_TOO_MANY_HEADERS : cause;
}

enum cause SCAN_FUNCTION(const struct sip_scanner *scanner, struct text message,
                         struct sip_head *head)
{
    struct sip_lines lines;
    unsigned controls = find_lines(message, &lines);
    bool has_only_line_ends = controls == 2 * lines.count;
    head->headers_start = 0;
    head->line_count = (uint16_t)lines.count;
    if (!lines.count)
        return CAUSE_NOT_SIP;

    /* Nearly every message: no folding, and no control character but those of its line ends. */
    if (has_only_line_ends && SIP_SHORT_CUTS && lines.complete && lines.count <= SIP_LINE_LIMIT &&
        lines.ends[0] >= 3 &&
        memcmp(message.data + lines.ends[lines.count - 1] - 4, "\r\n\r\n", 4) == 0 &&
        name_usual_headers(scanner, message.data, &lines, head))
        return CAUSE_NONE;
    return scan_unusual(scanner, message.data, &lines, head);
}
