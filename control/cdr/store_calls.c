#include "cdr/store_calls.h"

#include <stdlib.h>

struct stored_fields {
    size_t length;
    char data[];
};

enum { PLACES = 1 + UNKNOWN_BYE_LIMIT + SHARED_CALL_LIMIT };

static struct stored_fields **place_of(const struct store_calls *calls, struct record_key key)
{
    if (key.kind == RECORD_CALLS_HEAD)
        return calls->records;
    if (key.kind == RECORD_UNKNOWN_BYE)
        return calls->records + 1 + key.index;
    return calls->records + 1 + UNKNOWN_BYE_LIMIT + key.index;
}

/* An empty text deletes it. False if memory is short. */
static bool set_fields(struct store_calls *calls, struct record_key key, struct text fields)
{
    struct stored_fields *copy = NULL;
    if (fields.length) {
        if (!(copy = malloc(sizeof *copy + fields.length)))
            return false;
        copy->length = fields.length;
        memcpy(copy->data, fields.data, fields.length);
    }
    free(*place_of(calls, key));
    *place_of(calls, key) = copy;
    return true;
}

static bool write_record(void *context, struct record_key key, struct serializer *serializer)
{
    struct stored_fields *fields = *place_of(context, key);
    if (fields)
        serialize_bytes(serializer, fields->data, fields->length);
    return fields;
}

bool store_calls_init(struct store_calls *calls, struct store_writer *writer,
                      struct replication *replication)
{
    calls->records = region_reserve_sparse(PLACES * sizeof(void *));
    if (!calls->records)
        return false;
    calls->writer = writer;
    calls->replication = replication;
    for (enum record_kind kind = RECORD_CALL; kind <= RECORD_CALLS_HEAD; kind++) {
        writer->kinds[kind].write = write_record;
        writer->kinds[kind].context = calls;
    }
    return true;
}

void store_calls_destroy(struct store_calls *calls)
{
    if (!calls->writer)
        return;
    uint32_t end = 1 + UNKNOWN_BYE_LIMIT + calls->replication->indexes.highest;
    for (uint32_t place = 0; place <= end; place++)
        free(calls->records[place]);
    region_release((void *)calls->records, PLACES * sizeof(void *));
    free(calls->next);
}

struct text store_calls_loaded(struct store_calls *calls, struct record_key key, struct text value)
{
    struct text fields = TEXT("");
    if (key.index >= calls->writer->kinds[key.kind].capacity)
        return fields;
    if (key.kind == RECORD_CALL && !pool_take_up_to(&calls->replication->indexes, key.index))
        return fields;
    uint64_t checksum = record_open(value, &key, &(uint8_t){0}, &fields);
    if (!store_writer_record_loaded(calls->writer, key, checksum))
        return TEXT("");
    if (!checksum)
        store_writer_mark(calls->writer, key.kind, key.index);
    else
        set_fields(calls, key, fields); /* a call is put again in any case */
    return fields;
}

/* False if there is none. */
static bool hand_over_next(struct store_calls *calls)
{
    if (!calls->next && !(calls->next = replication_take_batch(calls->replication)))
        return false;
    struct text rest = builder_text(&calls->next->records), fields;
    size_t count = 0;
    for (struct record_key key; batch_next(&rest, &key, &fields); calls->keys[count++] = key)
        if (!set_fields(calls, key, fields))
            return false;
    store_writer_add_group(calls->writer, calls->keys, count);
    calls->in_flight = calls->next->number;
    free(calls->next);
    calls->next = NULL;
    return true;
}

static void confirm(struct store_calls *calls)
{
    if (calls->in_flight)
        atomic_store(&calls->replication->latest_saved, calls->in_flight);
    calls->in_flight = 0;
}

void store_calls_feed(struct store_calls *calls)
{
    if (!calls->writer || calls->writer->is_busy)
        return;
    confirm(calls);
    hand_over_next(calls);
}

bool store_calls_save_next(struct store_calls *calls, struct failure *failure)
{
    if (hand_over_next(calls) && store_writer_save_now(calls->writer, failure) != STORE_DONE)
        return false;
    confirm(calls);
    return true;
}

void store_calls_save_last(struct store_calls *calls)
{
    if (!calls->writer)
        return;
    do
        confirm(calls);
    while (hand_over_next(calls) &&
           store_writer_save_now(calls->writer, &calls->writer->problem) == STORE_DONE);
}
