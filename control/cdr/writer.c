/* The CDR writer's turn: reports in, one commit, and then the files. */
#include "cdr/internal.h"

#include <errno.h>
#include <sys/stat.h>
#include <unistd.h>

#include <jansson.h>

#include <imsedge/base/clock.h>
#include <imsedge/messages/health.h>

#include "runtime/log.h"

enum { PAUSE = 20000 }; /* microseconds */

/* Milliseconds. */
enum { SYNC_INTERVAL = 1000, FORGETTING_INTERVAL = 60000, GATHERING_TIME = 100, HEARTBEAT = 1000 };

enum { LEAST_FAULTED_IN = 128 << 10, MOST_FAULTED_IN = RECORD_RING_SIZE / 2 };

static uint64_t now_of(const struct cdr_writer *writer)
{
    return writer->queue.state.moment.monotonic;
}

static void commit(struct cdr_writer *writer)
{
    struct queue_state *state = &writer->queue.state;
    state->lines_end = writer->accounting.lines.length;
    state->changes_length = writer->accounting.calls.changes.length;
    queue_file_commit(&writer->queue);
}

static void update_checkpoint(struct cdr_writer *writer, uint64_t commit)
{
    struct cdr_checkpoint *checkpoint = &writer->accounting.calls.checkpoint;
    checkpoint->commit = commit;
    checkpoint->moment = writer->queue.state.moment;
    if (writer->accounting.replication)
        checkpoint->batch = writer->replication.latest_closed;
}

bool cdr_writer_rewrite(struct cdr_writer *writer, uint64_t commit)
{
    update_checkpoint(writer, commit);
    writer->next_rewrite = now_of(writer) + SYNC_INTERVAL;
    return open_calls_file_rewrite(&writer->open_calls_file, &writer->accounting.calls);
}

/* Where the CDRs cannot be written either, the reports are safest where they are. */
static bool is_better_to_wait(const struct cdr_writer *writer, int error)
{
    struct stat state_dir, cdrs;
    if (writer->file.is_failing)
        return true;
    return (error == ENOSPC || error == EDQUOT) &&
           fstat(writer->open_calls_file.directory, &state_dir) == 0 &&
           fstat(writer->file.descriptor, &cdrs) == 0 && state_dir.st_dev == cdrs.st_dev;
}

/* Files that lack the ends of calls would have those recorded again. */
static void give_up_open_calls(struct cdr_writer *writer)
{
    struct open_calls_file *file = &writer->open_calls_file;
    open_calls_file_close(file);
    unlinkat(file->directory, OPEN_CALLS_FILE, 0);
    if (writer->queue.is_in_memory_only)
        unlinkat(file->directory, QUEUE_FILE, 0);
}

static void take_open_calls_failure(struct cdr_writer *writer, int error)
{
    const char *path = writer->open_calls_file.directory_path;
    bool was_held = writer->is_held;
    atomic_store(&writer->open_calls_error, error);
    if (writer->has_given_up)
        return;
    writer->is_held = is_better_to_wait(writer, error);
    writer->has_given_up = !writer->is_held;
    if (writer->has_given_up) {
        give_up_open_calls(writer);
        log_line(LOG_LEVEL_ERROR,
                 "%s/" OPEN_CALLS_FILE
                 ": %s. A crash would lose the records of the calls that are up",
                 path, strerror(error));
    } else if (!was_held) {
        log_line(LOG_LEVEL_ERROR,
                 "call records cannot be written, as %s/" OPEN_CALLS_FILE " cannot: %s. They wait, "
                 "and calls are refused once there is no room for more",
                 path, strerror(error));
    }
}

/* They have been committed. */
static void write_changes(struct cdr_writer *writer, bool is_last)
{
    struct open_calls_file *file = &writer->open_calls_file;
    struct builder *changes = &writer->accounting.calls.changes;
    bool is_saved;
    if (file->descriptor >= 0) {
        is_saved = open_calls_file_append(file, builder_text(changes));
    } else if (is_last || now_of(writer) >= writer->next_rewrite) {
        is_saved = cdr_writer_rewrite(writer, writer->queue.state.commit);
    } else {
        changes->length = writer->is_held ? changes->length : 0;
        return;
    }
    if (is_saved && (writer->is_held || writer->has_given_up))
        log_line(LOG_LEVEL_INFO, "the calls that are up are being saved again");
    if (is_saved) {
        writer->is_held = writer->has_given_up = false;
        atomic_store(&writer->open_calls_error, 0);
    } else {
        take_open_calls_failure(writer, errno);
    }
    if (!writer->is_held)
        changes->length = 0;
}

