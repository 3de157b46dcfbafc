/* The CDR writer: turns the workers' reports into JSON Lines, on a thread of its own so that no
 * disk holds up the node. docs/call-records.md says what it promises across a crash and a takeover.
 *
 *   worker -> cdr-queue -> intake -> accounting -> the CDR file
 *                                        |-> open-calls
 *                                        '-> replication -> store_calls -> the state store
 *
 * The control thread calls these functions, in this order. Each but the first takes NULL too. */
#pragma once

#include <imsedge/messages/channel.h>

#include "config/config.h"
#include "store/writer.h"

struct cdr_writer;

/* Takes over what an earlier run has left in the directory. That and the configuration outlive it.
 * NULL on failure. */
struct cdr_writer *cdr_writer_open(const struct config *config, int state_dir,
                                   struct failure *failure);

/* After each look at a store that another node may hold. Writes the CDRs of an earlier run here
 * that the other node knows nothing of. */
void cdr_writer_stand_by(struct cdr_writer *writer, struct state_store *store);

/* This node is about to serve. `store_writer` has not started. It is NULL where no store is shared
 * with a standby, and otherwise has had cdr_reserve_store_records. */
bool cdr_writer_take_over(struct cdr_writer *writer, struct store_writer *store_writer,
                          struct failure *failure);
/* The next call of an earlier run that a worker can follow, for the caller to free; or NULL. */
struct inherited_call *cdr_writer_next_inherited(struct cdr_writer *writer,
                                                 const struct policy *policy);
/* Before the workers serve: gives each channel its ring, and starts the thread. */
bool cdr_writer_start(struct cdr_writer *writer, struct channel *const *channels,
                      struct failure *failure);

/* Before the workers get this policy. It may wait for the disk, and once the writer has started any
 * thread may call it. */
void cdr_writer_take_policy(struct cdr_writer *writer, const struct policy *policy);
/* False while records cannot be written, or are not safe from a crash. `problem` then says why. */
bool cdr_writer_is_well(const struct cdr_writer *writer, uint64_t now, struct failure *problem);
/* Before each flush of the store's writer. */
void cdr_writer_feed_store(struct cdr_writer *writer);

/* Once the workers have stopped: takes what they have left, and ends the thread. */
void cdr_writer_stop(struct cdr_writer *writer);
/* If the store's writer has then stopped with all saved: saves the last changes of calls. */
void cdr_writer_save_last(struct cdr_writer *writer);
/* Writes what it can, and leaves the rest for the next run. */
void cdr_writer_close(struct cdr_writer *writer);

/* Sets the capacities of the calls' kinds of record, before store_writer_init. */
void cdr_reserve_store_records(struct store_writer *store_writer);
