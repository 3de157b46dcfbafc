/* When a worker sheds work, and how much one source or phone may ask of it. */
#pragma once

#include <imsedge/base/address.h>

/* Times are milliseconds. Rates are requests a second, and 0 is no limit. */
struct overload_policy {
    bool enabled;     /* shedding for the backlog; the limits hold without it too */
    bool feedback;    /* RFC 7339, in both directions */
    uint32_t backlog; /* packets that may wait in a worker */
    uint32_t patience;
    uint32_t refusals; /* what shedding may cost, in refusals for each 100 requests admitted */
    uint32_t least_retry_after;
    uint32_t retry_spread;
    bool retry_after_to_neighbours;
    uint32_t phone_rate;
    uint32_t source_rate;
    uint32_t emergency_rate;
    uint32_t burst; /* how long a rate's requests may be saved up for */
    uint32_t connections_per_source;
    uint32_t ipv6_prefix;
};

enum { USUAL_BACKLOG = 2048 };

/* The buffers that each worker has for its backlog, beyond dataplane.buffers. */
static inline uint32_t backlog_buffers(uint32_t buffers)
{
    return buffers / 2 > USUAL_BACKLOG ? buffers / 2 : USUAL_BACKLOG;
}

/* What the limits take for one source: an IPv4 address, or an IPv6 prefix. */
static inline struct ip_address source_of(const struct ip_address *address, unsigned ipv6_prefix)
{
    struct ip_address source = *address;
    if (ip_family(address) == FAMILY_IPV4)
        return source;
    for (unsigned byte = ipv6_prefix / 8; byte < sizeof source.bytes; byte++)
        source.bytes[byte] &= (uint8_t)(byte == ipv6_prefix / 8 ? 0xff00 >> ipv6_prefix % 8 : 0);
    return source;
}
