/* How much YAML a configuration may be. Beyond these limits libyaml's time would grow with the
 * square of the file's size, or its memory past any need. */
#pragma once

#include <yaml.h>

enum { NESTING_LIMIT = 32 };

/* Of the tokens so far. It starts zeroed. */
struct extent {
    long depth;
    size_t values;
    size_t anchors;
    size_t aliases;
};

/* Counts a token. Returns NULL, or why a file may not have it. */
const char *extent_add(struct extent *extent, const yaml_token_t *token);
