/* How a polling thread waits when it has nothing to do. A short sleep also lets the next burst
 * grow, which is what makes batched crypto cheap; a long silence earns longer sleeps. */
#pragma once

#include <stdbool.h>
#include <time.h>

#include <rte_pause.h>

struct idle {
    bool spin;
    long sleep; /* nanoseconds; 0 while there is work */
};

static inline void idle_after_turn(struct idle *idle, unsigned work)
{
    enum { SHORTEST = 20000, LONGEST = 1000000 };
    if (work) {
        idle->sleep = 0;
    } else if (idle->spin) {
        rte_pause();
    } else {
        idle->sleep = idle->sleep ? 2 * idle->sleep : SHORTEST;
        if (idle->sleep > LONGEST)
            idle->sleep = LONGEST;
        nanosleep(&(struct timespec){.tv_nsec = idle->sleep}, NULL);
    }
}