/* The commit says where they go, so that after a crash the file shows whether they are there. */
static void commit_and_write_lines(struct cdr_writer *writer, bool is_sync_due)
{
    struct queue_state *state = &writer->queue.state;
    struct builder *lines = &writer->accounting.lines;
    bool is_due = is_sync_due || (lines->length && !writer->file.is_failing);
    bool is_prepared = is_due && cdr_file_prepare(&writer->file);
    state->lines_position = is_prepared ? writer->file.end : (struct file_position){0};
    commit(writer);
    if (!is_prepared)
        return;
    state->lines_start +=
        cdr_file_write(&writer->file, text_skip(builder_text(lines), state->lines_start));
    state->lines_position = (struct file_position){0};
    if (state->lines_start == lines->length)
        state->lines_start = lines->length = 0;
    commit(writer);
}

static void report_lost_queue(struct cdr_writer *writer)
{
    if (!writer->queue.is_in_memory_only || writer->knows_of_lost_queue)
        return;
    writer->knows_of_lost_queue = true;
    log_line(LOG_LEVEL_ERROR,
             "%s/" QUEUE_FILE " cannot be written: its disk is full or faulty. Until the "
             "node is started again, a crash would lose the latest call records",
             writer->open_calls_file.directory_path);
    if (writer->has_given_up)
        give_up_open_calls(writer);
}

static void sync_files(struct cdr_writer *writer)
{
    struct open_calls_file *file = &writer->open_calls_file;
    writer->next_sync = now_of(writer) + SYNC_INTERVAL;
    cdr_file_sync(&writer->file);
    if (file->descriptor < 0)
        return;
    if (open_calls_file_is_bloated(file, &writer->accounting.calls) &&
        cdr_writer_rewrite(writer, writer->queue.state.commit))
        return;
    if (!open_calls_file_sync(file)) {
        int error = errno;
        open_calls_file_close(file); /* what the disk has of it is not known */
        take_open_calls_failure(writer, error);
    }
}

/* Returns whether it took any. */
static bool take_reports(struct cdr_writer *writer, bool is_last)
{
    uint64_t heads[WORKER_LIMIT] = {0};
    bool has_taken = false;
    if (!writer->channels[0])
        return false;
    for (unsigned worker = 0; worker < writer->workers; worker++)
        heads[worker] = atomic_load(&writer->channels[worker]->records.head);
    pthread_mutex_lock(&writer->naming);
    for (bool has_more = true; has_more; has_taken |= has_more) {
        has_more = false;
        for (unsigned worker = 0; worker < writer->workers; worker++)
            has_more |= intake_read(&writer->intake, worker, heads[worker]);
    }
    for (unsigned worker = 0; worker < writer->workers; worker++)
        has_taken |= intake_save_answers(&writer->intake, worker, is_last);
    pthread_mutex_unlock(&writer->naming);
    return has_taken;
}

/* After a commit. Returns whether any ring is still in use. */
static bool give_room_to_workers(struct cdr_writer *writer)
{
    bool is_in_use = false;
    for (unsigned worker = 0; worker < writer->workers && writer->channels[worker]; worker++) {
        struct record_queue *ring = &writer->channels[worker]->records;
        uint64_t tail = writer->queue.state.rings[worker].tail;
        uint64_t head = atomic_load(&ring->head);
        atomic_store(&ring->tail, tail);
        is_in_use |= tail != head;
        if (head == writer->faulted_at[worker])
            continue;
        uint64_t expected = LEAST_FAULTED_IN + 2 * (head - writer->faulted_at[worker]);
        queue_file_fault_in(&writer->queue, worker, head,
                            expected < MOST_FAULTED_IN ? expected : MOST_FAULTED_IN);
        writer->faulted_at[worker] = head;
    }
    return is_in_use;
}

static void forget_old_calls(struct cdr_writer *writer)
{
    struct accounting *accounting = &writer->accounting;
    uint64_t oldest = writer->queue.state.moment.steady - atomic_load(&writer->dialog_timeout);
    if (!writer->is_settled || now_of(writer) < writer->next_forgetting)
        return;
    while (accounting_can_take_report(accounting)) {
        struct call_row *row = open_calls_next(&accounting->calls, &writer->forgetting);
        if (!row) {
            writer->forgetting = 0;
            writer->next_forgetting = now_of(writer) + FORGETTING_INTERVAL;
            return;
        }
        if (row->known_until && row->known_until < oldest && !row->is_inherited)
            accounting_forget(accounting, row);
    }
}

