/* The one model of the node's health. Four times a second, and whenever the operator asks, it looks
 * at every part and lists its findings. It tells the workers, systemd and the log; /health, the
 * metrics and "ctl status" read the list. It belongs to the control thread.
 *
 * A new reason takes a row in imsedge/messages/health.h, and a call of node_health_report() in
 * own_health.c or neighbour_health.c. */
#pragma once

#include <imsedge/base/failure.h>
#include <imsedge/messages/health.h>

#include "node/pools.h"

/* Past the limits a reason is still known, and only its text is left out. */
enum { FINDINGS_PER_REASON = 4, FINDING_SIZE = 400 };

struct health_finding {
    enum health_reason reason;
    char text[FINDING_SIZE]; /* printable */
};

/* A count of refusals, as it was last seen. */
struct refusal_watch {
    uint64_t refusals;
    uint64_t recent_until; /* the latest count as recent until then */
    uint64_t level;        /* of a pool: its use when it refused; 0 once it has had room since */
};

enum { OWN_REFUSAL_COUNT = 13 }; /* see own_health.c */

struct node_health {
    uint64_t now;
    uint64_t reasons;
    unsigned count;
    struct health_finding findings[REASON_COUNT * FINDINGS_PER_REASON];

    struct refusal_watch pools[NODE_POOL_COUNT][WORKER_LIMIT];
    struct refusal_watch own_refusals[OWN_REFUSAL_COUNT];

    struct event *timer;
    uint64_t logged;          /* the reasons that the log knows of */
    uint64_t announced;       /* and systemd */
    uint64_t watchdog_period; /* 0 where systemd keeps no watchdog */
    uint64_t next_watchdog;
};

struct node;

/* Once the node has its loop. Stop it after a failure too. */
bool node_health_start(struct node *node);
void node_health_stop(struct node *node);

/* Looks at every part now. The result lasts until the loop's next turn. */
const struct node_health *node_health_assess(struct node *node);

/* Whether it should be sent new work; and whether it can get well without a restart. */
static inline bool node_is_ready(const struct node_health *health)
{
    return reasons_effect(health->reasons) < EFFECT_UNREADY;
}

static inline bool node_is_live(const struct node_health *health)
{
    return reasons_effect(health->reasons) < EFFECT_DEAD;
}

/* For the two files that look at the parts. */

__attribute__((format(printf, 3, 4))) void
node_health_report(struct node_health *health, enum health_reason reason, const char *format, ...);
/* own_health.c: the node's threads, links, disks, store and tables. */
void own_health_examine(struct node *node);
/* neighbour_health.c: hops, DNS, policy servers and gateways, of a node that serves. */
void neighbour_health_examine(struct node *node);
