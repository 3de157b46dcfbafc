#include "qos/description.h"

#include <netinet/in.h>

#include "sip/sdp.h"

static void keep_codec_line(struct described_media *media, const struct sdp_line *line)
{
    size_t length = strlen("a=") + line->value.length + strlen("\n");
    if (!line->is_printable || (line->type != 'm' && !media->codec_length) ||
        length > CODEC_TEXT_SIZE - media->codec_length)
        return;
    char *kept = media->codec_text + media->codec_length;
    media->codec_length += (uint32_t)length;
    kept[0] = line->type;
    kept[1] = '=';
    kept[length - 1] = '\n';
    memcpy(kept + 2, line->value.data, line->value.length);
}

/* "IN IP4 192.0.2.1". False for the unspecified address, which holds a call (RFC 3264 8.4). */
static bool read_address(struct text value, struct ip_address *address)
{
    sdp_take_word(&value);
    sdp_take_word(&value);
    struct text word = sdp_take_word(&value);
    bool is_address = ip_parse(text_split(&word, '/'), address);
    bool is_held = is_address && ip_is_unspecified(address);
    if (!is_address || is_held)
        *address = (struct ip_address){{0}};
    return !is_held;
}

static void read_bandwidth(struct described_media *media, struct text value)
{
    struct text kind = text_trim(text_split(&value, ':'));
    if (kind.length != 2)
        return;
    const char letters[] = {ascii_lower(kind.data[0]), ascii_lower(kind.data[1])};
    uint32_t *field = NULL;
    if (memcmp(letters, "as", 2) == 0)
        field = &media->bandwidth;
    else if (memcmp(letters, "rs", 2) == 0)
        field = &media->rtcp_senders;
    else if (memcmp(letters, "rr", 2) == 0)
        field = &media->rtcp_receivers;
    uint32_t amount;
    if (!field || !sdp_amount(value, &amount))
        return;
    uint64_t bits = field == &media->bandwidth ? amount * UINT64_C(1000) : amount;
    *field = bits < BANDWIDTH_UNSTATED ? (uint32_t)bits : BANDWIDTH_UNSTATED - 1;
}

/* Whether an attribute's name, which ends at its first colon, could be this long. */
static inline bool name_may_end_at(struct text attribute, size_t length)
{
    return attribute.length > length ? attribute.data[length] == ':' : attribute.length == length;
}

static inline bool is_named(struct text attribute, struct text name)
{
    return name_may_end_at(attribute, name.length) &&
           text_equal_nocase((struct text){attribute.data, name.length}, name);
}

static struct text value_of(struct text attribute)
{
    text_split(&attribute, ':');
    return attribute;
}

/* RFC 3605. */
static void read_rtcp(struct described_media *media, struct text value)
{
    uint32_t port;
    if (!text_to_number(sdp_take_word(&value), UINT16_MAX, &port))
        return;
    media->rtcp.port = (uint16_t)port;
    read_address(value, &media->rtcp.address);
}

static void read_attribute(struct described_media *media, const struct sdp_line *line)
{
    const size_t direction_length = strlen("sendrecv");
    struct text attribute = line->value;
    if (is_named(attribute, TEXT("rtpmap")) || is_named(attribute, TEXT("fmtp")) ||
        is_named(attribute, TEXT("ptime")) || is_named(attribute, TEXT("maxptime")))
        keep_codec_line(media, line);
    else if (is_named(attribute, TEXT("rtcp")))
        read_rtcp(media, value_of(attribute));
    else if (is_named(attribute, TEXT("rtcp-mux")))
        media->multiplexes_rtcp = true;
    else if (is_named(attribute, TEXT("setup"))) /* RFC 4145 4 */
        media->connects = !text_equal_nocase(text_trim(value_of(attribute)), TEXT("passive"));
    else if (name_may_end_at(attribute, direction_length))
        direction_parse((struct text){attribute.data, direction_length}, &media->direction);
}

/* Whether a padded line starts so. Each literal costs a comparison or two. */
#define STARTS(line, literal) (memcmp((line).data, literal, strlen(literal)) == 0)

/* At the start of a padded text: a line of printable ASCII, without its CRLF. Empty if there is
 * none. */
static inline struct text plain_line(struct text rest)
{
    size_t length = sdp_printable_length_padded(rest);
    if (length + strlen("\r\n") > rest.length || memcmp(rest.data + length, "\r\n", 2) != 0)
        length = 0;
    return (struct text){rest.data, length};
}

static inline bool keep_plain_codec_line(struct described_media *media, struct text line)
{
    if (!media->codec_length || line.length >= CODEC_TEXT_SIZE - media->codec_length ||
        text_end(line)[-1] == ' ')
        return false;
    char *kept = media->codec_text + media->codec_length;
    media->codec_length += (uint32_t)line.length + 1;
    for (size_t at = 0; at < line.length; at += CODEC_TEXT_STEP)
        memcpy(kept + at, line.data + at, CODEC_TEXT_STEP);
    kept[line.length] = '\n';
    return true;
}

static inline bool read_plain_bandwidth(struct text line, uint32_t *field, uint32_t unit)
{
    const size_t start = strlen("b=AS:");
    uint32_t amount;
    size_t digits = sip_few_digits(line.data + start, &amount);
    if (!digits || digits > strlen("999999"))
        return false;
    *field = amount * unit;
    return true;
}

/* The lines that make up nearly all of a phone's SDP, in their usual spelling. False, having done
 * nothing, for any other. */
