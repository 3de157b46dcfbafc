/* The transport that runs on a worker's stack. The unit tests link another in its place. */
#pragma once

#include "esp/queue.h"
#include "sip/scanner.h"
#include "transport/flow.h"
#include "transport/stream/streams.h"
#include "transport/transport.h"

/* In a dry run messages are written here in turn, and are traced in place of being sent. */
struct offline_buffers {
    unsigned opened;
    struct sip_buffer list[4];
};

struct transport {
    bool has_several_roles;          /* which may send to each other */
    struct offline_buffers *offline; /* or NULL */
    struct departure_observer observer;
    struct stack *stack;
    struct flows *flows;
    struct esp_engine *engine;
    struct burst plain; /* datagrams that go to IP together */
    struct esp_queue sealing;
    struct streams streams;
};

/* Sends a message that another worker has handed over at STAGE_STREAM. */
void transport_take_over(struct transport *transport, struct rte_mbuf *packet);
/* Has TCP send what was written, and sends the datagrams that are waiting for a full burst. */
void transport_flush(struct transport *transport);
