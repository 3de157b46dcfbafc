/* Where a node's state outlives its process: records by kind and index, written in batches that
 * take effect whole or not at all. Every function may block, and is for one thread at a time. */
#pragma once

#include <stdatomic.h>

#include <imsedge/base/clock.h>
#include <imsedge/base/failure.h>

#include "config/settings/store.h"

/* Of the records and of how each back end lays them out. */
enum { STORE_FORMAT = 1 };

/* These numbers are part of the format. Records are restored in this order. */
enum record_kind {
    RECORD_NODE,
    RECORD_TALLY,
    RECORD_REGISTRATION,
    RECORD_PROGRESS,
    RECORD_SESSION,
    RECORD_CALL, /* these three are an IBCF's; see cdr/replication.h */
    RECORD_UNKNOWN_BYE,
    RECORD_CALLS_HEAD,
    RECORD_KINDS
};

/* Whether RECORD_TALLY counts this kind. */
static inline bool record_is_tallied(enum record_kind kind)
{
    return kind > RECORD_TALLY && kind < RECORD_CALL;
}

struct record_key {
    uint32_t kind; /* enum record_kind */
    uint32_t index;
};

/* A batch is a run of these, each followed by its value. One of no length deletes the record. */
struct batch_entry {
    struct record_key key;
    uint32_t length;
};

static inline bool batch_next(struct text *batch, struct record_key *key, struct text *value)
{
    struct batch_entry entry;
    if (!batch->length)
        return false;
    memcpy(&entry, batch->data, sizeof entry);
    *key = entry.key;
    *value = (struct text){batch->data + sizeof entry, entry.length};
    *batch = text_skip(*batch, sizeof entry + entry.length);
    return true;
}

/* All but the first come with a failure. */
enum store_result {
    STORE_DONE,
    STORE_BEHIND,  /* done, but the store has lost earlier batches */
    STORE_FAILED,  /* for now */
    STORE_TAKEN,   /* by another node */
    STORE_UNUSABLE /* until the operator has seen to it */
};

/* `value` is empty for a record that cannot be read, and its data is NULL for one that has gone.
 * False ends the load as unusable. */
typedef bool record_visitor(void *context, struct record_key key, struct text value,
                            struct failure *failure);

struct state_store;

struct store_operations {
    /* Whether nobody holds it. Then `claim` takes it, unless another has held or changed it since.
     * These two and `follow` are NULL where there is no lease. */
    enum store_result (*look)(struct state_store *store, struct failure *failure);
    enum store_result (*claim)(struct state_store *store, struct failure *failure);
    /* Visits the registrations that have changed since the last call. With no `visit` it only
     * starts from the present. STORE_BEHIND if the store cannot tell which have. */
    enum store_result (*follow)(struct state_store *store, record_visitor *visit, void *context,
                                struct failure *failure);
    /* A record may be visited twice. */
    enum store_result (*load)(struct state_store *store, enum record_kind kind,
                              record_visitor *visit, void *context, struct failure *failure);
    /* Returns once it is durable. It renews the lease, also with an empty batch. */
    enum store_result (*commit)(struct state_store *store, struct text batch,
                                struct failure *failure);
    /* Gives up the lease, and frees the store. */
    void (*close)(struct state_store *store);
};

struct state_store {
    const struct store_operations *operations;
    char name[PATH_MAX + 32];     /* for messages */
    uint32_t lease;               /* milliseconds, or 0 */
    _Atomic uint64_t lease_until; /* by the monotonic clock; any thread may read it */
};

/* For its holder, in the course of long work: renews a lease that is half over. */
static inline enum store_result store_keep_lease(struct state_store *store, struct failure *failure)
{
    if (!store->lease ||
        clock_milliseconds() + store->lease / 2 <= atomic_load(&store->lease_until))
        return STORE_DONE;
    return store->operations->commit(store, TEXT(""), failure);
}

/* These return NULL on failure. The first forks, so no other thread may have started. */
struct state_store *lmdb_store_open(int state_dir, const char *path, struct failure *failure);
struct state_store *redis_store_open(const struct redis_settings *settings,
                                     struct failure *failure);
