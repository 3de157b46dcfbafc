/* Two passes: the first over the lines, and the second over the values that sip_parse checks. */
#include "sip/repair.h"

#include "sip/message.h"
#include "sip/repair_values.h"

enum { MAX_FORWARDS_LIMIT = 255 };

struct text sip_skip_padding(struct text text)
{
    while (text.length && !charset_has(&sip_visible_chars, text.data[0]))
        text = text_skip(text, 1);
    return text;
}

/* A space stands for each control character. Folding stays. */
static void put_blanked(struct builder *out, struct text text)
{
    char *to = builder_claim(out, text.length);
    for (size_t i = 0; to && i < text.length; i++) {
        to[i] = text.data[i];
        if (sip_is_stray(to[i]))
            to[i] = ' ';
    }
}

static struct text take_word(struct text *rest)
{
    const char *at = rest->data, *end = text_end(*rest);
    while (at < end && (uint8_t)*at > ' ')
        at++;
    struct text word = text_between(rest->data, at);
    *rest = sip_trim_controls(text_between(at, end));
    return word;
}

/* RFC 4475 3.1.2.9 to 3.1.2.11: further spaces and the Request-URI's headers may be ignored, if
 * they are not passed on. */
static void put_start_line(struct builder *out, struct text line)
{
    struct text rest = sip_trim_controls(line);
    struct text first = take_word(&rest), second = take_word(&rest);
    bool is_request = !memchr(first.data, '/', first.length);
    put_text(out, first);
    PUT(out, " ");
    size_t start = out->length;
    struct sip_uri uri;
    if (!is_request) {
        put_text(out, second);
    } else {
        repair_uri(out, second);
        if (sip_uri_parse(text_skip(builder_text(out), start), &uri))
            out->length -= uri.headers.length;
    }
    PUT(out, " ");
    put_blanked(out, rest);
    PUT(out, "\r\n");
}

static void put_name(struct builder *out, const struct sip_message *message,
                     const struct sip_header *header)
{
    put_text(out, sip_header_name(message, header));
    PUT(out, ": ");
}

static void put_clean_line(struct builder *out, const struct sip_message *message,
                           const struct sip_header *header)
{
    struct text line = sip_header_line(message, header);
    bool has_name = header->value != header->end;
    if (!has_name)
        return;
    if (sip_header_is_legal(line)) {
        put_text(out, line);
    } else if (header->id == HEADER_CALL_ID) { /* its sender would not know it with a space */
        put_name(out, message, header);
        put_text(out, sip_trim_controls(sip_header_value(message, header)));
        PUT(out, "\r\n");
    } else {
        put_blanked(out, line);
    }
}

/* Blanks each lone CR or LF of one line, which a CRLF follows. False if an element that takes them
 * for line ends might find a further header there, or the end of the headers. */
static bool blank_line(char *at, const char *end)
{
    bool is_broken = false;
    for (const char *start = at; at < end; at++) {
        if (*at == ':' && is_broken)
            return false;
        if (*at != '\r' && *at != '\n')
            continue;
        bool only_doubles_the_cr = *at == '\r' && at + 1 == end;
        if (at == start || ((at[1] == '\r' || at[1] == '\n') && !only_doubles_the_cr))
            return false;
        *at = ' ';
        is_broken = true;
    }
    return true;
}

static bool put_without_lone_line_ends(struct builder *out, struct text text)
{
    put_text(out, text);
    char *head_end = memmem(out->data, out->length, "\r\n\r\n", 4);
    if (!head_end)
        return false;
    for (char *at = out->data, *line_end; at < head_end; at = line_end + 2) {
        line_end = memmem(at, (size_t)(head_end + 2 - at), "\r\n", 2);
        if (!blank_line(at, line_end))
            return false;
    }
    return true;
}

/* False if there are none, or they cannot be told apart. */
static bool scan_headers(const struct sip_scanner *scanner, struct text text,
                         struct sip_message *message)
{
    message->text = text;
    enum cause cause = scanner->scan(scanner, text, &message->head);
    return message->head.headers_start && (!cause || cause == CAUSE_BAD_HEADER);
}

