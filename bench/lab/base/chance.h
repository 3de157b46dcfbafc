/* Numbers that a seed repeats (SplitMix64), for arrivals, loss and noise. Never for keys. */
#pragma once

#include <stdint.h>

struct chance {
    uint64_t state;
};

/* Each purpose has a stream of its own, so that one's draws do not shift another's. */
enum chance_purpose { CHANCE_ARRIVALS, CHANCE_PHONES, CHANCE_LOSS, CHANCE_NOISE };

static inline struct chance chance_seeded(uint32_t seed, enum chance_purpose purpose)
{
    return (struct chance){(uint64_t)purpose << 32 | seed};
}

static inline uint64_t chance_next(struct chance *chance)
{
    uint64_t mixed = chance->state += UINT64_C(0x9e3779b97f4a7c15);
    mixed = (mixed ^ mixed >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
    mixed = (mixed ^ mixed >> 27) * UINT64_C(0x94d049bb133111eb);
    return mixed ^ mixed >> 31;
}

static inline uint32_t chance_below(struct chance *chance, uint32_t bound)
{
    return (uint32_t)((chance_next(chance) >> 32) * bound >> 32);
}

/* From 0, and less than 1. */
static inline double chance_fraction(struct chance *chance)
{
    return (double)(chance_next(chance) >> 11) * 0x1p-53;
}
