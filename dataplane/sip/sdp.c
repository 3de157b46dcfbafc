#include "sip/sdp.h"

#include <imsedge/call_policy.h>

enum { DYNAMIC = -1 };

/* RFC 3551 6, and then the codecs of IMS and WebRTC. */
static const struct {
    const char *name;
    uint32_t rate;
    int type;
} known[] = {
    {"PCMU", 8000, 0},        {"GSM", 8000, 3},         {"G723", 8000, 4},
    {"DVI4", 8000, 5},        {"DVI4", 16000, 6},       {"LPC", 8000, 7},
    {"PCMA", 8000, 8},        {"G722", 8000, 9},        {"L16", 44100, 11},
    {"QCELP", 8000, 12},      {"CN", 8000, 13},         {"MPA", 90000, 14},
    {"G728", 8000, 15},       {"G729", 8000, 18},       {"JPEG", 90000, 26},
    {"H261", 90000, 31},      {"MPV", 90000, 32},       {"MP2T", 90000, 33},
    {"H263", 90000, 34},      {"AMR", 8000, DYNAMIC},   {"AMR-WB", 16000, DYNAMIC},
    {"EVS", 16000, DYNAMIC},  {"opus", 48000, DYNAMIC}, {"H264", 90000, DYNAMIC},
    {"H265", 90000, DYNAMIC}, {"VP8", 90000, DYNAMIC},  {"VP9", 90000, DYNAMIC},
    {"t140", 1000, DYNAMIC},  {"red", 1000, DYNAMIC},   {"telephone-event", 8000, DYNAMIC},
};

bool sdp_line_next(struct text *rest, struct sdp_line *line)
{
    while (rest->length) {
        const char *start = rest->data;
        struct text text = text_trim(text_split(rest, '\n'));
        if (!text.length)
            continue;
        /* A lone CR might end a line for the next reader. */
        bool is_good =
            text.length >= 2 && text.data[1] == '=' && !memchr(text.data, '\r', text.length);
        *line = (struct sdp_line){text_between(start, rest->data), 0, text};
        if (is_good) {
            line->type = ascii_lower(text.data[0]);
            line->value = text_skip(text, 2);
        }
        return true;
    }
    return false;
}

struct text sdp_take_section(struct text *rest)
{
    const char *start = rest->data;
    struct sdp_line line;
    for (struct text ahead = *rest; sdp_line_next(&ahead, &line); *rest = ahead)
        if (line.type == 'm')
            return text_between(start, rest->data);
    struct text section = text_between(start, rest->data);
    *rest = text_skip(*rest, rest->length);
    return section;
}

struct text sdp_take_word(struct text *rest)
{
    *rest = text_trim(*rest);
    return text_split(rest, ' ');
}

bool sdp_media_take(struct text *rest, struct sdp_media *media)
{
    struct sdp_line line;
    if (!sdp_line_next(rest, &line))
        return false;
    media->kind = sdp_take_word(&line.value);
    struct text ports = sdp_take_word(&line.value);
    media->protocol = sdp_take_word(&line.value);
    media->formats = text_trim(line.value);
    media->lines = sdp_take_section(rest);
    return media->protocol.length &&
           text_to_number(text_split(&ports, '/'), UINT16_MAX, &media->port);
}

bool sdp_media_is_rtp(const struct sdp_media *media)
{
    for (struct text layers = media->protocol; layers.length;)
        if (text_equal_nocase(text_split(&layers, '/'), TEXT("RTP")))
            return true;
    return false;
}

