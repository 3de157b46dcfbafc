/* From a routing to the destinations that a request will try, in order (RFC 3263 4, RFC 2782). */
#pragma once

#include "proxy/routing/names.h"

struct candidate {
    struct destination destination;
    uint16_t entry; /* the configured hop that it is, counted from 1; or 0 */
};

struct candidate_hops {
    struct known_name *awaited; /* if it cannot be made until that has been answered */
    bool is_for_sips;           /* names are looked up as if their URIs were SIPS */
    bool needs_protection;      /* see candidates_demand_protection */
    unsigned count;
    struct candidate candidates[ATTEMPT_LIMIT];
};

struct proxy;

/* Without a cause, the hops has a candidate or awaits a name. */
enum cause candidates_make(struct proxy *proxy, const struct routing *routing,
                           struct candidate_hops *hops);
/* Likewise for a SIPS Request-URI: where a name leaves the transport open, that is TLS
 * (RFC 3261 16.6 step 7). */
enum cause candidates_make_for_sips(struct proxy *proxy, const struct routing *routing,
                                    struct candidate_hops *hops);

/* Moves the candidates with TLS to the front, in their order. */
void candidates_prefer_protection(struct candidate_hops *hops);
/* Keeps only the candidates with TLS that are at the front, and refuses if there is none. A hops
 * that awaits a name just notes the demand. */
enum cause candidates_demand_protection(struct candidate_hops *hops);
