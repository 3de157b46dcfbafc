/* The SDP that a gateway is given. */
#include "media/rewriting/lines.h"

static void prepare_lines(struct builder *out, const struct preparation *preparation,
                          struct text lines)
{
    for (struct sdp_line line; sdp_line_next(&lines, &line);)
        if (line_may_pass(&line) &&
            (preparation->keeps_ice || !attribute_is_of_ice(attribute_name(line.value))) &&
            !(preparation->source && line_is_attribute(&line, "rtcp")))
            line_put(out, line.type, line.value);
}

static bool has_codec(const struct sdp_media *media, const struct sdp_codec *codecs,
                      struct sdp_codec wanted)
{
    uint32_t type;
    for (struct text rest = media->formats;
         text_to_number(sdp_take_word(&rest), RTP_PAYLOAD_TYPES - 1, &type);)
        if (codecs[type].rate == wanted.rate && text_equal_nocase(codecs[type].name, wanted.name))
            return true;
    return false;
}

/* 5.10.7.2: an answer that has a codec of the offerer's own is not transcoded, so the gateway does
 * not hear of those that we have added. Returns the formats. */
static struct text without_added(const struct sdp_media *answer, const struct sdp_media *offer,
                                 struct builder *kept)
{
    struct sdp_codec answered[RTP_PAYLOAD_TYPES], offered[RTP_PAYLOAD_TYPES];
    bool has_own = false;
    uint32_t type;
    if (!sdp_media_is_rtp(answer) || !sdp_codecs(answer, answered) || !sdp_codecs(offer, offered))
        return answer->formats;
    for (struct text rest = answer->formats;
         !kept->overflowed && text_to_number(sdp_take_word(&rest), RTP_PAYLOAD_TYPES - 1, &type);) {
        if (!has_codec(offer, offered, answered[type]))
            continue;
        has_own |= !sdp_codec_is_auxiliary(answered[type]);
        put_text(kept, (struct text){" ", kept->length > 0});
        put_number(kept, type);
    }
    return has_own && !kept->overflowed ? builder_text(kept) : answer->formats;
}

/* A gateway refuses all of an SDP for one RTP format that is no payload type. */
static struct text payload_types(struct text formats, struct builder *kept)
{
    bool is_kept[RTP_PAYLOAD_TYPES] = {0};
    uint32_t type;
    for (struct text format; (format = sdp_take_word(&formats)).length;) {
        if (!text_to_number(format, RTP_PAYLOAD_TYPES - 1, &type) || is_kept[type])
            continue;
        is_kept[type] = true;
        put_text(kept, (struct text){" ", kept->length > 0});
        put_number(kept, type);
    }
    return builder_text(kept);
}

/* Each stream gets a "c=" of its own. */
void rewriting_prepare(struct builder *out, const struct preparation *preparation)
{
    struct text sdp = preparation->sdp, offer = preparation->offer;
    struct text session = sdp_take_section(&sdp);
    sdp_take_section(&offer);
    rewriting_put_origin(out, (struct sdp_origin){0});
    PUT(out, "s=-\r\nt=0 0\r\n");
    prepare_lines(out, preparation, session);
    for (struct sdp_media media, offered; sdp_media_take(&sdp, &media);) {
        char types[4 * RTP_PAYLOAD_TYPES], formats[4 * RTP_PAYLOAD_TYPES];
        struct ip_address address = ip_from_ipv4("\0\0\0\0");
        bool relays = media_is_relayed(&media) && connection_read(media.lines, session, &address);
        if (sdp_media_is_rtp(&media) || !media.protocol.length)
            media.formats = payload_types(media.formats, &BUILDER_OVER(types));
        if (sdp_media_take(&offer, &offered))
            media.formats = without_added(&media, &offered, &BUILDER_OVER(formats));
        sdp_put_media_line(out, &media, relays ? media.port : 0);
        connection_put(out, preparation->source && !ip_is_unspecified(&address)
                                ? preparation->source
                                : &address);
        if (relays)
            prepare_lines(out, preparation, media.lines);
    }
}
