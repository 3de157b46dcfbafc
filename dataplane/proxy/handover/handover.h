/* The proxy's part in an upgrade: the calls that ring go on in the next run.
 *
 * Such a call is its INVITE's transaction, with all that its role keeps for it. From STOP_ENDING on
 * nothing may change it, as what followed could not be waited for. So its responses and its CANCEL
 * are deferred: kept as they came, for the next run to receive. So is a new request that came by a
 * connection, and will not come again.
 *
 * Each is an item in the proxy's `handover`. These are on the heap, which a worker uses only here.
 */
#pragma once

#include "proxy/proxy.h"

/* Of one worker's deferred messages together, in bytes. */
enum { DEFERRAL_LIMIT = 16 << 20 };

/* The run that stops. With no successor, nothing is fit and nothing is deferred. */

/* For any transaction that is not free. */
enum handover_fitness handover_judge(struct proxy *proxy, struct transaction *transaction);
/* These return whether the message is to be left alone. `invite` may be NULL. */
bool handover_defer_request(const struct request *request);
bool handover_defer_cancel(const struct request *request, struct transaction *invite);
bool handover_defer_response(struct proxy *proxy, struct transaction *client,
                             const struct sip_message *message, const struct origin *origin);
/* If no next run is to follow after all, receives what has been deferred for it. */
void handover_follow_call_off(struct proxy *proxy);
/* Turns each call that is ready into an item, and frees it. */
void handover_save_calls(struct proxy *proxy);

/* The next run. */

/* Before it serves, and once it has its flows. It checks the item, and keeps no pointer to it. */
void handover_take(struct proxy *proxy, struct handover_item *item);
/* As it begins to serve: receives what was deferred, and repeats INVITEs that have no response. */
void handover_resume(struct proxy *proxy);
