#include "store/keeper.h"

#include <sys/eventfd.h>
#include <sys/mman.h>

#include <imsedge/base/clock.h>
#include <imsedge/base/pool.h>

#include "log.h"

/* A batch takes no further record once it is full, and has room for the largest after that. */
enum { FULL_BATCH = 512 << 10, BATCH_CAPACITY = 4 << 20, RECORDS_PER_BATCH = 8192 };

/* Milliseconds. What nothing waits for is left to gather, and to be overwritten, for a while. */
enum { GATHERING_TIME = 100, RETRY_PAUSE = 250, RENEWALS_PER_LEASE = 5 };

enum { UNKNOWN = 1, REWRITES_IN_LINE = 1024 };

bool keeper_init(struct keeper *keeper)
{
    pthread_condattr_t attributes;
    pthread_condattr_init(&attributes);
    pthread_condattr_setclock(&attributes, CLOCK_MONOTONIC);
    pthread_cond_init(&keeper->changed, &attributes);
    pthread_condattr_destroy(&attributes);
    pthread_mutex_init(&keeper->lock, NULL);
    for (struct kept_records *kept = keeper->kinds; kept < keeper->kinds + RECORD_KINDS; kept++) {
        keeper->line_size += kept->capacity;
        if (!(kept->checksums = region_reserve_sparse(kept->capacity * sizeof *kept->checksums)) ||
            !(kept->are_in_line = region_reserve_sparse(kept->capacity)))
            return false;
    }
    keeper->batch =
        (struct builder){.data = region_reserve_sparse(BATCH_CAPACITY), .capacity = BATCH_CAPACITY};
    if (keeper->batch.data) /* keys stay out of core dumps */
        madvise(keeper->batch.data, BATCH_CAPACITY, MADV_DONTDUMP);
    return keeper->batch.data &&
           (keeper->line = region_reserve_sparse(keeper->line_size * sizeof *keeper->line));
}

void keeper_destroy(struct keeper *keeper)
{
    for (struct kept_records *kept = keeper->kinds; kept < keeper->kinds + RECORD_KINDS; kept++) {
        region_release(kept->checksums, kept->capacity * sizeof *kept->checksums);
        region_release(kept->are_in_line, kept->capacity);
    }
    region_release(keeper->batch.data, BATCH_CAPACITY);
    region_release(keeper->line, keeper->line_size * sizeof *keeper->line);
}

static void set_checksum(struct keeper *keeper, struct record_key key, uint64_t checksum)
{
    struct kept_records *kept = &keeper->kinds[key.kind];
    if (key.kind > RECORD_TALLY)
        keeper->records += (uint64_t)(checksum > UNKNOWN) - (kept->checksums[key.index] > UNKNOWN);
    kept->checksums[key.index] = checksum;
    kept->end = key.index < kept->end ? kept->end : key.index + 1;
}

bool keeper_note(struct keeper *keeper, struct record_key key, uint64_t checksum)
{
    bool is_new = !keeper->kinds[key.kind].checksums[key.index];
    set_checksum(keeper, key, checksum ? checksum : UNKNOWN);
    return is_new;
}

static struct record_key *place_in_line(const struct keeper *keeper, uint64_t position)
{
    return &keeper->line[(position - keeper->origin) % keeper->line_size];
}

void keeper_mark(struct keeper *keeper, enum record_kind kind, uint32_t index)
{
    if (!keeper || keeper->kinds[kind].are_in_line[index])
        return;
    keeper->kinds[kind].are_in_line[index] = true;
    if (keeper->taken == keeper->marked) /* so that little of the ring is ever backed */
        keeper->origin = keeper->marked;
    *place_in_line(keeper, keeper->marked++) = (struct record_key){kind, index};
}

uint64_t keeper_await(struct keeper *keeper)
{
    return keeper->awaited = keeper->marked;
}

void keeper_rewrite(struct keeper *keeper)
{
    keeper->is_rewriting = true;
    keeper->rewritten = (struct record_key){RECORD_NODE, 0};
}

