/* From a course to the destinations that a request will try, in order (RFC 3263 4, RFC 2782). */
#pragma once

#include "proxy/names.h"

struct candidate {
    struct destination destination;
    uint16_t entry; /* the configured hop that it is, counted from 1; or 0 */
};

struct plan {
    struct known_name *awaited; /* if it cannot be made until that has been answered */
    bool is_for_sips;           /* names are looked up as if their URIs were SIPS */
    bool needs_protection;      /* see plan_demand_protection */
    unsigned count;
    struct candidate candidates[ATTEMPT_LIMIT];
};

struct proxy;

/* Without a cause, the plan has a candidate or awaits a name. */
enum cause plan_make(struct proxy *proxy, const struct course *course, struct plan *plan);
/* Likewise for a SIPS Request-URI: where a name leaves the transport open, that is TLS
 * (RFC 3261 16.6 step 7). */
enum cause plan_make_for_sips(struct proxy *proxy, const struct course *course, struct plan *plan);

/* Moves the candidates with TLS to the front, in their order. */
void plan_prefer_protection(struct plan *plan);
/* Keeps only the candidates with TLS that are at the front, and refuses if there is none. A plan
 * that awaits a name just notes the demand. */
enum cause plan_demand_protection(struct plan *plan);
