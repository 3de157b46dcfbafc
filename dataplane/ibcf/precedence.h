/* What the emergency and priority rules would make of a new request, asked ahead of them and
 * without an edit, for an overloaded worker. `from` is NULL for our own network. */
#pragma once

#include "proxy/proxy.h"

enum precedence border_precedence(const struct request *request, const struct flow *flow);
/* The service's URN, or empty if the Request-URI is no emergency. */
struct text border_emergency_service(const struct ibcf_policy *policy,
                                     const struct border_peer *from, const struct sip_uri *uri);
/* Whether the sender's Resource-Priority counts, and its "Priority: psap-callback". */
bool priority_is_believed_of(const struct border_peer *from);
bool priority_callback_is_believed_of(const struct border_peer *from);
/* Whether the padded start of a message, which may be anything, shows a new call that can be no
 * emergency and have no priority. */
bool border_is_surely_ordinary(const struct proxy *proxy, const struct border_peer *from,
                               struct text start);
