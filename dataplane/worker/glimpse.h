/* Finds the new calls among ESP packets, by deciphering a copy of each one's start, without its
 * integrity check. A forger's packet would be dropped in silence either way. One who can replay a
 * phone's INVITE can also have the rest of a TCP segment dropped, which TCP sends again. */
#pragma once

#include "worker/worker.h"

struct suspect {
    unsigned position; /* in the burst */
    struct text packet;
    const uint8_t *plain;
    struct sa_slot *slot;
};

struct suspects {
    unsigned count;
    struct suspect list[BURST];
};

/* A bit for each position. */
struct shedding {
    uint64_t calls;
    uint64_t rests; /* the further TCP segments of those, or of earlier ones */
};

/* `packet` starts at the SPI, and may be a first fragment. Its bytes may change at any time. */
void glimpse_add(const struct worker *worker, struct suspects *suspects, unsigned position,
                 struct text packet);
/* Which of them are to be dropped. */
struct shedding glimpse_judge(struct worker *worker, struct suspects *suspects);

/* Whether the padded start of a phone's message shows an ordinary INVITE outside any dialog. */
bool glimpse_shows_new_call(const struct worker *worker, const struct flow *flow,
                            struct text start);
