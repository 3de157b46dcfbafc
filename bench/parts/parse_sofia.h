/* sofia-sip's side of the parser benchmark, apart because its names clash with ours. */
#pragma once

#include <imsedge/base/text.h>

/* The decoded fields, printed in one line for comparison. */
struct routing_fields {
    char text[1024];
};

/* `fields` is NULL while it is being timed. */
bool parse_with_sofia(const void *unused, struct text text, struct routing_fields *fields);
