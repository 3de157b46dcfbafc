/* How a polling thread waits when it has nothing to do. A short sleep also lets the next burst
 * grow, which is what makes batched crypto cheap; a long silence earns longer sleeps. */
#pragma once

#include <stdbool.h>
#include <time.h>

#include <rte_pause.h>

struct idle {
    bool spin;
    unsigned empty_turns;
};

static inline void idle_after_turn(struct idle *idle, unsigned work)
{
    enum { SHORT_SLEEP = 20000, LONG_SLEEP = 1000000, SHORT_SLEEPS = 1000 };
    if (work) {
        idle->empty_turns = 0;
    } else if (idle->spin) {
        rte_pause();
    } else {
        idle->empty_turns += idle->empty_turns < SHORT_SLEEPS;
        nanosleep(&(struct timespec){.tv_nsec = idle->empty_turns < SHORT_SLEEPS ? SHORT_SLEEP
                                                                                 : LONG_SLEEP},
                  NULL);
    }
}
