/* The control plane and its state store: what goes into each kind of record, and how a run starts
 * from them. It belongs to the control thread. */
#pragma once

#include "ha/replica.h"
#include "qos/qos.h"
#include "store/writer.h"

/* A record of progress has the sets of this many registrations. */
enum { PROGRESS_PAGE = 128 };

/* How the workers' sets are read; see dataplane_sa_progress. */
typedef uint32_t progress_reader(void *context, uint32_t sa_set, struct sa_progress *progress);

struct recovery {
    struct registry *registry;
    struct qos *qos;
    progress_reader *read_progress;
    void *context;
    struct store_writer writer;
    struct replica replica; /* a standby's, or else only while loading */

    /* The node's record. */
    uint32_t epoch;
    uint32_t sessions_since; /* see qos.started; 0 in a new store */
    uint8_t token_key[TOKEN_KEY_SIZE];

    uint32_t outcomes[RESTORATION_COUNT]; /* of the registrations, and damage of any record */
    uint32_t stored_epoch;                /* 0 if the store had no node's record */
    uint32_t highest_epoch; /* that this machine knows of; set it before the first recovery_begin */
    uint64_t tally;         /* how many records the store should have */
    uint64_t met;
    uint32_t forsaken; /* sessions whose servers are configured no more */
    uint32_t resumed;  /* registrations up to this index */

    /* See checkpoint.c. */
    uint32_t next_page;
    uint64_t round_began;
    uint32_t next_inherited;
};

/* Reads the node's record, and counts this run. A new store keeps the `token_key` that is set. */
enum store_result recovery_begin(struct recovery *recovery, struct state_store *store,
                                 struct failure *failure);
/* Saves that, and loads the rest into a registry that was made with the token key. The fields up to
 * `context` are set, and the writer's doorbell and clock. Any replica is up to date, and has that
 * key and clock. Destroy it after a failure too. */
enum store_result recovery_load(struct recovery *recovery, struct failure *failure);
/* Tells the workers. Call it until it returns true, and then start the writer. */
bool recovery_resume(struct recovery *recovery);
/* How many the store says that it has; 0 if it does not say. */
uint32_t recovery_count_records(struct state_store *store);
void recovery_destroy(struct recovery *recovery);

/* checkpoint.c */

/* Brings a registration's sets in step with its worker. Returns whether they have moved. */
bool checkpoint_read(struct recovery *recovery, uint32_t index);
bool checkpoint_write(struct recovery *recovery, uint32_t page, struct serializer *serializer);
void checkpoint_restore(struct recovery *recovery, struct serializer *serializer);
/* Does what is due of a round through every registration, and of the inherited sessions. */
void checkpoint_tick(struct recovery *recovery);
void checkpoint_all(struct recovery *recovery);