static void go_on_rewriting(struct keeper *keeper)
{
    struct record_key *key = &keeper->rewritten;
    while (keeper->is_rewriting && keeper->marked - keeper->taken < REWRITES_IN_LINE) {
        if (key->index < keeper->kinds[key->kind].end) {
            set_checksum(keeper, *key, UNKNOWN);
            keeper_mark(keeper, key->kind, key->index++);
        } else {
            *key = (struct record_key){key->kind + 1, 0};
            keeper->is_rewriting = key->kind < RECORD_KINDS;
        }
        keeper_await(keeper);
    }
}

/* Leaves out what the store has already. */
static void add_record(struct keeper *keeper, struct record_key key)
{
    struct builder *out = &keeper->batch;
    struct codec codec = {.out = out, .clock_offset = keeper->clock_offset};
    size_t entry = out->length, start = entry + sizeof(struct batch_entry);
    out->length = start;
    put_text(out, (struct text){&(char){STORE_FORMAT}, 1});
    bool exists = true;
    if (key.kind == RECORD_TALLY)
        code_64(&codec, &keeper->records);
    else
        exists = keeper->write(keeper->context, key, &codec);
    uint64_t checksum = exists ? record_finish(out, start, &key) : 0;
    if (out->overflowed || out->length > BATCH_CAPACITY - FULL_BATCH) {
        log_line(LOG_LEVEL_ERROR,
                 "a registration is too large to be saved, and will not outlive this process");
        out->overflowed = false;
        checksum = 0;
    }
    if (checksum == keeper->kinds[key.kind].checksums[key.index]) {
        out->length = entry;
        return;
    }
    out->length = checksum ? out->length : start;
    memcpy(out->data + entry, &(struct batch_entry){key, (uint32_t)(out->length - start)},
           sizeof(struct batch_entry));
    set_checksum(keeper, key, checksum);
}

static void fill_batch(struct keeper *keeper)
{
    keeper->batch.length = 0;
    for (unsigned count = 0; keeper->taken < keeper->marked && count < RECORDS_PER_BATCH &&
                             keeper->batch.length < FULL_BATCH;
         count++) {
        struct record_key key = *place_in_line(keeper, keeper->taken++);
        keeper->kinds[key.kind].are_in_line[key.index] = false;
        add_record(keeper, key);
    }
    if (keeper->batch.length)
        add_record(keeper, (struct record_key){RECORD_TALLY, 0});
    keeper->bytes += keeper->batch.length;
    keeper->commits += keeper->batch.length > 0;
}

enum store_result keeper_save_now(struct keeper *keeper, struct failure *failure)
{
    enum store_result result = STORE_DONE;
    while (!result && keeper->saved < keeper->marked) {
        fill_batch(keeper);
        result =
            keeper->store->operations->commit(keeper->store, builder_text(&keeper->batch), failure);
        keeper->saved = keeper->taken;
    }
    return result;
}

/* With the lock. A pause of 0 has no end. After a failure, only a stop cuts it short. */
static void pause_for(struct keeper *keeper, uint32_t pause)
{
    struct timespec until;
    clock_gettime(CLOCK_MONOTONIC, &until);
    uint64_t nanoseconds = (uint64_t)until.tv_nsec + pause * UINT64_C(1000000);
    until = (struct timespec){until.tv_sec + (time_t)(nanoseconds / 1000000000),
                              (long)(nanoseconds % 1000000000)};
    while (!keeper->is_stopping && (!keeper->has_batch || keeper->result == STORE_FAILED))
        if (pause ? pthread_cond_timedwait(&keeper->changed, &keeper->lock, &until)
                  : pthread_cond_wait(&keeper->changed, &keeper->lock))
            return;
}

