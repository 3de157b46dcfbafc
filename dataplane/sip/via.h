/* One Via value (RFC 3261 20.42, RFC 3581). */
#pragma once

#include "sip/uri.h"

/* What our own Via has after its branch, to offer overload control (RFC 7339). */
#define SIP_OVERLOAD_OFFER ";oc;oc-algo=\"loss\""

struct sip_via {
    struct text text; /* the whole value */
    struct text transport;
    struct text host;
    struct text parameters;
    struct text branch;
    struct text received; /* the whole parameter, from its name; empty if there is none */
    struct text rport;    /* likewise */
    uint16_t port;        /* 0 if there is none */
};

/* Takes one value and its comma from a list. False if it is malformed. */
bool sip_via_next(struct text *rest, struct sip_via *via);
/* Whether its host is this address. A name is not. */
static inline bool sip_via_is_from(const struct sip_via *via, const struct ip_address *address)
{
    struct ip_address claimed;
    return ip_parse(via->host, &claimed) && ip_equal(&claimed, address);
}

static inline uint16_t sip_via_port(const struct sip_via *via)
{
    if (via->port)
        return via->port;
    return SIP_TOKEN_IS(via->transport, "tls") ? SIP_DEFAULT_TLS_PORT : SIP_DEFAULT_PORT;
}

/* Equal by value: spacing, case and the order of parameters aside. */
bool sip_via_equal(const struct sip_via *a, const struct sip_via *b);