bool sdp_bandwidth(struct text lines, uint32_t *kilobits)
{
    *kilobits = 0;
    for (struct sdp_line line; sdp_line_next(&lines, &line);) {
        if (!line.type)
            return false;
        if (line.type != 'b')
            continue;
        struct text kind = text_trim(text_split(&line.value, ':'));
        bool in_bits = text_equal_nocase(kind, TEXT("TIAS"));
        uint32_t amount;
        if (!in_bits && !text_equal_nocase(kind, TEXT("AS")) &&
            !text_equal_nocase(kind, TEXT("CT")))
            continue;
        if (!text_to_number(text_trim(line.value), UINT32_MAX, &amount))
            return false;
        if (in_bits)
            amount = amount / 1000 + (amount % 1000 != 0);
        if (amount > *kilobits)
            *kilobits = amount;
    }
    return true;
}

bool sdp_codecs(const struct sdp_media *media, struct sdp_codec codecs[RTP_PAYLOAD_TYPES])
{
    memset(codecs, 0, RTP_PAYLOAD_TYPES * sizeof *codecs);
    struct text lines = media->lines;
    for (struct sdp_line line; sdp_line_next(&lines, &line);) {
        if (line.type != 'a' || !text_equal_nocase(text_split(&line.value, ':'), TEXT("rtpmap")))
            continue;
        uint32_t type;
        if (!text_to_number(sdp_take_word(&line.value), RTP_PAYLOAD_TYPES - 1, &type) ||
            codecs[type].name.length)
            return false;
        codecs[type].name = text_trim(text_split(&line.value, '/'));
        if (!codecs[type].name.length || !text_to_number(text_trim(text_split(&line.value, '/')),
                                                         UINT32_MAX, &codecs[type].rate))
            return false;
    }
    for (size_t i = 0; known[i].type != DYNAMIC; i++)
        if (!codecs[known[i].type].name.length)
            codecs[known[i].type] = (struct sdp_codec){text_of(known[i].name), known[i].rate};
    return true;
}

int sdp_static_type(struct sdp_codec codec)
{
    for (size_t i = 0; i < LENGTH_OF(known); i++)
        if (known[i].rate == codec.rate && text_equal_nocase(codec.name, text_of(known[i].name)))
            return known[i].type;
    return DYNAMIC;
}

uint32_t sdp_usual_rate(struct text name)
{
    for (size_t i = 0; i < LENGTH_OF(known); i++)
        if (text_equal_nocase(name, text_of(known[i].name)))
            return known[i].rate;
    return 0;
}

bool sdp_codec_is_listed(const struct allowed_media *allowed, struct sdp_codec codec)
{
    for (const struct allowed_codec *one = allowed->codecs;
         one < allowed->codecs + allowed->codec_count; one++)
        if (text_equal_nocase(codec.name, text_of(one->name)) &&
            (one->at_any_rate || one->rate == codec.rate))
            return true;
    return false;
}

bool sdp_codec_is_auxiliary(struct sdp_codec codec)
{
    return text_equal_nocase(codec.name, TEXT("telephone-event")) ||
           text_equal_nocase(codec.name, TEXT("CN"));
}

void sdp_put_media_line(struct builder *out, const struct sdp_media *media, uint32_t port)
{
    PUT(out, "m=");
    put_printable(out, media->kind);
    PUT(out, " ");
    put_number(out, port);
    PUT(out, " ");
    put_printable(out, media->protocol);
    PUT(out, " ");
    put_printable(out, media->formats);
    PUT(out, "\r\n");
}

void sdp_put_void(struct builder *out, struct text sdp)
{
    PUT(out, "v=0\r\no=- 0 0 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 0.0.0.0\r\nt=0 0\r\n");
    sdp_take_section(&sdp);
    for (struct sdp_media media; sdp_media_take(&sdp, &media);) {
        sdp_put_media_line(out, &media, 0);
        for (struct sdp_line line; sdp_line_next(&media.lines, &line);) {
            if (line.type != 'a' || !(text_starts_with(line.value, TEXT("rtpmap:")) ||
                                      text_starts_with(line.value, TEXT("fmtp:"))))
                continue;
            PUT(out, "a=");
            put_printable(out, line.value);
            PUT(out, "\r\n");
        }
    }
}
