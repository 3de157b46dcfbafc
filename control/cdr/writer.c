#include "cdr/writer.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include <imsedge/base/clock.h>

#include "cdr/open_calls.h"
#include "runtime/log.h"

enum { PAUSE = 20000, SYNC_INTERVAL = 1000, SWEEP_INTERVAL = 60000, CACHE_LIMIT = 2 << 20 };

struct cdr_writer {
    const char *path;
    pthread_mutex_t naming;
    char names[REALM_FIRST_PEER + PEER_LIMIT][NAME_SIZE];
    _Atomic uint32_t dialog_timeout;
    struct channel *channels[WORKER_LIMIT];
    unsigned channel_count;
    pthread_t thread;
    atomic_bool is_closing;

    int file;
    size_t cached;
    bool is_unsynced;
    bool is_failing;
    uint64_t next_sync;
    uint64_t next_sweep;
    struct open_calls open_calls;
    struct date_cache date;
    struct builder unwritten;
    char storage[256 * 1024];
};

/* The call may go on, and then the next run records the rest. */
static void interrupt(struct cdr_writer *writer, struct cdr *cdr)
{
    put_cdr(&writer->unwritten, cdr, &writer->date);
    cdr->resumed = cdr->call.ended;
    open_calls_add(&writer->open_calls, cdr);
}

static void end_inherited(struct cdr_writer *writer, const struct cdr *bye)
{
    struct cdr cdr;
    if (!open_calls_take_inherited(&writer->open_calls, bye->call.dialog, &cdr))
        return;
    cdr.call.ended = bye->call.ended;
    cdr.call.end = strcmp(bye->from_peer, cdr.from_peer) == 0 ? END_CALLER : END_CALLEE;
    put_cdr(&writer->unwritten, &cdr, &writer->date);
}

/* `offset` is from the monotonic clock to the calendar. */
static void take(struct cdr_writer *writer, struct cdr *cdr, uint64_t offset)
{
    struct call_record *call = &cdr->call;
    memcpy(cdr->from_peer, writer->names[call->from], NAME_SIZE);
    memcpy(cdr->to_peer, writer->names[call->to], NAME_SIZE);
    cdr->resumed = 0;
    call->started += offset;
    call->answered += call->answered ? offset : 0;
    call->ended += offset;
    if (call->news == CALL_IS_UP) {
        open_calls_add(&writer->open_calls, cdr);
    } else if (call->news == UNKNOWN_CALL_HAS_ENDED) {
        end_inherited(writer, cdr);
    } else if (call->answered && call->end == END_NODE_STOPPED) {
        interrupt(writer, cdr);
    } else {
        put_cdr(&writer->unwritten, cdr, &writer->date);
        if (call->answered)
            open_calls_remove(&writer->open_calls, call->dialog);
    }
}

static bool has_room(const struct cdr_writer *writer)
{
    return writer->unwritten.capacity - writer->unwritten.length >= CDR_LINE_SIZE &&
           open_calls_have_room(&writer->open_calls);
}

/* What a crash has left comes first. Returns whether more may be waiting. */
static bool collect(struct cdr_writer *writer)
{
    struct cdr cdr;
    uint64_t offset = clock_calendar() - clock_milliseconds();
    while (has_room(writer) && open_calls_next_unrecorded(&writer->open_calls, &cdr))
        interrupt(writer, &cdr);
    for (bool has_found = true; has_found;) {
        has_found = false;
        for (unsigned i = 0; i < writer->channel_count; i++) {
            if (!has_room(writer))
                return true;
            if (channel_receive_record(writer->channels[i], &cdr.call)) {
                take(writer, &cdr, offset);
                has_found = true;
            }
        }
    }
    return false;
}

static void note(struct cdr_writer *writer, bool is_failing)
{
    if (is_failing && !writer->is_failing)
        log_line(LOG_LEVEL_ERROR,
                 "call records cannot be written to %s: %s. They wait in memory, and calls are "
                 "refused once that is full",
                 writer->path, strerror(errno));
    else if (!is_failing && writer->is_failing)
        log_line(LOG_LEVEL_INFO, "call records are being written again");
    writer->is_failing = is_failing;
}

/* Has the kernel start on what is new, and drop what is on the disk. So the same few pages go
 * round, where fresh ones would cost a virtual machine a fault each. */
static void spare_cache(struct cdr_writer *writer, size_t written)
{
    if ((writer->cached += written) < CACHE_LIMIT)
        return;
    writer->cached = 0;
    posix_fadvise(writer->file, 0, 0, POSIX_FADV_DONTNEED);
}

static bool write_out(struct cdr_writer *writer)
{
    struct builder *out = &writer->unwritten;
    while (out->length) {
        ssize_t written = write(writer->file, out->data, out->length);
        note(writer, written <= 0);
        if (written <= 0)
            return false;
        writer->is_unsynced = true;
        spare_cache(writer, (size_t)written);
        memmove(out->data, out->data + written, out->length -= (size_t)written);
    }
    return true;
}

