/* How a standby gets the open calls: through the state store, in numbered batches that the store
 * takes whole or not at all. The CDR writer's thread makes them, and the control thread hands them
 * to the store's writer (store_calls.h).
 *
 * A call that is in the store belongs to whoever holds the lease. So a CDR of such a call is
 * written only once the store has the batch that says so. Each batch ends with the head, whose list
 * tells a node that has crashed which of its batches its successor has seen, and thus which calls
 * are still its own to record. */
#pragma once

#include <pthread.h>

#include "cdr/open_calls.h"
#include "store/state_store.h"

enum {
    SITE_LIMIT = 16,
    SHARED_CALL_LIMIT = 1 << 23,
    UNKNOWN_BYE_LIMIT = 16384,
    BATCH_RECORD_LIMIT = 2048,
    ADOPTED_BATCH = 1 /* stands for another site's, which had the call when we took over */
};

/* For a change to a call in the store that a crash has kept from any batch. */
#define UNOFFERED_BATCH UINT64_MAX

/* A state directory whose node has held the store. */
struct site {
    uint64_t id;
    uint64_t batch; /* the last of its that the store has taken */
    uint64_t alive; /* by the steady clock: the calls that it followed were up until then */
};

/* RECORD_CALLS_HEAD. */
struct calls_head {
    struct moment moment;
    uint32_t next_bye; /* the index for the next unknown BYE */
    uint32_t site_count;
    struct site sites[SITE_LIMIT]; /* the latest first */
};

/* RECORD_UNKNOWN_BYE: it may end a call that a crashed node had not yet put into the store. */
struct unknown_bye {
    uint64_t dialog;
    uint64_t time; /* by the steady clock */
    char sender[NAME_SIZE];
};

void serialize_calls_head(struct serializer *serializer, struct calls_head *head);
void serialize_unknown_bye(struct serializer *serializer, struct unknown_bye *bye);

struct call_batch {
    STAILQ_ENTRY(call_batch) link;
    uint64_t number;
    uint32_t count;
    struct builder records; /* as batch_next reads them, with the bare fields as values */
    char storage[];
};

STAILQ_HEAD(call_batches, call_batch);

struct replication {
    /* The CDR writer's. */
    struct calls_head head;
    struct pool indexes; /* of RECORD_CALL; it has no objects */
    struct call_batch *open;
    struct call_batches closed;
    uint64_t latest_closed;
    uint64_t closed_at;   /* these two are by the monotonic clock */
    uint64_t progress_at; /* when the store last took a batch, or had none to take */
    uint64_t saved;       /* as of the last replication_look */
    bool is_behind;       /* then only what is in the store already is kept up to date */

    /* Both threads'. */
    pthread_mutex_t lock;
    struct call_batches offered;
    _Atomic uint64_t latest_saved;
};

/* `replication` is zeroed. Destroy it after a failure too. */
bool replication_init(struct replication *replication);
void replication_destroy(struct replication *replication);

/* Sees to room for a few more changes in the open batch. False if memory is short. */
bool replication_reserve(struct replication *replication);
/* The number that those changes will have. */
static inline uint64_t replication_open_batch(const struct replication *replication)
{
    return replication->latest_closed + 1;
}

/* The row has a `store_index`. */
void replication_put_call(struct replication *replication, const struct call_row *row,
                          struct open_call *call);
/* Gives the index back too. */
void replication_remove_call(struct replication *replication, uint32_t store_index);
void replication_put_bye(struct replication *replication, struct unknown_bye *bye);

/* Learns how far the store has come. */
void replication_look(struct replication *replication, uint64_t now);
/* Ends the open batch with the head, even if it has no change. */
void replication_close_batch(struct replication *replication);
/* Lets the control thread have the closed batches, once a crash would not forget them. */
void replication_offer(struct replication *replication);

/* The control thread's: the next batch, for it to free; or NULL. */
struct call_batch *replication_take_batch(struct replication *replication);
