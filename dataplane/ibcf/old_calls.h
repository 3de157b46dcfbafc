/* The calls whose hidden Call-ID was made under a secret that is no longer the first, so that a
 * Replaces can name them as the peer knows them. That may come in any dialog, and so to any worker.
 * Each worker lists its own calls after a change of the secret, in a table that all may read. */
#pragma once

#include <stdatomic.h>

#include <imsedge/base/text.h>

/* A slot is vacant unless it is of the present generation, so a new list needs no clearing. */
struct old_calls {
    _Atomic uint64_t *slots; /* part of the key (40 bits), the generation (16), the secret (8) */
    uint32_t mask;
    _Atomic uint16_t generation; /* 0 until the first change */
};

/* For up to `capacity` calls. Its memory is backed only once it is used. */
bool old_calls_init(struct old_calls *calls, uint32_t capacity);
/* Safe on a zeroed one. No worker is running. */
void old_calls_destroy(struct old_calls *calls);

/* These two are for its worker. `key` is a fingerprint of the Call-ID. */
void old_calls_begin(struct old_calls *calls);
void old_calls_add(struct old_calls *calls, uint64_t key, uint8_t secret);

bool old_calls_find(const struct old_calls *calls, uint64_t key, uint8_t *secret);
