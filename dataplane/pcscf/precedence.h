/* What the emergency and priority rules would make of a new request, asked ahead of them and
 * without an edit, for an overloaded worker. */
#pragma once

#include "proxy/proxy.h"

/* `flow` is that of the phone which has sent it, or NULL. */
enum precedence priority_of_request(const struct request *request, const struct flow *flow);
/* Whether the padded start of a stranger's message may be that of an emergency request. */
bool priority_may_be_emergency(const struct proxy *proxy, struct text start);
/* Whether the padded start of a phone's message, which may be anything, shows an INVITE that can be
 * no emergency and have no priority. */
bool priority_is_surely_ordinary(const struct proxy *proxy, const struct flow *flow,
                                 struct text start);
