/* Finds the new calls among ESP packets, by deciphering a copy of each one's start, without its
 * integrity check. A forger gains nothing by that: his packet would be dropped in silence either
 * way. */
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

/* Whether there can be any to drop. */
static inline bool glimpse_is_due(const struct worker *worker)
{
    const struct admission *admission = &worker->proxy.admission;
    return (admission->pressure && admission_is_closed_to(admission, PRECEDENCE_ORDINARY)) ||
           (worker->proxy.now < worker->deferring_until && admission_has_lasted(admission));
}

/* `packet` starts at the SPI, and may be a first fragment. Its bytes may change at any time. */
void glimpse_add(const struct worker *worker, struct suspects *suspects, unsigned position,
                 struct text packet);
/* Which of them are to be dropped. */
struct shedding glimpse_judge(struct worker *worker, struct suspects *suspects);

/* Whether the padded start of a phone's message shows an ordinary INVITE outside any dialog. */
bool glimpse_shows_new_call(const struct worker *worker, const struct flow *flow,
                            struct text start);
