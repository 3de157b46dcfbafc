/* Condition variables whose timeouts go by the monotonic clock. Not for workers. */
#pragma once

#include <pthread.h>

#include <imsedge/base/clock.h>

static inline void condition_init(pthread_cond_t *condition)
{
    pthread_condattr_t attributes;
    pthread_condattr_init(&attributes);
    pthread_condattr_setclock(&attributes, CLOCK_MONOTONIC);
    pthread_cond_init(condition, &attributes);
    pthread_condattr_destroy(&attributes);
}

/* With the lock. False once `deadline` has come, which is by clock_milliseconds(). */
static inline bool condition_wait_until(pthread_cond_t *condition, pthread_mutex_t *lock,
                                        uint64_t deadline)
{
    struct timespec until = {(time_t)(deadline / 1000), (long)(deadline % 1000 * 1000000)};
    return pthread_cond_timedwait(condition, lock, &until) == 0;
}
