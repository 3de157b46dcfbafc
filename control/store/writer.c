#include "store/writer.h"

#include <assert.h>

#include <sys/eventfd.h>
#include <sys/mman.h>

#include <imsedge/base/condition.h>
#include <imsedge/base/pool.h>

#include "runtime/log.h"

/* A batch takes no further record once it is full, and has room for the largest after that. */
enum { FULL_BATCH = 512 << 10, BATCH_CAPACITY = 4 << 20, RECORDS_PER_BATCH = 8192 };

/* Milliseconds. What nothing waits for is left to gather, and to be overwritten, for a while. */
enum { GATHERING_TIME = 100, RETRY_PAUSE = 250, RENEWALS_PER_LEASE = 5 };

/* A commit costs as much as a hundred records do. So after one of BUSY_BATCH records, even what is
 * awaited gathers for BUSY_GATHERING_TIME, or until there is an ample batch. */
enum { BUSY_BATCH = 24, AMPLE_BATCH = 256, BUSY_GATHERING_TIME = 8 };

enum { UNKNOWN = 1, REWRITES_IN_LINE = 1024 };

bool store_writer_init(struct store_writer *writer)
{
    condition_init(&writer->changed);
    pthread_mutex_init(&writer->lock, NULL);
    for (struct kept_records *kept = writer->kinds; kept < writer->kinds + RECORD_KINDS; kept++) {
        writer->line_size += kept->capacity;
        if (!kept->capacity)
            continue;
        if (!(kept->checksums = region_reserve_sparse(kept->capacity * sizeof *kept->checksums)) ||
            !(kept->are_in_line = region_reserve_sparse(kept->capacity)))
            return false;
    }
    writer->batch =
        (struct builder){.data = region_reserve_sparse(BATCH_CAPACITY), .capacity = BATCH_CAPACITY};
    if (writer->batch.data) /* keys stay out of core dumps */
        madvise(writer->batch.data, BATCH_CAPACITY, MADV_DONTDUMP);
    return writer->batch.data &&
           (writer->line = region_reserve_sparse(writer->line_size * sizeof *writer->line));
}

void store_writer_destroy(struct store_writer *writer)
{
    for (struct kept_records *kept = writer->kinds; kept < writer->kinds + RECORD_KINDS; kept++) {
        region_release(kept->checksums, kept->capacity * sizeof *kept->checksums);
        region_release(kept->are_in_line, kept->capacity);
    }
    region_release(writer->batch.data, BATCH_CAPACITY);
    region_release(writer->line, writer->line_size * sizeof *writer->line);
}

static void set_checksum(struct store_writer *writer, struct record_key key, uint64_t checksum)
{
    struct kept_records *kept = &writer->kinds[key.kind];
    if (record_is_tallied(key.kind))
        writer->records += (uint64_t)(checksum > UNKNOWN) - (kept->checksums[key.index] > UNKNOWN);
    kept->checksums[key.index] = checksum;
    kept->end = key.index < kept->end ? kept->end : key.index + 1;
}

bool store_writer_record_loaded(struct store_writer *writer, struct record_key key,
                                uint64_t checksum)
{
    bool is_new = !writer->kinds[key.kind].checksums[key.index];
    set_checksum(writer, key, checksum ? checksum : UNKNOWN);
    return is_new;
}

static struct record_key *place_in_line(const struct store_writer *writer, uint64_t position)
{
    return &writer->line[(position - writer->origin) % writer->line_size];
}

void store_writer_mark(struct store_writer *writer, enum record_kind kind, uint32_t index)
{
    if (!writer)
        return;
    assert(index < writer->kinds[kind].capacity);
    if (writer->kinds[kind].are_in_line[index])
        return;
    assert(writer->marked - writer->taken < writer->line_size);
    writer->kinds[kind].are_in_line[index] = true;
    if (writer->taken == writer->marked) /* so that little of the ring is ever backed */
        writer->origin = writer->marked;
    *place_in_line(writer, writer->marked++) = (struct record_key){kind, index};
}

void store_writer_add_group(struct store_writer *writer, const struct record_key *keys,
                            size_t count)
{
    writer->group = keys;
    writer->group_size = count;
}

uint64_t store_writer_await(struct store_writer *writer)
{
    return writer->awaited = writer->marked;
}

void store_writer_rewrite(struct store_writer *writer)
{
    writer->is_rewriting = true;
    writer->rewritten = (struct record_key){RECORD_NODE, 0};
}

