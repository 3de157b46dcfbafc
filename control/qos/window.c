#include "qos/window.h"

/* In timeouts: how long a server counts as slow after it had a queue, and after its answers came
 * too late for calls. In the second case it may get no request that would show otherwise. */
enum { QUEUE_MEMORY = 2, LATENESS_MEMORY = 15 };

#define NO_ANSWER UINT32_MAX

static uint32_t interval_of(const struct request_window *window)
{
    return window->timeout / 8 + 1;
}

static uint32_t target_of(const struct request_window *window)
{
    return window->latency + interval_of(window);
}

void window_init(struct request_window *window, uint32_t timeout)
{
    *window = (struct request_window){.size = FIRST_WINDOW, .timeout = timeout};
}

static void open_interval(struct request_window *window, uint64_t now)
{
    if (window->interval_end)
        return;
    window->interval_end = now + interval_of(window);
    window->quickest.delay = NO_ANSWER;
}

/* By the rate that an answer shows. But a server that is far away answers few rounds a minute,
 * so while it has no queue it is tried with half as much again. */
static bool has_room_to_grow(const struct request_window *window, struct delay_sample sample)
{
    bool is_below_rate =
        (uint64_t)window->size * sample.delay < (uint64_t)sample.load * target_of(window);
    bool has_no_queue = sample.delay <= window->latency + interval_of(window) / 4;
    return is_below_rate || (has_no_queue && window->size < sample.load + sample.load / 2);
}

void window_take_answer(struct request_window *window, uint64_t now, struct delay_sample sample,
                        uint32_t in_flight)
{
    open_interval(window, now);
    if (sample.delay < window->quickest.delay)
        window->quickest = sample;
    if (sample.delay < window->latency)
        window->latency = sample.delay;
    bool is_in_use = 2 * in_flight >= window->size;
    if (is_in_use && has_room_to_grow(window, sample) && window->size < REQUEST_WINDOW &&
        sample.delay <= target_of(window))
        window->size++;
}

void window_take_silence(struct request_window *window, uint64_t now)
{
    open_interval(window, now);
    window->has_met_silence = true;
}

static void end_slow_run(struct request_window *window)
{
    window->heaviest = (struct delay_sample){0};
    window->has_met_silence = false;
}

/* The window has shrunk for nothing, unless the server is still working on what we have given up.
 */
static void take_latency(struct request_window *window, uint32_t latency)
{
    window->latency = latency;
    bool was_needless = !window->has_met_silence && latency > window->heaviest.delay / 2;
    if (was_needless && window->size < window->heaviest.load)
        window->size = window->heaviest.load;
    end_slow_run(window);
}

/* A delay is no queue of ours if we had little in flight, or if half the load has not cut it. */
static bool is_own_latency(const struct request_window *window, struct delay_sample sample)
{
    const struct delay_sample *heaviest = &window->heaviest;
    if (sample.load <= LEAST_WINDOW)
        return true;
    return sample.load <= heaviest->load / 2 &&
           sample.delay >= heaviest->delay - heaviest->delay / 4;
}

/* By Little's law its rate is the load over the delay. The result does not depend on the old size,
 * so intervals that still tell of an old queue do not shrink it further. */
static void fit_to_rate(struct request_window *window, struct delay_sample sample)
{
    uint64_t fitting = (uint64_t)sample.load * target_of(window) / sample.delay;
    if (fitting < window->size)
        window->size = fitting > LEAST_WINDOW ? (uint32_t)fitting : LEAST_WINDOW;
}

static void count_as_slow(struct request_window *window, uint64_t now, unsigned timeouts)
{
    uint64_t until = now + (uint64_t)timeouts * window->timeout;
    if (until > window->slow_until)
        window->slow_until = until;
}

static void judge_interval(struct request_window *window, uint64_t now)
{
    struct delay_sample quickest = window->quickest;
    uint64_t soon = now + (uint64_t)QUEUE_MEMORY * window->timeout;
    if (quickest.delay > window->timeout / 2)
        count_as_slow(window, now, LATENESS_MEMORY);
    else if (window->slow_until > soon)
        window->slow_until = soon;

    if (quickest.delay == NO_ANSWER) {
        window->latency = 0;
        window->size = LEAST_WINDOW;
    } else if (quickest.delay <= target_of(window)) {
        end_slow_run(window);
    } else if (is_own_latency(window, quickest)) {
        take_latency(window, quickest.delay);
    } else {
        if (quickest.load > window->heaviest.load)
            window->heaviest.load = quickest.load;
        if (quickest.delay > window->heaviest.delay)
            window->heaviest.delay = quickest.delay;
        fit_to_rate(window, quickest);
        count_as_slow(window, now, QUEUE_MEMORY);
    }
}

void window_tick(struct request_window *window, uint64_t now, uint32_t timeout)
{
    window->timeout = timeout;
    if (!window->interval_end || now < window->interval_end)
        return;
    window->interval_end = 0;
    judge_interval(window, now);
}
