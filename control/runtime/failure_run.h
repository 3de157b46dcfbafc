/* Tells a server that fails every request from one that refuses this or that. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* Zeroed, nothing has failed. */
struct failure_run {
    uint64_t length;
    uint64_t latest; /* milliseconds */
};

static inline void failure_run_note(struct failure_run *run, bool has_failed, uint64_t now)
{
    run->length = has_failed ? run->length + 1 : 0;
    run->latest = now;
}

/* It ends by itself, as the server may be sent nothing more. */
static inline bool failure_run_is_long(const struct failure_run *run, uint64_t now)
{
    enum { LONG_RUN = 3, MEMORY = 60000 };
    return run->length >= LONG_RUN && now < run->latest + MEMORY;
}
