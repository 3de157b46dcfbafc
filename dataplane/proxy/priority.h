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
/* The last of each table is for emergency and priority, and for dialogs that exist. */
bool pool_is_down_to_reserve(const struct pool *pool);
bool transactions_are_down_to_reserve(const struct proxy *proxy);
/* For an initial request with neither. */
enum cause priority_spare_reserve(const struct proxy *proxy);
