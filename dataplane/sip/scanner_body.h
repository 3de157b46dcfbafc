/* The scanner, included by each variant after it has defined:
 *
 *   SCAN_FUNCTION                  the name to give it
 *   classify(at, masks)            the masks of 64 bytes
 *   plain_name_length(at)          how many of 32 bytes are letters, digits or dashes, from the
 * start spelled(at, length, spelling)  whether those are the 32-byte, zero-padded spelling, in any
 * case
 */

struct lines {
    unsigned count;
    bool has_controls;
    bool complete; /* the empty line was found */
    /* Where each unfolded line ends. One block adds 32 at most before the limit is checked. */
    uint16_t ends[SIP_HEADER_LIMIT + 1 + 32 + 4];
};

static inline unsigned append_ends(uint16_t *ends, uint64_t line_feeds, size_t base)
{
    unsigned count = (unsigned)__builtin_popcountll(line_feeds);
    /* Four at a time, spilling over, because the count is too random to branch on. */
    do {
        for (unsigned i = 0; i < 4; i++) {
            *ends++ =
                (uint16_t)(base + 1 + (size_t)__builtin_ctzll(line_feeds | UINT64_C(1) << 63));
            line_feeds &= line_feeds - 1;
        }
    } while (line_feeds);
    return count;
}

static inline enum cause find_lines(struct text message, struct lines *lines)
{
    uint64_t carried_return = 0, carried_feeds = 0, controls = 0;
    unsigned count = 0;
    lines->complete = false;
    for (size_t base = 0; base < message.length; base += 64) {
        struct block_masks masks;
        classify(message.data + base, &masks);
        size_t left = message.length - base;
        uint64_t inside = left >= 64 ? UINT64_MAX : (UINT64_C(1) << left) - 1;
        uint64_t empty_line = masks.feeds & (masks.feeds << 2 | carried_feeds) & inside;
        /* Space after a line feed is folding. The byte after the message decides nothing. */
        uint64_t folded = masks.before_space & (left > 64 ? UINT64_MAX : inside >> 1);
        if (empty_line) {
            inside = empty_line ^ (empty_line - 1);
            folded |= empty_line;
        }
        if (((masks.returns << 1 | carried_return) ^ masks.feeds) & inside)
            return CAUSE_BAD_LINE_END;
        controls |= masks.controls & ~(masks.feeds | masks.returns) & inside;
        count += append_ends(lines->ends + count, masks.feeds & ~folded & inside, base);
        if (empty_line || count > SIP_HEADER_LIMIT + 1) {
            lines->complete = empty_line != 0;
            break;
        }
        carried_return = masks.returns >> 63;
        carried_feeds = masks.feeds >> 62;
    }
    lines->count = count;
    lines->has_controls = controls != 0;
    return CAUSE_NONE;
}

/* Control characters are legal only as tabs, or escaped in a quoted string. */
static bool controls_are_legal(struct text line)
{
    bool quoted = false;
    for (size_t i = 0; i < line.length; i++) {
        uint8_t c = (uint8_t)line.data[i];
        if (c == '"')
            quoted = !quoted;
        else if (c == '\\' && quoted)
            i++;
        else if ((c < ' ' && !ascii_is_space((char)c)) || c == 0x7f)
            return false;
    }
    return true;
}

static inline bool name_header(const struct sip_scanner *scanner, const char *data,
                               struct sip_header *header)
{
    const char *name = data + header->start;
    size_t length = plain_name_length(name);
    const char *colon = name + length;
    header->id = HEADER_OTHER;
    if (__builtin_expect(*colon != ':' || !length, 0)) {
        const char *end = data + header->end;
        const char *token_end = sip_span(name, end, &sip_token_chars);
        colon = token_end;
        while (*colon == ' ' || *colon == '\t')
            colon++;
        if (token_end == name || *colon != ':')
            return false;
        if (token_end != name + length)
            length = SIP_NAME_SIZE;
    }
    header->value = (uint16_t)(colon + 1 - data);
    if (length < SIP_NAME_SIZE) {
        unsigned slot = sip_name_slot(scanner->multiplier, name, length);
        if (spelled(name, length, scanner->spellings[scanner->slots[slot].spelling]))
            header->id = scanner->slots[slot].id;
    }
    return true;
}

/* Backwards, so that each header can point to the next of its kind. */
static inline enum cause name_headers(const struct sip_scanner *scanner, const char *data,
                                      const struct lines *lines, struct sip_head *head)
{
    enum cause cause = CAUSE_NONE;
    uint64_t present = 0, repeated = 0;
    for (unsigned number = head->header_count; number; number--) {
        struct sip_header header = {.start = lines->ends[number - 1], .end = lines->ends[number]};
        if (!name_header(scanner, data, &header) ||
            (lines->has_controls &&
             !controls_are_legal(text_between(data + header.start, data + header.end)))) {
            header.id = HEADER_OTHER;
            header.value = header.end;
            cause = CAUSE_BAD_HEADER;
        }
        header.next = head->first[header.id];
        head->first[header.id] = (uint8_t)number;
        repeated |= present & UINT64_C(1) << header.id;
        present |= UINT64_C(1) << header.id;
        head->headers[number] = header;
    }
    head->present = present;
    head->repeated = repeated;
    return cause;
}

enum cause SCAN_FUNCTION(const struct sip_scanner *scanner, struct text message,
                         struct sip_head *head)
{
    struct lines lines;
    memset(head, 0, offsetof(struct sip_head, headers));
    enum cause cause = find_lines(message, &lines);
    if (cause)
        return cause;
    if (!lines.count)
        return CAUSE_NOT_SIP;

    bool too_many = lines.count > SIP_HEADER_LIMIT + 1;
    head->header_count = (uint8_t)(too_many ? SIP_HEADER_LIMIT : lines.count - 1);
    head->headers_start = lines.ends[0];
    head->headers_end = lines.ends[head->header_count];
    cause = name_headers(scanner, message.data, &lines, head);
    return too_many ? CAUSE_TOO_MANY_HEADERS : lines.complete ? cause : CAUSE_BAD_HEADER;
}
