#include "ledger.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include <imsedge/clock.h>

#include "log.h"
#include "sip/syntax.h"

enum { FORMAT = 1, LINE_SIZE = 4096, PAUSE = 20000, SYNC_INTERVAL = 1000, CACHE_LIMIT = 2 << 20 };

struct ledger {
    const char *path;
    pthread_mutex_t naming;
    char names[REALM_FIRST_PEER + PEER_LIMIT][NAME_SIZE];
    struct channel *channels[WORKER_LIMIT];
    unsigned channel_count;
    pthread_t thread;
    atomic_bool is_closing;

    int file;
    size_t cached;
    bool is_unsynced;
    bool is_failing;
    uint64_t next_sync;
    uint64_t offset; /* from the monotonic clock to the calendar */
    time_t second;   /* that `date` is of */
    char date[24];
    struct call_record record; /* in hand. What follows is its padding */
    struct builder unwritten;
    char storage[256 * 1024];
};

/* For a name of our own. */
static void put_word(struct builder *out, const char *word)
{
    if (!*word) {
        PUT(out, "null");
        return;
    }
    PUT(out, "\"");
    put_string(out, word);
    PUT(out, "\"");
}

/* Bytes that are not printable ASCII become %XX, as in all our reports. `text` is padded. */
static void put_quoted(struct builder *out, struct text text)
{
    if (!text.length) {
        PUT(out, "null");
        return;
    }
    PUT(out, "\"");
    for (const char *at = text.data, *end = text_end(text);; at++) {
        const char *start = at;
        put_text(out, text_between(start, at = sip_span(at, end, &sip_uri_chars)));
        if (at == end)
            break;
        if (*at == '"' || *at == '\\')
            PUT(out, "\\");
        put_printable(out, (struct text){at, 1});
    }
    PUT(out, "\"");
}

static void put_time(struct ledger *ledger, uint64_t monotonic)
{
    struct builder *out = &ledger->unwritten;
    uint64_t time = monotonic + ledger->offset;
    struct tm calendar;
    if (!monotonic) {
        PUT(out, "null");
        return;
    }
    if ((time_t)(time / 1000) != ledger->second) {
        ledger->second = (time_t)(time / 1000);
        strftime(ledger->date, sizeof ledger->date, "\"%FT%T.",
                 gmtime_r(&ledger->second, &calendar));
    }
    put_string(out, ledger->date);
    put_text(out, (struct text){(char[]){(char)('0' + time / 100 % 10),
                                         (char)('0' + time / 10 % 10), (char)('0' + time % 10)},
                                3});
    PUT(out, "Z\"");
}

static void put_figure(struct builder *out, const char *name, uint64_t number, bool is_known)
{
    put_string(out, name);
    if (is_known)
        put_number(out, number);
    else
        PUT(out, "null");
}

static void put_party(struct builder *out, const char *name, const struct media_quality *quality,
                      unsigned side)
{
    const struct party_quality *party = &quality->parties[side];
    put_string(out, name);
    put_figure(out, "{\"packets\":", party->packets, quality->gateway.port);
    put_figure(out, ",\"lost\":", party->lost, party->score);
    put_figure(out, ",\"jitter_ms\":", party->jitter, party->score);
    put_figure(out, ",\"round_trip_ms\":", party->round_trip, party->score);
    put_figure(out, ",\"mos\":", party->score / 10, party->score);
    if (party->score)
        put_figure(out, ".", party->score % 10, true);
    PUT(out, "}");
}

static void put_media(struct builder *out, const struct call_record *record)
{
    const struct media_quality *quality = &record->quality;
    if (!record->is_anchored) {
        PUT(out, ",\"media\":null");
        return;
    }
    PUT(out, ",\"media\":{\"gateway\":");
    put_word(out, quality->gateway.port ? endpoint_string(&quality->gateway).string : "");
    put_party(out, ",\"caller\":", quality, record->caller_side);
    put_party(out, ",\"callee\":", quality, other_side(record->caller_side));
    PUT(out, "}");
}

