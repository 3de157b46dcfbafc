/* How a polling thread waits when it has nothing to do. A short sleep also lets the next burst
 * grow, which is what makes batched crypto cheap; a long silence earns longer sleeps. */
#pragma once

#include <stdbool.h>
#include <time.h>

#include <rte_pause.h>

struct idle {
    bool spin;
    long sleep;     /* nanoseconds; 0 while there is work */
    unsigned rests; /* of the usual length, in a row */
};

static inline void idle_after_turn(struct idle *idle, unsigned work)
{
    /* In a virtual machine, waking every millisecond takes 2% of a core. */
    enum { SHORTEST = 20000, USUAL = 1000000, LONGEST = 4000000, USUAL_RESTS = 100 };
    if (work) {
        idle->sleep = idle->rests = 0;
    } else if (idle->spin) {
        rte_pause();
    } else {
        idle->sleep = idle->sleep ? 2 * idle->sleep : SHORTEST;
        if (idle->sleep > USUAL) {
            idle->rests += idle->rests < USUAL_RESTS;
            idle->sleep = idle->rests < USUAL_RESTS ? USUAL : LONGEST;
        }
        nanosleep(&(struct timespec){.tv_nsec = idle->sleep}, NULL);
    }
}
