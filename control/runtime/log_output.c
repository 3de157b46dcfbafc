#include "runtime/log_output.h"

#include <errno.h>
#include <poll.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/queue.h>
#include <unistd.h>

#include <imsedge/base/clock.h>

enum { QUEUE_SIZE = 1 << 20 };
enum { STOP_PATIENCE = 1000, STOP_POLL = 1 }; /* milliseconds */

struct line {
    STAILQ_ENTRY(line) link;
    size_t length;
    char text[];
};

/* The process has one standard error. The lock is never held across a write. */
static struct {
    pthread_mutex_t lock;
    pthread_cond_t changed;
    pthread_t thread;
    bool is_running;
    bool is_stopping;
    STAILQ_HEAD(, line) lines; /* the first stays while it is being written */
    size_t size;
    struct log_output_status status;
} output = {.lock = PTHREAD_MUTEX_INITIALIZER,
            .changed = PTHREAD_COND_INITIALIZER,
            .lines = STAILQ_HEAD_INITIALIZER(output.lines)};

/* Returns the error, or 0. Whoever shares the descriptor may have made it non-blocking. */
static int write_whole(struct text line)
{
    while (line.length) {
        ssize_t written = write(fileno(stderr), line.data, line.length);
        if (written > 0)
            line = text_skip(line, (size_t)written);
        else if (written < 0 && errno == EAGAIN)
            poll(&(struct pollfd){.fd = fileno(stderr), .events = POLLOUT}, 1, -1);
        else if (written == 0 || errno != EINTR)
            return written ? errno : EIO;
    }
    return 0;
}

static void *run(void *unused)
{
    (void)unused;
    pthread_setname_np(pthread_self(), "log");
    pthread_mutex_lock(&output.lock);
    while (!output.is_stopping) {
        struct line *line = STAILQ_FIRST(&output.lines);
        if (!line) {
            pthread_cond_wait(&output.changed, &output.lock);
            continue;
        }
        output.status.waiting_since = clock_milliseconds();
        pthread_mutex_unlock(&output.lock);
        int error = write_whole((struct text){line->text, line->length});
        pthread_mutex_lock(&output.lock);
        output.status.waiting_since = 0;
        output.status.error = error;
        output.status.lost += error != 0;
        output.size -= line->length;
        STAILQ_REMOVE_HEAD(&output.lines, link);
        free(line);
    }
    pthread_mutex_unlock(&output.lock);
    return NULL;
}

void log_output_start(void)
{
    pthread_mutex_lock(&output.lock);
    if (!output.is_running)
        output.is_running = !pthread_create(&output.thread, NULL, run, NULL);
    pthread_mutex_unlock(&output.lock);
}

/* With the lock. Returns whether the queue has emptied. */
static bool await_last_line(void)
{
    uint64_t began = clock_milliseconds();
    while (output.size) {
        uint64_t since = output.status.waiting_since;
        if (since && clock_milliseconds() > (since > began ? since : began) + STOP_PATIENCE)
            return false;
        pthread_mutex_unlock(&output.lock);
        usleep(STOP_POLL * 1000);
        pthread_mutex_lock(&output.lock);
    }
    return true;
}

/* A thread that is stuck ends with the process. */
void log_output_stop(void)
{
    pthread_mutex_lock(&output.lock);
    bool may_join = output.is_running && await_last_line();
    if (may_join) {
        output.is_running = false;
        output.is_stopping = true;
        pthread_cond_signal(&output.changed);
    }
    pthread_mutex_unlock(&output.lock);
    if (may_join)
        pthread_join(output.thread, NULL);
}

/* With the lock. */
static bool enqueue(struct text text)
{
    struct line *line = NULL;
    if (output.size + text.length <= QUEUE_SIZE)
        line = malloc(sizeof *line + text.length);
    if (!line) {
        output.status.lost++;
        return false;
    }
    line->length = text.length;
    memcpy(line->text, text.data, text.length);
    STAILQ_INSERT_TAIL(&output.lines, line, link);
    output.size += text.length;
    pthread_cond_signal(&output.changed);
    return true;
}

bool log_output_put(struct text line)
{
    pthread_mutex_lock(&output.lock);
    bool is_running = output.is_running;
    bool is_taken = !is_running || enqueue(line);
    pthread_mutex_unlock(&output.lock);
    if (!is_running)
        write_whole(line);
    return is_taken;
}

bool log_output_has_room(void)
{
    pthread_mutex_lock(&output.lock);
    bool has_room = output.size < QUEUE_SIZE / 2;
    pthread_mutex_unlock(&output.lock);
    return has_room;
}

struct log_output_status log_output_status(void)
{
    pthread_mutex_lock(&output.lock);
    struct log_output_status status = output.status;
    pthread_mutex_unlock(&output.lock);
    return status;
}
