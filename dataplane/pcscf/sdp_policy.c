/* TS 24.229 6.2: the policy for session descriptions. */
#include "pcscf/pcscf.h"
#include "sip/body.h"
#include "sip/sdp.h"

enum { FIRST_DYNAMIC_TYPE = 96 };

static const struct allowed_media *allowed_kind(const struct sdp_policy *policy, struct text kind)
{
    for (uint32_t i = 0; i < policy->media_count; i++)
        if (text_equal_nocase(kind, text_of(policy->media[i].kind)))
            return &policy->media[i];
    return NULL;
}

/* An RTP format that is no payload type, or that nothing names, cannot be agreed on. So it does not
 * matter, unless the stream has no other. */
static enum cause check_codecs(const struct allowed_media *allowed, const struct sdp_media *media)
{
    struct sdp_codec codecs[RTP_PAYLOAD_TYPES];
    bool is_rtp = sdp_media_is_rtp(media), has_listed = false, has_nameless = false;
    if (is_rtp && !sdp_codecs(media, codecs))
        return CAUSE_SDP_UNREADABLE;
    for (struct text rest = media->formats, format; (format = sdp_take_word(&rest)).length;) {
        struct sdp_codec codec = sdp_codec_of(format, is_rtp ? codecs : NULL);
        if (!codec.name.length)
            has_nameless = true;
        else if (sdp_codec_is_listed(allowed, codec))
            has_listed = true;
        else if (!sdp_codec_is_auxiliary(codec))
            return CAUSE_SDP_CODEC_NOT_ALLOWED;
    }
    return has_nameless && !has_listed ? CAUSE_SDP_CODEC_NOT_ALLOWED : CAUSE_NONE;
}

static enum cause check_media(const struct sdp_policy *policy, const struct sdp_media *media,
                              uint32_t bandwidth)
{
    const struct allowed_media *allowed = allowed_kind(policy, media->kind);
    if (!allowed)
        return policy->media_count ? CAUSE_SDP_MEDIA_NOT_ALLOWED : CAUSE_NONE;
    if (allowed->bandwidth && bandwidth > allowed->bandwidth)
        return CAUSE_SDP_BANDWIDTH_EXCEEDED;
    return allowed->codec_count ? check_codecs(allowed, media) : CAUSE_NONE;
}

enum cause sdp_policy_check(const struct sdp_policy *policy, const struct sip_message *message)
{
    struct text rest;
    uint32_t of_session;
    enum sdp_presence presence = sip_find_sdp(message, &rest);
    if (presence == SDP_ABSENT)
        return CAUSE_NONE;
    if (presence == SDP_HIDDEN || !sdp_is_recognisable(rest) ||
        !sdp_bandwidth(sdp_take_section(&rest), &of_session))
        return CAUSE_SDP_UNREADABLE;

    uint64_t total = 0;
    for (bool is_first = true; rest.length; is_first = false) {
        struct sdp_media media;
        uint32_t bandwidth;
        if (!sdp_media_take(&rest, &media) || !sdp_bandwidth(media.lines, &bandwidth))
            return CAUSE_SDP_UNREADABLE;
        if (!media.port) /* RFC 3264 8.2: it has been removed */
            continue;
        total += bandwidth;
        enum cause cause = check_media(
            policy, &media, !bandwidth && is_first && !rest.length ? of_session : bandwidth);
        if (cause)
            return cause;
    }
    return policy->bandwidth && (total > policy->bandwidth || of_session > policy->bandwidth)
               ? CAUSE_SDP_BANDWIDTH_EXCEEDED
               : CAUSE_NONE;
}

/* Of two limits, where 0 is none. */
static uint32_t lower(uint32_t a, uint32_t b)
{
    return a && (!b || a < b) ? a : b;
}

static void put_bandwidth(struct builder *out, uint32_t kilobits)
{
    if (!kilobits)
        return;
    PUT(out, "b=AS:");
    put_number(out, kilobits);
    PUT(out, "\r\n");
}

static void put_rtpmap(struct builder *out, uint32_t type, struct sdp_codec codec)
{
    PUT(out, "a=rtpmap:");
    put_number(out, type);
    PUT(out, " ");
    put_text(out, codec.name);
    PUT(out, "/");
    put_number(out, codec.rate);
    PUT(out, "\r\n");
}