static bool repair_lines(struct builder *out, const struct sip_message *message)
{
    put_start_line(out, (struct text){message->text.data, message->head.headers_start});
    for (unsigned number = 1; number <= message->head.header_count; number++)
        put_clean_line(out, message, sip_header_numbered(message, number));
    struct text rest = text_skip(message->text, message->head.headers_end);
    bool lacks_only_the_empty_line =
        !rest.length && text_equal(sip_value(message, HEADER_CONTENT_LENGTH), TEXT("0"));
    put_text(out, lacks_only_the_empty_line ? TEXT("\r\n") : rest);
    return lacks_only_the_empty_line || text_starts_with(rest, TEXT("\r\n"));
}

/* The least that any of them says. With no number there is no header, so that the proxy starts the
 * count anew (RFC 4475 3.1.2.4). */
static void put_max_forwards(struct builder *out, const struct sip_message *message)
{
    uint32_t least = UINT32_MAX;
    struct sip_values values = sip_values_of(message, HEADER_MAX_FORWARDS);
    for (struct text value; sip_values_next(&values, &value);) {
        uint32_t hops = 0;
        bool is_spent = value.data[0] == '-'; /* in a loop, some count on below 0 */
        if ((is_spent || sip_seconds(value, &hops)) && hops < least)
            least = hops;
    }
    if (least > MAX_FORWARDS_LIMIT)
        return;
    PUT(out, "Max-Forwards: ");
    put_number(out, least);
    PUT(out, "\r\n");
}

/* One that is beyond repair stays as it is, for sip_parse to name. */
static void put_repaired(struct builder *out, const struct sip_message *message,
                         const struct sip_header *header,
                         bool (*repair)(struct builder *out, struct text value))
{
    size_t start = out->length;
    put_name(out, message, header);
    if (repair(out, sip_header_value(message, header))) {
        PUT(out, "\r\n");
        return;
    }
    out->length = start;
    put_text(out, sip_header_line(message, header));
}

static bool is_copy_of_first(const struct sip_message *message, const struct sip_header *header)
{
    bool is_single = header->id == HEADER_FROM || header->id == HEADER_TO ||
                     header->id == HEADER_CALL_ID || header->id == HEADER_CSEQ;
    return is_single && header != sip_first(message, header->id) &&
           text_equal(sip_header_value(message, header), sip_value(message, header->id));
}

static void put_header(struct builder *out, const struct sip_message *message,
                       const struct sip_header *header)
{
    if (is_copy_of_first(message, header))
        return;
    switch (header->id) {
    case HEADER_MAX_FORWARDS:
        if (header == sip_first(message, HEADER_MAX_FORWARDS))
            put_max_forwards(out, message);
        break;
    case HEADER_FROM:
    case HEADER_TO:
        put_repaired(out, message, header, repair_address);
        break;
    case HEADER_CONTACT: /* it tends to have the faults of From */
        put_repaired(out, message, header, repair_contact);
        break;
    case HEADER_SERVICE_ROUTE:
        put_repaired(out, message, header, repair_routes);
        break;
    case HEADER_VIA:
        put_repaired(out, message, header, repair_vias);
        break;
    default:
        put_text(out, sip_header_line(message, header));
    }
}

bool sip_repair(const struct sip_scanner *scanner, struct text text, struct builder *scratch,
                struct builder *out)
{
    struct sip_message message;
    if (text.length > SIP_SIZE_LIMIT)
        return false;
    text = sip_skip_padding(text);
    bool has_lines = scan_headers(scanner, text, &message) ||
                     (put_without_lone_line_ends(out, text) &&
                      scan_headers(scanner, builder_text(out), &message));
    if (!has_lines || !repair_lines(scratch, &message) || scratch->overflowed ||
        !scan_headers(scanner, builder_text(scratch), &message))
        return false;
    out->length = 0;
    put_text(out, (struct text){message.text.data, message.head.headers_start});
    for (unsigned number = 1; number <= message.head.header_count; number++)
        put_header(out, &message, sip_header_numbered(&message, number));
    put_text(out, text_skip(message.text, message.head.headers_end));
    return !out->overflowed;
}
