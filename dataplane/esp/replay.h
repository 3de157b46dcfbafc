/* The anti-replay window of RFC 4303 3.4.3, 64 packets wide. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct replay_window {
    uint64_t seen; /* bit n stands for highest - n */
    uint32_t highest;
};

static inline bool replay_is_fresh(const struct replay_window *window, uint32_t sequence)
{
    if (sequence > window->highest)
        return true;
    uint32_t age = window->highest - sequence;
    return sequence != 0 && age < 64 && !(window->seen >> age & 1);
}

/* `sequence` is fresh, and its packet authentic. */
static inline void replay_record(struct replay_window *window, uint32_t sequence)
{
    if (sequence > window->highest) {
        uint32_t advance = sequence - window->highest;
        window->seen = advance < 64 ? window->seen << advance : 0;
        __atomic_store_n(&window->highest, sequence, __ATOMIC_RELAXED); /* see esp_set_progress */
    }
    window->seen |= UINT64_C(1) << (window->highest - sequence);
}
