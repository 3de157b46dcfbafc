#include "media/anchored_sdp.h"

#include <stdlib.h>

#include "sip/message.h"

const char *const side_tags[MEDIA_SIDES] = {"inner", "outer"};

struct anchored_sdp *anchored_sdp_create(const struct media_query *query, bool is_offer,
                                         enum cause *cause)
{
    struct anchored_sdp *sdp = calloc(1, sizeof *sdp + query->sdp_length + SDP_PADDING);
    *cause = sdp ? CAUSE_NONE : CAUSE_OUT_OF_MEMORY;
    if (!sdp)
        return NULL;
    *sdp = (struct anchored_sdp){
        .references = 1,
        .sender = query->sender,
        .is_offer = is_offer,
        .is_in_request = !query->status,
        .is_in_invite = !query->status && query->method == METHOD_INVITE,
        .cseq = query->cseq,
        .came = {memcpy(sdp + 1, query->texts, query->sdp_length), query->sdp_length}};
    if (!rewriting_summarize(sdp->came, &sdp->summary)) {
        *cause = CAUSE_ANCHOR_SDP_UNUSABLE;
        anchored_sdp_replace(&sdp, NULL);
    }
    return sdp;
}

struct anchored_sdp *anchored_sdp_share(struct anchored_sdp *sdp)
{
    if (sdp)
        sdp->references++;
    return sdp;
}

void anchored_sdp_replace(struct anchored_sdp **holder, struct anchored_sdp *sdp)
{
    struct anchored_sdp *old = *holder;
    *holder = sdp;
    if (!old || --old->references)
        return;
    json_decref(old->command);
    free((void *)old->went.data);
    free(old);
}

/* NULL for a phone, and for our own network. */
static const struct border_peer *peer_on_side(const struct sdp_context *about, unsigned side)
{
    return about->call->at_border ? peer_of(&about->policy->ibcf, about->call->realms[side]) : NULL;
}

static const struct side_policy *policy_of_side(const struct sdp_context *about, unsigned side)
{
    const struct border_peer *peer = peer_on_side(about, side);
    if (peer)
        return &peer->media.side;
    if (about->call->at_border)
        return &about->policy->ibcf.inner_media;
    return &about->policy->pcscf.media.sides[side];
}

/* Until that side has said for itself. */
static enum family expected_family(const struct sdp_context *about, unsigned side)
{
    const struct border_peer *peer = peer_on_side(about, side);
    uint32_t stated = policy_of_side(about, side)->family;
    if (stated)
        return (enum family)(stated - 1);
    if (side == MEDIA_OUTER && !peer)
        return ip_family(&about->call->phone);
    if (peer && peer->source_count)
        return ip_family(&peer->sources[0].address);
    unsigned realm = about->call->at_border ? about->call->realms[side] : REALM_CORE;
    return interface_has(&about->settings->interfaces[realm_interface(about->policy, realm)],
                         FAMILY_IPV4)
               ? FAMILY_IPV4
               : FAMILY_IPV6;
}

/* 6.7.2.2. What the far party protects from end to end stays so. */
bool anchored_sdp_wants_edge_srtp(const struct anchored_sdp *offer, const struct sdp_context *about)
{
    const struct sdp_summary *summary = &offer->summary;
    uint32_t policy = about->call->at_border ? SRTP_OFF : about->policy->pcscf.media.srtp;
    if (offer->sender == MEDIA_OUTER)
        return summary->has_srtp && !summary->has_dtls &&
               (policy == SRTP_ALWAYS || (policy == SRTP_AGREED && summary->requests_edge_srtp));
    if (about->latest[MEDIA_OUTER] || about->gateway_knows)
        return !summary->has_srtp && about->has_edge_srtp;
    return !summary->has_srtp && about->call->wants_srtp;
}

/* These return whether they could. */
static bool set_string(json_t *command, const char *key, const char *value)
{
    return json_object_set_new(command, key, json_string(value)) == 0;
}

static bool add_codec(json_t *list, struct text name)
{
    return json_array_append_new(list, json_stringn(name.data, name.length)) == 0;
}

/* That of the latest answer, as this side has it; or empty. */
static struct text codec_in_use(const struct sdp_context *about, unsigned side)
{
    const struct anchored_sdp *own = about->standing[side],
                              *other = about->standing[other_side(side)];
    struct sdp_summary summary;
    if (own && !own->is_offer)
        return own->summary.codec;
    return other && !other->is_offer && rewriting_summarize(other->went, &summary) ? summary.codec
                                                                                   : TEXT("");
}

