/* Hosts of ours in headers that are never routed by, so that our network's name can stand for them.
 */
#include "ibcf/ibcf.h"
#include "sip/window.h"

/* Other rules have these, or nothing may change them. */
#define LEFT_ALONE \
    (HEADERS(VIA) | HEADERS(ROUTE) | HEADERS(RECORD_ROUTE) | HEADERS(PATH) | \
     HEADERS(SERVICE_ROUTE) | HEADERS(CALL_ID) | HEADERS(CSEQ) | HEADERS(MAX_FORWARDS) | \
     HEADERS(CONTENT_LENGTH) | HEADERS(CONTENT_TYPE) | HEADERS(AUTHORIZATION) | \
     HEADERS(WWW_AUTHENTICATE) | HEADERS(REPLACES) | HEADERS(TARGET_DIALOG) | HEADERS(JOIN) | \
     HEADERS(REFER_TO) | HEADERS(P_CHARGING_VECTOR) | HEADERS(WARNING) | \
     HEADERS(PROXY_AUTHENTICATE) | HEADERS(PROXY_AUTHORIZATION) | HEADERS(IDENTITY) | \
     HEADERS(IDENTITY_INFO))

enum { LOOK_BACK_LIMIT = 256 }; /* or one long word with many hosts would take quadratic time */

static bool is_in_address(char c, char mark)
{
    return c == mark || ascii_is_digit(c) ||
           (mark == ':' && (c | 0x20) >= 'a' && (c | 0x20) <= 'f');
}

/* Without the digits of an escape before it, or a full stop after it. */
static struct text trimmed(struct text value, const char *start, const char *end)
{
    if (start > value.data && start[-1] == '%' && end - start > 2)
        start += 2;
    while (end > start && end[-1] == '.')
        end--;
    return text_between(start, end);
}

/* Whether the run of host characters that ends here is our network's name, as most are. */
static bool ends_network(const struct border_message *context, struct text value, const char *end)
{
    size_t before = (size_t)(end - value.data), length = context->network.length;
    return before >= length && memcmp(end - length, context->network.data, length) == 0 &&
           (before == length || !charset_has(&sip_host_chars, value.data[before - length - 1]));
}

/* The first four numbers in a row of digits and dots that are a private address; or nothing. */
static struct text private_among(const struct border_message *context, struct text numbers)
{
    enum { ADDRESS_PARTS = 4 };
    for (; numbers.length >= strlen("1.1.1.1"); text_split(&numbers, '.')) {
        struct text rest = numbers, last = numbers;
        for (unsigned part = 0; part < ADDRESS_PARTS; part++)
            last = text_split(&rest, '.');
        struct text address = text_between(numbers.data, text_end(last));
        if (last.length && host_is_private(context, address))
            return address;
        if (!rest.length)
            break;
    }
    return TEXT("");
}

/* The first secret host in the run that the mark at `*at` belongs to; or nothing. Moves `*at` on.
 */
static struct text secret_around(const struct border_message *context, struct text value,
                                 const char **at)
{
    const char mark = **at, *start = *at, *end = *at + 1;
    if (mark == '.')
        end = sip_span(end, text_end(value), &sip_host_chars);
    while (mark == ':' && end < text_end(value) && is_in_address(*end, mark))
        end++;
    *at = end;
    if (mark == '.' && ends_network(context, value, end))
        return TEXT("");
    while (start > value.data &&
           (mark == ':' ? is_in_address(start[-1], mark) : charset_has(&sip_host_chars, start[-1])))
        start--;
    struct text run = trimmed(value, start, end);
    if (mark == ':' && end - start < (ptrdiff_t)strlen("fd::1"))
        return TEXT("");
    if (mark == ':' && start > value.data && start[-1] == '[' && end < text_end(value) &&
        *end == ']')
        run = text_between(start - 1, ++*at);
    if (host_is_private(context, run))
        return run;
    /* An IPv4 address may be part of a longer word. */
    for (start = run.data; mark == '.' && start < end; start++) {
        const char *after = start;
        while (after < end && is_in_address(*after, mark))
            after++;
        if (after - start >= (ptrdiff_t)strlen("1.1.1.1") &&
            (run = private_among(context, trimmed(value, start, after))).length)
            return run;
        start = after;
    }
    return TEXT("");
}

/* Most dots are in feature tags. A host of ours has one between digits, or before its last label.
 */
static bool is_likely_dot(const char *at, uint32_t initials)
{
    return *at == '.' &&
           ((ascii_is_digit(at[1]) && ascii_is_digit(at[-1])) || initials >> (at[1] & 31) & 1);
}

