/* Reads the workers' reports from the rings of cdr-queue.
 *
 * An answer is safe where it is, so it is left there for a while. If the call's end comes
 * meanwhile, the call is never saved as open, here or in the state store. */
#pragma once

#include "cdr/accounting.h"
#include "cdr/queue_file.h"

struct intake {
    struct queue_file *queue;
    struct accounting *accounting;
    struct index_table answers; /* that are left in the rings, by their dialogs */
};

/* `intake` has its queue and its accounting. Destroy it after a failure too. */
bool intake_init(struct intake *intake);
void intake_destroy(struct intake *intake);

/* These two move a worker's cursors in the queue's state, and return whether they took anything. */

/* Takes a few reports before `head`. */
bool intake_read(struct intake *intake, unsigned worker, uint64_t head);
/* Saves the answers that have been left for long enough, or with `is_last` all. */
bool intake_save_answers(struct intake *intake, unsigned worker, bool is_last);

/* Takes all that an earlier run has left in `queue`, and moves its moment on to the latest report.
 * Returns how many entries are damaged. */
unsigned intake_recover(struct queue_file *queue, struct accounting *accounting);
