#include "cdr/replication.h"

#include <stdlib.h>

/* A batch takes no further change once it is full, and has room for one and the head after that. */
enum { FULL_BATCH = 256 << 10, BATCH_CAPACITY = FULL_BATCH + 4 * ENTRY_LIMIT, SPARE_RECORDS = 8 };

/* The store is behind after this many milliseconds with no progress, or with so many batches. */
enum { PATIENCE = 1000, BACKLOG_LIMIT = 64 };

void serialize_calls_head(struct serializer *serializer, struct calls_head *head)
{
    serialize_moment(serializer, &head->moment);
    head->next_bye = (uint32_t)serialize_number(serializer, head->next_bye, UNKNOWN_BYE_LIMIT - 1);
    head->site_count = (uint32_t)serialize_number(serializer, head->site_count, SITE_LIMIT);
    for (struct site *site = head->sites; site < head->sites + head->site_count; site++) {
        serialize_64(serializer, &site->id);
        serialize_64(serializer, &site->batch);
        serialize_64(serializer, &site->alive);
    }
}

void serialize_unknown_bye(struct serializer *serializer, struct unknown_bye *bye)
{
    serialize_64(serializer, &bye->dialog);
    serialize_64(serializer, &bye->time);
    serialize_string(serializer, bye->sender, sizeof bye->sender);
}

bool replication_init(struct replication *replication)
{
    STAILQ_INIT(&replication->closed);
    STAILQ_INIT(&replication->offered);
    pthread_mutex_init(&replication->lock, NULL);
    return pool_init(&replication->indexes, SHARED_CALL_LIMIT - 1, 0);
}

void replication_destroy(struct replication *replication)
{
    replication_offer(replication);
    for (struct call_batch *batch; (batch = replication_take_batch(replication));)
        free(batch);
    free(replication->open);
    pool_destroy(&replication->indexes);
}

bool replication_reserve(struct replication *replication)
{
    struct call_batch *batch = replication->open;
    if (batch && batch->records.length < FULL_BATCH &&
        batch->count < BATCH_RECORD_LIMIT - SPARE_RECORDS)
        return true;
    if (batch)
        replication_close_batch(replication);
    batch = replication->open = malloc(sizeof *batch + BATCH_CAPACITY);
    if (!batch)
        return false;
    batch->count = 0;
    batch->records = (struct builder){.data = batch->storage, .capacity = BATCH_CAPACITY};
    return true;
}

/* Returns where the record starts. Its fields go through `serializer`. */
static size_t begin_record(struct call_batch *batch, struct serializer *serializer)
{
    size_t start = batch->records.length;
    builder_claim(&batch->records, sizeof(struct batch_entry));
    *serializer = (struct serializer){.out = &batch->records};
    return start;
}

static void end_record(struct call_batch *batch, size_t start, struct record_key key)
{
    struct batch_entry entry = {key, (uint32_t)(batch->records.length - start - sizeof entry)};
    memcpy(batch->records.data + start, &entry, sizeof entry);
    batch->count++;
}

void replication_put_call(struct replication *replication, const struct call_row *row,
                          struct open_call *call)
{
    struct serializer serializer;
    size_t start = begin_record(replication->open, &serializer);
    serialize_open_call(&serializer, call);
    end_record(replication->open, start, (struct record_key){RECORD_CALL, row->store_index});
}

void replication_remove_call(struct replication *replication, uint32_t store_index)
{
    size_t start = begin_record(replication->open, &(struct serializer){0});
    end_record(replication->open, start, (struct record_key){RECORD_CALL, store_index});
    pool_give(&replication->indexes, store_index);
}

void replication_put_bye(struct replication *replication, struct unknown_bye *bye)
{
    struct serializer serializer;
    uint32_t index = replication->head.next_bye;
    size_t start = begin_record(replication->open, &serializer);
    serialize_unknown_bye(&serializer, bye);
    end_record(replication->open, start, (struct record_key){RECORD_UNKNOWN_BYE, index});
    replication->head.next_bye = (index + 1) % UNKNOWN_BYE_LIMIT;
}

void replication_look(struct replication *replication, uint64_t now)
{
    uint64_t saved = atomic_load(&replication->latest_saved);
    if (saved != replication->saved || saved == replication->latest_closed)
        replication->progress_at = now;
    replication->saved = saved;
    replication->is_behind = now - replication->progress_at > PATIENCE ||
                             replication->latest_closed - saved > BACKLOG_LIMIT;
}

void replication_close_batch(struct replication *replication)
{
    struct call_batch *batch = replication->open;
    struct serializer serializer;
    batch->number = replication->head.sites[0].batch = ++replication->latest_closed;
    size_t start = begin_record(batch, &serializer);
    serialize_calls_head(&serializer, &replication->head);
    end_record(batch, start, (struct record_key){RECORD_CALLS_HEAD, 0});
    STAILQ_INSERT_TAIL(&replication->closed, batch, link);
    replication->open = NULL;
    replication->closed_at = replication->head.moment.monotonic;
}

void replication_offer(struct replication *replication)
{
    if (STAILQ_EMPTY(&replication->closed))
        return;
    pthread_mutex_lock(&replication->lock);
    STAILQ_CONCAT(&replication->offered, &replication->closed);
    pthread_mutex_unlock(&replication->lock);
}

struct call_batch *replication_take_batch(struct replication *replication)
{
    pthread_mutex_lock(&replication->lock);
    struct call_batch *batch = STAILQ_FIRST(&replication->offered);
    if (batch)
        STAILQ_REMOVE_HEAD(&replication->offered, link);
    pthread_mutex_unlock(&replication->lock);
    return batch;
}
