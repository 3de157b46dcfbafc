/* Timers embedded in their objects, started and stopped in constant time. Times are milliseconds.
 * A timer fires no earlier than its deadline and at most one tick after it. One that is further
 * away than a turn of the wheel is passed over once per turn. A wheel belongs to one thread. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum { TIMER_TICK = 8, TIMER_SLOTS = 32768 };

struct timer {
    struct timer *next;
    struct timer **link; /* what points to this timer; NULL while it is stopped */
    uint64_t deadline;
};

struct timer_wheel {
    uint64_t tick;     /* the next one to be run */
    struct timer *due; /* what is left of the slot being run */
    struct timer *slots[TIMER_SLOTS];
};

void timer_wheel_init(struct timer_wheel *wheel, uint64_t now);
/* Stops and returns one timer that is due, or returns NULL. */
struct timer *timer_wheel_expire(struct timer_wheel *wheel, uint64_t now);

static inline void timer_stop(struct timer *timer)
{
    if (!timer->link)
        return;
    *timer->link = timer->next;
    if (timer->next)
        timer->next->link = timer->link;
    timer->link = 0;
}

/* Starts or restarts a timer. */
static inline void timer_start(struct timer_wheel *wheel, struct timer *timer, uint64_t deadline)
{
    timer_stop(timer);
    uint64_t tick = (deadline + TIMER_TICK - 1) / TIMER_TICK;
    struct timer **slot = &wheel->slots[(tick < wheel->tick ? wheel->tick : tick) % TIMER_SLOTS];
    *timer = (struct timer){.next = *slot, .link = slot, .deadline = deadline};
    if (timer->next)
        timer->next->link = &timer->next;
    *slot = timer;
}
