/* The control thread's end of replication.h. It keeps a copy of the calls' records as the batches
 * so far have left them, from which the store's writer takes them, also if the store loses them. */
#pragma once

#include "cdr/replication.h"
#include "store/writer.h"

struct stored_fields;

struct store_calls {
    struct store_writer *writer; /* NULL until store_calls_init */
    struct replication *replication;
    struct stored_fields **records; /* of the three kinds, one after the other */
    struct call_batch *next;        /* for which memory was short */
    uint64_t in_flight;             /* the batch that the store's writer has; or 0 */
    struct record_key keys[BATCH_RECORD_LIMIT];
};

/* `calls` is zeroed. Destroy it after a failure too. */
bool store_calls_init(struct store_calls *calls, struct store_writer *writer,
                      struct replication *replication);
void store_calls_destroy(struct store_calls *calls);

/* While loading: the store has this value. Returns its fields, or an empty text if it has been seen
 * before or is damaged. A damaged one is deleted. */
struct text store_calls_loaded(struct store_calls *calls, struct record_key key, struct text value);

/* Before each flush of the store's writer: gives it the next batch, if it is free. */
void store_calls_feed(struct store_calls *calls);
/* Before that has started: commits the next batch, if there is one. */
bool store_calls_save_next(struct store_calls *calls, struct failure *failure);
/* Once it has stopped with all saved: commits the remaining batches. */
void store_calls_save_last(struct store_calls *calls);
