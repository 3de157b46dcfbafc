/* Writes the call records as JSON Lines, on a thread of its own so that no disk holds up the node.
 * While the file takes nothing, the records wait in the workers, which then refuse new calls. */
#pragma once

#include <imsedge/messages/channel.h>

#include "config/config.h"

struct cdr_writer;

/* The configuration, the directory and each worker's channel outlive it. NULL on failure. */
struct cdr_writer *cdr_writer_open(const struct config *config, int state_dir,
                                   struct channel *const *channels, struct failure *failure);
/* Before the workers get this policy. */
void cdr_writer_take_policy(struct cdr_writer *writer, const struct policy *policy);
/* Once the workers have stopped: it writes what they have left. Takes NULL too. */
void cdr_writer_close(struct cdr_writer *writer);
