/* The two ends of a run: taking over the files of the last one, and leaving them for the next. */
#include "cdr/internal.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/random.h>

#include "cdr/queue_guard.h"
#include "runtime/log.h"

static void destroy(struct cdr_writer *writer)
{
    store_calls_destroy(&writer->store_calls);
    replication_destroy(&writer->replication);
    intake_destroy(&writer->intake);
    open_calls_destroy(&writer->accounting.calls);
    open_calls_file_close(&writer->open_calls_file);
    cdr_file_close(&writer->file);
    queue_guard_stop(&writer->queue);
    queue_file_close(&writer->queue);
    free(writer);
}

/* What its last commit had on the way to the files, and then its rings. Returns how many places are
 * damaged. */
static unsigned drain_queue(struct cdr_writer *writer)
{
    struct queue_file *queue = &writer->queue;
    const struct queue_state *state = &queue->state;
    struct text changes = {queue->layout->changes, state->changes_length};
    struct text lines = text_between(queue->layout->lines + state->lines_start,
                                     queue->layout->lines + state->lines_end);
    unsigned damaged = open_calls_apply(&writer->accounting.calls, changes).length > 0;
    size_t written = cdr_file_find_written(&writer->file, state->lines_position, lines);
    damaged += cdr_writer_keep_lines(writer, text_skip(lines, written));
    return damaged + intake_recover(queue, &writer->accounting);
}

/* Leaves the earlier run's last commit and moment in the queue's state. */
static bool read_files(struct cdr_writer *writer, struct failure *failure)
{
    struct open_calls *calls = &writer->accounting.calls;
    struct queue_file *queue = &writer->queue;
    const char *path = writer->open_calls_file.directory_path;
    bool is_torn = false;
    if (!open_calls_file_load(&writer->open_calls_file, calls, &is_torn, failure))
        return false;
    enum queue_finding finding =
        queue_file_find(queue, writer->open_calls_file.directory, path, failure);
    if (finding == QUEUE_UNUSABLE)
        return false;

    unsigned queue_damage = finding == QUEUE_DAMAGED;
    if (finding == QUEUE_SOUND && queue->state.commit >= calls->checkpoint.commit) {
        is_torn &= !queue->state.changes_length; /* the queue has what was being appended */
        queue_damage = drain_queue(writer);
    } else {
        queue->state.commit = calls->checkpoint.commit;
        queue->state.moment = calls->checkpoint.moment;
    }
    queue_file_close(queue);

    if (calls->damaged || is_torn)
        log_line(LOG_LEVEL_ERROR,
                 "%s/" OPEN_CALLS_FILE " is damaged in %u place(s): calls that were up when the "
                 "node last stopped may have no record, or two",
                 path, calls->damaged + is_torn);
    if (queue_damage)
        log_line(LOG_LEVEL_ERROR,
                 "%s/" QUEUE_FILE " is damaged in %u place(s): calls of the moments before the "
                 "node last stopped may have no record",
                 path, queue_damage);
    return true;
}

/* The calls that the earlier run was following were up for as long as it was. */
static void end_following(struct open_calls *calls, uint64_t alive)
{
    const struct call_row *row;
    for (uint32_t index = 0; (row = open_calls_next(calls, &index));) {
        if (row->known_until)
            continue;
        struct entry entry;
        open_calls_recall(row, &entry);
        entry.call.known_until = open_call_known_until(&entry.call, alive);
        open_calls_save(calls, &entry);
    }
}

/* The old queue may go only once open-calls has what was in it. */
static bool make_files(struct cdr_writer *writer, struct failure *failure)
{
    struct queue_file *queue = &writer->queue;
    const struct open_calls_file *file = &writer->open_calls_file;
    if (cdr_writer_rewrite(writer, queue->state.commit + 1) &&
        queue_file_create(queue, file->directory, writer->workers)) {
        queue_guard_start(queue);
        return true;
    }
    writer->knows_of_lost_queue = true;
    log_line(LOG_LEVEL_ERROR,
             "%s/" QUEUE_FILE " cannot be made: %s. Until the node is started again, a crash "
             "would lose the latest call records",
             file->directory_path, strerror(errno));
    return queue_file_create(queue, -1, writer->workers) ||
           fail(failure, "no memory for the call records' queue: %s", strerror(errno));
}