/* 5.10.7.2. The receiver's own codec is among them, so that a new offer has one that it takes. */
static bool add_codecs(json_t *command, const struct sdp_context *about, unsigned receiver)
{
    struct text in_use = codec_in_use(about, receiver);
    json_t *list = json_array();
    bool good = list;
    for (unsigned side = 0; side < MEDIA_SIDES; side++) {
        const struct border_peer *peer = peer_on_side(about, side);
        for (uint32_t i = 0; peer && i < peer->media.codec_count; i++)
            good &= add_codec(list, text_of(peer->media.codecs[i]));
    }
    if (json_array_size(list) && in_use.length)
        good &= add_codec(list, in_use);
    if (json_array_size(list))
        good &= json_object_set_new(command, "codec", json_pack("{sO}", "transcode", list)) == 0;
    json_decref(list);
    return good;
}

/* 6.7.1.2.1 and 6.7.2.7.1: each side has ICE with the gateway or not, whatever the other does. */
static bool complete_offer(const struct anchored_sdp *offer, const struct sdp_context *about)
{
    static const char *const profiles[2][2] = {{"RTP/AVP", "RTP/AVPF"}, {"RTP/SAVP", "RTP/SAVPF"}};
    enum media_side receiver = other_side(offer->sender);
    const struct side_policy *from = policy_of_side(about, offer->sender),
                             *to = policy_of_side(about, receiver);
    const struct anchored_sdp *theirs = about->standing[receiver];
    bool is_known = theirs && theirs->summary.relayed;
    bool has_ice =
        to->ice != ICE_OFF && (is_known ? theirs->summary.has_ice : to->ice == ICE_OFFER);
    enum family family = is_known ? theirs->summary.family : expected_family(about, receiver);
    json_t *command = offer->command;
    bool good = add_codecs(command, about, receiver);
    if (is_known || !about->gateway_knows)
        good &= set_string(command, "ICE", has_ice ? "force" : "remove") &&
                set_string(command, "address-family", family == FAMILY_IPV4 ? "IP4" : "IP6");
    if (from->interface[0] || to->interface[0])
        good &= json_object_set_new(command, "direction",
                                    json_pack("[ss]", from->interface, to->interface)) == 0;
    if (anchored_sdp_wants_edge_srtp(offer, about))
        good &= set_string(command, "transport-protocol",
                           profiles[receiver == MEDIA_OUTER][offer->summary.has_feedback]);
    return good;
}

static bool transcodes(const struct sdp_context *about)
{
    const struct border_peer *near = peer_on_side(about, MEDIA_INNER),
                             *far = peer_on_side(about, MEDIA_OUTER);
    return (near && near->media.codec_count) || (far && far->media.codec_count);
}

/* F.5: a phone's media goes to where its own comes from, and from behind NAT to its public address
 * until that is known. */
static void prepare(struct builder *out, const struct anchored_sdp *sdp,
                    const struct sdp_context *about)
{
    bool keeps_ice = policy_of_side(about, sdp->sender)->ice != ICE_OFF;
    bool is_private = sdp->sender == MEDIA_OUTER && about->call->is_behind_nat &&
                      !(keeps_ice && sdp->summary.has_ice) &&
                      sdp->summary.family == ip_family(&about->call->phone);
    rewriting_prepare(out, &(struct preparation){
                               sdp->came,
                               !sdp->is_offer && transcodes(about) ? about->offer->came : TEXT(""),
                               is_private ? &about->call->phone : NULL, keeps_ice});
}

