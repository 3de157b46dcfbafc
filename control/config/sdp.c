/* "pcscf.sdp". */
#include "sip/sdp.h"
#include "config/sections.h"

enum { BANDWIDTH_LIMIT = 10000000 };

bool read_codec(struct reader *reader, const yaml_node_t *node, unsigned position, void *field)
{
    struct allowed_media *media = field;
    struct allowed_codec *codec = &media->codecs[position];
    struct text rate = reader_text(node), name = text_split(&rate, '/');
    media->codec_count = position + 1;
    codec->at_any_rate = name.length == reader_text(node).length;
    codec->rate = sdp_usual_rate(name);
    return (token_copy(codec->name, name) &&
            (codec->at_any_rate || text_to_number(rate, UINT32_MAX, &codec->rate)) &&
            codec->rate) ||
           reader_refuse(
               reader, node,
               "a well-known codec like AMR-WB, or one with its clock rate like iLBC/8000");
}

static const struct key media_keys[] = {
    {"codecs", read_items, .minimum = 1, .maximum = CODEC_LIMIT, .item = read_codec},
    {"bandwidth", read_number, offsetof(struct allowed_media, bandwidth), .minimum = 1,
     .maximum = BANDWIDTH_LIMIT},
    {0},
};

static bool read_kind(struct reader *reader, const yaml_node_t *name, const yaml_node_t *value,
                      void *field)
{
    struct sdp_policy *policy = field;
    struct allowed_media *media = &policy->media[policy->media_count++];
    if (!token_copy(media->kind, reader_text(name)))
        return reader_refuse(reader, name, "a kind of media, like audio or video");
    for (char *at = media->kind; *at; at++)
        *at = ascii_lower(*at);
    for (const struct allowed_media *other = policy->media; other < media; other++)
        if (strcmp(other->kind, media->kind) == 0)
            return reader_fail(reader, name, "this kind is given twice");
    return read_section(reader, value, &(struct key){.detail = media_keys}, media);
}

static bool read_media(struct reader *reader, const yaml_node_t *node, const struct key *key,
                       void *field)
{
    const struct sdp_policy *policy = field;
    return reader_mapping(reader, node, key, read_kind, field) &&
           (policy->media_count || reader_refuse(reader, node, key->detail));
}

static const struct key sdp_keys[] = {
    {"media", read_media, .maximum = MEDIA_KIND_LIMIT,
     .detail = "a mapping of kinds of media, like {audio: {codecs: [AMR-WB, AMR]}}"},
    {"bandwidth", read_number, offsetof(struct sdp_policy, bandwidth), .minimum = 1,
     .maximum = BANDWIDTH_LIMIT},
    {0},
};

bool read_sdp(struct reader *reader, const yaml_node_t *node, const struct key *key, void *field)
{
    struct sdp_policy *policy = field;
    (void)key;
    if (!read_section(reader, node, &(struct key){.detail = sdp_keys}, policy))
        return false;
    policy->is_set = policy->media_count || policy->bandwidth;
    return true;
}