#ifdef __x86_64__
WITH_WINDOWS static const char *skip_to_likely_dot(const char *at, const char *end,
                                                   uint32_t initials)
{
    typedef uint8_t octets __attribute__((vector_size(32), aligned(1), may_alias));
    const __m256i rows = _mm256_set1_epi32((int)initials);
    const __m256i bits = _mm256_set1_epi64x(WINDOW_BITS);
    for (; at < end; at += sizeof(octets)) {
        octets before = *(const octets *)(at - 1), after = *(const octets *)(at + 1);
        octets initial = (octets)(_mm256_shuffle_epi8(rows, (__m256i)(after >> 3 & 3)) &
                                  _mm256_shuffle_epi8(bits, (__m256i)(after & 7)));
        int found = _mm256_movemask_epi8(
            (__m256i)((*(const octets *)at == '.') &
                      (((before - '0' < 10) & (after - '0' < 10)) | (initial != 0))));
        if (found)
            return at + __builtin_ctz((unsigned)found);
    }
    return at;
}
#endif

static const char *next_likely_dot(const struct border_message *context, const char *at,
                                   const char *end)
{
    uint32_t initials = context->policy->inside_initials;
#ifdef __x86_64__
    if (windows_are_usable())
        at = skip_to_likely_dot(at, end, initials);
#endif
    while (at < end && !is_likely_dot(at, initials))
        at++;
    return at < end ? at : end;
}

static const char *next_mark(const struct border_message *context, const char *at, const char *end,
                             char mark)
{
    if (mark == '.')
        return next_likely_dot(context, at, end);
    const char *found = memchr(at, mark, (size_t)(end - at));
    return found ? found : end;
}

/* As with WWW-Authenticate and Authorization, the receiver checks these against something else. */
static bool is_checked(struct text name)
{
    static const char *const names[] = {"Authentication-Info", "Proxy-Authentication-Info",
                                        "SIP-ETag", "SIP-If-Match", "Suppress-If-Match"};
    for (size_t i = 0; i < LENGTH_OF(names); i++)
        if (text_equal_nocase(name, text_of(names[i])))
            return true;
    return false;
}

/* By a URL of RFC 2392, or Referred-By's "cid". */
bool masks_is_in_content_id(struct text start)
{
    const struct text url = TEXT("cid:"), parameter = TEXT("cid=\"");
    const char *word = text_end(start);
    if (start.length > LOOK_BACK_LIMIT)
        start = text_skip(start, start.length - LOOK_BACK_LIMIT);
    while (word > start.data && !strchr("<\" ,", word[-1]))
        word--;
    return (text_end(start) - word >= (ptrdiff_t)url.length &&
            text_equal_nocase((struct text){word, url.length}, url)) ||
           (word - start.data >= (ptrdiff_t)parameter.length &&
            text_equal_nocase(text_between(word - parameter.length, word), parameter));
}

/* NULL for a place in the start line. */
static const struct sip_header *header_around(const struct sip_message *message, const char *place)
{
    for (unsigned number = 1; number <= message->head.header_count; number++) {
        const struct sip_header *header = sip_header_numbered(message, number);
        struct text line = sip_header_line(message, header);
        if (place >= line.data && place < text_end(line))
            return header;
    }
    return NULL;
}

static bool names_body_part(const struct sip_message *message, const struct sip_header *header,
                            const char *host)
{
    if (!header)
        return false;
    return text_equal_nocase(sip_header_name(message, header), TEXT("Content-ID")) ||
           masks_is_in_content_id(text_between(sip_header_value(message, header).data, host));
}

void masks_replace(struct border_message *context, struct text place, bool keeps_length)
{
    struct builder *out = sip_edit_replace(context->edit, place);
    if (!keeps_length)
        put_text(out, context->network);
    for (size_t i = 0; keeps_length && i < place.length; i++)
        PUT(out, "x");
}

/* Few messages have a host to mask, so its header is looked for only now. Out of line, to leave the
 * search its registers. */
__attribute__((noinline)) static bool mask(struct border_message *context, struct text before,
                                           struct text host, struct text place)
{
    const struct sip_message *message = context->message;
    const struct sip_header *header = header_around(message, place.data);
    (void)before;
    /* Within a dialog the To is as the peer wrote it, maybe with a private address of its own. */
    if (header &&
        (is_checked(sip_header_name(message, header)) ||
         (header->id == HEADER_TO && !context->is_initial && !host_is_secret(context, host))))
        return false;
    masks_replace(context, place, names_body_part(message, header, place.data));
    return true;
}

/* The search for a mark goes on beyond the value, as far as `limit`, and so spares the next values
 * theirs. `*mark_at` is where it has stopped. */
static bool mask_hosts_at(struct border_message *context, struct text value, char mark,
                          const char **mark_at, const char *limit, host_visitor *visit)
{
    bool has_masked = false;
    const char *start = value.data, *at = *mark_at, *end = text_end(value);
    if (at <= value.data)
        at = next_mark(context, value.data, limit, mark);
    for (; at < end; at = next_mark(context, at, limit, mark)) {
        struct text host = secret_around(context, value, &at);
        if (!host.length)
            continue;
        const char *after = text_end(host),
                   *port_end = after < end && *after == ':'
                                   ? sip_port_scan(after + 1, end, &(uint16_t){0})
                                   : NULL;
        at = port_end ? port_end : after;
        has_masked |=
            visit(context, text_between(start, host.data), host, text_between(host.data, at));
        value = text_between(at, end);
    }
    *mark_at = at;
    return has_masked;
}