static struct sdp_codec codec_of(const struct allowed_codec *allowed)
{
    return (struct sdp_codec){text_of(allowed->name), allowed->rate};
}

static uint32_t type_of(const struct allowed_media *allowed, uint32_t position)
{
    int type = sdp_static_type(codec_of(&allowed->codecs[position]));
    return type < 0 ? FIRST_DYNAMIC_TYPE + position : (uint32_t)type;
}

static void put_configured(struct builder *out, const struct allowed_media *allowed,
                           uint32_t ceiling)
{
    PUT(out, "m=");
    put_string(out, allowed->kind);
    PUT(out, " 0 RTP/AVP");
    for (uint32_t i = 0; i < allowed->codec_count; i++) {
        PUT(out, " ");
        put_number(out, type_of(allowed, i));
    }
    PUT(out, "\r\n");
    put_bandwidth(out, lower(allowed->bandwidth, ceiling));
    for (uint32_t i = 0; i < allowed->codec_count; i++)
        put_rtpmap(out, type_of(allowed, i), codec_of(&allowed->codecs[i]));
}

/* Where any format is allowed, those of the offer are the ones worth naming. */
static void put_offered(struct builder *out, const struct sdp_media *media, uint32_t bandwidth)
{
    struct sdp_codec codecs[RTP_PAYLOAD_TYPES];
    sdp_put_media_line(out, media, 0);
    put_bandwidth(out, bandwidth);
    if (!sdp_media_is_rtp(media) || !sdp_codecs(media, codecs))
        return;
    for (uint32_t type = 0; type < RTP_PAYLOAD_TYPES; type++) {
        struct text name = codecs[type].name;
        if (name.length && sdp_static_type(codecs[type]) != (int)type &&
            sip_span(name.data, text_end(name), &sip_token_chars) == text_end(name))
            put_rtpmap(out, type, codecs[type]);
    }
}

/* As RFC 3264 9 describes capabilities. */
void sdp_policy_put_allowed(struct builder *out, const struct sdp_policy *policy,
                            const struct sip_message *request, const struct ip_address *self,
                            uint32_t ceiling)
{
    static const char *const starts[] = {"v=0\r\no=- 0 0 IN ", "\r\ns=-\r\nc=IN "};
    for (size_t i = 0; i < LENGTH_OF(starts); i++) {
        put_string(out, starts[i]);
        put_string(out, ip_family(self) == FAMILY_IPV4 ? "IP4 " : "IP6 ");
        put_address(out, self);
    }
    PUT(out, "\r\n");
    put_bandwidth(out, lower(policy->bandwidth, ceiling));
    PUT(out, "t=0 0\r\n");
    for (uint32_t i = 0; i < policy->media_count; i++)
        if (policy->media[i].codec_count)
            put_configured(out, &policy->media[i], ceiling);

    struct text rest;
    if (sip_find_sdp(request, &rest) != SDP_PRESENT)
        return;
    sdp_take_section(&rest);
    for (struct sdp_media media; sdp_media_take(&rest, &media);) {
        const struct allowed_media *allowed = allowed_kind(policy, media.kind);
        if (allowed ? !allowed->codec_count : !policy->media_count)
            put_offered(out, &media, lower(allowed ? allowed->bandwidth : 0, ceiling));
    }
}

/* RFC 7195, as TS 24.292 uses it. */
bool sdp_policy_is_circuit_switched(const struct sip_message *request)
{
    struct text rest;
    if (sip_find_sdp(request, &rest) != SDP_PRESENT)
        return false;
    sdp_take_section(&rest);
    for (struct sdp_media media; sdp_media_take(&rest, &media);)
        if (media.port && text_equal_nocase(media.protocol, TEXT("PSTN")))
            return true;
    return false;
}

void sdp_policy_remove_ecn(struct sip_edit *edit)
{
    const struct sip_message *message = edit->message;
    struct text rest;
    size_t length = message->body.length;
    if (sip_find_sdp(message, &rest) != SDP_PRESENT)
        return;
    for (struct sdp_line line; sdp_line_next(&rest, &line);) {
        if (line.type == 'a' &&
            text_equal_nocase(text_split(&line.value, ':'), TEXT("ecn-capable-rtp"))) {
            sip_edit_replace(edit, line.whole);
            length -= line.whole.length;
        }
    }
    sip_edit_state_length(edit, length);
}