/* Gives the store what it was spared while it was behind. */
static void refresh_stale_calls(struct cdr_writer *writer)
{
    struct accounting *accounting = &writer->accounting;
    if (writer->replication.is_behind || (!writer->refreshing && !accounting->has_stale_rows))
        return;
    if (!writer->refreshing)
        accounting->has_stale_rows = false;
    while (accounting_has_room(accounting)) {
        const struct call_row *row = open_calls_next(&accounting->calls, &writer->refreshing);
        if (!row) {
            writer->refreshing = 0;
            return;
        }
        if (row->is_stale) {
            struct entry entry;
            open_calls_recall(row, &entry);
            accounting_save(accounting, &entry);
        }
    }
    accounting->has_stale_rows |= !writer->refreshing;
}

/* A head alone shows that the calls are still up, and lets a standby follow our clock. */
static void close_batch_if_due(struct cdr_writer *writer, bool is_last)
{
    struct replication *replication = &writer->replication;
    if (!replication_reserve(replication))
        return;
    bool has_changes = replication->open->count > 0;
    bool is_store_free = replication->saved == replication->latest_closed;
    uint64_t age = now_of(writer) - replication->closed_at;
    if ((is_last && has_changes) ||
        (is_store_free && age >= (has_changes ? GATHERING_TIME : HEARTBEAT)))
        replication_close_batch(replication);
}

/* While the file takes nothing, CDRs wait among the open calls, which are synced. */
static void set_room(struct cdr_writer *writer)
{
    struct accounting *accounting = &writer->accounting;
    bool is_failing = writer->file.is_failing;
    accounting->lines.capacity =
        is_failing ? accounting->lines.length : sizeof writer->queue.layout->lines;
    accounting->waiting_limit = is_failing ? writer->waiting_limit : 0;
}

/* Everything here is in memory and in the mapping. Returns whether it has moved any CDR or report.
 */
static bool account(struct cdr_writer *writer, bool is_last)
{
    struct accounting *accounting = &writer->accounting;
    struct replication *replication = accounting->replication;
    set_room(writer);
    if (replication) {
        replication_look(replication, now_of(writer));
        replication->head.moment = writer->queue.state.moment;
        replication->head.sites[0].alive = writer->queue.state.moment.steady;
    }
    uint64_t waiting = accounting->calls.waiting_count;
    accounting_release(accounting);
    bool has_moved = accounting->calls.waiting_count != waiting;
    has_moved |= take_reports(writer, is_last);
    forget_old_calls(writer);
    if (replication) {
        refresh_stale_calls(writer);
        close_batch_if_due(writer, is_last);
    }
    if (accounting->calls.has_lacked_memory)
        log_line(LOG_LEVEL_ERROR, "out of memory: a call record is lost, or a crash would lose it");
    accounting->calls.has_lacked_memory = false;
    return has_moved;
}

/* A batch's number has to be stored before the store gets it. The rest is for a loss of power. */
static void put_checkpoint_if_due(struct cdr_writer *writer, bool is_sync_due)
{
    struct open_calls *calls = &writer->accounting.calls;
    const struct moment *now = &writer->queue.state.moment;
    bool has_new_batch = writer->accounting.replication &&
                         writer->replication.latest_closed != calls->checkpoint.batch;
    bool has_stepped =
        times_differ(moment_skew(now), moment_skew(&calls->checkpoint.moment), CLOCK_STEP);
    if (!has_new_batch && !has_stepped && !(is_sync_due && (writer->has_news || calls->followed)))
        return;
    update_checkpoint(writer, writer->queue.state.commit + 1);
    open_calls_put_checkpoint(calls);
    writer->has_news = false;
}

bool cdr_writer_turn(struct cdr_writer *writer, bool is_last)
{
    struct accounting *accounting = &writer->accounting;
    moment_advance(&writer->queue.state.moment);
    bool is_sync_due = is_last || now_of(writer) >= writer->next_sync;
    bool has_moved = false, was_full = false, was_failing = writer->file.is_failing;
    if (!writer->is_held) {
        has_moved = account(writer, is_last);
        was_full = !accounting_can_take_report(accounting);
        writer->has_news |= has_moved;
        put_checkpoint_if_due(writer, is_sync_due);
    }

    /* An idle node leaves its pages clean. */
    bool has_output = accounting->lines.length || accounting->calls.changes.length;
    if (has_moved || has_output || accounting->calls.followed)
        commit_and_write_lines(writer, is_sync_due);
    else if (is_sync_due && cdr_file_prepare(&writer->file))
        cdr_file_write(&writer->file, TEXT(""));
    bool had_changes = accounting->calls.changes.length;
    write_changes(writer, is_last);
    if (give_room_to_workers(writer) || had_changes)
        commit(writer);
    if (!writer->is_held)
        replication_offer(&writer->replication);
    report_lost_queue(writer);
    if (is_sync_due)
        sync_files(writer);
    bool has_recovered = was_failing && !writer->file.is_failing;
    return has_recovered || (has_moved && (was_full || is_last));
}

