/* Token buckets for any number of senders, in a table of fixed size. A bucket is one time: when it
 * will be full again. A full one needs no entry, so only the busy have one. A sender that finds no
 * free entry passes, and none is ever charged for another. The table belongs to one worker. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum { RATE_SETS = 1024, RATE_WAYS = 4 };

struct bucket {
    uint64_t sender;
    uint64_t full_at; /* nanoseconds */
};

/* Zeroed, all its buckets are full. */
struct rates {
    _Alignas(64) struct bucket sets[RATE_SETS][RATE_WAYS];
};

struct rate {
    uint32_t per_second; /* 0 for no limit */
    uint32_t burst;      /* milliseconds' worth; at least a second */
};

/* Each takes a token if there is one. `now` is in milliseconds, and `sender` is a fingerprint. */
bool bucket_take(struct bucket *bucket, struct rate rate, uint64_t now);
bool rates_take(struct rates *rates, uint64_t sender, struct rate rate, uint64_t now);
