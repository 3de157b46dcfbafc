/* The steady clock, on which durations are measured. Within a run it is the monotonic clock and a
 * constant. A later run, or a standby, goes on from the last moment that it finds. */
#pragma once

#include "store/serializer.h"

enum { CLOCK_STEP = 50 }; /* milliseconds: a smaller change of the skew is none */

/* One reading of every clock, in milliseconds. */
struct moment {
    uint64_t steady;
    uint64_t monotonic;
    uint64_t calendar;
    uint64_t uptime; /* CLOCK_BOOTTIME */
    uint64_t boot;   /* a hash of the kernel's boot id; 0 if that is not known */
};

/* The present, on a steady clock that starts at the calendar. */
struct moment moment_first(void);
/* Moves a moment of this run on to the present. */
void moment_advance(struct moment *moment);
/* What the steady clock of `earlier`, from any run, shows at `now`. Only if the two are not from
 * one boot of one machine does the calendar have to be trusted. */
uint64_t moment_steady_since(const struct moment *earlier, const struct moment *now);

/* The steady clock less the calendar, modulo 2^64. A step of the calendar changes it. */
static inline uint64_t moment_skew(const struct moment *moment)
{
    return moment->steady - moment->calendar;
}

/* Whether two readings, or two skews, are more than `tolerance` apart. */
static inline bool times_differ(uint64_t a, uint64_t b, uint64_t tolerance)
{
    return a - b + tolerance > 2 * tolerance;
}

void serialize_moment(struct serializer *serializer, struct moment *moment);
