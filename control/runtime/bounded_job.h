/* Work that is waited for, but only so long: a disk or the C library's resolver may hang. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Has a thread call `work` with a copy of the `size` bytes at `state`, and copies the result back.
 * False if that has taken `patience` milliseconds: the thread then goes on alone, so the state must
 * point to nothing that is freed. With a patience of 0, or no thread, the caller does the work. */
bool bounded_job_run(void (*work)(void *state), void *state, size_t size, uint32_t patience);
