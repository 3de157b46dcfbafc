/* A flow's secret tells a phone from other hosts at its address, when it sends from another port or
 * connection than the one that it has registered by (TS 33.203 N.2.1.1 note 5). It is in nat.c.
 *
 * The phone alone gets it, as a parameter of URIs that it will put into Route, and it never goes on
 * to the core. The flow token would not do, as the other party to a call sees that.
 *
 * Format 1 is the parameter "fs": 16 bytes in hexadecimal. They are the flow's index (4) and
 * generation (4), big-endian, and a MAC (8) over those. */
#pragma once

#include "proxy/proxy.h"

/* Writes the URI parameter with its semicolon, or nothing for a flow that has no secret. */
void flow_secret_put(struct builder *out, struct proxy *proxy, const struct flow *flow);
/* Adds it to the Service-Route of a 2xx to REGISTER. */
void flow_secret_hand_out(struct response *response, const struct flow *flow);
/* The flow at the origin's address whose secret is in this request's Route; or NULL. */
struct flow *flow_secret_owner(struct proxy *proxy, const struct sip_message *request,
                               const struct origin *origin);
