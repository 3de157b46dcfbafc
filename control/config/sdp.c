/* "pcscf.sdp". */
#include "sip/sdp.h"
#include "config/sections.h"

enum { BANDWIDTH_LIMIT = 10000000, LOWEST_CLOCK_RATE = 1000 };

/* The others of sdp_usual_rate have one clock rate, whatever their sampling rate is. */
static bool has_many_rates(struct text name)
{
    static const char *const names[] = {"DVI4", "L16", "CN", "red", "telephone-event",
                                        "PCMA", "PCMU"};
    for (size_t i = 0; i < LENGTH_OF(names); i++)
        if (text_equal_nocase(name, text_of(names[i])))
            return true;
    return false;
}

/* As the ITU writes them, or with a wildcard: no rtpmap has such a name. */
static bool is_misspelt(const char *name)
{
    bool has_itu_dot = strchr("GgHh", name[0]) && name[1] == '.';
    bool is_g711 = strncasecmp(name, "G711", 4) == 0 && name[4] != '-';
    return has_itu_dot || is_g711 || strchr(name, '*');
}

bool read_codec(struct reader *reader, const yaml_node_t *node, unsigned position, void *field)
{
    struct allowed_media *media = field;
    struct allowed_codec *codec = &media->codecs[position];
    struct text rate = reader_text(node), name = text_split(&rate, '/');
    uint32_t usual_rate = sdp_usual_rate(name);
    media->codec_count = position + 1;
    codec->at_any_rate = name.length == reader_text(node).length;
    codec->rate = usual_rate;
    bool has_rate = codec->at_any_rate || text_to_number(rate, UINT32_MAX, &codec->rate);
    if (!token_copy(codec->name, name) || !has_rate || codec->rate < LOWEST_CLOCK_RATE ||
        is_misspelt(codec->name))
        return reader_refuse(reader, node,
                             "a well-known codec as SDP names it, like PCMA or AMR-WB, or one with "
                             "its clock rate like iLBC/8000");
    if (usual_rate && codec->rate != usual_rate && !has_many_rates(name))
        return reader_fail(reader, node, "in SDP the clock rate of %s is always %u", codec->name,
                           usual_rate);
    return true;
}

bool reader_media_kind(struct reader *reader, const yaml_node_t *node, char kind[NAME_SIZE])
{
    /* IANA's list for SDP, and the two that RFC 4566 withdrew. */
    static const char *const names[] = {"audio", "video", "text",    "application", "message",
                                        "image", "data",  "control", NULL};
    uint32_t choice;
    return reader_choice(reader, node, names, &choice) && token_copy(kind, text_of(names[choice]));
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
    if (!reader_media_kind(reader, name, media->kind))
        return false;
    for (const struct allowed_media *other = policy->media; other < media; other++)
        if (strcmp(other->kind, media->kind) == 0)
            return reader_fail(reader, name, "this kind is given twice");
    return read_section(reader, value, &(struct key){.keys = media_keys}, media);
}

static bool read_media(struct reader *reader, const yaml_node_t *node, const struct key *key,
                       void *field)
{
    const struct sdp_policy *policy = field;
    return reader_mapping(reader, node, key, read_kind, field) &&
           (policy->media_count || reader_refuse(reader, node, key->detail));
}

const struct key sdp_keys[] = {
    {"media", read_media, .maximum = MEDIA_KIND_LIMIT,
     .detail = "a mapping of kinds of media, like {audio: {codecs: [AMR-WB, AMR]}}",
     .keys = media_keys, .shape = SHAPE_NAMED},
    {"bandwidth", read_number, offsetof(struct sdp_policy, bandwidth), .minimum = 1,
     .maximum = BANDWIDTH_LIMIT},
    {0},
};

bool read_sdp(struct reader *reader, const yaml_node_t *node, const struct key *key, void *field)
{
    struct sdp_policy *policy = field;
    if (!read_section(reader, node, key, policy))
        return false;
    for (uint32_t i = 0; policy->bandwidth && i < policy->media_count; i++)
        if (policy->media[i].bandwidth > policy->bandwidth)
            return reader_fail(reader, node,
                               "the bandwidth of %s is above that of all streams together",
                               policy->media[i].kind);
    policy->is_set = policy->media_count || policy->bandwidth;
    return true;
}
