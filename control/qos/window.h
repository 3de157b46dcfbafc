/* How many requests a policy server may have in flight. More than it can work on only queue inside
 * it, where we can neither reorder nor withdraw them. So the window is kept to what it answers
 * within its own latency and an eighth of the timeout.
 *
 * The window grows by one for each prompt answer while it is in use. It shrinks only after a whole
 * interval with no prompt answer, so one slow request, or a short pause, changes nothing. Times are
 * milliseconds. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum { LEAST_WINDOW = 8, FIRST_WINDOW = 256, REQUEST_WINDOW = 4096 };

/* A request's time to its answer, and how many were in flight when it left. */
struct delay_sample {
    uint32_t delay;
    uint32_t load;
};

struct request_window {
    uint32_t size;
    uint32_t timeout;
    uint32_t latency;    /* the server's own, with no queue */
    uint64_t slow_until; /* it counts as slow until then */

    /* Of the interval in progress. */
    uint64_t interval_end; /* 0 while there is none */
    struct delay_sample quickest;

    struct delay_sample heaviest; /* the most of each, over the slow intervals in a row */
    bool has_met_silence;         /* in those */
};

void window_init(struct request_window *window, uint32_t timeout);
/* `in_flight` still counts the request. */
void window_take_answer(struct request_window *window, uint64_t now, struct delay_sample sample,
                        uint32_t in_flight);
/* A request has been given up on. */
void window_take_silence(struct request_window *window, uint64_t now);
/* Ends the interval if that is due. A reload may have changed `timeout`. */
void window_tick(struct request_window *window, uint64_t now, uint32_t timeout);
