/* The keys of the IBCF's tokens. Each comes from one of a few secrets, and serves for one period of
 * time or for as long as its secret does. The control thread derives them, and gives each worker a
 * copy of the whole ring. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum { HIDING_SECRET_LIMIT = 4, HIDING_PERIOD_LIMIT = 60 };

struct hiding_key_id {
    uint8_t secret;
    bool is_lasting;
    uint16_t period; /* 0 if it is lasting */
};

/* The bytes of one HMAC-SHA-512. */
struct hiding_material {
    uint8_t siv[32];
    uint8_t route_token[16];
    uint8_t seed[8];
    uint8_t unused[8];
};

struct hiding_key {
    struct hiding_key_id id;
    struct hiding_material material;
};

struct hiding_keys {
    struct hiding_key_id current; /* new tokens get this, or the lasting key of its secret */
    uint32_t count;
    struct hiding_key list[HIDING_SECRET_LIMIT * (HIDING_PERIOD_LIMIT + 3)];
};
