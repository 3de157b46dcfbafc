#include "ibcf/old_calls.h"

#include <imsedge/base/pool.h>

enum { SECRET_BITS = 8, GENERATION_BITS = 16, KEY_SHIFT = SECRET_BITS + GENERATION_BITS };

static size_t size_of(const struct old_calls *calls)
{
    return ((size_t)calls->mask + 1) * sizeof *calls->slots;
}

bool old_calls_init(struct old_calls *calls, uint32_t capacity)
{
    for (calls->mask = 1; calls->mask / 2 < capacity;)
        calls->mask = calls->mask << 1 | 1;
    return (calls->slots = region_reserve_sparse(size_of(calls)));
}

void old_calls_destroy(struct old_calls *calls)
{
    region_release((void *)calls->slots, size_of(calls));
    calls->slots = NULL;
}

void old_calls_begin(struct old_calls *calls)
{
    atomic_store(&calls->generation, (uint16_t)(atomic_load(&calls->generation) % UINT16_MAX + 1));
}

/* The key's slot, or else a vacant one. `*value` is then what it has, or 0. */
static _Atomic uint64_t *slot_for(const struct old_calls *calls, uint64_t key, uint64_t *value)
{
    uint16_t generation = atomic_load(&calls->generation);
    for (uint32_t tried = 0; generation && tried <= calls->mask; tried++) {
        _Atomic uint64_t *slot = &calls->slots[((uint32_t)key + tried) & calls->mask];
        *value = atomic_load_explicit(slot, memory_order_relaxed);
        if ((uint16_t)(*value >> SECRET_BITS) != generation)
            *value = 0;
        if (!*value || *value >> KEY_SHIFT == key >> KEY_SHIFT)
            return slot;
    }
    return NULL;
}

void old_calls_add(struct old_calls *calls, uint64_t key, uint8_t secret)
{
    _Atomic uint64_t *slot = slot_for(calls, key, &(uint64_t){0});
    uint64_t generation = atomic_load(&calls->generation);
    if (slot)
        atomic_store_explicit(slot,
                              key >> KEY_SHIFT << KEY_SHIFT | generation << SECRET_BITS | secret,
                              memory_order_relaxed);
}

bool old_calls_find(const struct old_calls *calls, uint64_t key, uint8_t *secret)
{
    uint64_t value;
    if (!slot_for(calls, key, &value) || !value)
        return false;
    *secret = (uint8_t)value;
    return true;
}
