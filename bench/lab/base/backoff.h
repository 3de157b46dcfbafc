/* The retransmission timers of RFC 3261 17.1, with T2 as 8*T1. Times are milliseconds. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct backoff {
    uint64_t deadline; /* timer B or F */
    uint32_t interval;
    uint32_t t2;
};

static inline struct backoff backoff_start(uint64_t now, uint32_t t1)
{
    return (struct backoff){.deadline = now + UINT64_C(64) * t1, .interval = t1, .t2 = 8 * t1};
}

/* When to look again, after a sending. An INVITE's interval has no cap. */
static inline uint64_t backoff_next(struct backoff *backoff, uint64_t now, bool is_capped)
{
    uint64_t next = now + backoff->interval;
    if (!is_capped || backoff->interval < backoff->t2)
        backoff->interval *= 2;
    return next < backoff->deadline ? next : backoff->deadline;
}
