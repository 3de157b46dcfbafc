/* The sources whose first REGISTER has been admitted, and who may be about to answer a challenge.
 * Without ESP nothing else tells that answer from a stranger's. Each admitted REGISTER earns its
 * source one answer, so a flood gets at most twice what strangers do. The table belongs to one
 * worker, and a later source takes the place of an earlier one. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum { CHALLENGE_SLOTS = 16384, CHALLENGE_LIFETIME = 8000, CHALLENGES_PER_SOURCE = 64 };

struct challenge {
    uint64_t expires;
    uint32_t source;
    uint32_t open; /* many phones may be behind one address */
};

/* Zeroed, it is empty. `key` is a source's fingerprint, and times are milliseconds. */
struct challenges {
    struct challenge slots[CHALLENGE_SLOTS];
};

static inline bool challenges_await(const struct challenges *challenges, uint64_t key, uint64_t now)
{
    const struct challenge *slot = &challenges->slots[key % CHALLENGE_SLOTS];
    return slot->source == key >> 32 && slot->open && now < slot->expires;
}

static inline void challenges_open(struct challenges *challenges, uint64_t key, uint64_t now)
{
    struct challenge *slot = &challenges->slots[key % CHALLENGE_SLOTS];
    uint32_t open = challenges_await(challenges, key, now) ? slot->open : 0;
    *slot = (struct challenge){now + CHALLENGE_LIFETIME, (uint32_t)(key >> 32),
                               open + (open < CHALLENGES_PER_SOURCE)};
}

/* Only for one that it awaits. */
static inline void challenges_close(struct challenges *challenges, uint64_t key)
{
    challenges->slots[key % CHALLENGE_SLOTS].open--;
}
