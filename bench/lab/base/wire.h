/* What lies between the lab and the proxy: seeded loss in both directions, and a queue like a
 * switch's for the frames that a device does not take at once. */
#pragma once

#include "lab/base/chance.h"
#include "lab/base/options.h"
#include "net/stack.h"

struct wire_queue {
    int device_queue;
    uint32_t first;
    uint32_t count;
    struct rte_mbuf **frames;
};

/* Is shown the frames that a device gives or is offered. With a NULL `see` nobody is. */
struct wire_tap {
    void (*see)(void *context, unsigned port, struct rte_mbuf *frame, bool is_sent);
    void *context;
};

struct wire {
    struct stack *stack;
    struct chance chance;
    double loss; /* a fraction */
    uint32_t capacity;
    struct wire_queue queues[INTERFACE_LIMIT];
    struct wire_tap tap;
    uint64_t sent;       /* frames that were put on it */
    uint64_t lost;       /* on purpose, either way */
    uint64_t overflowed; /* the queue was full */
};

/* From now on every frame of `stack` passes here. Destroy the wire after a failure too. */
bool wire_init(struct wire *wire, struct stack *stack, const struct lab_options *options);
void wire_destroy(struct wire *wire);
/* Connects again each memif whose server has gone, and drops what waited for it. */
void wire_reconnect(struct wire *wire);
/* As stack_receive. */
unsigned wire_receive(struct wire *wire, unsigned port, struct burst *burst);
/* Sends what the devices take. It must be called before the stack has made 2,000 frames. */
void wire_flush(struct wire *wire);
