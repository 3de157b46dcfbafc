#include "records/ledger.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include <imsedge/base/clock.h>

#include "log.h"
#include "records/open_calls.h"

enum { PAUSE = 20000, SYNC_INTERVAL = 1000, SWEEP_INTERVAL = 60000, CACHE_LIMIT = 2 << 20 };

struct ledger {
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
static void interrupt(struct ledger *ledger, struct bill *bill)
{
    put_bill(&ledger->unwritten, bill, &ledger->date);
    bill->resumed = bill->call.ended;
    open_calls_add(&ledger->open_calls, bill);
}

static void end_inherited(struct ledger *ledger, const struct bill *bye)
{
    struct bill bill;
    if (!open_calls_take_inherited(&ledger->open_calls, bye->call.dialog, &bill))
        return;
    bill.call.ended = bye->call.ended;
    bill.call.end = strcmp(bye->from_peer, bill.from_peer) == 0 ? END_CALLER : END_CALLEE;
    put_bill(&ledger->unwritten, &bill, &ledger->date);
}

/* `offset` is from the monotonic clock to the calendar. */
static void take(struct ledger *ledger, struct bill *bill, uint64_t offset)
{
    struct call_record *call = &bill->call;
    memcpy(bill->from_peer, ledger->names[call->from], NAME_SIZE);
    memcpy(bill->to_peer, ledger->names[call->to], NAME_SIZE);
    bill->resumed = 0;
    call->started += offset;
    call->answered += call->answered ? offset : 0;
    call->ended += offset;
    if (call->news == CALL_IS_UP) {
        open_calls_add(&ledger->open_calls, bill);
    } else if (call->news == UNKNOWN_CALL_HAS_ENDED) {
        end_inherited(ledger, bill);
    } else if (call->answered && call->end == END_NODE_STOPPED) {
        interrupt(ledger, bill);
    } else {
        put_bill(&ledger->unwritten, bill, &ledger->date);
        if (call->answered)
            open_calls_remove(&ledger->open_calls, call->dialog);
    }
}

static bool has_room(const struct ledger *ledger)
{
    return ledger->unwritten.capacity - ledger->unwritten.length >= BILL_LINE_SIZE &&
           open_calls_have_room(&ledger->open_calls);
}

/* What a crash has left comes first. Returns whether more may be waiting. */
static bool collect(struct ledger *ledger)
{
    struct bill bill;
    uint64_t offset = clock_calendar() - clock_milliseconds();
    while (has_room(ledger) && open_calls_next_unbilled(&ledger->open_calls, &bill))
        interrupt(ledger, &bill);
    for (bool has_found = true; has_found;) {
        has_found = false;
        for (unsigned i = 0; i < ledger->channel_count; i++) {
            if (!has_room(ledger))
                return true;
            if (channel_receive_record(ledger->channels[i], &bill.call)) {
                take(ledger, &bill, offset);
                has_found = true;
            }
        }
    }
    return false;
}

static void note(struct ledger *ledger, bool is_failing)
{
    if (is_failing && !ledger->is_failing)
        log_line(LOG_LEVEL_ERROR,
                 "call records cannot be written to %s: %s. They wait in memory, and calls are "
                 "refused once that is full",
                 ledger->path, strerror(errno));
    else if (!is_failing && ledger->is_failing)
        log_line(LOG_LEVEL_INFO, "call records are being written again");
    ledger->is_failing = is_failing;
}

/* Has the kernel start on what is new, and drop what is on the disk. So the same few pages go
 * round, where fresh ones would cost a virtual machine a fault each. */
static void spare_cache(struct ledger *ledger, size_t written)
{
    if ((ledger->cached += written) < CACHE_LIMIT)
        return;
    ledger->cached = 0;
    posix_fadvise(ledger->file, 0, 0, POSIX_FADV_DONTNEED);
}

static bool write_out(struct ledger *ledger)
{
    struct builder *out = &ledger->unwritten;
    while (out->length) {
        ssize_t written = write(ledger->file, out->data, out->length);
        note(ledger, written <= 0);
        if (written <= 0)
            return false;
        ledger->is_unsynced = true;
        spare_cache(ledger, (size_t)written);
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
static void sync_and_rotate(struct ledger *ledger)
{
    struct stat named, opened;
    if (ledger->is_unsynced && fdatasync(ledger->file) != 0 && errno != EINVAL)
        log_line(LOG_LEVEL_ERROR, "call records may not have reached the disk: %s: %s",
                 ledger->path, strerror(errno));
    ledger->is_unsynced = false;
    const struct builder *out = &ledger->unwritten;
    bool is_between_lines =
        !out->length || text_starts_with(builder_text(out), TEXT(BILL_LINE_START));
    if (!is_between_lines || fstat(ledger->file, &opened) != 0 ||
        (stat(ledger->path, &named) == 0 && named.st_ino == opened.st_ino &&
         named.st_dev == opened.st_dev))
        return;
    int file = open_file(ledger->path);
    if (file >= 0) {
        close(ledger->file);
        ledger->file = file;
    }
}

static void sync_open_calls(struct ledger *ledger)
{
    uint64_t time = clock_calendar();
    if (!ledger->open_calls.unbilled && clock_milliseconds() >= ledger->next_sweep) {
        open_calls_forget_before(&ledger->open_calls, time - atomic_load(&ledger->dialog_timeout));
        ledger->next_sweep = clock_milliseconds() + SWEEP_INTERVAL;
    }
    open_calls_tick(&ledger->open_calls, time);
    open_calls_sync(&ledger->open_calls);
}

static void *run(void *argument)
{
    struct ledger *ledger = argument;
    for (bool is_last = false; !is_last;) {
        is_last = atomic_load(&ledger->is_closing);
        pthread_mutex_lock(&ledger->naming);
        bool has_more = collect(ledger);
        pthread_mutex_unlock(&ledger->naming);
        bool is_written = write_out(ledger);
        if (is_written)
            open_calls_write(&ledger->open_calls);
        is_last &= !has_more || !is_written;
        if (is_last || clock_milliseconds() >= ledger->next_sync) {
            sync_and_rotate(ledger);
            if (is_written)
                sync_open_calls(ledger);
            ledger->next_sync = clock_milliseconds() + SYNC_INTERVAL;
        }
        if (!is_last && (!has_more || !is_written))
            usleep(PAUSE);
    }
    return NULL;
}

void ledger_take_policy(struct ledger *ledger, const struct policy *policy)
{
    atomic_store(&ledger->dialog_timeout, policy->dialog_timeout);
    pthread_mutex_lock(&ledger->naming);
    for (uint32_t i = 0; i < policy->ibcf.peer_count; i++)
        memcpy(ledger->names[REALM_FIRST_PEER + i], policy->ibcf.peers[i].name, NAME_SIZE);
    pthread_mutex_unlock(&ledger->naming);
}

struct ledger *ledger_open(const struct config *config, int state_dir,
                           struct channel *const *channels, struct failure *failure)
{
    struct ledger *ledger = calloc(1, sizeof *ledger);
    if (!ledger) {
        fail(failure, "out of memory");
        return NULL;
    }
    ledger->path = config->call_records;
    ledger->open_calls.directory = state_dir;
    ledger->open_calls.directory_path = config->state_dir;
    pthread_mutex_init(&ledger->naming, NULL);
    ledger_take_policy(ledger, &config->policy);
    ledger->unwritten = BUILDER_OVER(ledger->storage);
    for (; ledger->channel_count < config->settings.workers; ledger->channel_count++)
        ledger->channels[ledger->channel_count] = channels[ledger->channel_count];
    if (open_calls_load(&ledger->open_calls, config->settings.limits.dialogs + WORKER_LIMIT,
                        failure)) {
        ledger->file = open_file(ledger->path);
        if (ledger->file >= 0 && !(errno = pthread_create(&ledger->thread, NULL, run, ledger)))
            return ledger;
        fail(failure, "ibcf.call_records: %s: %s", ledger->path, strerror(errno));
        if (ledger->file >= 0)
            close(ledger->file);
    }
    open_calls_destroy(&ledger->open_calls);
    free(ledger);
    return NULL;
}

void ledger_close(struct ledger *ledger)
{
    if (!ledger)
        return;
    atomic_store(&ledger->is_closing, true);
    pthread_join(ledger->thread, NULL);
    if (ledger->unwritten.length)
        log_line(
            LOG_LEVEL_ERROR,
            "%s does not take the last call records. Calls that are noted in %s/" OPEN_CALLS_FILE
            " get one at the next start, as node_stopped; the others' are lost",
            ledger->path, ledger->open_calls.directory_path);
    close(ledger->file);
    open_calls_destroy(&ledger->open_calls);
    free(ledger);
}
