/* Lines on standard error, from any thread but a worker. Text from the network goes through
 * put_printable first, and keys are never passed here. */
#pragma once

#include <imsedge/base/address.h>
#include <imsedge/base/cause.h>

enum log_level { LOG_LEVEL_INFO, LOG_LEVEL_WARNING, LOG_LEVEL_ERROR };
enum log_format { LOG_FORMAT_TEXT, LOG_FORMAT_JSON };

/* With NULL at the end. */
extern const char *const log_level_names[];

struct log_settings {
    uint32_t format; /* enum log_format */
    uint32_t level;  /* the least that is written */
};

/* For every thread, from now on. */
void log_configure(struct log_settings settings);

/* Past 500 lines at once, or 50 a second, they are left out and counted. Errors are only
 * lost to a reader that has paused; see log_output.h. */
__attribute__((format(printf, 2, 3))) void log_line(enum log_level level, const char *format, ...);
/* `peer` may be unset. */
void log_cause(enum cause cause, uint32_t times, const struct ip_address *peer);
/* Whatever the level and the rate. */
__attribute__((format(printf, 1, 2))) void log_milestone(const char *format, ...);
