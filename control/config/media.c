/* "media", and the sections of that name under "pcscf", "ibcf" and each peer. */
#include "config/sections.h"

enum { SECOND = 1000, HOUR = 3600 * SECOND, NG_PORT = 2223 };

static bool read_gateway(struct reader *reader, const yaml_node_t *node, unsigned position,
                         void *field)
{
    struct media_settings *media = field;
    struct endpoint *gateway = &media->gateways[position];
    if (!endpoint_parse(reader_text(node), NG_PORT, gateway) || !gateway->port ||
        ip_is_unspecified(&gateway->address) || has_unbracketed_port(reader_text(node), NG_PORT))
        return reader_refuse(
            reader, node,
            "an IP address with or without a port, like 192.0.2.50 or '[2001:db8::50]:2223'");
    for (unsigned i = 0; i < position; i++)
        if (endpoint_equal(&media->gateways[i], gateway))
            return reader_fail(reader, node, "%s is given twice", endpoint_string(gateway).string);
    media->gateway_count = position + 1;
    return true;
}

#define IN_MEDIA(member) offsetof(struct media_settings, member)

const struct key gateway_keys[] = {
    {"gateways", read_items, .required = true, .minimum = 1, .maximum = GATEWAY_LIMIT,
     .item = read_gateway},
    {"timeout", read_duration, IN_MEDIA(timeout), .minimum = 100, .maximum = 10 * SECOND,
     .preset = "1s"},
    {"health_interval", read_duration, IN_MEDIA(health_interval), .minimum = 50, .maximum = HOUR,
     .preset = "5s"},
    {"silence_timeout", read_duration, IN_MEDIA(silence_timeout), .minimum = SECOND,
     .maximum = 720U * HOUR, .preset = "60s"},
    {0},
};

static bool has_gateways(struct reader *reader, const yaml_node_t *node)
{
    return reader->config->media.gateway_count ||
           reader_fail(reader, node, "anchoring needs media.gateways, at the top level");
}

static const char *const family_names[] = {"ipv4", "ipv6", NULL};
static const char *const ice_names[] = {"answer", "offer", "off", NULL};

#define SIDE_KEYS(start) \
    {"interface", read_identifier, .offset = (start) + offsetof(struct side_policy, interface)}, \
        {"family", read_stated_choice, (start) + offsetof(struct side_policy, family), \
         .detail = family_names}, \
    { \
        "ice", read_choice, (start) + offsetof(struct side_policy, ice), .detail = ice_names, \
                                                                         .preset = "answer" \
    }

const struct key side_keys[] = {SIDE_KEYS(0), {0}};

/* rtpengine takes the two as a pair. */
static bool check_interfaces(struct reader *reader, const yaml_node_t *node,
                             const struct side_policy *one, const struct side_policy *other,
                             const char *names)
{
    return !one->interface[0] == !other->interface[0] ||
           reader_fail(reader, node, "name the gateway's interface for both %s, or for neither",
                       names);
}

static const char *const anchoring_names[] = {"never", "nat", "always", NULL};
static const char *const srtp_names[] = {"off", "agreed", "always", NULL};

#define IN_ACCESS(member) offsetof(struct access_media, member)

const struct key access_media_keys[] = {
    {"anchor", read_choice, IN_ACCESS(anchor), .required = true, .detail = anchoring_names},
    {"srtp", read_choice, IN_ACCESS(srtp), .detail = srtp_names, .preset = "off"},
    {"access", read_section, IN_ACCESS(sides[MEDIA_OUTER]), .keys = side_keys},
    {"core", read_section, IN_ACCESS(sides[MEDIA_INNER]), .keys = side_keys},
    {0},
};

bool read_access_media(struct reader *reader, const yaml_node_t *node, const struct key *key,
                       void *field)
{
    const struct access_media *media = field;
    if (!read_section(reader, node, key, field))
        return false;
    if (!media->anchor)
        return !media->srtp ||
               reader_fail(reader, node, "SRTP ends at the gateway, so 'anchor' cannot be never");
    return has_gateways(reader, node) &&
           check_interfaces(reader, node, &media->sides[MEDIA_INNER], &media->sides[MEDIA_OUTER],
                            "'access' and 'core'");
}

/* rtpengine heeds the case of a name, and passes over one that it does not know. */
static bool read_added_codec(struct reader *reader, const yaml_node_t *node, unsigned position,
                             void *field)
{
    static const char *const names[] = {"PCMA",  "PCMU", "G722", "G723",   "G729", "GSM", "iLBC",
                                        "speex", "opus", "AMR",  "AMR-WB", "EVS",  NULL};
    struct peer_media *media = field;
    uint32_t choice;
    if (!reader_choice(reader, node, names, &choice))
        return false;
    media->codec_count = position + 1;
    return token_copy(media->codecs[position], text_of(names[choice]));
}

static const char *const peer_anchoring_names[] = {"never", "always", NULL};

const struct key peer_media_keys[] = {
    {"anchor", read_choice, offsetof(struct peer_media, anchors), .detail = peer_anchoring_names},
    SIDE_KEYS(offsetof(struct peer_media, side)),
    {"transcode", read_items, .maximum = ADDED_CODEC_LIMIT, .item = read_added_codec},
    {0},
};

bool read_peer_media(struct reader *reader, const yaml_node_t *node, const struct key *key,
                     void *field)
{
    const struct peer_media *media = field;
    if (!read_section(reader, node, key, field))
        return false;
    if (!media->anchors)
        return (!media->codec_count && reader_pair(reader, node, TEXT("anchor"))) ||
               reader_fail(reader, node, "this needs anchor: always, and media.gateways");
    return has_gateways(reader, node) &&
           check_interfaces(reader, node, &media->side, &reader->config->policy.ibcf.inner_media,
                            "this peer and ibcf.media");
}
