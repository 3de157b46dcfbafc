#include "node/upgrade.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/auxv.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#include <jansson.h>

#include "runtime/log.h"

#define VARIABLE "IMSEDGE_UPGRADE"

static int read_descriptor(struct text text)
{
    uint32_t number;
    bool is_open = text_to_number(text, INT_MAX, &number) && number > STDERR_FILENO &&
                   fcntl((int)number, F_SETFD, FD_CLOEXEC) == 0;
    return is_open ? (int)number : -1;
}

static void close_descriptor(int *descriptor)
{
    if (*descriptor >= 0)
        close(*descriptor);
    *descriptor = -1;
}

void upgrade_init(struct upgrade *upgrade)
{
    const char *value = getenv(VARIABLE);
    struct text rest = text_of(value ? value : "");
    *upgrade = (struct upgrade){.for_next_run = {-1, -1}};
    upgrade->from_last_run.asker = read_descriptor(text_split(&rest, ','));
    upgrade->from_last_run.handover = read_descriptor(rest);
    unsetenv(VARIABLE);
    sched_getaffinity(0, sizeof upgrade->processors, &upgrade->processors);
}

/* The path that this process was started by, which a package or a link may have given a new file.
 */
static char *program(void)
{
    return (char *)getauxval(AT_EXECFN); /* NOLINT(performance-no-int-to-ptr) */
}

/* It takes `line`. The asker may have gone. */
static void answer(int *asker, json_t *line)
{
    char text[2 * sizeof(struct failure)];
    size_t length = line ? json_dumpb(line, text, sizeof text - 1, JSON_COMPACT) : 0;
    json_decref(line);
    if (*asker >= 0 && length && length < sizeof text) {
        text[length++] = '\n';
        send(*asker, text, length, MSG_NOSIGNAL | MSG_DONTWAIT);
    }
    close_descriptor(asker);
}

bool upgrade_ask(struct upgrade *upgrade, int asker, struct failure *failure)
{
    if (access(program(), X_OK) != 0)
        return fail(failure, "%.800s cannot be run: %s", program(), strerror(errno));
    upgrade->for_next_run.asker = fcntl(asker, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
    return upgrade_is_asked(upgrade) || fail(failure, "no descriptor: %s", strerror(errno));
}

void upgrade_call_off(struct upgrade *upgrade, const char *reason)
{
    answer(&upgrade->for_next_run.asker, json_pack("{ss}", "error", reason));
    close_descriptor(&upgrade->for_next_run.handover);
}

void upgrade_hand_over(struct upgrade *upgrade, struct control_plane *control,
                       struct handover_items *items)
{
    int *descriptor = &upgrade->for_next_run.handover;
    int own = memfd_create("imsedge-handover", MFD_CLOEXEC);
    FILE *file = own >= 0 ? fdopen(own, "w") : NULL;
    if (file)
        *descriptor = fcntl(own, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
    if (*descriptor < 0 || !handover_write(file, control, items))
        log_line(LOG_LEVEL_ERROR, "ringing calls are lost: no memory to hand them on");
    if (file)
        fclose(file);
    else
        close_descriptor(&own);
}

static volatile sig_atomic_t is_told_to_stop;

static void note_stop(int number)
{
    (void)number;
    is_told_to_stop = 1;
}

void upgrade_hold_signals(void)
{
    signal(SIGTERM, note_stop);
    signal(SIGINT, note_stop);
    signal(SIGHUP, SIG_IGN);
}

void upgrade_release_signals(struct upgrade *upgrade)
{
    if (!upgrade_is_asked(upgrade))
        return;
    signal(SIGTERM, SIG_DFL);
    signal(SIGINT, SIG_DFL);
    if (is_told_to_stop)
        upgrade_call_off(upgrade, "the node has been told to stop instead");
}

/* DPDK and its drivers leave descriptors open, and with them their devices. */
static void keep_only(struct upgrade_descriptors kept)
{
    if (close_range(STDERR_FILENO + 1, UINT_MAX, CLOSE_RANGE_CLOEXEC) != 0) /* before Linux 5.11 */
        for (int descriptor = getdtablesize(); descriptor > STDERR_FILENO; descriptor--)
            fcntl(descriptor, F_SETFD, FD_CLOEXEC);
    fcntl(kept.asker, F_SETFD, 0);
    if (kept.handover >= 0)
        fcntl(kept.handover, F_SETFD, 0);
}

void upgrade_execute(struct upgrade *upgrade, const char *config_file, struct failure *failure)
{
    char value[2 * sizeof "-2147483648"];
    snprintf(value, sizeof value, "%d,%d", upgrade->for_next_run.asker,
             upgrade->for_next_run.handover);
    keep_only(upgrade->for_next_run);
    sched_setaffinity(0, sizeof upgrade->processors, &upgrade->processors);
    if (setenv(VARIABLE, value, 1) == 0)
        execl(program(), program(), "run", "--config", config_file, (char *)NULL);
    fail(failure, "%.800s did not run: %s", program(), strerror(errno));
}

void upgrade_take_over(struct upgrade *upgrade, struct control_plane *control,
                       handover_delivery *deliver, void *context)
{
    int *descriptor = &upgrade->from_last_run.handover;
    struct handover_tally *tally = &upgrade->tally;
    struct stat status = {0};
    if (*descriptor < 0)
        return;
    fstat(*descriptor, &status);
    size_t size = (size_t)status.st_size;
    char *data = mmap(NULL, size, PROT_READ, MAP_PRIVATE, *descriptor, 0);
    close_descriptor(descriptor);
    upgrade->is_damaged = data == MAP_FAILED || !handover_read((struct text){data, size}, control,
                                                               deliver, context, tally);
    if (upgrade->is_damaged)
        log_line(LOG_LEVEL_ERROR, "ringing calls may be lost: what the last run has handed on is "
                                  "damaged, or is from a later version of imsedge");
    if (data != MAP_FAILED)
        munmap(data, size);
    log_milestone("took over %u ringing calls", tally->calls);
    if (tally->lost)
        log_line(LOG_LEVEL_WARNING,
                 "%u ringing calls are lost: their phone, peer or interface is gone, or the limits "
                 "have no room for them",
                 tally->lost);
}

void upgrade_conclude(struct upgrade *upgrade, const char *error)
{
    int *asker = &upgrade->from_last_run.asker;
    close_descriptor(&upgrade->from_last_run.handover);
    if (error)
        answer(asker, json_pack("{so}", "error",
                                json_sprintf("the new version did not start: %s", error)));
    else if (upgrade->is_damaged)
        answer(asker,
               json_pack("{ss}", "error", "it serves, but ringing calls may be lost: see its log"));
    else
        answer(asker, json_pack("{ss sI sI}", "version", IMSEDGE_VERSION, "ringing_calls",
                                (json_int_t)upgrade->tally.calls, "ringing_calls_lost",
                                (json_int_t)upgrade->tally.lost));
}