static inline bool read_usual_line(struct described_media *media, struct text line, bool *receives)
{
    if (STARTS(line, "a=")) {
        if (STARTS(line, "a=rtpmap:") || STARTS(line, "a=fmtp:") || STARTS(line, "a=ptime:") ||
            STARTS(line, "a=maxptime:"))
            return keep_plain_codec_line(media, line);
        if (!STARTS(line, "a=sendrecv\r"))
            return STARTS(line, "a=curr:") || STARTS(line, "a=des:") || STARTS(line, "a=conf:");
        media->direction = DIRECTION_BOTH;
        return true;
    }
    if (STARTS(line, "b=AS:"))
        return read_plain_bandwidth(line, &media->bandwidth, 1000);
    if (STARTS(line, "b=RS:"))
        return read_plain_bandwidth(line, &media->rtcp_senders, 1);
    if (STARTS(line, "b=RR:"))
        return read_plain_bandwidth(line, &media->rtcp_receivers, 1);
    struct ip_address address;
    if (STARTS(line, "c=IN IP4 ") && ip_parse(text_skip(line, strlen("c=IN IP4 ")), &address) &&
        !ip_is_unspecified(&address)) {
        media->media.address = address;
        return *receives = true;
    }
    return STARTS(line, "v=") || STARTS(line, "o=") || STARTS(line, "s=") || STARTS(line, "t=");
}

/* Returns the rest, from the first line that is not usual on. */
static struct text read_usual_lines(struct described_media *media, struct text rest, bool *receives)
{
    for (struct text line; SIP_SHORT_CUTS && (line = plain_line(rest)).length &&
                           read_usual_line(media, line, receives);)
        rest = text_skip(rest, line.length + strlen("\r\n"));
    return rest;
}

/* Reads the lines up to the next "m=", as far as they can be read, and takes that one as `line`.
 * False if there is none. `*receives` says whether the section's address can. */
static bool read_section(struct text *rest, struct sdp_line *line, struct described_media *media,
                         bool *receives)
{
    for (;;) {
        *rest = read_usual_lines(media, *rest, receives);
        if (!sdp_line_next(rest, line))
            return false;
        if (line->type == 'a')
            read_attribute(media, line);
        else if (line->type == 'b')
            read_bandwidth(media, line->value);
        else if (line->type == 'c')
            *receives = read_address(line->value, &media->media.address);
        else if (line->type == 'm')
            return true;
    }
}

/* "audio PORT RTP/AVP FORMATS". False, having done nothing, for any other. */
static bool read_usual_stream(struct described_media *media, const struct sdp_line *line)
{
    const size_t port_at = strlen("audio ");
    uint32_t port = 0;
    size_t digits =
        STARTS(line->value, "audio ") ? sip_few_digits(line->value.data + port_at, &port) : 0;
    size_t formats_at = port_at + digits + strlen(" RTP/AVP ");
    if (!digits || port > UINT16_MAX || formats_at >= line->value.length ||
        !STARTS(text_skip(line->value, port_at + digits), " RTP/AVP "))
        return false;
    media->kind = MEDIA_AUDIO;
    media->media.port = (uint16_t)port;
    media->formats = text_trim(text_skip(line->value, formats_at));
    media->is_rtp = true;
    media->protocol = IPPROTO_UDP;
    return true;
}

static bool read_stream(struct described_media *media, const struct sdp_line *line)
{
    struct sdp_media parsed;
    if (!sdp_media_read(line->value, &parsed))
        return false;
    while (media->kind < MEDIA_OTHER &&
           !text_equal_nocase(parsed.kind, text_of(media_kind_names[media->kind])))
        media->kind++;
    media->media.port = (uint16_t)parsed.port;
    media->formats = parsed.formats;
    media->is_rtp = sdp_media_is_rtp(&parsed);
    media->protocol = text_equal_nocase(text_split(&parsed.protocol, '/'), TEXT("TCP"))
                          ? IPPROTO_TCP
                          : IPPROTO_UDP;
    return true;
}

static bool start_media(struct described_media *media, const struct described_media *session,
                        const struct sdp_line *line)
{
    memcpy(media, session, offsetof(struct described_media, codec_text));
    if (!(SIP_SHORT_CUTS && read_usual_stream(media, line)) && !read_stream(media, line))
        return false;
    keep_codec_line(media, line);
    return true;
}

/* What the session's lines say holds for each m-line that does not say otherwise. */
bool description_read(struct text sdp, struct description *description)
{
    struct described_media session; /* it keeps no codec text */
    memset(&session, 0, offsetof(struct described_media, codec_text));
    session.bandwidth = session.rtcp_senders = session.rtcp_receivers = BANDWIDTH_UNSTATED;
    session.direction = DIRECTION_BOTH;
    bool session_receives = true;
    description->count = 0;
    struct text rest = sdp;
    struct sdp_line line;
    bool has_more = read_section(&rest, &line, &session, &session_receives);
    if (!has_more)
        return sdp_is_recognisable(sdp);
    while (has_more && description->count < MEDIA_LINE_LIMIT) {
        struct described_media *media = &description->media[description->count++];
        bool receives = session_receives;
        if (!start_media(media, &session, &line))
            return false;
        has_more = read_section(&rest, &line, media, &receives);
        if (!receives)
            media->direction &= DIRECTION_SENDS;
        if (!media->rtcp.port)
            media->rtcp.port = (uint16_t)(media->media.port + 1);
        if (!ip_is_set(&media->rtcp.address))
            media->rtcp.address = media->media.address;
    }
    return true;
}
