/* What lies between the lab and the proxy: seeded loss in both directions, and a queue like a
 * switch's for the frames that a device does not take at once. */
#pragma once

#include <rte_rcu_qsbr.h>

#include "lab/base/chance.h"
#include "lab/base/options.h"
#include "net/stack.h"

struct wire_queue {
    int device_queue;
    uint32_t first;
    uint32_t count;
    struct rte_mbuf **frames;
};

struct wire {
    struct stack *stack;
    struct chance chance;
    double loss; /* a fraction */
    uint32_t capacity;
    struct wire_queue queues[INTERFACE_LIMIT];
    struct rte_rcu_qsbr *turns; /* see unmap_guard.h */
    uint64_t sent;              /* frames that were put on it */
    uint64_t lost;              /* on purpose, either way */
    uint64_t overflowed;        /* the queue was full */
};

/* From now on every frame of `stack` passes here. Destroy the wire after a failure too. */
bool wire_init(struct wire *wire, struct stack *stack, const struct lab_options *options);
void wire_destroy(struct wire *wire);
/* Connects again each memif whose server has gone, and drops what waited for it. The server must be
 * ready: DPDK's driver can abort its process over a client that comes too early. */
void wire_reconnect(struct wire *wire);
/* As stack_receive. */
unsigned wire_receive(struct wire *wire, unsigned port, struct burst *burst);
/* Sends what the devices take. It must be called before the stack has made 2,000 frames. */
void wire_flush(struct wire *wire);
