/* /metrics and /health, read-only, from the control loop. */
#pragma once

#include <event2/buffer.h>

#include "node.h"

/* Sets the node's `http`, which stays NULL if there is to be none. */
bool http_start(struct node *node, struct failure *failure);
/* Takes NULL too. */
void http_stop(struct http *http);

/* metrics.c: the text format of Prometheus. Names are released interface: see docs/monitoring.md.
 */
void metrics_write(struct node *node, struct evbuffer *out);
