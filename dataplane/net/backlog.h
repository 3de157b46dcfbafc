/* Packets that a worker has read ahead of its work. Few drivers can say how long their queue is,
 * and none can choose what it loses, so a queue that has grown is moved here. Each device and each
 * other worker has a lane, and the lanes are served in turn. */
#pragma once

#include "net/stack.h"

struct lane {
    struct rte_mbuf *first; /* linked by `next` */
    struct rte_mbuf *last;
    unsigned count;
};

/* Zeroed, it is empty. Packets that it still holds at the end go with their pools. */
struct backlog {
    unsigned count;
    struct lane lanes[INTERFACE_LIMIT + WORKER_LIMIT];
};

static inline void backlog_add(struct backlog *backlog, struct lane *lane,
                               const struct burst *burst)
{
    for (unsigned i = 0; i < burst->count; i++) {
        *(lane->count++ ? &lane->last->next : &lane->first) = burst->packets[i];
        lane->last = burst->packets[i];
    }
    backlog->count += burst->count;
}

static inline void backlog_take(struct backlog *backlog, struct lane *lane, struct burst *burst)
{
    for (burst->count = 0; lane->count && burst->count < BURST; lane->count--) {
        struct rte_mbuf *packet = burst->packets[burst->count++] = lane->first;
        lane->first = packet->next;
        packet->next = NULL;
    }
    backlog->count -= burst->count;
}
