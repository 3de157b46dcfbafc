/* Group commit. The control thread marks the records that have changed. Whenever the writer's own
 * thread is free, it writes their present state into one batch, which that thread commits.
 *
 * A record is in line once at most, so no outage can make the line outgrow the tables. A batch that
 * fails is tried again, so the store always holds a state that the node has been in. */
#pragma once

#include <pthread.h>

#include "store/serializer.h"
#include "store/state_store.h"

/* Writes a record's fields. False if there is no such record now. */
typedef bool record_encoder(void *context, struct record_key key, struct serializer *serializer);

struct kept_records {
    uint32_t capacity;   /* indexes are below this */
    uint32_t end;        /* and those that were ever marked below this */
    uint64_t *checksums; /* of what the store has; 0 for nothing, and 1 if that is not known */
    bool *are_in_line;
    record_encoder *write; /* these two are set before the first record is marked */
    void *context;
};

struct store_writer {
    struct state_store *store;
    int doorbell; /* an eventfd, rung after each batch */
    uint64_t clock_offset;

    struct kept_records kinds[RECORD_KINDS];
    struct record_key *line; /* a ring */
    size_t line_size;
    /* Positions in the line, which only grow. */
    uint64_t origin; /* of the ring */
    uint64_t marked;
    uint64_t taken;
    uint64_t saved;
    uint64_t awaited;
    uint64_t next_batch;         /* the time, unless something is awaited */
    uint64_t next_awaited_batch; /* and if something is */
    uint64_t records;            /* that the store has, and that are sound */
    bool is_rewriting;
    struct record_key rewritten; /* so far */
    bool is_busy;
    uint64_t busy_since;
    uint32_t patience;              /* after which a commit counts as hung; 0 for no limit */
    const struct record_key *group; /* for the next batch */
    size_t group_size;
    struct builder batch;

    /* For the operator. */
    uint64_t commits;
    uint64_t failures;
    uint64_t bytes;
    bool is_failing;     /* it refuses, or hangs */
    uint64_t slow_until; /* it works, but something has had to give up waiting for it */
    bool is_taken;
    struct failure problem;

    /* Both threads', under the lock. */
    pthread_t thread;
    pthread_mutex_t lock;
    pthread_cond_t changed;
    bool is_running;
    bool is_stopping;
    bool has_batch;
    bool has_lost;
    uint64_t collected;       /* when the control thread last looked */
    enum store_result result; /* the latest */
    uint64_t failed_attempts;
    struct failure failure;
};

/* `writer` is zeroed but for its fields up to `clock_offset`, and each kind's capacity. Destroy it
 * after a failure too. */
bool store_writer_init(struct store_writer *writer);
/* Saves what is in line if the store takes it, and stops the thread. Returns whether it did. */
bool store_writer_stop(struct store_writer *writer);
void store_writer_destroy(struct store_writer *writer);

/* While loading: the store has this record. `checksum` is 0 if it is damaged. False if it has been
 * loaded before. */
bool store_writer_record_loaded(struct store_writer *writer, struct record_key key,
                                uint64_t checksum);
/* Commits what is in line on the caller's thread, before the writer's own has started. */
enum store_result store_writer_save_now(struct store_writer *writer, struct failure *failure);
/* Starts its thread, which then has the store to itself. False if there is no thread. */
bool store_writer_start(struct store_writer *writer);

/* It has changed, or gone. `writer` may be NULL. */
void store_writer_mark(struct store_writer *writer, enum record_kind kind, uint32_t index);
/* Has these records saved together, in the next batch and with no delay. They are 1 MB at most. The
 * writer is not busy, and is flushed next. They are saved once it is not busy after that. */
void store_writer_add_group(struct store_writer *writer, const struct record_key *keys,
                            size_t count);
/* Has all that is marked saved with no delay, or under load within a few milliseconds. It is, once
 * `saved` has reached what this returns. */
uint64_t store_writer_await(struct store_writer *writer);
/* Has every record written again, at a pace that holds up nothing that is awaited. */
void store_writer_rewrite(struct store_writer *writer);

/* What has awaited a batch has given up. */
void store_writer_note_delay(struct store_writer *writer, uint64_t now);

/* Takes the thread's news. */
void store_writer_collect(struct store_writer *writer);
/* Hands it a batch, if one is due. */
void store_writer_flush(struct store_writer *writer, uint64_t now);