static void go_on_rewriting(struct store_writer *writer)
{
    struct record_key *key = &writer->rewritten;
    while (writer->is_rewriting && writer->marked - writer->taken < REWRITES_IN_LINE) {
        if (key->index < writer->kinds[key->kind].end) {
            set_checksum(writer, *key, UNKNOWN);
            store_writer_mark(writer, key->kind, key->index++);
        } else {
            *key = (struct record_key){key->kind + 1, 0};
            writer->is_rewriting = key->kind < RECORD_KINDS;
        }
        store_writer_await(writer);
    }
}

/* Leaves out what the store has already. */
static void add_record(struct store_writer *writer, struct record_key key)
{
    struct builder *out = &writer->batch;
    struct serializer serializer = {.out = out, .clock_offset = writer->clock_offset};
    size_t entry = out->length, start = entry + sizeof(struct batch_entry);
    out->length = start;
    put_text(out, (struct text){&(char){STORE_FORMAT}, 1});
    bool exists = true;
    if (key.kind == RECORD_TALLY)
        serialize_64(&serializer, &writer->records);
    else
        exists = writer->kinds[key.kind].write(writer->kinds[key.kind].context, key, &serializer);
    uint64_t checksum = exists ? record_finish(out, start, &key) : 0;
    if (out->overflowed || out->length > BATCH_CAPACITY - FULL_BATCH) {
        log_line(LOG_LEVEL_ERROR,
                 "a registration is too large to be saved, and will not outlive this process");
        out->overflowed = false;
        checksum = 0;
    }
    if (checksum == writer->kinds[key.kind].checksums[key.index]) {
        out->length = entry;
        return;
    }
    out->length = checksum ? out->length : start;
    memcpy(out->data + entry, &(struct batch_entry){key, (uint32_t)(out->length - start)},
           sizeof(struct batch_entry));
    set_checksum(writer, key, checksum);
}

static void fill_batch(struct store_writer *writer)
{
    writer->batch.length = 0;
    for (size_t i = 0; i < writer->group_size; i++)
        add_record(writer, writer->group[i]);
    writer->group_size = 0;
    for (unsigned count = 0; writer->taken < writer->marked && count < RECORDS_PER_BATCH &&
                             writer->batch.length < FULL_BATCH;
         count++) {
        struct record_key key = *place_in_line(writer, writer->taken++);
        writer->kinds[key.kind].are_in_line[key.index] = false;
        add_record(writer, key);
    }
    if (writer->batch.length)
        add_record(writer, (struct record_key){RECORD_TALLY, 0});
    writer->bytes += writer->batch.length;
    writer->commits += writer->batch.length > 0;
}

enum store_result store_writer_save_now(struct store_writer *writer, struct failure *failure)
{
    enum store_result result = STORE_DONE;
    while (!result && (writer->saved < writer->marked || writer->group_size)) {
        fill_batch(writer);
        result =
            writer->store->operations->commit(writer->store, builder_text(&writer->batch), failure);
        writer->saved = writer->taken;
    }
    return result;
}

/* With the lock. A pause of 0 has no end. After a failure, only a stop cuts it short. */
static void pause_for(struct store_writer *writer, uint32_t pause)
{
    uint64_t deadline = clock_milliseconds() + pause;
    while (!writer->is_stopping && (!writer->has_batch || writer->result == STORE_FAILED)) {
        if (!pause)
            pthread_cond_wait(&writer->changed, &writer->lock);
        else if (!condition_wait_until(&writer->changed, &writer->lock, deadline))
            return;
    }
}

static void *run(void *argument)
{
    struct store_writer *writer = argument;
    struct state_store *store = writer->store;
    struct failure failure;
    pthread_setname_np(pthread_self(), "store");
    pthread_mutex_lock(&writer->lock);
    while (writer->result < STORE_TAKEN) {
        pause_for(writer,
                  writer->result == STORE_FAILED ? RETRY_PAUSE : store->lease / RENEWALS_PER_LEASE);
        if (writer->is_stopping)
            break;
        bool has_batch = writer->has_batch;
        /* A node whose control thread hangs is silent, and must lose its lease. */
        if (!has_batch && clock_milliseconds() - writer->collected > store->lease) {
            continue;
        }
        pthread_mutex_unlock(&writer->lock);
        enum store_result result = store->operations->commit(
            store, has_batch ? builder_text(&writer->batch) : TEXT(""), &failure);
        pthread_mutex_lock(&writer->lock);
        if (has_batch || result != writer->result)
            eventfd_write(writer->doorbell, 1);
        writer->result = result;
        writer->has_lost |= result == STORE_BEHIND;
        writer->failed_attempts += result == STORE_FAILED;
        if (result)
            writer->failure = failure;
        if (has_batch && result <= STORE_BEHIND)
            writer->has_batch = false;
    }
    pthread_mutex_unlock(&writer->lock);
    return NULL;
}