bool anchored_sdp_make_command(struct anchored_sdp *sdp, const struct sdp_context *about)
{
    char storage[2 * SDP_SIZE_LIMIT];
    struct builder body = BUILDER_OVER(storage);
    unsigned sender = sdp->sender;
    unsigned offerer = sdp->is_offer ? sender : other_side(sender);
    prepare(&body, sdp, about);
    json_decref(sdp->command);
    sdp->is_gated = false;
    /* With port-latching a side keeps its ports whatever the other does, as forks need. */
    json_t *command = sdp->command = json_pack(
        "{ss ss% ss ss s[s] s[s]}", "command", sdp->is_offer ? "offer" : "answer", "sdp", body.data,
        body.length, "from-tag", side_tags[offerer], "to-tag", side_tags[other_side(offerer)],
        "flags", "port-latching", "replace", "zero-address");
    bool good = command && !body.overflowed &&
                (sdp->summary.has_dtls || set_string(command, "DTLS", "off"));
    if (good && sender == MEDIA_OUTER && !about->call->at_border) /* nobody else is heard then */
        good = json_array_append_new(json_object_get(command, "flags"),
                                     json_string("strict-source")) == 0;
    if (sdp->is_offer)
        return good && complete_offer(sdp, about);
    bool has_ice = about->offer->summary.has_ice && policy_of_side(about, offerer)->ice != ICE_OFF;
    return good && set_string(command, "ICE", has_ice ? "force" : "remove");
}

bool anchored_sdp_gate(struct anchored_sdp *sdp, bool is_gated)
{
    static const char *const gate[] = {"strict-source", "asymmetric"};
    json_t *flags = json_object_get(sdp->command, "flags");
    bool good = true;
    for (size_t i = 0; is_gated != sdp->is_gated && i < LENGTH_OF(gate); i++) {
        if (is_gated)
            good &= json_array_append_new(flags, json_string(gate[i])) == 0;
        else
            json_array_remove(flags, json_array_size(flags) - 1);
    }
    sdp->is_gated = is_gated;
    return good;
}

static bool is_inside(const struct ip_address *address, const void *policy)
{
    return address_is_inside(policy, address);
}

static bool is_secret(struct text host, const void *policy)
{
    struct ip_address address;
    if (!ip_parse(host, &address))
        return !host.length || name_is_inside(policy, host);
    return address_is_inside(policy, &address) ||
           (ip_is_for_private_use(&address) && !peer_at(policy, &address));
}

/* RFC 3264 8: the version rises whenever the rest changes, which the gateway alone may cause. */
static void choose_origin(struct anchored_sdp *sdp, struct text rest,
                          const struct anchored_sdp *earlier)
{
    struct sdp_origin *origin = &sdp->origin;
    *origin = rewriting_origin(sdp->came);
    origin->family = text_starts_with(rest, TEXT("s=-\r\nc=IN IP6")) ? FAMILY_IPV6 : FAMILY_IPV4;
    if (!earlier || earlier->origin.session != origin->session)
        return;
    struct text before = earlier->went;
    text_split(&before, '\n');
    text_split(&before, '\n');
    origin->family = earlier->origin.family;
    sdp->shift = earlier->shift;
    if (!text_equal(before, rest) && origin->version + sdp->shift <= earlier->origin.version)
        sdp->shift = earlier->origin.version + 1 - origin->version;
    origin->version += sdp->shift;
}

enum cause anchored_sdp_compose(struct anchored_sdp *sdp, struct text relayed,
                                const struct sdp_context *about)
{
    enum { ORIGIN_SIZE = 80 };
    const struct border_peer *to = peer_on_side(about, other_side(sdp->sender));
    const struct anchored_sdp *earlier = about->latest[sdp->sender];
    bool hides = to && to->hidden & HIDE_ROUTES;
    const struct composition composition = {sdp->came,
                                            relayed,
                                            earlier ? earlier->went : TEXT(""),
                                            sdp->is_offer,
                                            hides ? is_secret : NULL,
                                            &about->policy->ibcf};
    char storage[REWRITTEN_SDP_LIMIT - ORIGIN_SIZE];
    struct builder rest = BUILDER_OVER(storage);
    if (!rewriting_compose(&rest, &composition))
        return CAUSE_GATEWAY_BAD_ANSWER;
    if (rest.overflowed)
        return CAUSE_ANCHOR_SDP_UNUSABLE;
    if (hides && rewriting_has_address(builder_text(&rest), is_inside, &about->policy->ibcf))
        return CAUSE_GATEWAY_ADDRESS_INSIDE;
    struct builder out = {.data = malloc(ORIGIN_SIZE + rest.length),
                          .capacity = ORIGIN_SIZE + rest.length};
    if (!out.data)
        return CAUSE_OUT_OF_MEMORY;
    choose_origin(sdp, builder_text(&rest), earlier);
    rewriting_put_origin(&out, sdp->origin);
    put_text(&out, builder_text(&rest));
    sdp->went = builder_text(&out);
    return CAUSE_NONE;
}
