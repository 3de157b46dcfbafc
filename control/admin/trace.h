/* The one trace that may run: it gives each thread a tracer, and sends what they collect to a
 * client. */
#pragma once

#include <imsedge/messages/trace.h>
#include <imsedge/policy/settings.h>

#include "node/node.h"

struct trace {
    struct node *node;
    struct client *client;                    /* NULL while none runs */
    struct tracer *tracers[WORKER_LIMIT + 1]; /* the control thread's comes after the workers' */
    uint64_t lost;
    uint64_t lost_told;
    char message[TRACED_SIZE_LIMIT];
    char digits[2 * TRACED_SIZE_LIMIT];
};

/* Before the workers' events, which may be about a phone that it has yet to learn of. Returns
 * whether one runs. */
bool trace_tick(struct trace *trace);
/* Once the workers have stopped. */
void trace_destroy(struct trace *trace);
