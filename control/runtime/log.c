#include "runtime/log.h"

#include <pthread.h>
#include <stdarg.h>
#include <stdio.h>

#include <jansson.h>

#include <imsedge/base/clock.h>

#include "runtime/log_output.h"

enum { MESSAGE_SIZE = 2048, LINE_INTERVAL = 20, BURST_TIME = 500 * LINE_INTERVAL };

const char *const log_level_names[] = {"info", "warning", "error", NULL};

/* The process has one standard error, and so one log. */
static struct {
    pthread_mutex_t lock;
    struct log_settings settings;
    uint64_t due; /* when the lines so far would have been within the rate */
    unsigned left_out;
    unsigned lost; /* since the reader last took any */
} state = {.lock = PTHREAD_MUTEX_INITIALIZER};

void log_configure(struct log_settings settings)
{
    pthread_mutex_lock(&state.lock);
    state.settings = settings;
    pthread_mutex_unlock(&state.lock);
}

static void put_json(struct builder *out, const char *time, enum log_level level,
                     const char *message, json_t *fields)
{
    char storage[3 * MESSAGE_SIZE];
    struct builder printable = BUILDER_OVER(storage);
    put_printable(&printable, text_of(message));
    json_t *object = json_pack("{ss ss ss%}", "time", time, "level", log_level_names[level],
                               "message", storage, printable.length);
    json_object_update(object, fields);
    size_t length = json_dumpb(object, out->data, out->capacity, 0);
    out->length = length < out->capacity ? length : 0;
    json_decref(object);
}

/* `fields` may be NULL. False if too many lines wait for the reader. */
static bool write_line(enum log_level level, const char *message, json_t *fields)
{
    struct time_string stamp = calendar_string(clock_calendar());
    char storage[7 * MESSAGE_SIZE];
    struct builder line = BUILDER_OVER(storage);
    if (state.settings.format == LOG_FORMAT_TEXT) {
        put_string(&line, stamp.string);
        PUT(&line, " ");
        put_string(&line, log_level_names[level]);
        PUT(&line, ": ");
        put_string(&line, message);
    } else {
        put_json(&line, stamp.string, level, message, fields);
    }
    PUT(&line, "\n");
    return log_output_put(builder_text(&line));
}

/* Says how many lines are missing before the next, and why. */
static void report_gap(unsigned *lines, const char *reason)
{
    char message[96];
    if (!*lines)
        return;
    snprintf(message, sizeof message, "%u lines were left out, as %s", *lines, reason);
    if (log_output_has_room() && write_line(LOG_LEVEL_WARNING, message, NULL))
        *lines = 0;
}

static bool is_within_rate(void)
{
    uint64_t now = clock_milliseconds();
    if (state.due > now + BURST_TIME)
        return false;
    state.due = (state.due > now ? state.due : now) + LINE_INTERVAL;
    return true;
}

static void submit(enum log_level level, bool is_forced, const char *message, json_t *fields)
{
    pthread_mutex_lock(&state.lock);
    if (is_forced || (level >= state.settings.level && is_within_rate())) {
        report_gap(&state.lost, "nothing read the log");
        report_gap(&state.left_out, "they came too fast");
        state.lost += !write_line(level, message, fields);
    } else {
        state.left_out += level >= state.settings.level;
    }
    pthread_mutex_unlock(&state.lock);
}

void log_line(enum log_level level, const char *format, ...)
{
    char message[MESSAGE_SIZE];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    submit(level, level == LOG_LEVEL_ERROR, message, NULL);
}

void log_milestone(const char *format, ...)
{
    char message[MESSAGE_SIZE];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    submit(LOG_LEVEL_INFO, true, message, NULL);
}

void log_cause(enum cause cause, uint32_t times, const struct ip_address *peer)
{
    const struct cause_description *about = cause_describe(cause);
    struct address_string address = ip_is_set(peer) ? ip_string(peer) : (struct address_string){""};
    char message[MESSAGE_SIZE];
    if (cause_is_noise(cause))
        return;
    snprintf(message, sizeof message, "%s (%u time%s%s%s): %s %s", about->name, times,
             times == 1 ? "" : "s", ip_is_set(peer) ? ", last with " : "", address.string,
             about->meaning, about->cure);
    json_t *fields = json_pack("{ss sI ss*}", "cause", about->name, "times", (json_int_t)times,
                               "address", ip_is_set(peer) ? address.string : NULL);
    submit(LOG_LEVEL_WARNING, false, message, fields);
    json_decref(fields);
}
