/* The registrations as the store has them, read but not yet taken on. Nothing in it depends on the
 * run that will do so, so a standby keeps one up to date. It belongs to the control thread. */
#pragma once

#include "registration/registry.h"
#include "store/state_store.h"

enum { REPLICA_CAPACITY = SPI_INDEX_LIMIT / 2 }; /* as any configuration may have had it */

struct config;

struct replica_entry {
    uint64_t checksum; /* 0 if it is damaged */
    uint8_t outcome;   /* enum restoration */
    bool exists;
};

struct replica {
    struct registry *registry; /* whose table they are read into; NULL while there is no replica */
    struct registry *own;      /* the same, in a standby's */
    uint8_t token_key[TOKEN_KEY_SIZE];
    uint64_t clock_offset;
    struct replica_entry *entries;
    uint32_t end;    /* of the indexes that have had one */
    uint32_t strays; /* records with an index that no node has */
    uint32_t outcomes[RESTORATION_COUNT];
};

/* These two take a zeroed replica, and are false if memory is short. */
bool replica_init(struct replica *replica, struct registry *registry, uint64_t clock_offset);
/* With a registry of its own. */
bool replica_init_apart(struct replica *replica, const struct config *config,
                        const uint8_t token_key[TOKEN_KEY_SIZE], uint64_t clock_offset);
/* Leaves it zeroed. Safe on a zeroed one. */
void replica_destroy(struct replica *replica);

/* A record_visitor for the registrations. Each takes the place of the last with its index. */
bool replica_take(void *replica, struct record_key key, struct text value, struct failure *failure);
/* Gives its table to a registry that has handled nothing. */
void replica_hand_over(struct replica *replica, struct registry *registry);