static void *run(void *argument)
{
    struct keeper *keeper = argument;
    struct state_store *store = keeper->store;
    struct failure failure;
    pthread_setname_np(pthread_self(), "store");
    pthread_mutex_lock(&keeper->lock);
    while (keeper->result < STORE_TAKEN) {
        pause_for(keeper,
                  keeper->result == STORE_FAILED ? RETRY_PAUSE : store->lease / RENEWALS_PER_LEASE);
        if (keeper->is_stopping)
            break;
        bool has_batch = keeper->has_batch;
        /* A node whose control thread hangs is silent, and must lose its lease. */
        if (!has_batch && clock_milliseconds() - keeper->collected > store->lease) {
            continue;
        }
        pthread_mutex_unlock(&keeper->lock);
        enum store_result result = store->operations->commit(
            store, has_batch ? builder_text(&keeper->batch) : TEXT(""), &failure);
        pthread_mutex_lock(&keeper->lock);
        if (has_batch || result != keeper->result)
            eventfd_write(keeper->doorbell, 1);
        keeper->result = result;
        keeper->has_lost |= result == STORE_BEHIND;
        keeper->failed_attempts += result == STORE_FAILED;
        if (result)
            keeper->failure = failure;
        if (has_batch && result <= STORE_BEHIND)
            keeper->has_batch = false;
    }
    pthread_mutex_unlock(&keeper->lock);
    return NULL;
}

bool keeper_start(struct keeper *keeper)
{
    keeper->collected = clock_milliseconds();
    return keeper->is_running = !pthread_create(&keeper->thread, NULL, run, keeper);
}

void keeper_collect(struct keeper *keeper)
{
    pthread_mutex_lock(&keeper->lock);
    enum store_result result = keeper->result;
    bool is_done = keeper->is_busy && !keeper->has_batch, has_lost = keeper->has_lost;
    if (result || has_lost)
        keeper->problem = keeper->failure;
    keeper->failures = keeper->failed_attempts;
    keeper->has_lost = false;
    keeper->collected = clock_milliseconds();
    pthread_mutex_unlock(&keeper->lock);

    if (is_done) {
        keeper->is_busy = false;
        keeper->saved = keeper->taken;
    }
    if (result == STORE_FAILED && !keeper->is_failing)
        log_line(LOG_LEVEL_ERROR, "the state store is failing, and changes are not saved: %s",
                 keeper->problem.message);
    else if (result <= STORE_BEHIND && keeper->is_failing)
        log_milestone("the state store works again");
    if (has_lost) {
        log_line(LOG_LEVEL_WARNING, "%s: writing them all again", keeper->problem.message);
        keeper_rewrite(keeper);
    }
    keeper->is_failing = result >= STORE_FAILED;
    keeper->is_taken = result >= STORE_TAKEN;
}

void keeper_flush(struct keeper *keeper, uint64_t now)
{
    if (keeper->is_busy)
        return;
    go_on_rewriting(keeper);
    if (keeper->taken == keeper->marked ||
        (keeper->taken >= keeper->awaited && now < keeper->next_batch))
        return;
    fill_batch(keeper);
    keeper->next_batch = keeper->taken < keeper->marked ? now : now + GATHERING_TIME;
    if (!keeper->batch.length) {
        keeper->saved = keeper->taken;
        return;
    }
    pthread_mutex_lock(&keeper->lock);
    keeper->is_busy = keeper->has_batch = true;
    pthread_mutex_unlock(&keeper->lock);
    pthread_cond_signal(&keeper->changed);
}

bool keeper_stop(struct keeper *keeper)
{
    if (!keeper->is_running)
        return true;
    pthread_mutex_lock(&keeper->lock);
    keeper->is_stopping = true;
    pthread_mutex_unlock(&keeper->lock);
    pthread_cond_signal(&keeper->changed);
    pthread_join(keeper->thread, NULL);
    keeper->is_running = false;
    keeper_collect(keeper);
    enum store_result result = keeper->is_taken ? STORE_TAKEN : STORE_DONE;
    if (!result && keeper->is_busy)
        result = keeper->store->operations->commit(keeper->store, builder_text(&keeper->batch),
                                                   &keeper->problem);
    keeper->saved = keeper->taken;
    do {
        if (result == STORE_BEHIND)
            keeper_rewrite(keeper);
        go_on_rewriting(keeper);
    } while (result <= STORE_BEHIND &&
             (result = keeper_save_now(keeper, &keeper->problem)) <= STORE_BEHIND &&
             (result || keeper->is_rewriting));
    return !result;
}
