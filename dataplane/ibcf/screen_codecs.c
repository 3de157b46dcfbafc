/* Takes the codecs that a peer's screening does not list out of SDP. A stream that has none left
 * keeps its place, with port 0 (RFC 3264 5.1). */
#include "ibcf/ibcf.h"
#include "sip/sdp.h"

struct filter {
    struct border_message *context;
    size_t length;
    unsigned list_count;
    const struct allowed_media *lists[2];
};

static void cut(struct filter *filter, struct text range, struct text with)
{
    put_text(sip_edit_replace(filter->context->edit, range), with);
    filter->length = filter->length - range.length + with.length;
}

static void find_lists(struct filter *filter, struct text kind)
{
    filter->list_count = 0;
    for (unsigned i = 0; i < filter->context->rule_count; i++) {
        const struct screening *rules = filter->context->rules[i];
        for (uint32_t k = 0; rules != filter->context->spared && k < rules->media_count; k++)
            if (text_equal_nocase(kind, text_of(rules->media[k].kind)))
                filter->lists[filter->list_count++] = &rules->media[k];
    }
}

static bool is_listed(const struct filter *filter, struct sdp_codec codec)
{
    for (unsigned i = 0; i < filter->list_count; i++)
        if (!sdp_codec_is_listed(filter->lists[i], codec))
            return false;
    return true;
}

static void cut_attributes(struct filter *filter, struct text lines, const bool *is_gone)
{
    for (struct sdp_line line; sdp_line_next(&lines, &line);) {
        struct text name = text_trim(text_split(&line.value, ':'));
        uint32_t type;
        if (line.type == 'a' &&
            (text_equal_nocase(name, TEXT("rtpmap")) || text_equal_nocase(name, TEXT("fmtp")) ||
             text_equal_nocase(name, TEXT("rtcp-fb"))) &&
            text_to_number(sdp_take_word(&line.value), RTP_PAYLOAD_TYPES - 1, &type) &&
            is_gone[type])
            cut(filter, line.whole, TEXT(""));
    }
}

enum fate { FATE_KEPT, FATE_DISABLED, FATE_UNREADABLE };

static enum fate filter_stream(struct filter *filter, const struct sdp_media *media)
{
    struct sdp_codec codecs[RTP_PAYLOAD_TYPES];
    bool is_gone[RTP_PAYLOAD_TYPES] = {0}, is_rtp = sdp_media_is_rtp(media), keeps_any = false,
         loses_any = false;
    char storage[4 * RTP_PAYLOAD_TYPES];
    struct builder kept = BUILDER_OVER(storage);
    if (is_rtp && !sdp_codecs(media, codecs))
        return FATE_UNREADABLE;
    for (struct text rest = media->formats, format; (format = sdp_take_word(&rest)).length;) {
        struct sdp_codec codec = sdp_codec_of(format, is_rtp ? codecs : NULL);
        uint32_t type;
        bool is_wanted = is_listed(filter, codec);
        keeps_any |= is_wanted;
        if (is_wanted || sdp_codec_is_auxiliary(codec)) {
            put_text(&kept, (struct text){" ", kept.length > 0});
            put_text(&kept, format);
        } else {
            loses_any = true;
            if (is_rtp && text_to_number(format, RTP_PAYLOAD_TYPES - 1, &type))
                is_gone[type] = true;
        }
    }
    if (!keeps_any) {
        cut(filter, text_between(text_end(media->kind), media->protocol.data), TEXT(" 0 "));
        return FATE_DISABLED;
    }
    if (loses_any) {
        cut(filter, media->formats, builder_text(&kept));
        cut_attributes(filter, media->lines, is_gone);
    }
    return kept.overflowed ? FATE_UNREADABLE : FATE_KEPT;
}

/* SDP in a failure, or in the answer to OPTIONS, only tells what its sender could do. */
static bool needs_stream(const struct sip_message *message)
{
    return message->is_request || (method_may_negotiate(message->method) && message->status < 300);
}

bool screen_codecs(struct border_message *context, struct text sdp, size_t *length)
{
    struct filter filter = {context, .length = sdp.length};
    bool keeps_any = false, disables_any = false;
    for (sdp_take_section(&sdp); sdp.length;) {
        struct sdp_media media;
        bool is_readable = sdp_media_take(&sdp, &media);
        if (is_readable && !media.port)
            continue;
        find_lists(&filter, media.kind);
        if (!is_readable && filter.list_count)
            return false;
        enum fate fate = filter.list_count ? filter_stream(&filter, &media) : FATE_KEPT;
        if (fate == FATE_UNREADABLE)
            return false;
        *(fate == FATE_KEPT ? &keeps_any : &disables_any) = true;
    }
    *length = filter.length;
    return keeps_any || !disables_any || !needs_stream(context->message);
}
