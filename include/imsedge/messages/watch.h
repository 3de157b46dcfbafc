/* How the control thread keeps the workers silent, and what they hear meanwhile of another node
 * with our address. Every field is for any thread. */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

/* What a worker does while its serving deadline has passed, or is not yet set. */
enum watch_mode {
    WATCH_LISTEN,  /* it drops what comes, and counts probes and claims */
    WATCH_RESTORE, /* it applies commands, and leaves the devices alone */
    WATCH_DEFEND,  /* it applies commands, and answers probes */
};

struct watch {
    _Atomic uint64_t serving_deadline; /* the workers serve until then, by the monotonic clock */
    atomic_uint mode;                  /* enum watch_mode */
    atomic_uint interface;             /* that is probed on */
    atomic_bool wants_probe;
    atomic_uint questions; /* heard from others */
    atomic_uint claims;
    /* While this is not 0, a standby tells the link so often that it is not taking over. */
    atomic_uint heartbeat_interval;
    _Atomic uint64_t standby_heard_at; /* 0 if none has been, or it has said goodbye */
    atomic_uint phones;                /* that it is about to inherit, and hear from all at once */
};
