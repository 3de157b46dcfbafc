/* "ctl upgrade": the node stops, and its process then runs the program that is installed now.
 *
 * The next run inherits two descriptors, which IMSEDGE_UPGRADE names: the connection of whoever has
 * asked, and a handover or -1. It answers on the first once it serves, or has failed. So nothing is
 * left on a disk, and a service manager sees one process throughout. */
#pragma once

#include <sched.h>

#include <imsedge/base/failure.h>

#include "node/handover.h"

/* Either is -1 if there is none. */
struct upgrade_descriptors {
    int asker;
    int handover;
};

/* It belongs to the control thread, and outlives the node. */
struct upgrade {
    cpu_set_t processors; /* before DPDK has narrowed them */
    struct upgrade_descriptors from_last_run;
    struct upgrade_descriptors for_next_run;
    struct handover_tally tally;
    bool is_damaged; /* what the last run has handed on */
};

/* Before any thread is started. */
void upgrade_init(struct upgrade *upgrade);

/* The run that stops. */

static inline bool upgrade_is_asked(const struct upgrade *upgrade)
{
    return upgrade->for_next_run.asker >= 0;
}

/* False if there is no program to run. It keeps a duplicate of `asker`. */
bool upgrade_ask(struct upgrade *upgrade, int asker, struct failure *failure);
/* Tells the asker, if there is one, why no next run follows. */
void upgrade_call_off(struct upgrade *upgrade, const char *reason);
/* See handover_write. */
void upgrade_hand_over(struct upgrade *upgrade, struct control_plane *control,
                       struct handover_items *items);
/* Between these two the node saves its state, and no loop hears signals. One that says to stop must
 * neither cut that short, nor be lost: the second then calls the upgrade off. */
void upgrade_hold_signals(void);
void upgrade_release_signals(struct upgrade *upgrade);
/* Once all else is closed. It returns only if it fails. */
void upgrade_execute(struct upgrade *upgrade, const char *config_file, struct failure *failure);

/* The next run. These do nothing in any other. */

/* See handover_read. */
void upgrade_take_over(struct upgrade *upgrade, struct control_plane *control,
                       handover_delivery *deliver, void *context);
/* Answers the asker, once. `error` is NULL if this run serves or stands by. */
void upgrade_conclude(struct upgrade *upgrade, const char *error);