void cdr_writer_begin_bulk(struct cdr_writer *writer)
{
    moment_advance(&writer->queue.state.moment);
    writer->accounting.lines.capacity = writer->accounting.lines.length;
    writer->accounting.calls.changes = (struct builder){0};
}

void cdr_writer_end_bulk(struct cdr_writer *writer)
{
    writer->accounting.calls.changes = BUILDER_OVER(writer->queue.layout->changes);
    commit(writer);
    open_calls_file_close(&writer->open_calls_file);
    write_changes(writer, true);
}

unsigned cdr_writer_keep_lines(struct cdr_writer *writer, struct text lines)
{
    struct open_calls *calls = &writer->accounting.calls;
    uint64_t later = calls->waiting_count;
    unsigned damaged = 0;
    while (lines.length) {
        const char *end = memchr(lines.data, '\n', lines.length);
        struct text line = end ? text_between(lines.data, end + 1) : lines;
        json_t *parsed = json_loadb(line.data, line.length, 0, NULL);
        if (end && parsed && line.length <= CDR_LINE_SIZE)
            open_calls_add_waiting(calls,
                                   &(struct entry){.kind = ENTRY_WAITING_LINE, .line = line});
        else
            damaged++;
        json_decref(parsed);
        lines = text_skip(lines, line.length);
    }
    for (struct entry entry; later; later--) {
        open_calls_take_waiting(calls, &entry);
        open_calls_add_waiting(calls, &entry);
    }
    return damaged;
}

static void *run(void *argument)
{
    struct cdr_writer *writer = argument;
    pthread_setname_np(pthread_self(), "cdr");
    while (!atomic_load(&writer->is_stopping)) {
        bool has_more = cdr_writer_turn(writer, false);
        atomic_store(&writer->file_error, writer->file.is_failing ? writer->file.error : 0);
        atomic_store(&writer->latest_turn, clock_milliseconds());
        if (!has_more)
            usleep(PAUSE);
    }
    return NULL;
}

void cdr_writer_attach(struct cdr_writer *writer, struct channel *const *channels)
{
    for (unsigned worker = 0; worker < writer->workers; worker++) {
        writer->channels[worker] = channels[worker];
        writer->faulted_at[worker] = RECORD_FIRST_POSITION;
        record_queue_init(&channels[worker]->records, queue_file_ring(&writer->queue, worker),
                          writer->queue.layout->header.salt);
        queue_file_fault_in(&writer->queue, worker, RECORD_FIRST_POSITION, LEAST_FAULTED_IN);
    }
}

bool cdr_writer_start(struct cdr_writer *writer, struct channel *const *channels,
                      struct failure *failure)
{
    if (!writer)
        return true;
    cdr_writer_attach(writer, channels);
    atomic_store(&writer->latest_turn, clock_milliseconds());
    int error = pthread_create(&writer->thread, NULL, run, writer);
    writer->is_running = !error;
    return !error || fail(failure, "no thread for the call records: %s", strerror(error));
}

void cdr_writer_take_policy(struct cdr_writer *writer, const struct policy *policy)
{
    if (!writer)
        return;
    atomic_store(&writer->dialog_timeout, policy->dialog_timeout);
    pthread_mutex_lock(&writer->naming);
    peer_names_take(&writer->queue.layout->names, &policy->ibcf, clock_milliseconds());
    pthread_mutex_unlock(&writer->naming);
}

bool cdr_writer_is_well(const struct cdr_writer *writer, uint64_t now, struct failure *problem)
{
    if (!writer || !writer->is_running)
        return true;
    int file_error = atomic_load(&writer->file_error);
    int open_calls_error = atomic_load(&writer->open_calls_error);
    if (atomic_load(&writer->latest_turn) + THREAD_STALL_TIME < now)
        return fail(problem, "a write to the disk hangs");
    if (file_error)
        return fail(problem, "%.900s: %s", writer->file.path, strerror(file_error));
    if (open_calls_error)
        return fail(problem, "%.900s/" OPEN_CALLS_FILE ": %s",
                    writer->open_calls_file.directory_path, strerror(open_calls_error));
    return true;
}

void cdr_writer_feed_store(struct cdr_writer *writer)
{
    if (writer)
        store_calls_feed(&writer->store_calls);
}

void cdr_writer_stop(struct cdr_writer *writer)
{
    if (!writer || !writer->is_running)
        return;
    atomic_store(&writer->is_stopping, true);
    pthread_join(writer->thread, NULL);
    writer->is_running = false;
    while (cdr_writer_turn(writer, true))
        continue;
}

void cdr_writer_save_last(struct cdr_writer *writer)
{
    if (writer)
        store_calls_save_last(&writer->store_calls);
}
