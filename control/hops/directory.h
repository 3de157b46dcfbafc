/* The control thread's cache of next hops' names. Workers ask it, and keep its answers until they
 * expire; one look-up serves them all. */
#pragma once

#include <imsedge/base/fingerprint.h>
#include <imsedge/base/index_table.h>
#include <imsedge/messages/counters.h>

#include "courier.h"

enum { DIRECTORY_LIMIT = 4096 };

enum lookup_outcome {
    LOOKUP_FOUND,
    LOOKUP_NOTHING, /* DNS says that there is no usable address */
    LOOKUP_FAILED,  /* DNS did not say */
};

struct listing {
    uint64_t key;
    struct directory *directory;
    struct hop_name name;
    bool is_looking;
    enum lookup_outcome outcome;
    uint64_t found_at; /* when DNS last gave addresses */
    struct resolution resolution;
    struct name_query *askers;
};

struct directory {
    /* Set before directory_init. */
    struct courier *courier;
    struct counters *counters;
    const struct fingerprint_key *key;
    /* Starts a look-up, which ends in directory_take, at once or later. */
    void (*look_up)(void *resolver, struct listing *listing);
    void *resolver;

    uint64_t now;
    struct pool listings;
    struct index_table index;
    uint32_t hand;               /* the latest to be evicted */
    struct name_query *answered; /* that wait for room in their outbox */
};

bool directory_init(struct directory *directory);
void directory_destroy(struct directory *directory);
void directory_tick(struct directory *directory);

void directory_ask(struct directory *directory, struct name_query *query);
/* Starts a look-up if one is due. NULL if every listing is being looked up. */
struct listing *directory_find(struct directory *directory, const struct hop_name *name);
/* Of `found`, the targets count, and only with LOOKUP_FOUND. */
void directory_take(struct listing *listing, enum lookup_outcome outcome,
                    const struct resolution *found, uint32_t ttl);
