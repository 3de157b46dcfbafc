/* The transport that runs on a worker's stack. The unit tests link another in its place. */
#pragma once

#include "esp/queue.h"
#include "proxy/flow.h"
#include "proxy/transport.h"

struct transport {
    struct stack *stack;
    struct flows *flows;
    struct esp_engine *engine;
    struct esp_queue sealing;
};

/* Seals what is waiting for a full burst. */
void transport_flush(struct transport *transport);
