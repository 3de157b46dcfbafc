/* The way of finished lines to standard error. Whatever reads that may pause for any time, so a
 * thread of its own writes them, from a queue of 1 MB. Every function is for any thread but a
 * worker, and the process has one such queue. */
#pragma once

#include <imsedge/base/text.h>

/* Until this, and if there is no thread, each line is written by its caller. */
void log_output_start(void);
/* Writes what is left, unless the reader takes nothing for a second. */
void log_output_stop(void);

/* `line` ends with a line feed. False if the queue is full. */
bool log_output_put(struct text line);
/* Whether the queue is less than half full. */
bool log_output_has_room(void);

struct log_output_status {
    uint64_t waiting_since; /* when the write in progress began, by the monotonic clock; or 0 */
    int error;              /* of the latest write; or 0 */
    uint64_t lost;          /* lines that found the queue full, or whose write failed */
};

struct log_output_status log_output_status(void);
