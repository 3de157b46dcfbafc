#include "qos/description.h"

#include <netinet/in.h>

#include "sip/sdp.h"

static void keep_codec_line(struct described_media *media, char type, struct text value)
{
    bool is_printable = true;
    for (size_t i = 0; i < value.length; i++)
        is_printable &= value.data[i] >= ' ' && value.data[i] <= '~';
    if (!is_printable || (type != 'm' && !media->codec_length) ||
        value.length + 3 > CODEC_TEXT_SIZE - media->codec_length)
        return;
    struct builder out = {media->codec_text, media->codec_length, CODEC_TEXT_SIZE, false};
    put_text(&out, (struct text){(char[]){type, '='}, 2});
    put_text(&out, value);
    PUT(&out, "\n");
    media->codec_length = (uint32_t)out.length;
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
    uint32_t *field = NULL;
    if (text_equal_nocase(kind, TEXT("AS")))
        field = &media->bandwidth;
    else if (text_equal_nocase(kind, TEXT("RS")))
        field = &media->rtcp_senders;
    else if (text_equal_nocase(kind, TEXT("RR")))
        field = &media->rtcp_receivers;
    uint32_t amount;
    if (!field || !sdp_amount(value, &amount))
        return;
    uint64_t bits = field == &media->bandwidth ? amount * UINT64_C(1000) : amount;
    *field = bits < BANDWIDTH_UNSTATED ? (uint32_t)bits : BANDWIDTH_UNSTATED - 1;
}

static void read_attribute(struct described_media *media, struct text whole)
{
    struct text value = whole, name = text_split(&value, ':');
    uint32_t port;
    if (text_equal_nocase(name, TEXT("rtpmap")) || text_equal_nocase(name, TEXT("fmtp")) ||
        text_equal_nocase(name, TEXT("ptime")) || text_equal_nocase(name, TEXT("maxptime"))) {
        keep_codec_line(media, 'a', whole);
    } else if (text_equal_nocase(name, TEXT("rtcp"))) { /* RFC 3605 */
        if (!text_to_number(sdp_take_word(&value), UINT16_MAX, &port))
            return;
        media->rtcp.port = (uint16_t)port;
        read_address(value, &media->rtcp.address);
    } else if (text_equal_nocase(name, TEXT("rtcp-mux"))) {
        media->multiplexes_rtcp = true;
    } else if (text_equal_nocase(name, TEXT("setup"))) { /* RFC 4145 4 */
        media->connects = !text_equal_nocase(text_trim(value), TEXT("passive"));
    } else {
        direction_parse(name, &media->direction);
    }
}

/* The lines up to the next "m=", as far as they can be read. `*receives` says whether its address
 * can. */
static void read_section(struct text *rest, struct described_media *media, bool *receives)
{
    struct sdp_line line;
    for (struct text ahead = *rest; sdp_line_next(&ahead, &line) && line.type != 'm';
         *rest = ahead) {
        if (line.type == 'c')
            *receives = read_address(line.value, &media->media.address);
        else if (line.type == 'b')
            read_bandwidth(media, line.value);
        else if (line.type == 'a')
            read_attribute(media, line.value);
    }
}

static bool start_media(struct described_media *media, const struct described_media *session,
                        const struct sdp_line *line)
{
    struct sdp_media parsed;
    if (!sdp_media_take(&(struct text){line->whole.data, line->whole.length}, &parsed))
        return false;
    memcpy(media, session, offsetof(struct described_media, codec_text));
    while (media->kind < MEDIA_OTHER &&
           !text_equal_nocase(parsed.kind, text_of(media_kind_names[media->kind])))
        media->kind++;
    media->media.port = (uint16_t)parsed.port;
    media->formats = parsed.formats;
    media->is_rtp = sdp_media_is_rtp(&parsed);
    media->protocol = text_equal_nocase(text_split(&parsed.protocol, '/'), TEXT("TCP"))
                          ? IPPROTO_TCP
                          : IPPROTO_UDP;
    keep_codec_line(media, 'm', line->value);
    return true;
}

/* What the session's lines say holds for each m-line that does not say otherwise. */
bool description_read(struct text sdp, struct description *description)
{
    struct described_media session = {.bandwidth = BANDWIDTH_UNSTATED,
                                      .rtcp_senders = BANDWIDTH_UNSTATED,
                                      .rtcp_receivers = BANDWIDTH_UNSTATED,
                                      .direction = DIRECTION_BOTH};
    bool session_receives = true;
    description->count = 0;
    if (!sdp_is_recognisable(sdp))
        return false;
    read_section(&sdp, &session, &session_receives);
    for (struct sdp_line line;
         description->count < MEDIA_LINE_LIMIT && sdp_line_next(&sdp, &line);) {
        struct described_media *media = &description->media[description->count++];
        bool receives = session_receives;
        if (!start_media(media, &session, &line))
            return false;
        read_section(&sdp, media, &receives);
        if (!receives)
            media->direction &= DIRECTION_SENDS;
        if (!media->rtcp.port)
            media->rtcp.port = (uint16_t)(media->media.port + 1);
        if (!ip_is_set(&media->rtcp.address))
            media->rtcp.address = media->media.address;
    }
    return true;
}