static void put_record(struct ledger *ledger, const struct call_record *record)
{
    static const char *const texts[RECORD_TEXTS] = {
        ",\"call_id\":", ",\"peer_call_id\":", ",\"icid\":",
        ",\"calling\":", ",\"called\":",       ",\"sent_to\":"};
    static const char *const ends[] = {"",
                                       "caller",
                                       "callee",
                                       "operator",
                                       "longest_call",
                                       "session_timer",
                                       "dialog_timeout",
                                       "node_stopped",
                                       "no_ack",
                                       "media_stopped",
                                       "media_failed"};
    struct builder *out = &ledger->unwritten;
    PUT(out, "{\"format\":");
    put_number(out, FORMAT);
    PUT(out, ",\"direction\":");
    put_string(out, record->from == REALM_INSIDE     ? "\"out\""
                    : record->to >= REALM_FIRST_PEER ? "\"transit\""
                                                     : "\"in\"");
    PUT(out, ",\"from_peer\":");
    put_quoted(out, text_of(ledger->names[record->from]));
    PUT(out, ",\"to_peer\":");
    put_quoted(out, text_of(ledger->names[record->to]));
    for (enum record_text which = 0; which < RECORD_TEXTS; which++) {
        put_string(out, texts[which]);
        put_quoted(out, record_text(record, which));
    }
    put_string(out, record->is_emergency ? ",\"emergency\":true,\"started\":"
                                         : ",\"emergency\":false,\"started\":");
    put_time(ledger, record->started);
    PUT(out, ",\"answered\":");
    put_time(ledger, record->answered);
    PUT(out, ",\"ended\":");
    put_time(ledger, record->ended);
    PUT(out, ",\"duration_ms\":");
    put_number(out, record->answered && record->ended > record->answered
                        ? record->ended - record->answered
                        : 0);
    PUT(out, ",\"status\":");
    put_number(out, record->status);
    PUT(out, ",\"cause\":");
    put_word(out, record->cause ? cause_describe(record->cause)->name : "");
    PUT(out, ",\"ended_by\":");
    put_word(out, ends[record->end]);
    put_media(out, record);
    PUT(out, "}\n");
}

/* Returns whether more may be waiting. */
static bool collect(struct ledger *ledger)
{
    struct builder *out = &ledger->unwritten;
    ledger->offset = clock_calendar() - clock_milliseconds();
    for (bool has_found = true; has_found;) {
        has_found = false;
        for (unsigned i = 0; i < ledger->channel_count; i++) {
            if (out->capacity - out->length < LINE_SIZE)
                return true;
            if (channel_receive_record(ledger->channels[i], &ledger->record)) {
                put_record(ledger, &ledger->record);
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
        !out->length || text_starts_with(builder_text(out), TEXT("{\"format\":"));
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

static void *run(void *argument)
{
    struct ledger *ledger = argument;
    for (bool is_last = false; !is_last;) {
        is_last = atomic_load(&ledger->is_closing);
        pthread_mutex_lock(&ledger->naming);
        bool has_more = collect(ledger);
        pthread_mutex_unlock(&ledger->naming);
        bool is_written = write_out(ledger);
        is_last &= !has_more || !is_written;
        if (is_last || clock_milliseconds() >= ledger->next_sync) {
            sync_and_rotate(ledger);
            ledger->next_sync = clock_milliseconds() + SYNC_INTERVAL;
        }
        if (!is_last && (!has_more || !is_written))
            usleep(PAUSE);
    }
    return NULL;
}

void ledger_name_peers(struct ledger *ledger, const struct ibcf_policy *policy)
{
    pthread_mutex_lock(&ledger->naming);
    for (uint32_t i = 0; i < policy->peer_count; i++)
        memcpy(ledger->names[REALM_FIRST_PEER + i], policy->peers[i].name, NAME_SIZE);
    pthread_mutex_unlock(&ledger->naming);
}

struct ledger *ledger_open(const char *path, const struct ibcf_policy *policy,
                           struct channel *const *channels, unsigned count, struct failure *failure)
{
    struct ledger *ledger = calloc(1, sizeof *ledger);
    if (!ledger) {
        fail(failure, "out of memory");
        return NULL;
    }
    ledger->path = path;
    pthread_mutex_init(&ledger->naming, NULL);
    ledger_name_peers(ledger, policy);
    ledger->unwritten = BUILDER_OVER(ledger->storage);
    for (; ledger->channel_count < count; ledger->channel_count++)
        ledger->channels[ledger->channel_count] = channels[ledger->channel_count];
    ledger->file = open_file(path);
    if (ledger->file >= 0 && !(errno = pthread_create(&ledger->thread, NULL, run, ledger)))
        return ledger;
    fail(failure, "ibcf.call_records: %s: %s", path, strerror(errno));
    if (ledger->file >= 0)
        close(ledger->file);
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
        log_line(LOG_LEVEL_ERROR, "call records are lost, as %s does not take them", ledger->path);
    close(ledger->file);
    free(ledger);
}