/* After a crash the last line may be cut short, and must not take the next one with it. */
static int open_file(const char *path)
{
    int file = open(path, O_RDWR | O_APPEND | O_CREAT | O_CLOEXEC, 0600);
    off_t size = file < 0 ? 0 : lseek(file, 0, SEEK_END);
    char last;
    if (size > 0 && pread(file, &last, 1, size - 1) == 1 && last != '\n' &&
        write(file, "\n", 1) != 1) {
        close(file);
        return -1;
    }
    return file;
}

/* A file that has been renamed or removed is followed by a new one. */
static void sync_and_rotate(struct cdr_writer *writer)
{
    struct stat named, opened;
    if (writer->is_unsynced && fdatasync(writer->file) != 0 && errno != EINVAL)
        log_line(LOG_LEVEL_ERROR, "call records may not have reached the disk: %s: %s",
                 writer->path, strerror(errno));
    writer->is_unsynced = false;
    const struct builder *out = &writer->unwritten;
    bool is_between_lines =
        !out->length || text_starts_with(builder_text(out), TEXT(CDR_LINE_START));
    if (!is_between_lines || fstat(writer->file, &opened) != 0 ||
        (stat(writer->path, &named) == 0 && named.st_ino == opened.st_ino &&
         named.st_dev == opened.st_dev))
        return;
    int file = open_file(writer->path);
    if (file >= 0) {
        close(writer->file);
        writer->file = file;
    }
}

static void sync_open_calls(struct cdr_writer *writer)
{
    uint64_t time = clock_calendar();
    if (!writer->open_calls.unrecorded && clock_milliseconds() >= writer->next_sweep) {
        open_calls_forget_before(&writer->open_calls, time - atomic_load(&writer->dialog_timeout));
        writer->next_sweep = clock_milliseconds() + SWEEP_INTERVAL;
    }
    open_calls_tick(&writer->open_calls, time);
    open_calls_sync(&writer->open_calls);
}

static void *run(void *argument)
{
    struct cdr_writer *writer = argument;
    for (bool is_last = false; !is_last;) {
        is_last = atomic_load(&writer->is_closing);
        pthread_mutex_lock(&writer->naming);
        bool has_more = collect(writer);
        pthread_mutex_unlock(&writer->naming);
        bool is_written = write_out(writer);
        if (is_written)
            open_calls_write(&writer->open_calls);
        is_last &= !has_more || !is_written;
        if (is_last || clock_milliseconds() >= writer->next_sync) {
            sync_and_rotate(writer);
            if (is_written)
                sync_open_calls(writer);
            writer->next_sync = clock_milliseconds() + SYNC_INTERVAL;
        }
        if (!is_last && (!has_more || !is_written))
            usleep(PAUSE);
    }
    return NULL;
}

void cdr_writer_take_policy(struct cdr_writer *writer, const struct policy *policy)
{
    atomic_store(&writer->dialog_timeout, policy->dialog_timeout);
    pthread_mutex_lock(&writer->naming);
    for (uint32_t i = 0; i < policy->ibcf.peer_count; i++)
        memcpy(writer->names[REALM_FIRST_PEER + i], policy->ibcf.peers[i].name, NAME_SIZE);
    pthread_mutex_unlock(&writer->naming);
}

struct cdr_writer *cdr_writer_open(const struct config *config, int state_dir,
                                   struct channel *const *channels, struct failure *failure)
{
    struct cdr_writer *writer = calloc(1, sizeof *writer);
    if (!writer) {
        fail(failure, "out of memory");
        return NULL;
    }
    writer->path = config->call_records;
    writer->open_calls.directory = state_dir;
    writer->open_calls.directory_path = config->state_dir;
    pthread_mutex_init(&writer->naming, NULL);
    cdr_writer_take_policy(writer, &config->policy);
    writer->unwritten = BUILDER_OVER(writer->storage);
    for (; writer->channel_count < config->settings.workers; writer->channel_count++)
        writer->channels[writer->channel_count] = channels[writer->channel_count];
    if (open_calls_load(&writer->open_calls, config->settings.limits.dialogs + WORKER_LIMIT,
                        failure)) {
        writer->file = open_file(writer->path);
        if (writer->file >= 0 && !(errno = pthread_create(&writer->thread, NULL, run, writer)))
            return writer;
        fail(failure, "ibcf.call_records: %s: %s", writer->path, strerror(errno));
        if (writer->file >= 0)
            close(writer->file);
    }
    open_calls_destroy(&writer->open_calls);
    free(writer);
    return NULL;
}

void cdr_writer_close(struct cdr_writer *writer)
{
    if (!writer)
        return;
    atomic_store(&writer->is_closing, true);
    pthread_join(writer->thread, NULL);
    if (writer->unwritten.length)
        log_line(
            LOG_LEVEL_ERROR,
            "%s does not take the last call records. Calls that are noted in %s/" OPEN_CALLS_FILE
            " get one at the next start, as node_stopped; the others' are lost",
            writer->path, writer->open_calls.directory_path);
    close(writer->file);
    open_calls_destroy(&writer->open_calls);
    free(writer);
}
