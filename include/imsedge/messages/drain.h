/* How the control thread has the workers take on no new work: for a drain, and before a stop. Every
 * field is for any thread. */
#pragma once

#include <stdatomic.h>

#include <imsedge/policy/settings.h>

enum stop_stage {
    STOP_NONE,
    STOP_FINISHING, /* calls that ring and registrations that have begun may finish */
    STOP_CLOSING,   /* they have, so no more emergencies are taken on; a last one may finish */
    STOP_ENDING,    /* calls that still ring are ended, and no request is taken on */
};

/* What a worker has done of that, in order. An emergency takes it back from the second. */
enum stop_progress {
    PROGRESS_NONE,
    PROGRESS_FINISHED, /* every INVITE and initial request has its final response */
    PROGRESS_CLOSED,   /* and that still holds at STOP_CLOSING */
    PROGRESS_ENDED,    /* or has been failed and cancelled */
    PROGRESS_QUIET,    /* no response or ACK is awaited */
};

/* Zeroed, all work is welcome. */
struct drain {
    atomic_uint stop_stage;
    atomic_bool has_successor;           /* that is handed the calls which ring */
    atomic_bool has_border;              /* the whole of it is being drained */
    atomic_bool has_peer[UINT8_MAX + 1]; /* by its realm */
    atomic_uint progress[WORKER_LIMIT];
};
