/* What the operator gets to know of the proxy's messages: incidents, results and traces. */
#pragma once

#include "proxy/proxy.h"

/* Counts a cause that has met a message from `origin`. The message may be malformed. */
void failure_log_arrival(struct proxy *proxy, enum cause cause, const struct sip_message *message,
                         const struct origin *origin);
/* Likewise what its next hop has or has not done. With no cause, `message` is that hop's refusal.
 * It may be NULL. */
void failure_log_outcome(struct proxy *proxy, enum cause cause, const struct sip_message *message,
                         const struct transaction *transaction);

static inline void failure_log_result(struct proxy *proxy, enum sip_method method, unsigned status)
{
    _Static_assert((int)METHOD_COUNT <= RESULT_METHODS, "each method has its results");
    if (status - LEAST_RESULT < RESULT_STATUSES)
        counter_add(&proxy->counters->results[method][status - LEAST_RESULT], 1);
}

/* trace.c: this is called only while the proxy has a tracer. `message` may be a malformed
 * request, or NULL. */
void trace_arrival(struct proxy *proxy, struct text text, const struct sip_message *message,
                   const struct origin *origin);
