#include "sip/body.h"

static bool is_plain_encoding(struct text name)
{
    /* The last three are mistakes, which no receiver could decode anything by. */
    static const char *const names[] = {"identity", "binary", "7bit", "8bit", "", "none", "utf-8"};
    for (size_t i = 0; i < LENGTH_OF(names); i++)
        if (text_equal_nocase(name, text_of(names[i])))
            return true;
    return false;
}

/* Takes the lines up to the next delimiter, and the delimiter's boundary. */
static struct text take_section(struct multipart *multipart)
{
    struct text section = multipart->rest;
    while (multipart->rest.length) {
        struct text line = multipart->rest;
        if (text_starts_with(line, TEXT("--")) &&
            text_starts_with(text_skip(line, 2), multipart->boundary)) {
            multipart->rest = text_skip(line, 2 + multipart->boundary.length);
            return text_between(section.data, line.data);
        }
        text_split(&multipart->rest, '\n');
    }
    return section;
}

/* A header with its folded lines; empty at the end of the headers. */
static struct text take_header(struct text *rest)
{
    const char *start = rest->data;
    if (!text_trim(text_split(rest, '\n')).length)
        return TEXT("");
    while (rest->length && (rest->data[0] == ' ' || rest->data[0] == '\t'))
        text_split(rest, '\n');
    return text_between(start, rest->data);
}

bool multipart_take(struct multipart *multipart, struct body_part *part)
{
    if (!multipart->rest.length || text_starts_with(multipart->rest, TEXT("--")))
        return false;
    const char *start = multipart->rest.data - strlen("--") - multipart->boundary.length;
    text_split(&multipart->rest, '\n');
    *part = (struct body_part){
        .type = TEXT(""), .disposition = TEXT(""), .content = take_section(multipart)};
    part->whole = text_between(start, part->content.data + part->content.length);
    for (struct text value; (value = take_header(&part->content)).length;) {
        struct text line = value, name = text_trim(text_split(&value, ':'));
        if (text_equal_nocase(name, TEXT("Content-Type")) || text_equal_nocase(name, TEXT("c"))) {
            part->is_encoded |= part->type.length && !text_equal(part->type, text_trim(value));
            part->type = text_trim(value);
        } else if (text_equal_nocase(name, TEXT("Content-Disposition"))) {
            part->disposition = text_trim(value);
        } else if (text_equal_nocase(name, TEXT("Content-Length"))) {
            part->length_header = line;
        } else if (text_equal_nocase(name, TEXT("Content-Transfer-Encoding")) ||
                   text_equal_nocase(name, TEXT("Content-Encoding"))) {
            part->is_encoded |= !is_plain_encoding(text_trim(value));
        }
    }
    return true;
}

enum content body_part_content(const struct body_part *part)
{
    struct text parameters = part->type, subtype = text_split(&parameters, ';');
    struct text type = text_trim(text_split(&subtype, '/'));
    subtype = text_trim(subtype);
    if (text_equal_nocase(subtype, TEXT("pkcs7-mime")) ||
        text_equal_nocase(subtype, TEXT("encrypted")))
        return CONTENT_HIDDEN;
    /* A receiver may take it for one by its looks, whatever its type says. */
    enum content content =
        text_equal_nocase(type, TEXT("multipart")) ? CONTENT_MULTIPART
        : text_equal_nocase(subtype, TEXT("sdp")) || text_starts_with(part->content, TEXT("v=0"))
            ? CONTENT_SDP
            : CONTENT_OTHER;
    return content && part->is_encoded ? CONTENT_HIDDEN : content;
}

bool multipart_open(const struct body_part *part, struct multipart *multipart)
{
    const char *parameters = memchr(part->type.data, ';', part->type.length);
    if (!parameters || !sip_parameter_find(text_between(parameters, text_end(part->type)),
                                           TEXT("boundary"), &multipart->boundary))
        return false;
    multipart->boundary = sip_unquote(multipart->boundary);
    multipart->rest = part->content;
    take_section(multipart); /* the preamble */
    return multipart->boundary.length && multipart->rest.length;
}

struct body_part sip_body_of(const struct sip_message *message)
{
    return (struct body_part){.type = sip_value(message, HEADER_CONTENT_TYPE),
                              .disposition = sip_value(message, HEADER_CONTENT_DISPOSITION),
                              .content = message->body,
                              .whole = message->body,
                              .is_encoded =
                                  sip_has(message, HEADER_CONTENT_ENCODING) &&
                                  !is_plain_encoding(sip_value(message, HEADER_CONTENT_ENCODING))};
}

static bool has_two_values(const struct sip_message *message, enum sip_header_id id)
{
    if (!sip_repeats(message, id))
        return false;
    SIP_FOR_EACH_HEADER (header, message, id)
        if (!text_equal(sip_header_value(message, header), sip_value(message, id)))
            return true;
    return false;
}

bool sip_body_is_ambiguous(const struct sip_message *message)
{
    return has_two_values(message, HEADER_CONTENT_TYPE) ||
           has_two_values(message, HEADER_CONTENT_ENCODING);
}

enum sdp_presence sip_locate_sdp(const struct sip_message *message, struct sdp_place *place)
{
    if (!message->body.length)
        return SDP_ABSENT;
    if (sip_body_is_ambiguous(message))
        return SDP_HIDDEN;
    struct body_part part = sip_body_of(message);
    struct multipart open[MULTIPART_DEPTH_LIMIT];
    enum sdp_presence found = SDP_ABSENT;
    unsigned depth = 0;
    do {
        enum content content = body_part_content(&part);
        if (depth && !found)
            place->length_headers[depth - 1] = part.length_header;
        if (content == CONTENT_HIDDEN || (content == CONTENT_SDP && found) ||
            (content == CONTENT_MULTIPART &&
             (depth == MULTIPART_DEPTH_LIMIT || !multipart_open(&part, &open[depth++]))))
            return SDP_HIDDEN;
        if (content == CONTENT_SDP) {
            found = SDP_PRESENT;
            place->sdp = part.content;
            place->depth = depth;
        }
        while (depth && !multipart_take(&open[depth - 1], &part))
            depth--;
    } while (depth);
    return found;
}

enum sdp_presence sip_find_sdp(const struct sip_message *message, struct text *sdp)
{
    struct sdp_place place;
    enum sdp_presence presence = sip_locate_sdp(message, &place);
    if (presence == SDP_PRESENT)
        *sdp = place.sdp;
    return presence;
}
