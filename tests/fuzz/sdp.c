/* A session description: the workers' walk of it, and what the control thread reads for bearers
 * and makes of it for a gateway. */
#include "sip/sdp.h"

#include "fuzz.h"
#include "media/rewriting.h"
#include "qos/description.h"

static void check_media(const struct sdp_media *media, struct text sdp)
{
    struct sdp_codec codecs[RTP_PAYLOAD_TYPES];
    REQUIRE(lies_within(media->kind, sdp) && lies_within(media->protocol, sdp) &&
            lies_within(media->formats, sdp) && lies_within(media->lines, sdp));
    REQUIRE(media->port <= UINT16_MAX);
    sdp_bandwidth(media->lines, &(uint32_t){0});
    if (!sdp_media_is_rtp(media) || !sdp_codecs(media, codecs))
        return;
    for (struct text formats = media->formats, word; (word = sdp_take_word(&formats)).length;) {
        uint32_t type;
        if (text_to_number(word, RTP_PAYLOAD_TYPES - 1, &type) &&
            sdp_static_type(codecs[type]) >= 0)
            REQUIRE(sdp_usual_rate(codecs[type].name));
    }
}

/* Returns the number of media sections, which must be that of the "m=" lines. */
static unsigned check_sections(struct text sdp)
{
    unsigned sections = 0, media_lines = 0;
    struct text rest = sdp;
    sdp_bandwidth(sdp_take_section(&rest), &(uint32_t){0});
    for (struct sdp_media media; rest.length; sections++)
        if (sdp_media_take(&rest, &media))
            check_media(&media, sdp);
    rest = sdp;
    for (struct sdp_line line; sdp_line_next(&rest, &line); media_lines += line.type == 'm')
        REQUIRE(lies_within(line.whole, sdp) && lies_within(line.value, line.whole));
    REQUIRE(sections == media_lines);
    return sections;
}

/* The codec text goes into JSON and Diameter as it is. */
static void check_description(struct text sdp, unsigned sections)
{
    static struct description description;
    if (!description_read(sdp, &description))
        return;
    REQUIRE(description.count == (sections < MEDIA_LINE_LIMIT ? sections : MEDIA_LINE_LIMIT));
    for (unsigned i = 0; i < description.count; i++) {
        const struct described_media *media = &description.media[i];
        REQUIRE(lies_within(media->formats, sdp) && media->codec_length <= CODEC_TEXT_SIZE);
        for (const char *at = media->codec_text; at < media->codec_text + media->codec_length; at++)
            REQUIRE(*at == '\n' || (*at >= ' ' && *at <= '~'));
    }
}

/* Whatever came in, what goes out is SDP in printable lines, with as many streams. */
static void check_written(const struct builder *out, const struct sdp_summary *original)
{
    struct sdp_summary summary;
    struct text rest = builder_text(out);
    REQUIRE(!out->overflowed && rewriting_summarize(rest, &summary));
    REQUIRE(summary.streams == original->streams && summary.relayed <= original->relayed);
    while (rest.length) {
        struct text line = text_split(&rest, '\n');
        REQUIRE(line.length > 2 && line.data[1] == '=' && text_end(line)[-1] == '\r');
        for (size_t i = 0; i + 1 < line.length; i++)
            REQUIRE(line.data[i] >= ' ' && line.data[i] <= '~');
    }
}

static void check_composed(const struct composition *composition, const struct sdp_summary *summary,
                           bool must_fit)
{
    static char storage[16 * SDP_SIZE_LIMIT];
    struct builder out = BUILDER_OVER(storage);
    rewriting_put_origin(&out, rewriting_origin(composition->original));
    bool fits = rewriting_compose(&out, composition);
    REQUIRE(fits || !must_fit);
    if (fits)
        check_written(&out, summary);
}

static bool is_long(struct text host, const void *unused)
{
    (void)unused;
    return host.length > strlen("192.0.2.1");
}

/* The gateway gives back what it was given, or else whatever follows a NUL. */
static void check_rewriting(struct text input)
{
    static char storage[8 * SDP_SIZE_LIMIT];
    struct builder prepared = BUILDER_OVER(storage);
    struct sdp_summary summary;
    struct text sdp = text_split(&input, '\0');
    if (sdp.length > SDP_SIZE_LIMIT || input.length > SDP_SIZE_LIMIT ||
        !rewriting_summarize(sdp, &summary))
        return;
    struct ip_address source = ip_from_ipv4("\xc6\x12\1\2");
    rewriting_prepare(&prepared, &(struct preparation){sdp, input, sdp.length % 3 ? NULL : &source,
                                                       sdp.length % 2});
    check_written(&prepared, &summary);
    for (unsigned hides = 0; hides < 2; hides++) {
        bool (*secret)(struct text, const void *) = hides ? is_long : NULL;
        check_composed(
            &(struct composition){sdp, builder_text(&prepared), input, true, secret, NULL},
            &summary, true);
        check_composed(&(struct composition){sdp, input, sdp, true, secret, NULL}, &summary, false);
    }
}

void fuzz_sdp(struct text input)
{
    struct text sdp = copy_of(input, SIP_PADDING);
    check_description(sdp, check_sections(sdp));
    check_rewriting(sdp);
    copy_free(sdp);
}
