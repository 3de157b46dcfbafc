#include "sip/sdp.h"

#include <imsedge/policy/call_policy.h>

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

static bool is_field(struct text text)
{
    return text.length >= 2 && text.data[1] == '=';
}

/* `rest` follows a lone CR, which might end a line for the next reader. */
static bool has_further_field(struct text rest)
{
    while (rest.length)
        if (is_field(sip_trim_controls(text_split(&rest, '\r'))))
            return true;
    return false;
}

bool sdp_line_next_of_any_form(struct text *rest, struct sdp_line *line)
{
    while (rest->length) {
        const char *start = rest->data;
        struct text after_cr = sip_trim_controls(text_split(rest, '\n'));
        if (!after_cr.length)
            continue;
        struct text text = text_split(&after_cr, '\r');
        *line = (struct sdp_line){.whole = text_between(start, rest->data),
                                  .is_ambiguous = has_further_field(after_cr),
                                  .value = text};
        if (is_field(text) && !line->is_ambiguous) {
            line->type = ascii_lower(text.data[0]);
            line->value = text_skip(text, 2);
        }
        line->is_printable = sdp_printable_length(line->value) == line->value.length;
        return true;
    }
    return false;
}

bool sdp_is_recognisable(struct text sdp)
{
    for (struct sdp_line line; sdp_line_next(&sdp, &line);)
        if (line.type == 'v' || line.type == 'm')
            return true;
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
    size_t length = 0;
    while (length < rest->length && !ascii_is_space(rest->data[length]))
        length++;
    struct text word = {rest->data, length};
    *rest = text_skip(*rest, length < rest->length ? length + 1 : length);
    return word;
}

bool sdp_amount(struct text text, uint32_t *amount)
{
    uint64_t value = 0;
    size_t digits = 0;
    while (text.length && ascii_is_space(text.data[0]))
        text = text_skip(text, 1);
    for (; digits < text.length && ascii_is_digit(text.data[digits]); digits++)
        if (value <= UINT32_MAX)
            value = value * 10 + (uint64_t)(text.data[digits] - '0');
    if (digits)
        *amount = value < UINT32_MAX ? (uint32_t)value : UINT32_MAX;
    return digits;
}

bool sdp_media_read(struct text value, struct sdp_media *media)
{
    media->kind = sdp_take_word(&value);
    struct text ports = sdp_take_word(&value);
    media->protocol = sdp_take_word(&value);
    media->formats = text_trim(value);
    /* RFC 3264 8.2: of a stream that has been removed, nothing else matters. */
    return text_to_number(text_split(&ports, '/'), UINT16_MAX, &media->port) &&
           (media->protocol.length || !media->port);
}

bool sdp_media_take(struct text *rest, struct sdp_media *media)
{
    struct sdp_line line;
    if (!sdp_line_next(rest, &line))
        return false;
    media->lines = sdp_take_section(rest);
    return sdp_media_read(line.value, media);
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
        if (line.is_ambiguous)
            return false;
        if (line.type != 'b')
            continue;
        struct text kind = text_trim(text_split(&line.value, ':'));
        bool in_bits = text_equal_nocase(kind, TEXT("TIAS"));
        uint32_t amount;
        if (!in_bits && !text_equal_nocase(kind, TEXT("AS")) &&
            !text_equal_nocase(kind, TEXT("CT")))
            continue;
        if (!sdp_amount(line.value, &amount))
            continue;
        if (in_bits)
            amount = amount / 1000 + (amount % 1000 != 0);
        if (amount > *kilobits)
            *kilobits = amount;
    }
    return true;
}

/* Gateways repeat these lines. Where two differ, nobody knows which the receiver will take. */
static void map_type(struct sdp_codec *mapped, struct sdp_codec codec)
{
    if (!mapped->name.length)
        *mapped = codec;
    else if (!text_equal_nocase(mapped->name, codec.name))
        *mapped = (struct sdp_codec){TEXT("?"), 0};
    else if (mapped->rate != codec.rate)
        mapped->rate = 0;
}

bool sdp_codecs(const struct sdp_media *media, struct sdp_codec codecs[RTP_PAYLOAD_TYPES])
{
    memset(codecs, 0, RTP_PAYLOAD_TYPES * sizeof *codecs);
    struct text lines = media->lines;
    for (struct sdp_line line; sdp_line_next(&lines, &line);) {
        uint32_t type;
        if (line.is_ambiguous)
            return false;
        if (line.type != 'a' ||
            !text_equal_nocase(text_trim(text_split(&line.value, ':')), TEXT("rtpmap")) ||
            !text_to_number(sdp_take_word(&line.value), RTP_PAYLOAD_TYPES - 1, &type))
            continue;
        struct sdp_codec codec = {.name = text_trim(text_split(&line.value, '/'))};
        if (!sdp_amount(line.value, &codec.rate))
            codec.rate = sdp_usual_rate(codec.name);
        if (codec.name.length)
            map_type(&codecs[type], codec);
    }
    for (size_t i = 0; known[i].type != DYNAMIC; i++)
        if (!codecs[known[i].type].name.length)
            codecs[known[i].type] = (struct sdp_codec){text_of(known[i].name), known[i].rate};
    return true;
}

struct sdp_codec sdp_codec_of(struct text format, const struct sdp_codec *codecs)
{
    uint32_t type;
    if (!codecs)
        return (struct sdp_codec){.name = format};
    if (!text_to_number(format, RTP_PAYLOAD_TYPES - 1, &type))
        return (struct sdp_codec){.name = TEXT("")};
    return codecs[type];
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
    put_printable(out, media->kind.length ? media->kind : TEXT("audio"));
    PUT(out, " ");
    put_number(out, port);
    PUT(out, " ");
    put_printable(out, media->protocol.length ? media->protocol : TEXT("RTP/AVP"));
    struct text formats = media->formats.length ? media->formats : TEXT("0");
    for (struct text format; (format = sdp_take_word(&formats)).length;) {
        PUT(out, " ");
        put_printable(out, format);
    }
    PUT(out, "\r\n");
}

static void put_codec_lines(struct builder *out, struct text lines)
{
    for (struct sdp_line line; sdp_line_next(&lines, &line);) {
        if (line.type != 'a' || !(text_starts_with(line.value, TEXT("rtpmap:")) ||
                                  text_starts_with(line.value, TEXT("fmtp:"))))
            continue;
        PUT(out, "a=");
        put_printable(out, line.value);
        PUT(out, "\r\n");
    }
}

#define VOID_SESSION "v=0\r\no=- 0 0 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 0.0.0.0\r\nt=0 0\r\n"

void sdp_put_void(struct builder *out, struct text sdp)
{
    PUT(out, VOID_SESSION);
    sdp_take_section(&sdp);
    while (sdp.length) {
        struct sdp_media media = {0};
        if (!sdp_media_take(&sdp, &media)) /* any word of its line might be an address */
            media = (struct sdp_media){0};
        sdp_put_media_line(out, &media, 0);
        put_codec_lines(out, media.lines);
    }
}

struct text sdp_refusal(struct builder *storage, struct text sdp)
{
    sdp_put_void(storage, sdp);
    if (storage->overflowed || storage->length == strlen(VOID_SESSION))
        return TEXT(VOID_SESSION "m=audio 0 RTP/AVP 0\r\n");
    return builder_text(storage);
}
