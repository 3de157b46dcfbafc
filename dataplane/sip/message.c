#include "sip/message.h"

#define MANDATORY (HEADERS(VIA) | HEADERS(FROM) | HEADERS(TO) | HEADERS(CALL_ID) | HEADERS(CSEQ))

static enum sip_method method_named(struct text name)
{
#define AS_TEST(method) \
    if (text_equal(name, TEXT(#method))) \
        return METHOD_##method;
    SIP_METHOD_LIST(AS_TEST)
#undef AS_TEST
    return METHOD_OTHER;
}

static bool names_sip(struct text text)
{
    return text.length >= 4 && (text.data[0] | 0x20) == 's' &&
           text_equal_nocase((struct text){text.data, 4}, TEXT("SIP/"));
}

static enum cause check_version(struct text version)
{
    if (text_equal(version, TEXT("SIP/2.0")) || text_equal_nocase(version, TEXT("SIP/2.0")))
        return CAUSE_NONE;
    return names_sip(version) && version.length > 4 &&
                   sip_span(version.data, text_end(version), &sip_value_chars) == text_end(version)
               ? CAUSE_BAD_VERSION
               : CAUSE_BAD_START_LINE;
}

static enum cause parse_status_line(struct text line, struct sip_message *message)
{
    enum cause cause = CAUSE_NONE;
    struct text code;
    uint32_t status;
    if (SIP_SHORT_CUTS && text_equal(line, TEXT("SIP/2.0 200 OK"))) {
        message->status = 200;
        return CAUSE_NONE;
    }
    if (line.length >= strlen("SIP/2.0 200 ") && text_starts_with(line, TEXT("SIP/2.0 ")) &&
        line.data[strlen("SIP/2.0 200")] == ' ') { /* the usual form needs no search */
        code = (struct text){line.data + strlen("SIP/2.0 "), 3};
        line = text_skip(line, strlen("SIP/2.0 200 "));
    } else {
        cause = check_version(text_split(&line, ' '));
        code = text_split(&line, ' ');
    }
    if (cause)
        return cause;
    if (code.length != 3 || !text_to_number(code, 699, &status) || status < 100)
        return CAUSE_BAD_START_LINE;
    for (size_t i = 0; i < line.length; i++)
        if (((uint8_t)line.data[i] < ' ' && line.data[i] != '\t') || line.data[i] == 0x7f)
            return CAUSE_BAD_START_LINE;
    message->status = (uint16_t)status;
    return CAUSE_NONE;
}

/* Says what is wrong with the rest of a request line that is not "URI SP version". */
static enum cause diagnose_request_line(struct text rest)
{
    if (!memmem(rest.data, rest.length, " SIP/", 5))
        return CAUSE_NOT_SIP;
    return rest.data[0] == ' ' ? CAUSE_BAD_START_LINE : CAUSE_BAD_REQUEST_URI;
}

static enum cause parse_request_line(struct text line, struct sip_message *message)
{
    const char *end = text_end(line);
    const char *space = sip_span(line.data, end, &sip_token_chars);
    if (space == line.data || space == end || *space != ' ')
        return CAUSE_NOT_SIP;
    message->is_request = true;
    message->method_name = text_between(line.data, space);
    message->method = method_named(message->method_name);

    const char *uri_end = sip_uri_scan(space + 1, end, &message->uri);
    if (!uri_end || uri_end == end || *uri_end != ' ' || !names_sip(text_between(uri_end + 1, end)))
        return diagnose_request_line(text_between(space + 1, end));
    enum cause cause = check_version(text_between(uri_end + 1, end));
    return cause ? cause : message->uri.headers.length ? CAUSE_BAD_REQUEST_URI : CAUSE_NONE;
}

static enum cause parse_start_line(struct sip_message *message)
{
    struct text line = {message->text.data, message->head.headers_start - strlen("\r\n")};
    return names_sip(line) ? parse_status_line(line, message) : parse_request_line(line, message);
}

static bool parse_cseq(struct sip_message *message)
{
    struct text value = sip_value(message, HEADER_CSEQ);
    const char *at = value.data, *end = text_end(value);
    size_t digits = SIP_SHORT_CUTS ? sip_few_digits(at, &message->cseq) : 0;
    if (digits && digits < value.length) {
        at += digits;
    } else {
        at = sip_span(at, end, &sip_digit_chars);
        if (!text_to_number(text_between(value.data, at), UINT32_MAX, &message->cseq))
            return false;
    }
    struct text method = text_between(sip_skip_space(at, end), end);
    if (method.data == at)
        return false;
    if (message->is_request)
        return text_equal(method, message->method_name);
    message->method_name = method;
    message->method = method_named(method);
    return message->method != METHOD_OTHER || sip_span(method.data, end, &sip_token_chars) == end;
}

static inline bool read_number(struct text text, uint32_t maximum, uint32_t *number)
{
    if (SIP_SHORT_CUTS && text.length && sip_few_digits(text.data, number) == text.length)
        return *number <= maximum;
    return text_to_number(text, maximum, number);
}

static bool parse_max_forwards(struct sip_message *message)
{
    uint32_t hops;
    message->max_forwards = -1;
    if (!message->is_request || !sip_has(message, HEADER_MAX_FORWARDS))
        return true;
    if (!read_number(sip_value(message, HEADER_MAX_FORWARDS), 255, &hops))
        return false;
    message->max_forwards = (int)hops;
    return true;
}

static bool parse_body(struct sip_message *message)
{
    size_t start = message->head.headers_end + strlen("\r\n");
    uint32_t length = (uint32_t)(message->text.length - start);
    if (sip_has(message, HEADER_CONTENT_LENGTH) &&
        !read_number(sip_value(message, HEADER_CONTENT_LENGTH), length, &length))
        return false;
    message->body = (struct text){message->text.data + start, length};
    message->text.length = start + length;
    return true;
}

/* It is only ever compared, so spaces and bytes outside ASCII do no harm. */
static bool parse_call_id(struct sip_message *message)
{
    struct text id = message->call_id = sip_value(message, HEADER_CALL_ID);
    const char *end = text_end(id);
    for (const char *at = sip_span(id.data, end, &sip_visible_chars); at < end; at++)
        if ((uint8_t)*at < ' ' || *at == 0x7f)
            return false;
    return id.length;
}

/* Nothing is routed by a response's From and To, and it cannot be refused, so the tag is enough. */
static bool parse_party(const struct sip_message *message, enum sip_header_id id,
                        struct sip_name_addr *party)
{
    struct text value = sip_value(message, id);
    return (!message->is_request && sip_name_addr_skim(value, party)) ||
           sip_name_addr_parse(value, party);
}

static enum cause check_headers(struct sip_message *message, bool has_to)
{
    if ((message->head.present & MANDATORY) != MANDATORY)
        return CAUSE_MISSING_HEADER;
    if (sip_repeats(message, HEADER_FROM) || sip_repeats(message, HEADER_TO) ||
        sip_repeats(message, HEADER_CALL_ID) || sip_repeats(message, HEADER_CSEQ) ||
        sip_repeats(message, HEADER_MAX_FORWARDS) || sip_repeats(message, HEADER_CONTENT_LENGTH))
        return CAUSE_REPEATED_HEADER;
    if (!message->has_via)
        return CAUSE_BAD_VIA;
    if (!parse_party(message, HEADER_FROM, &message->from))
        return CAUSE_BAD_FROM;
    if (!has_to)
        return CAUSE_BAD_TO;
    if (!parse_call_id(message))
        return CAUSE_BAD_CALL_ID;
    if (!parse_cseq(message))
        return CAUSE_BAD_CSEQ;
    if (!parse_max_forwards(message))
        return CAUSE_BAD_MAX_FORWARDS;
    return parse_body(message) ? CAUSE_NONE : CAUSE_BAD_CONTENT_LENGTH;
}

enum cause sip_parse(const struct sip_scanner *scanner, struct text text,
                     struct sip_message *message)
{
    /* RFC 3261 7.5: line ends before the start line are ignored. */
    while (text_starts_with(text, TEXT("\r\n")))
        text = text_skip(text, 2);
    message->text = text;
    message->is_request = message->has_via = false;
    message->status = 0;
    message->method = METHOD_OTHER;
    message->to.tag.length = 0;
    if (text.length > SIP_SIZE_LIMIT)
        return CAUSE_MESSAGE_TOO_LARGE;

    enum cause framing = scanner->scan(scanner, text, &message->head);
    if (!message->head.headers_start)
        return framing;
    enum cause start_line = parse_start_line(message);

    /* A refusal needs these two, whatever else is wrong. */
    message->later_vias = sip_value(message, HEADER_VIA);
    message->has_via = sip_via_next(&message->later_vias, &message->via);
    bool has_to = parse_party(message, HEADER_TO, &message->to);

    return start_line ? start_line : framing ? framing : check_headers(message, has_to);
}

bool sip_parse_outline(const struct sip_scanner *scanner, struct text text,
                       struct sip_message *message)
{
    message->text = text;
    return scanner->scan(scanner, text, &message->head) == CAUSE_NONE && parse_body(message);
}

/* A view that the parser has left unset, or empty and elsewhere, stays as it is. */
static inline void move_view(struct text *view, struct text from, const char *to)
{
    uintptr_t offset = (uintptr_t)view->data - (uintptr_t)from.data;
    if (offset <= from.length)
        view->data = to + offset;
}

static void move_uri(struct sip_uri *uri, struct text from, const char *to)
{
    move_view(&uri->text, from, to);
    move_view(&uri->user, from, to);
    move_view(&uri->host, from, to);
    move_view(&uri->parameters, from, to);
    move_view(&uri->headers, from, to);
}

static void move_via(struct sip_via *via, struct text from, const char *to)
{
    move_view(&via->text, from, to);
    move_view(&via->transport, from, to);
    move_view(&via->host, from, to);
    move_view(&via->parameters, from, to);
    move_view(&via->branch, from, to);
    move_view(&via->received, from, to);
    move_view(&via->rport, from, to);
}

static void move_party(struct sip_name_addr *party, struct text from, const char *to)
{
    move_view(&party->text, from, to);
    move_view(&party->display, from, to);
    move_view(&party->parameters, from, to);
    move_view(&party->tag, from, to);
    move_uri(&party->uri, from, to);
}

void sip_message_copy(struct sip_message *copy, char *storage, const struct sip_message *message)
{
    const struct text from = message->text;
    size_t headers_size = (message->head.header_count + 1U) * sizeof(struct sip_header);
    memcpy(storage, from.data, from.length);
    memcpy(copy, message, offsetof(struct sip_message, head.headers) + headers_size);
    copy->text.data = storage;
    move_view(&copy->method_name, from, storage);
    move_uri(&copy->uri, from, storage);
    move_via(&copy->via, from, storage);
    move_view(&copy->later_vias, from, storage);
    move_party(&copy->from, from, storage);
    move_party(&copy->to, from, storage);
    move_view(&copy->call_id, from, storage);
    move_view(&copy->body, from, storage);
}

bool sip_values_next(struct sip_values *values, struct text *value)
{
    while (sip_values_refill(values))
        if (sip_list_next(&values->rest, value))
            return true;
    return false;
}

bool sip_lists_token(const struct sip_message *message, enum sip_header_id id, struct text token)
{
    struct sip_values values = sip_values_of(message, id);
    struct text value;
    while (sip_values_next(&values, &value))
        if (text_equal_nocase(value, token))
            return true;
    return false;
}

bool sip_addresses_read(const struct sip_message *message, enum sip_header_id id,
                        struct sip_addresses *addresses)
{
    struct sip_values values = sip_values_of(message, id);
    for (addresses->count = 0; sip_values_refill(&values); addresses->count++)
        if (addresses->count == SIP_ADDRESS_LIMIT ||
            !sip_name_addr_next(&values.rest, &addresses->items[addresses->count]))
            return false;
    return true;
}

bool sip_address_first(const struct sip_message *message, enum sip_header_id id,
                       struct sip_name_addr *address)
{
    struct text value = sip_value(message, id);
    return sip_name_addr_next(&value, address);
}

bool sip_contact_uri(const struct sip_message *message, struct sip_uri *uri)
{
    struct text value = sip_value(message, HEADER_CONTACT);
    if (value.length && value.data[0] == '<') {
        const char *end = sip_uri_scan(value.data + 1, text_end(value), uri);
        return end && end < text_end(value) && *end == '>';
    }
    struct sip_name_addr contact;
    if (!sip_name_addr_next(&value, &contact))
        return false;
    *uri = contact.uri;
    return true;
}

/* Whether the text has "sos" in any case, or an escape that could hide it. */
static bool may_spell_sos(struct text text)
{
#ifdef __SSSE3__
    const __m128i lower = _mm_set1_epi8(0x20), s = _mm_set1_epi8('s'), o = _mm_set1_epi8('o');
    for (size_t at = 0; at < text.length; at += sizeof(__m128i)) {
        const char *start = text.data + at;
        __m128i first = _mm_or_si128(_mm_loadu_si128((const __m128i *)start), lower);
        __m128i second = _mm_or_si128(_mm_loadu_si128((const __m128i *)(start + 1)), lower);
        __m128i third = _mm_or_si128(_mm_loadu_si128((const __m128i *)(start + 2)), lower);
        __m128i ends = _mm_and_si128(_mm_cmpeq_epi8(first, s), _mm_cmpeq_epi8(third, s));
        if (_mm_movemask_epi8(_mm_and_si128(ends, _mm_cmpeq_epi8(second, o))))
            return true;
    }
    /* The escapes of letters run from %41 to %7A. Feature tags have others, such as %3A. */
    for (text_split(&text, '%'); text.length; text_split(&text, '%'))
        if (text.data[0] >= '4' && text.data[0] <= '7')
            return true;
    return false;
#else
    return text.length;
#endif
}

/* Phones of early releases have it as a parameter of the header. A Contact has so many of those
 * that a search for the word is far quicker than reading them. */
bool sip_registers_for_emergency(const struct sip_message *request)
{
    if (!may_spell_sos(sip_value(request, HEADER_CONTACT)))
        return false;
    struct sip_name_addr contact;
    return sip_address_first(request, HEADER_CONTACT, &contact) &&
           (sip_uri_parameter(&contact.uri, TEXT("sos"), NULL) ||
            sip_parameter_find(contact.parameters, TEXT("sos"), NULL));
}

bool sip_value_is(const struct sip_message *message, enum sip_header_id id, struct text token)
{
    struct text value = sip_value(message, id);
    return text_equal_nocase(text_trim(text_split(&value, ';')), token);
}

bool sip_seconds(struct text value, uint32_t *seconds)
{
    size_t digits = 0;
    while (digits < value.length && ascii_is_digit(value.data[digits]))
        digits++;
    struct text rest = text_trim(text_skip(value, digits));
    if (!digits || (rest.length && rest.data[0] != ';'))
        return false;
    if (!text_to_number((struct text){value.data, digits}, UINT32_MAX, seconds))
        *seconds = UINT32_MAX;
    return true;
}

bool sip_subscription_seconds(const struct sip_message *message, uint32_t *seconds)
{
    struct text expires;
    return sip_parameter_find(
               sip_parameters_after_token(sip_value(message, HEADER_SUBSCRIPTION_STATE)),
               TEXT("expires"), &expires) &&
           sip_seconds(expires, seconds);
}

struct text sip_icid_of(const struct sip_message *message)
{
    struct text value = sip_value(message, HEADER_P_CHARGING_VECTOR);
    struct sip_parameter first;
    if (!sip_parameter_scan(value.data, text_end(value), &first) ||
        !text_equal_nocase(first.name, TEXT("icid-value")))
        return TEXT("");
    for (size_t i = 0; i < first.value.length && first.value.data[0] == '"'; i++)
        if (first.value.data[i] < ' ' || first.value.data[i] > '~')
            return TEXT("");
    return first.value;
}

#define AS_NAME(name) #name,
const char *const sip_method_names[METHOD_COUNT + 1] = {"", SIP_METHOD_LIST(AS_NAME) NULL};
#undef AS_NAME
