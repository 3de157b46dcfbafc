/* Resource-Priority (RFC 4412), and the reserve that it earns. */
#pragma once

#include "proxy/proxy.h"

/* These return a rank from 1 to PRIORITY_RANKS, or 0 for no priority. */
unsigned priority_rank_with(unsigned so_far, struct text value);
unsigned priority_rank_of(const struct sip_message *message);
unsigned priority_grant_by_dial_string(struct request *request,
                                       const struct priority_policy *policy);

/* The one that a URI dials, or NULL. */
const struct priority_dial_string *priority_dial_string_of(const struct priority_policy *policy,
                                                           const struct sip_uri *uri);
/* What the IBCF's rules would make of a new request, asked ahead of them. */
enum precedence priority_at_border(const struct request *request);
/* Whether its Resource-Priority counts. NULL is our own network. */
bool priority_is_believed_of(const struct border_peer *from);
/* Likewise its "Priority: psap-callback". */
bool priority_callback_is_believed_of(const struct border_peer *from);
/* By the Request-URI alone: an emergency, or a call to somebody who has just had one. */
bool priority_may_be_emergency_at_border(const struct proxy *proxy, const struct border_peer *from,
                                         const struct sip_uri *uri);

/* The last of each table is for emergency and priority, and for dialogs that exist. */
bool pool_is_down_to_reserve(const struct pool *pool);
/* For an initial request with neither. */
enum cause priority_spare_reserve(const struct proxy *proxy);
