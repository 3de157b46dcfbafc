/* Session timers at a proxy: RFC 4028 8, for TS 24.229 5.2.7.2, 5.2.8.3, 5.10.2.2 and 5.10.3.2. */
#pragma once

#include "proxy/proxy.h"

enum { LEAST_INTERVAL = 90, LONGEST_INTERVAL = 24 * 3600 }; /* seconds */

/* For an INVITE or an UPDATE. */
enum cause session_timer_request(struct request *request, const struct session_timer_policy *policy,
                                 struct marks marks);
/* Returns the interval in seconds that a 2xx to INVITE or UPDATE sets, or 0. */
uint32_t session_timer_of(const struct response *response);
/* Adds it to a 2xx from a side that has no timers. */
void session_timer_complete(struct response *response);

/* The header of a 422. */
void session_timer_put_minimum(struct builder *out, const struct session_timer_policy *policy);
