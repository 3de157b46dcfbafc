/* The CPU time of the processes that --watch names. */
#pragma once

#include "lab/base/lab.h"

/* Nanoseconds. */
struct cpu_sample {
    uint64_t all;
    uint64_t control; /* of the first one's main thread */
};

struct cpu_sample watch_sample(struct lab *lab);
