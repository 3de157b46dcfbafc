/* Packets that a worker has read ahead of its work. Few drivers can say how long their queue is,
 * and none can choose what it loses, so a queue that has grown is moved here. Each device and each
 * other worker has a lane, and the lanes are served in turn. */
#pragma once

#include "net/stack.h"

struct lane {
    struct rte_mbuf **ring;
    unsigned first; /* 0 while it is empty, so that a light load touches little of the ring */
    unsigned count;
};

/* Packets that it still holds at the end go with their pools. */
struct backlog {
    unsigned count;
    unsigned mask; /* of each ring */
    unsigned lane_count;
    struct lane lanes[INTERFACE_LIMIT + WORKER_LIMIT];
};

/* `backlog` is zeroed. A lane with fewer than `limit` packets, or than a burst, has room for one.
 */
bool backlog_init(struct backlog *backlog, unsigned lanes, unsigned limit);
/* Safe on a zeroed one. */
void backlog_destroy(struct backlog *backlog);

void backlog_add(struct backlog *backlog, struct lane *lane, const struct burst *burst);
void backlog_take(struct backlog *backlog, struct lane *lane, struct burst *burst);