static bool prepare(struct cdr_writer *writer, const struct config *config, struct failure *failure)
{
    struct open_calls *calls = &writer->accounting.calls;
    struct moment *moment = &writer->queue.state.moment;
    if (!replication_init(&writer->replication) || !open_calls_init(calls))
        return fail(failure, "out of memory");
    if (!cdr_file_open(&writer->file, config->call_records, failure) ||
        !read_files(writer, failure))
        return false;
    end_following(calls, moment->steady);
    if (calls->has_lacked_memory)
        return fail(failure, "no memory for the open calls");

    struct moment now = moment_first();
    now.steady = moment_steady_since(moment, &now);
    *moment = now;
    if (!calls->checkpoint.site && getrandom(&calls->checkpoint.site, sizeof(uint64_t), 0) < 0)
        return fail(failure, "no random numbers: %s", strerror(errno));
    if (!make_files(writer, failure))
        return false;

    writer->accounting.lines = BUILDER_OVER(writer->queue.layout->lines);
    calls->changes = BUILDER_OVER(writer->queue.layout->changes);
    writer->intake = (struct intake){&writer->queue, &writer->accounting, {0}};
    cdr_writer_take_policy(writer, &config->policy);
    if (writer->open_calls_file.descriptor < 0) { /* decides what to do without it */
        cdr_writer_begin_bulk(writer);
        cdr_writer_end_bulk(writer);
    }
    return intake_init(&writer->intake) || fail(failure, "out of memory");
}

struct cdr_writer *cdr_writer_open(const struct config *config, int state_dir,
                                   struct failure *failure)
{
    struct cdr_writer *writer = calloc(1, sizeof *writer);
    if (!writer) {
        fail(failure, "out of memory");
        return NULL;
    }
    pthread_mutex_init(&writer->naming, NULL);
    writer->workers = config->settings.workers;
    writer->waiting_limit = config->settings.limits.dialogs;
    writer->open_calls_file = (struct open_calls_file){
        .directory = state_dir, .directory_path = config->state_dir, .descriptor = -1};
    if (prepare(writer, config, failure))
        return writer;
    destroy(writer);
    return NULL;
}

static bool has_unread_reports(const struct cdr_writer *writer)
{
    for (unsigned worker = 0; worker < writer->workers && writer->channels[worker]; worker++)
        if (writer->queue.state.rings[worker].tail !=
            atomic_load(&writer->channels[worker]->records.head))
            return true;
    return false;
}

/* A queue that is in memory only ends with the process. */
static void leave_lines_in_open_calls(struct cdr_writer *writer)
{
    struct builder *lines = &writer->accounting.lines;
    cdr_writer_begin_bulk(writer);
    cdr_writer_keep_lines(writer, text_skip(builder_text(lines), writer->queue.state.lines_start));
    writer->queue.state.lines_start = lines->length = 0;
    cdr_writer_end_bulk(writer);
}

static void report_leftovers(const struct cdr_writer *writer)
{
    const char *path = writer->open_calls_file.directory_path;
    bool is_queued = writer->accounting.lines.length || has_unread_reports(writer);
    bool are_waiting = writer->accounting.calls.waiting_count;
    bool is_queue_lost = writer->queue.is_in_memory_only && (is_queued || writer->is_held);
    if (is_queue_lost || (are_waiting && writer->has_given_up))
        log_line(LOG_LEVEL_ERROR, "the last call records are lost: neither %s nor %s takes them",
                 writer->file.path, path);
    else if (is_queued || are_waiting)
        log_line(writer->file.is_failing ? LOG_LEVEL_ERROR : LOG_LEVEL_WARNING,
                 "the last call records wait in %s, and are written after the next start", path);
}

void cdr_writer_close(struct cdr_writer *writer)
{
    if (!writer)
        return;
    if (writer->is_abandoned) {
        destroy(writer);
        return;
    }
    cdr_writer_stop(writer);
    while (cdr_writer_turn(writer, true))
        continue;
    if (writer->queue.is_in_memory_only && writer->accounting.lines.length)
        leave_lines_in_open_calls(writer);
    report_leftovers(writer);
    destroy(writer);
}
