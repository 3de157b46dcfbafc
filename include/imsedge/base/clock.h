/* Monotonic time. Only a thread's main loop reads it; everything else has the time passed in. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <time.h>

static inline uint64_t clock_nanoseconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000000000 + (uint64_t)now.tv_nsec;
}

static inline uint64_t clock_milliseconds(void)
{
    return clock_nanoseconds() / 1000000;
}

/* Milliseconds since 1970, for what others must agree with. It may jump. */
static inline uint64_t clock_calendar(void)
{
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000;
}

/* From the monotonic clock to the calendar. */
static inline uint64_t clock_offset(void)
{
    return clock_calendar() - clock_milliseconds();
}

/* Whether the calendar has jumped since it had this offset, by more than stored times can bear. */
static inline bool clock_has_stepped(uint64_t offset)
{
    const uint64_t step = 5000;
    return clock_offset() - offset + step > 2 * step;
}

struct time_string {
    char string[32];
};

/* RFC 3339 in UTC, of milliseconds since 1970. */
static inline struct time_string calendar_string(uint64_t time)
{
    struct time_string result;
    struct tm calendar;
    size_t length = strftime(result.string, sizeof result.string, "%FT%T",
                             gmtime_r(&(time_t){(time_t)(time / 1000)}, &calendar));
    snprintf(result.string + length, sizeof result.string - length, ".%03uZ",
             (unsigned)(time % 1000));
    return result;
}
