/* RFC 7339 as a client: the share of our requests that each next hop has asked us to hold back.
 * Each worker learns it from the responses to its own requests. */
#pragma once

#include "proxy/transaction/transaction.h"

enum { THROTTLE_SETS = 256, THROTTLE_WAYS = 4 };

struct throttle {
    struct endpoint hop;
    uint8_t reduction; /* percent */
    uint16_t owed;     /* hundredths of a request that should have been held back */
    uint64_t sequence; /* in hundred-thousandths */
    uint64_t expires;
};

/* Zeroed, it is empty. In a full set the entry that would expire first gives way. */
struct throttles {
    uint64_t last_expiry;
    struct throttle sets[THROTTLE_SETS][THROTTLE_WAYS];
};

struct proxy;

/* From our Via in a response that belongs to a request which went to `hop`. */
void throttle_learn(struct proxy *proxy, const struct hop *hop, const struct sip_via *via,
                    const struct origin *origin);
/* Counts a request for `hop`, and says whether it is to be held back. `transaction` is NULL for an
 * ACK. Only new work ever is, and none that is an emergency, has priority or is our own. */
bool throttle_holds_back(struct proxy *proxy, const struct hop *hop,
                         const struct transaction *transaction);
