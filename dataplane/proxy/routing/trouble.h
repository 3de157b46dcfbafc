/* What ordinary requests show of a next hop between two health checks. A worker acts on it for the
 * request in hand, and tells the control thread, which sets the hop's health for all workers. */
#pragma once

#include "proxy/proxy.h"

/* An ICMP error quotes the start of a UDP payload of ours, which was sent to `hop` (RFC 3261 18.4).
 * Returns the worker that it belongs to, having handled it if that is this one. */
unsigned trouble_take_icmp(struct proxy *proxy, const struct endpoint *hop, struct text quoted);
/* A branch that is pending has this 503. */
void trouble_take_503(struct proxy *proxy, const struct transaction *client,
                      const struct sip_message *response);
/* A branch that took TCP for its size has had no response. */
void trouble_take_silence(struct proxy *proxy, const struct transaction *client);

/* Whether large requests for a UDP hop had better not take TCP. */
static inline bool trouble_bars_tcp(const struct proxy *proxy, const struct hop *hop)
{
    if (!proxy->hops.ailing_count || hop->is_flow)
        return false;
    struct destination over_tcp = {hop->endpoint, TRANSPORT_TCP, hop->realm};
    return names_health_of(&proxy->hops, &over_tcp) != HOP_UP;
}
