/* What an SDP says: of its streams, of the places that it names, and of its origin. */
#include <imsedge/policy/qos.h>

#include "media/rewriting/lines.h"

/* Returns the direction that the lines state, or `direction`. */
static uint8_t summarize_lines(struct text lines, uint8_t direction, struct sdp_summary *summary)
{
    for (struct sdp_line line; sdp_line_next(&lines, &line);) {
        if (line.type == 'a')
            direction_parse(line.value, &direction);
        summary->has_ice |= line_is_attribute(&line, "ice-ufrag");
        summary->requests_edge_srtp |=
            line.type == 'a' && text_equal_nocase(line.value, TEXT("3ge2ae:requested"));
    }
    return direction;
}

static struct text first_codec(const struct sdp_media *media)
{
    struct sdp_codec codecs[RTP_PAYLOAD_TYPES];
    uint32_t type;
    if (!text_equal_nocase(media->kind, TEXT("audio")) || !sdp_codecs(media, codecs))
        return TEXT("");
    for (struct text rest = media->formats;
         text_to_number(sdp_take_word(&rest), RTP_PAYLOAD_TYPES - 1, &type);)
        if (!sdp_codec_is_auxiliary(codecs[type]) && value_is_printable(codecs[type].name))
            return codecs[type].name;
    return TEXT("");
}

bool rewriting_summarize(struct text sdp, struct sdp_summary *summary)
{
    struct text session = sdp_take_section(&sdp);
    *summary = (struct sdp_summary){0};
    uint8_t direction = summarize_lines(session, DIRECTION_BOTH, summary);
    for (struct sdp_media media; sdp.length; summary->streams++) {
        struct ip_address address;
        if (summary->streams == STREAM_LIMIT || !sdp_media_take(&sdp, &media))
            return false;
        if (!media_is_relayed(&media))
            continue;
        if (!value_is_printable(media.kind) || !connection_read(media.lines, session, &address))
            return false;
        if (summarize_lines(media.lines, direction, summary) == DIRECTION_BOTH &&
            !ip_is_unspecified(&address))
            summary->two_way |= 1U << summary->streams;
        if (!summary->relayed++)
            summary->family = ip_family(&address);
        summary->has_srtp |= media_is_secure(&media);
        summary->has_dtls |= text_holds_nocase(media.protocol, TEXT("TLS"));
        summary->has_feedback |= media_has_feedback(&media);
        if (!summary->codec.length)
            summary->codec = first_codec(&media);
    }
    return summary->streams || sdp_is_recognisable(session);
}

bool rewriting_has_address(struct text sdp,
                           bool (*chosen)(const struct ip_address *address, const void *context),
                           const void *context)
{
    struct ip_address address;
    for (struct sdp_line line; sdp_line_next(&sdp, &line);)
        if (ip_parse(line_address(&line), &address) && chosen(&address, context))
            return true;
    return false;
}

static bool is_address(const struct ip_address *address, const void *wanted)
{
    return ip_equal(address, wanted);
}

/* Read as leniently as a gateway might: by its leading digits, and in 16 bits. */
static uint16_t port_in(struct text word)
{
    uint16_t port = 0;
    word = text_skip(word, text_starts_with(word, TEXT("+")));
    for (size_t i = 0; i < word.length && word.data[i] >= '0' && word.data[i] <= '9'; i++)
        port = (uint16_t)(port * 10 + word.data[i] - '0');
    return port;
}

/* Empty if the line names none. */
static struct text port_named_by(const struct sdp_line *line)
{
    if (line->type == 'm')
        return value_word(line->value, 1);
    struct text value = line->value;
    text_split(&value, ':');
    if (line_is_attribute(line, "rtcp"))
        return value_word(value, 0);
    if (line_is_attribute(line, "candidate"))
        return value_word(value, 5);
    return TEXT("");
}

bool rewriting_names(struct text sdp, const struct endpoint *place)
{
    if (!rewriting_has_address(sdp, is_address, &place->address))
        return false;
    for (struct sdp_line line; sdp_line_next(&sdp, &line);) {
        uint16_t port = port_in(port_named_by(&line));
        if (port == place->port || (line.type == 'm' && port + 1 == place->port))
            return true;
    }
    return false;
}

static uint64_t long_number(struct text word)
{
    enum { DIGITS = 19 };
    uint64_t number = 0;
    for (size_t i = word.length > DIGITS ? word.length - DIGITS + 1 : 0; i < word.length; i++)
        number = number * 10 + (uint8_t)(word.data[i] - '0') % 10;
    return number;
}

struct sdp_origin rewriting_origin(struct text sdp)
{
    struct text origin = lines_value(sdp, 'o', TEXT(""));
    return (struct sdp_origin){long_number(value_word(origin, 1)),
                               long_number(value_word(origin, 2)), FAMILY_IPV4};
}
