/* The registrations as the store has them, read but not yet taken on. Nothing in it depends on the
 * run that will do so, so a standby keeps one up to date. It belongs to the control thread. */
#pragma once

#include "registration/registrar.h"
#include "store/state_store.h"

enum { DRAFT_CAPACITY = SPI_INDEX_LIMIT / 2 }; /* as any configuration may have had it */

struct config;

struct draft_entry {
    uint64_t checksum; /* 0 if it is damaged */
    uint8_t outcome;   /* enum restoration */
    bool exists;
};

struct draft {
    struct registrar *registrar; /* whose table they are read into; NULL while there is no draft */
    struct registrar *own;       /* the same, in a standby's */
    uint8_t token_key[TOKEN_KEY_SIZE];
    uint64_t clock_offset;
    struct draft_entry *entries;
    uint32_t end;    /* of the indexes that have had one */
    uint32_t strays; /* records with an index that no node has */
    uint32_t outcomes[RESTORATION_COUNT];
};

/* These two take a zeroed draft, and are false if memory is short. */
bool draft_init(struct draft *draft, struct registrar *registrar, uint64_t clock_offset);
/* With a registrar of its own. */
bool draft_init_apart(struct draft *draft, const struct config *config,
                      const uint8_t token_key[TOKEN_KEY_SIZE], uint64_t clock_offset);
/* Leaves it zeroed. Safe on a zeroed one. */
void draft_destroy(struct draft *draft);

/* A record_visitor for the registrations. Each takes the place of the last with its index. */
bool draft_take(void *draft, struct record_key key, struct text value, struct failure *failure);
/* Gives its table to a registrar that has handled nothing. */
void draft_hand_over(struct draft *draft, struct registrar *registrar);
