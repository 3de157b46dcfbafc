/* Counters summed over the threads. Each thread writes its own, and the control thread adds them.
 */
#pragma once

#include <imsedge/dataplane.h>

/* The counters of every thread of a node. */
struct all_counters {
    const struct counters *control;
    struct dataplane *dataplane;
    unsigned workers;
};

/* `counter` is a member of `all.control`. Returns its sum with the same member of each worker's. */
uint64_t counter_total(struct all_counters all, const _Atomic uint64_t *counter);
