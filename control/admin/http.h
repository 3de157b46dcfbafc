/* /metrics and /health, read-only, from the control loop. */
#pragma once

#include <event2/buffer.h>

#include "node/node.h"

struct http;

/* Sets `*http`, which stays NULL if there is to be none. Stop it after a failure too. */
bool http_start(struct http **http, struct node *node, struct failure *failure);
/* Takes NULL too. */
void http_stop(struct http *http);

/* metrics.c: the text format of Prometheus. Names are released interface: see docs/monitoring.md.
 */
void metrics_write(struct node *node, struct evbuffer *out);
