#include "cdr/open_calls.h"

#include <stdlib.h>

enum { FIRST_CAPACITY = 1024 };

bool open_calls_init(struct open_calls *calls)
{
    STAILQ_INIT(&calls->waiting);
    return pool_init(&calls->rows, FIRST_CAPACITY, sizeof(struct call_row)) &&
           index_table_init(&calls->index, FIRST_CAPACITY);
}

static void drop_waiting_up_to(struct open_calls *calls, uint64_t serial)
{
    struct waiting_cdr *first;
    while ((first = STAILQ_FIRST(&calls->waiting)) && first->serial <= serial) {
        STAILQ_REMOVE_HEAD(&calls->waiting, link);
        calls->waiting_count--;
        calls->live_size -= first->size;
        free(first);
    }
}

void open_calls_destroy(struct open_calls *calls)
{
    struct call_row *row;
    for (uint32_t index = 0; (row = open_calls_next(calls, &index));)
        free(row->entry);
    drop_waiting_up_to(calls, UINT64_MAX);
    index_table_destroy(&calls->index);
    pool_destroy(&calls->rows);
}

struct call_row *open_calls_find(const struct open_calls *calls, uint64_t dialog)
{
    struct index_search search = index_table_search(&calls->index, dialog);
    for (uint32_t index; (index = index_search_next(&search));) {
        struct call_row *row = pool_at(&calls->rows, index);
        if (row->dialog == dialog)
            return row;
    }
    return NULL;
}

struct call_row *open_calls_next(const struct open_calls *calls, uint32_t *index)
{
    while (*index < calls->rows.highest) {
        struct call_row *row = pool_at(&calls->rows, ++*index);
        if (row->entry)
            return row;
    }
    return NULL;
}

void open_calls_recall(const struct call_row *row, struct entry *entry)
{
    entry_read((struct text){row->entry, row->size}, entry);
}

/* The table is full, so every row is in use. */
static bool grow(struct open_calls *calls)
{
    struct pool rows = {0};
    struct index_table index = {0};
    uint32_t capacity = calls->rows.capacity * 2;
    if (!pool_init(&rows, capacity, sizeof(struct call_row)) ||
        !index_table_init(&index, capacity)) {
        pool_destroy(&rows);
        return false;
    }
    while (rows.highest < calls->rows.highest) {
        uint32_t place = pool_take(&rows);
        const struct call_row *row = pool_at(&calls->rows, place);
        *(struct call_row *)pool_at(&rows, place) = *row;
        index_table_insert(&index, row->dialog, place);
    }
    pool_destroy(&calls->rows);
    index_table_destroy(&calls->index);
    calls->rows = rows;
    calls->index = index;
    return true;
}

static struct call_row *add_row(struct open_calls *calls, uint64_t dialog)
{
    if (pool_used(&calls->rows) == calls->rows.capacity && !grow(calls))
        return NULL;
    uint32_t index = pool_take(&calls->rows);
    struct call_row *row = pool_at(&calls->rows, index);
    *row = (struct call_row){.dialog = dialog};
    index_table_insert(&calls->index, dialog, index);
    return row;
}

static void empty_row(struct open_calls *calls, struct call_row *row)
{
    if (!row->entry)
        return;
    calls->live_size -= row->size;
    calls->followed -= !row->known_until;
    free(row->entry);
    row->entry = NULL;
}

static void drop_row(struct open_calls *calls, struct call_row *row)
{
    uint32_t index = (uint32_t)(row - (struct call_row *)pool_at(&calls->rows, 0));
    empty_row(calls, row);
    index_table_remove(&calls->index, row->dialog, index);
    pool_give(&calls->rows, index);
}

