/* The causes of cause_list.h as an enumeration, and what is known about each. */
#pragma once

#include <stdint.h>

enum cause {
    CAUSE_NONE,
#define CAUSE(symbol, name, status, phrase, meaning) CAUSE_##symbol,
#include <imsedge/cause_list.h>
#undef CAUSE
    CAUSE_COUNT
};

struct cause_description {
    const char *name;
    uint16_t status; /* of the response to a request; 0 where none is sent */
    const char *phrase;
    const char *meaning;
};

const struct cause_description *cause_describe(enum cause cause);
