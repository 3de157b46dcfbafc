/* The proxy of a node that is stopping: it takes on nothing that the next run could not finish. */
#pragma once

#include "proxy/proxy.h"

/* For a request that has no transaction, at a stop stage other than STOP_NONE. */
enum cause stop_judge(const struct request *request);

/* Does a bounded part of what `goal` asks of the transactions. `*cursor` is 0 at first, and again
 * after `has_late_request`: what it has passed gets no second look. Returns whether it has been
 * reached. */
bool stop_work_towards(struct proxy *proxy, enum stop_progress goal, uint32_t *cursor);

/* After the last turn: each call that still rings is handed to a successor, or else ended. */
void stop_conclude(struct proxy *proxy);
