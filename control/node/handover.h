/* What one run leaves for the next at an upgrade, in a file that is only in memory.
 *
 * It is the line "imsedge handover, format 1", and then items with the fields of a serializer: the
 * kind, the shard, the worker's part and the control thread's part. HANDOVER_END follows the last.
 * The worker's part is in dataplane/proxy/handover/ and each handover.c of the data plane. Ours is
 * the call's anchor and then its bearers. A change to any of them is a new format. */
#pragma once

#include <stdio.h>

#include "node/control_plane.h"

/* With the workers halted, and before the state store is last saved. False if it is not whole. */
bool handover_write(FILE *file, struct control_plane *control, struct handover_items *items);

struct handover_tally {
    uint32_t calls; /* that go on */
    uint32_t lost;
};

/* Gives each item to the worker of its shard, and returns once they all have had theirs. */
typedef void handover_delivery(void *context, struct handover_items *items);

/* Once the state store is restored, and before the workers serve. False if the file is damaged or
 * has another format; what came before that is kept. */
bool handover_read(struct text file, struct control_plane *control, handover_delivery *deliver,
                   void *context, struct handover_tally *tally);
