/* Next hops, as both planes speak of them: by address or by name (RFC 3263), alone or
 * in a configured group. */
#pragma once

#include <imsedge/policy/settings.h>

enum {
    TARGET_LIMIT = 16,   /* of one name */
    HOP_GROUP_LIMIT = 8, /* hops in one configured list */
    CONFIGURED_HOP_LIMIT = 1024,
    HOP_TABLE_SIZE = 2 * CONFIGURED_HOP_LIMIT, /* with those that reloads have retired */
    ATTEMPT_LIMIT = 11,                        /* destinations that one request is sent to */
    PROBED_HOP_LIMIT = CONFIGURED_HOP_LIMIT + 256,
    HOP_URI_SIZE =
        256 + 16 + 64, /* with its brackets, "lr" and "orig", and padded for the SIP decoders */
};

/* All that RFC 3263 reads from a URI. */
struct hop_name {
    uint16_t port;     /* 0 leaves it to SRV */
    uint8_t transport; /* enum transport_kind */
    uint8_t realm;
    bool transport_is_open;      /* NAPTR and SRV may choose another, though TLS stays TLS */
    uint8_t length;              /* 0 for no name */
    char host[DOMAIN_NAME_SIZE]; /* in lower case, and terminated */
};

/* The bytes that tell names apart. */
static inline struct text hop_name_bytes(const struct hop_name *name)
{
    return (struct text){(const char *)name, offsetof(struct hop_name, host) + name->length};
}

/* RFC 2782: lower ranks come first, and within a rank the weights share the requests. */
struct share {
    uint32_t rank;
    uint32_t weight; /* at least 1 */
};

/* Times are those of the monotonic clock. */
struct resolution {
    uint64_t refresh_at; /* whoever uses it from then on asks again, without waiting */
    uint64_t expires;
    uint32_t count;
    struct destination targets[TARGET_LIMIT];
    struct share shares[TARGET_LIMIT];
};

/* A worker owns it, but leaves it alone from EVENT_RESOLVE until COMMAND_RESOLVED, which always
 * follows. */
struct name_query {
    struct name_query *next; /* the control thread's */
    uint32_t worker;
    struct hop_name name;
    struct resolution answer;
};

struct configured_hop {
    struct hop_name name;
    struct destination destination; /* where it has no name */
    struct share share;
    bool is_retired;          /* no list has it, but a request from before a reload may */
    char route[HOP_URI_SIZE]; /* "<URI;lr>" if requests for it get a Route, and else empty */
};

/* A run of the policy's hops. */
struct hop_group {
    uint16_t first;
    uint16_t count;
};

/* Where a request may go: its own next hop if it has one, and then the hops of `group`. */
struct routing {
    /* Its own next hop, with `is_direct`. Otherwise the neighbour that has served this phone or
     * dialog: that comes first if it is a candidate, and stands in for a name with no address.
     * The port is 0 for none. Its realm is that of the whole routing. */
    struct destination known;
    bool is_direct;
    bool drops_routes;    /* a hop of the group gets no Route but its own */
    bool spares_the_dead; /* it is not sent at all if every candidate is HOP_LOST */
    struct hop_group group;
    struct hop_name name;
};

/* What OPTIONS and other requests have shown. */
enum hop_state {
    HOP_UP,
    HOP_AILING,  /* it answers 503, or has never answered and may just not do OPTIONS */
    HOP_LOST,    /* it did answer, and has fallen silent */
    HOP_RESTING, /* it has asked for no new requests for a while (RFC 3261 21.5.4) */
};

/* What a worker has seen of a hop between two health checks. */
enum hop_trouble_kind {
    TROUBLE_UNREACHABLE, /* ICMP has refused a request */
    TROUBLE_SILENT,      /* a request that took TCP for its size has had no response */
    TROUBLE_RETRY_AFTER,
};

struct hop_trouble {
    struct destination destination;
    uint8_t kind;     /* enum hop_trouble_kind */
    uint16_t seconds; /* of a Retry-After */
};

struct hop_health {
    struct destination destination;
    uint8_t state; /* enum hop_state */
};

static inline bool destination_equal(const struct destination *a, const struct destination *b)
{
    return a->transport == b->transport && a->realm == b->realm &&
           endpoint_equal(&a->endpoint, &b->endpoint);
}
