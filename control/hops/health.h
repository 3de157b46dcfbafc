/* The health of next hops, each an address, a port and a transport. It comes from OPTIONS to the
 * configured hops and to the S-CSCFs that phones are registered with, and from the trouble that
 * workers meet. Workers are told of each hop that is not up, and try it last. */
#pragma once

#include "config/settings/health.h"
#include "dns/cache.h"
#include "sip/message.h"

/* The second is for hops that are watched only for their trouble. */
enum { WATCHED_ROUTE_LIMIT = 128, UNLISTED_HOP_LIMIT = 128 };

enum { ALL_REALMS = UINT8_MAX + 1 };

/* The first hop of a Service-Route. */
struct watched_route {
    uint64_t until;
    struct destination destination; /* where it has no name */
    struct hop_name name;
};

struct probed_hop {
    struct hop_health health;
    bool is_used; /* this place in the table */
    bool is_wanted;
    bool is_due;
    bool is_asked;
    bool has_answered;
    bool is_listed;  /* in the configuration or a Service-Route, as of the latest round */
    bool is_suspect; /* its trouble counts against it */
    uint8_t checked; /* enum hop_state, by its health checks alone */
    uint32_t failures;
    uint64_t doubted_until; /* it has had trouble, and has answered no check since; or 0 */
    uint64_t resting_until; /* or 0 */
    uint64_t untold;        /* a bit per worker that has an earlier state */
};

struct health {
    /* Set before health_init. */
    const struct policy *policy;
    const struct health_settings *settings;
    struct command_queue *command_queue;
    struct dns_cache *dns_cache;
    const struct sip_scanner *scanner;
    struct random_stream *random;

    uint64_t now;
    uint64_t next_round;
    uint64_t next_lapse; /* of any hop's doubt or rest */
    bool has_work;
    unsigned route_count;
    struct watched_route routes[WATCHED_ROUTE_LIMIT];
    struct probed_hop hops[PROBED_HOP_LIMIT];
};

void health_init(struct health *health, uint64_t now);
/* Sends the checks that are due, and tells the workers of each change. */
void health_tick(struct health *health, uint64_t now);
/* Past the limit, a route is not checked. */
void health_watch(struct health *health, const struct sip_uri *route, uint64_t until);
/* A check's response or timeout. The caller gives the request back. */
void health_take_outcome(struct health *health, const struct local_request *local_request);
/* Past the limit, trouble with a hop that is not listed is ignored. */
void health_take_trouble(struct health *health, const struct hop_trouble *trouble);
/* Ends the rests that Retry-After has asked for, of the hops in a realm or in ALL_REALMS. */
void health_end_rests(struct health *health, unsigned realm);
