/* Session descriptions (RFC 4566) as views, walked by media section. Lines end in CRLF or LF. */
#pragma once

#include <imsedge/base/builder.h>

#include "sip/syntax.h"

enum { RTP_PAYLOAD_TYPES = 128 };

struct sdp_line {
    struct text whole; /* with its end */
    char type;         /* 0 if it is not "x=...", or is ambiguous */
    bool is_ambiguous; /* after a lone CR it has what the next reader might take for a line */
    bool is_printable; /* its value is printable ASCII */
    struct text value;
};

#ifdef __SSSE3__
/* A bit for each of 16 bytes that is not printable ASCII. */
static inline unsigned sdp_unprintables(const char *at)
{
    /* Adding one makes DEL negative, as all that is not ASCII is, or zero. */
    __m128i next = _mm_add_epi8(_mm_loadu_si128((const __m128i *)at), _mm_set1_epi8(1));
    return (unsigned)_mm_movemask_epi8(_mm_cmplt_epi8(next, _mm_set1_epi8(' ' + 1)));
}
#endif

/* How many bytes at the start of `text` are printable ASCII. It needs no padding. */
static inline size_t sdp_printable_length(struct text text)
{
    size_t length = 0;
#ifdef __SSSE3__
    for (; length + sizeof(__m128i) <= text.length; length += sizeof(__m128i)) {
        unsigned others = sdp_unprintables(text.data + length);
        if (others)
            return length + (size_t)__builtin_ctz(others);
    }
#endif
    while (length < text.length && text.data[length] >= ' ' && text.data[length] <= '~')
        length++;
    return length;
}

/* The same for a padded text. If all of it is printable, the result may be more than its length. */
static inline size_t sdp_printable_length_padded(struct text text)
{
#ifdef __SSSE3__
    size_t length = 0;
    do {
        const char *at = text.data + length;
        unsigned others = sdp_unprintables(at) | sdp_unprintables(at + sizeof(__m128i)) << 16;
        if (others)
            return length + (size_t)__builtin_ctz(others);
    } while ((length += 2 * sizeof(__m128i)) < text.length);
    return length;
#else
    return sdp_printable_length(text);
#endif
}

/* As sdp_line_next, without its short cut. */
bool sdp_line_next_of_any_form(struct text *rest, struct sdp_line *line);

/* Empty lines are passed over. The usual line is "x=", printable ASCII and CRLF, with no space at
 * either end. */
static inline bool sdp_line_next(struct text *rest, struct sdp_line *line)
{
    const char *start = rest->data;
    if (!rest->length)
        return false;
    size_t length = sdp_printable_length(*rest), whole = length + strlen("\r\n");
    bool has_crlf = whole <= rest->length && memcmp(start + length, "\r\n", 2) == 0;
    if (!has_crlf || length < 2 || start[1] != '=' || start[0] == ' ' || start[length - 1] == ' ')
        return sdp_line_next_of_any_form(rest, line);
    *line = (struct sdp_line){.whole = {start, whole},
                              .type = ascii_lower(start[0]),
                              .is_printable = true,
                              .value = {start + 2, length - 2}};
    *rest = text_skip(*rest, whole);
    return true;
}

/* Whether it has a version or a stream. */
bool sdp_is_recognisable(struct text sdp);

/* Takes the lines up to the next "m=", which at the start are the session's. */
struct text sdp_take_section(struct text *rest);

struct sdp_media {
    struct text kind;
    struct text protocol;
    struct text formats; /* divided by spaces */
    struct text lines;   /* those after its "m=" */
    uint32_t port;
};

/* `rest` is at an "m=". False if that line has no port, or a port but no protocol. */
bool sdp_media_take(struct text *rest, struct sdp_media *media);
/* Likewise from the value of an "m=" line, which leaves `lines` unset. */
bool sdp_media_read(struct text value, struct sdp_media *media);
bool sdp_media_is_rtp(const struct sdp_media *media);
/* Takes the next of the words that spaces or tabs divide; empty at the end. */
struct text sdp_take_word(struct text *rest);
/* Reads the digits that a text starts with. Too large means the largest. */
bool sdp_amount(struct text text, uint32_t *amount);

/* The most that a section's "b=AS", "b=CT" and "b=TIAS" lines ask for, in kbit/s; 0 for none.
 * False if a line is ambiguous. */
bool sdp_bandwidth(struct text lines, uint32_t *kilobits);

struct sdp_codec {
    struct text name; /* empty where it is not known */
    uint32_t rate;
};

/* Names each payload type, by "a=rtpmap" or else by RFC 3551. One that is mapped to two codecs
 * gets a name that no list has. False if a line is ambiguous. */
bool sdp_codecs(const struct sdp_media *media, struct sdp_codec codecs[RTP_PAYLOAD_TYPES]);

/* What one of a stream's formats stands for. `codecs` is NULL unless the stream is RTP. */
struct sdp_codec sdp_codec_of(struct text format, const struct sdp_codec *codecs);

/* The static payload type of a codec, or -1. */
int sdp_static_type(struct sdp_codec codec);
/* The clock rate that a well-known codec usually has, or 0. */
uint32_t sdp_usual_rate(struct text name);

/* An "m=" line with another port. */
void sdp_put_media_line(struct builder *out, const struct sdp_media *media, uint32_t port);
/* The streams and codecs of `sdp` with no address, as RFC 3264 9 describes capabilities. As an
 * answer it refuses them all. */
void sdp_put_void(struct builder *out, struct text sdp);
/* The same for a message that must have SDP: it has a stream even if `sdp` has none, or is too long
 * for the empty `storage`. */
struct text sdp_refusal(struct builder *storage, struct text sdp);

struct allowed_media;

bool sdp_codec_is_listed(const struct allowed_media *allowed, struct sdp_codec codec);
/* Whether it goes with any codec, and carries no call by itself. */
bool sdp_codec_is_auxiliary(struct sdp_codec codec);
