/* The causes of cause_list.h as an enumeration, and what is known about each. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum cause {
    CAUSE_NONE,
#define CAUSE(symbol, name, status, phrase, meaning, cure) CAUSE_##symbol,
#include <imsedge/base/cause_list.h>
#undef CAUSE
    CAUSE_COUNT
};

struct cause_description {
    const char *name;
    uint16_t status; /* of the response to a request; 0 where none is sent */
    const char *phrase;
    const char *meaning;
    const char *cure;
};

const struct cause_description *cause_describe(enum cause cause);

/* Any link has other hosts' multicast on it. That is counted, but no news. */
static inline bool cause_is_noise(enum cause cause)
{
    return cause == CAUSE_NOT_FOR_US || cause == CAUSE_PROTOCOL_UNSUPPORTED;
}
