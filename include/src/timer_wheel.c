#include <imsedge/base/timer_wheel.h>

#include <string.h>

void timer_wheel_init(struct timer_wheel *wheel, uint64_t now)
{
    memset(wheel, 0, sizeof *wheel);
    wheel->tick = now / TIMER_TICK;
}

struct timer *timer_wheel_expire(struct timer_wheel *wheel, uint64_t now)
{
    for (;;) {
        while (wheel->due) {
            struct timer *timer = wheel->due;
            timer_stop(timer);
            if (timer->deadline <= now)
                return timer;
            timer_start(wheel, timer, timer->deadline);
        }
        if (wheel->tick > now / TIMER_TICK)
            return NULL;
        struct timer **slot = &wheel->slots[wheel->tick++ % TIMER_SLOTS];
        wheel->due = *slot;
        *slot = NULL;
        if (wheel->due)
            wheel->due->link = &wheel->due;
    }
}
