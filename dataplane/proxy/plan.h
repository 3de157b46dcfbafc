/* From a course to the destinations that a request will try, in order (RFC 3263 4, RFC 2782). */
#pragma once

#include "proxy/names.h"

struct candidate {
    struct destination destination;
    uint16_t entry; /* the configured hop that it is, counted from 1; or 0 */
};

struct plan {
    struct known_name *awaited; /* if it cannot be made until that has been answered */
    unsigned count;
    struct candidate candidates[ATTEMPT_LIMIT];
};

struct proxy;

/* Without a cause, the plan has a candidate or awaits a name. */
enum cause plan_make(struct proxy *proxy, const struct course *course, struct plan *plan);