bool store_writer_start(struct store_writer *writer)
{
    writer->collected = clock_milliseconds();
    return writer->is_running = !pthread_create(&writer->thread, NULL, run, writer);
}

void store_writer_note_delay(struct store_writer *writer, uint64_t now)
{
    writer->slow_until = now + 2 * (uint64_t)writer->patience;
}

/* Returns whether the batch in hand has taken so long that the store counts as failing. */
static bool time_batch(struct store_writer *writer, bool is_done)
{
    if (!writer->is_busy || !writer->patience)
        return false;
    uint64_t taken = writer->collected - writer->busy_since;
    if (is_done && taken < writer->patience / 4)
        writer->slow_until = 0;
    return !is_done && taken >= writer->patience;
}

void store_writer_collect(struct store_writer *writer)
{
    pthread_mutex_lock(&writer->lock);
    enum store_result result = writer->result;
    bool is_done = writer->is_busy && !writer->has_batch, has_lost = writer->has_lost;
    if (result || has_lost)
        writer->problem = writer->failure;
    writer->failures = writer->failed_attempts;
    writer->has_lost = false;
    writer->collected = clock_milliseconds();
    pthread_mutex_unlock(&writer->lock);

    if (time_batch(writer, is_done) && result <= STORE_BEHIND) {
        result = STORE_FAILED;
        fail(&writer->problem, "%.900s: a write hangs for longer than store.timeout",
             writer->store->name);
    }
    if (is_done) {
        writer->is_busy = false;
        writer->saved = writer->taken;
    }
    if (result == STORE_FAILED && !writer->is_failing)
        log_line(LOG_LEVEL_ERROR, "the state store is failing, and changes are not saved: %s",
                 writer->problem.message);
    else if (result <= STORE_BEHIND && writer->is_failing)
        log_milestone("the state store works again");
    if (has_lost) {
        log_line(LOG_LEVEL_WARNING, "%s: writing them all again", writer->problem.message);
        store_writer_rewrite(writer);
    }
    writer->is_failing = result >= STORE_FAILED;
    writer->is_taken = result >= STORE_TAKEN;
}

static bool is_batch_due(const struct store_writer *writer, uint64_t now)
{
    uint64_t waiting = writer->marked - writer->taken;
    if (writer->taken < writer->awaited &&
        (now >= writer->next_awaited_batch || waiting >= AMPLE_BATCH))
        return true;
    return waiting && now >= writer->next_batch;
}

void store_writer_flush(struct store_writer *writer, uint64_t now)
{
    if (writer->is_busy)
        return;
    go_on_rewriting(writer);
    if (!is_batch_due(writer, now) && !writer->group_size)
        return;
    bool is_busy_batch = writer->awaited >= writer->taken + BUSY_BATCH;
    fill_batch(writer);
    writer->next_awaited_batch = is_busy_batch ? now + BUSY_GATHERING_TIME : now;
    writer->next_batch = writer->taken < writer->marked ? now : now + GATHERING_TIME;
    if (!writer->batch.length) {
        writer->saved = writer->taken;
        return;
    }
    pthread_mutex_lock(&writer->lock);
    writer->is_busy = writer->has_batch = true;
    writer->busy_since = writer->collected;
    pthread_mutex_unlock(&writer->lock);
    pthread_cond_signal(&writer->changed);
}

bool store_writer_stop(struct store_writer *writer)
{
    if (!writer->is_running)
        return true;
    pthread_mutex_lock(&writer->lock);
    writer->is_stopping = true;
    pthread_mutex_unlock(&writer->lock);
    pthread_cond_signal(&writer->changed);
    pthread_join(writer->thread, NULL);
    writer->is_running = false;
    store_writer_collect(writer);
    enum store_result result = writer->is_taken ? STORE_TAKEN : STORE_DONE;
    if (!result && writer->is_busy)
        result = writer->store->operations->commit(writer->store, builder_text(&writer->batch),
                                                   &writer->problem);
    writer->saved = writer->taken;
    do {
        if (result == STORE_BEHIND)
            store_writer_rewrite(writer);
        go_on_rewriting(writer);
    } while (result <= STORE_BEHIND &&
             (result = store_writer_save_now(writer, &writer->problem)) <= STORE_BEHIND &&
             (result || writer->is_rewriting));
    return !result;
}
