#include "config/extent.h"

#include <imsedge/base/text.h>

enum {
    VALUE_LIMIT = 8000000, /* above the most lines, prefixes and users together */
    VALUE_SIZE_LIMIT = 4096,
    ANCHOR_LIMIT = 1000,
    ANCHOR_SIZE_LIMIT = 100,
    ALIAS_LIMIT = 200000,
};

/* The others, such as !include, !env and !!binary, ask for something that would not be done. */
static bool is_idle_tag(const yaml_token_t *token)
{
    static const char *const types[] = {"str", "int", "bool", "seq", "map"};
    if (strcmp((const char *)token->data.tag.handle, "!!") != 0)
        return false;
    for (size_t i = 0; i < LENGTH_OF(types); i++)
        if (strcmp((const char *)token->data.tag.suffix, types[i]) == 0)
            return true;
    return false;
}

/* Each place for a value is counted, whether or not anything is written there. */
static const char *add_values(struct extent *extent, size_t count)
{
    extent->values += count;
    if (extent->values > VALUE_LIMIT)
        return "there may be 8,000,000 keys and values in all. Move prefixes to a numbers_file";
    return NULL;
}

static const char *add_anchor(struct extent *extent, const yaml_token_t *token)
{
    if (strlen((const char *)token->data.anchor.value) > ANCHOR_SIZE_LIMIT)
        return "an anchor's name may have 100 bytes";
    return ++extent->anchors > ANCHOR_LIMIT ? "there may be 1,000 anchors" : NULL;
}

const char *extent_add(struct extent *extent, const yaml_token_t *token)
{
    switch (token->type) {
    case YAML_BLOCK_SEQUENCE_START_TOKEN:
    case YAML_BLOCK_MAPPING_START_TOKEN:
    case YAML_FLOW_SEQUENCE_START_TOKEN:
    case YAML_FLOW_MAPPING_START_TOKEN:
        if (++extent->depth > NESTING_LIMIT)
            return "lists and mappings may be nested 32 deep. Is a bracket not closed?";
        return add_values(extent, 1);
    case YAML_BLOCK_END_TOKEN:
    case YAML_FLOW_SEQUENCE_END_TOKEN:
    case YAML_FLOW_MAPPING_END_TOKEN:
        extent->depth -= extent->depth > 0;
        return NULL;
    case YAML_KEY_TOKEN:
        return add_values(extent, 2);
    case YAML_BLOCK_ENTRY_TOKEN:
    case YAML_FLOW_ENTRY_TOKEN:
        return add_values(extent, 1);
    case YAML_SCALAR_TOKEN:
        if (token->data.scalar.length > VALUE_SIZE_LIMIT)
            return "a value may have 4,096 bytes. Is a quote not closed, or a list without dashes?";
        return NULL;
    case YAML_ANCHOR_TOKEN:
        return add_anchor(extent, token);
    case YAML_ALIAS_TOKEN:
        return ++extent->aliases > ALIAS_LIMIT ? "there may be 200,000 aliases" : NULL;
    case YAML_TAG_TOKEN:
        if (is_idle_tag(token))
            return NULL;
        return "tags such as !include are not supported. Put a value that starts with ! in quotes";
    case YAML_TAG_DIRECTIVE_TOKEN:
        return "%TAG is not supported. Remove the line";
    default:
        return NULL;
    }
}