/* Through neighbouring lines, in the message's order. */
struct search {
    const char *dot;
    const char *colon;
    const char *limit;
};

static struct search search_of(const struct sip_message *message, size_t start, size_t end)
{
    const char *data = message->text.data;
    return (struct search){data + start, data + start, data + end};
}

static bool visit_hosts_in(struct border_message *context, struct text value, struct search *search,
                           host_visitor *visit)
{
    bool has_masked = mask_hosts_at(context, value, '.', &search->dot, search->limit, visit);
    return (context->policy->has_ipv6_inside &&
            mask_hosts_at(context, value, ':', &search->colon, search->limit, visit)) ||
           has_masked;
}

static bool mask_hosts_in(struct border_message *context, struct text value, struct search *search)
{
    return visit_hosts_in(context, value, search, mask);
}

bool masks_search(struct border_message *context, struct text range, host_visitor *visit)
{
    struct search search = {range.data, range.data, text_end(range)};
    return visit_hosts_in(context, range, &search, visit);
}

static bool stop(struct border_message *context, struct text before, struct text host,
                 struct text place)
{
    (void)context, (void)before, (void)host, (void)place;
    return true;
}

bool masks_would_change(struct border_message *context, struct text range)
{
    return masks_search(context, range, stop);
}

void masks_apply_to(struct border_message *context, struct text range)
{
    masks_search(context, range, mask);
}

/* No tag may change. */
static void mask_header(struct border_message *context, const struct sip_header *header,
                        struct search *search)
{
    const struct sip_message *message = context->message;
    if (search->dot >= message->text.data + header->end && !context->policy->has_ipv6_inside)
        return;
    const struct sip_name_addr *party = header->id == HEADER_FROM ? &message->from
                                        : header->id == HEADER_TO ? &message->to
                                                                  : NULL;
    struct text value = sip_header_value(message, header);
    if (party && party->tag.length)
        value = text_between(value.data, party->tag.data);
    if (context->latest_uri.data == value.data + strlen("<"))
        value = text_between(text_end(context->latest_uri), text_end(value));
    context->changes_parties |= mask_hosts_in(context, value, search) && party;
}

/* A response's From and To are the peer's own. */
static void mask_hosts(struct border_message *context)
{
    const struct sip_message *message = context->message;
    sip_header_set skipped = LEFT_ALONE | context->edit->removed |
                             (message->is_request ? 0 : HEADERS(FROM) | HEADERS(TO));
    if (!(context->hidden & HIDE_CONTACT) || message->method == METHOD_REGISTER)
        skipped |= HEADERS(CONTACT); /* otherwise its URI is sealed, and the rest is for us */
    const struct sip_header *header = sip_header_numbered(message, 1);
    for (const struct sip_header *end = header + message->head.header_count; header < end;) {
        const struct sip_header *last = header;
        if (sip_header_set_has(skipped, header->id)) {
            header++;
            continue;
        }
        while (last + 1 < end && !sip_header_set_has(skipped, last[1].id))
            last++;
        for (struct search search = search_of(message, header->start, last->end); header <= last;)
            mask_header(context, header++, &search);
    }
    if (message->is_request)
        return;
    struct search search = search_of(message, strlen("SIP/2.0 200 "), message->head.headers_start);
    mask_hosts_in(context, text_between(search.dot, search.limit), &search);
}

/* RFC 3261 20.43. A text that might hold an address goes too. */
static void mask_warnings(struct border_message *context)
{
    struct sip_values values = sip_values_of(context->message, HEADER_WARNING);
    for (struct text value; sip_values_next(&values, &value);) {
        struct text text = value, code = text_split(&text, ' ');
        text = text_trim(text);
        struct text agent = text_split(&text, ' ');
        bool is_harmless = text.length && !memchr(text.data, ':', text.length) &&
                           !memchr(text.data, '.', text.length);
        if (is_harmless && text_equal(agent, TEXT("imsedge")) && text_equal(code, TEXT("399")))
            continue; /* one of our causes */
        struct builder *out = sip_edit_replace(context->edit, value);
        put_text(out, text_to_number(code, 999, &(uint32_t){0}) ? code : TEXT("399"));
        PUT(out, " ");
        put_text(out, context->network);
        PUT(out, " ");
        put_text(out, is_harmless ? text : TEXT("\"\""));
    }
}

void masks_apply(struct border_message *context)
{
    if (context->is_outward && context->hidden & HIDE_HOSTS)
        mask_hosts(context);
    if (context->is_outward && context->hidden & HIDE_HOSTS && context->message->body.length)
        bodies_mask(context);
    if (context->hidden & HIDE_HOSTS && may_have_echoed_values(context->message))
        echoed_values_translate(context);
    if (devices_are_hidden(context))
        devices_hide(context);
    if (context->is_outward && context->hidden & HIDE_WARNING &&
        sip_has(context->message, HEADER_WARNING))
        mask_warnings(context);
}
