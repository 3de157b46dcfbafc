/* Proves each registered phone reachable: the core sends it an OPTIONS along its Path, which it
 * must get and answer over the SAs that it has. A phone that fails is tried again, for 64*T1. */
#pragma once

#include "lab/phones/phone.h"

struct sweep {
    struct lab *lab;
    uint32_t *waiting; /* a ring of the phones that are yet to be tried */
    uint32_t first;
    uint32_t count;
    uint32_t in_flight;
    uint32_t phones;
    uint32_t reached;
    uint32_t departed; /* de-registered before their turn */
    uint64_t failed_tries;
    uint64_t started; /* milliseconds; 0 before the first sweep */
    uint64_t latest_reached;
    char first_failure[REMARK_SIZE];
};

struct sweep *sweep_create(struct lab *lab);
void sweep_destroy(struct sweep *sweep);
/* None is running. It takes the place of the one before. */
void sweep_start(struct sweep *sweep);
void sweep_turn(struct sweep *sweep);
void sweep_note(struct sweep *sweep, const struct phone *phone, struct ending ending);
/* Null if there has been none. */
json_t *sweep_describe(const struct sweep *sweep);
void sweep_print(FILE *file, const json_t *description);

static inline bool sweep_is_running(const struct sweep *sweep)
{
    return sweep->count || sweep->in_flight;
}

static inline uint32_t sweep_unreached(const struct sweep *sweep)
{
    return sweep->phones - sweep->departed - sweep->reached;
}