static struct call_row *keep_call(struct open_calls *calls, const struct open_call *call,
                                  struct text bytes)
{
    char *copy = malloc(bytes.length);
    struct call_row *row = open_calls_find(calls, call->cdr.call.dialog);
    if (!copy || (!row && !(row = add_row(calls, call->cdr.call.dialog)))) {
        calls->has_lacked_memory = true;
        free(copy);
        return NULL;
    }
    empty_row(calls, row);
    row->entry = memcpy(copy, bytes.data, bytes.length);
    row->size = (uint32_t)bytes.length;
    row->skew = call->skew;
    row->shared_in = call->shared_in;
    row->known_until = call->known_until ? call->known_until + call->skew : 0;
    calls->live_size += row->size;
    calls->followed += !row->known_until;
    return row;
}

static void keep_waiting(struct open_calls *calls, const struct entry *entry, struct text bytes)
{
    if (entry->serial <= calls->latest_serial)
        return;
    struct waiting_cdr *waiting = malloc(sizeof *waiting + bytes.length);
    if (!waiting) {
        calls->has_lacked_memory = true;
        return;
    }
    waiting->serial = calls->latest_serial = entry->serial;
    waiting->batch = entry->batch;
    waiting->size = bytes.length;
    memcpy(waiting->entry, bytes.data, bytes.length);
    STAILQ_INSERT_TAIL(&calls->waiting, waiting, link);
    calls->waiting_count++;
    calls->live_size += bytes.length;
}

static void apply(struct open_calls *calls, const struct entry *entry, struct text bytes)
{
    struct call_row *row;
    switch (entry->kind) {
    case ENTRY_CALL:
        keep_call(calls, &entry->call, bytes);
        break;
    case ENTRY_END:
        if ((row = open_calls_find(calls, entry->call.cdr.call.dialog)))
            drop_row(calls, row);
        break;
    case ENTRY_ALIVE:
    case ENTRY_CHECKPOINT:
        calls->checkpoint = entry->checkpoint;
        break;
    case ENTRY_WAITING_CDR:
    case ENTRY_WAITING_LINE:
        keep_waiting(calls, entry, bytes);
        break;
    case ENTRY_WRITTEN:
        drop_waiting_up_to(calls, entry->serial);
        break;
    }
}

struct text open_calls_apply(struct open_calls *calls, struct text entries)
{
    for (struct text bytes; (bytes = entry_next(&entries)).length;) {
        struct entry entry;
        if (entry_read(bytes, &entry))
            apply(calls, &entry, bytes);
        else
            calls->damaged++;
    }
    return entries;
}

static struct text put_change(struct open_calls *calls, struct entry *entry)
{
    if (calls->changes.capacity)
        return entry_put(&calls->changes, entry);
    return entry_put(&BUILDER_OVER(calls->scratch), entry);
}

struct call_row *open_calls_save(struct open_calls *calls, struct entry *entry)
{
    entry->kind = ENTRY_CALL;
    return keep_call(calls, &entry->call, put_change(calls, entry));
}

void open_calls_remove(struct open_calls *calls, struct call_row *row)
{
    struct entry end;
    end.kind = ENTRY_END;
    end.call.cdr.call.dialog = row->dialog;
    put_change(calls, &end);
    drop_row(calls, row);
}

void open_calls_add_waiting(struct open_calls *calls, struct entry *entry)
{
    entry->serial = calls->latest_serial + 1;
    keep_waiting(calls, entry, put_change(calls, entry));
}

void open_calls_take_waiting(struct open_calls *calls, struct entry *entry)
{
    const struct waiting_cdr *first = STAILQ_FIRST(&calls->waiting);
    struct entry written;
    written.kind = ENTRY_WRITTEN;
    written.serial = first->serial;
    put_change(calls, &written);
    entry_read((struct text){first->entry, first->size}, entry);
    if (entry->line.length)
        entry->line = put_kept(&BUILDER_OVER(calls->taken_line), entry->line);
    entry->call.saved_dialog = TEXT("");
    drop_waiting_up_to(calls, first->serial);
}

void open_calls_put_checkpoint(struct open_calls *calls)
{
    put_change(calls, &(struct entry){.kind = ENTRY_CHECKPOINT, .checkpoint = calls->checkpoint});
}
