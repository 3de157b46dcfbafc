/* What the parts of the CDR writer share: startup.c, takeover.c and writer.c. It is the control
 * thread's until the writer's own has started, and again once that has ended. */
#pragma once

#include "cdr/intake.h"
#include "cdr/open_calls_file.h"
#include "cdr/store_calls.h"
#include "cdr/writer.h"

/* What a standby has seen of the active node's steady clock. */
struct clock_watch {
    uint64_t looked_at; /* by our monotonic clock */
    struct moment seen; /* in the head */
    uint64_t site;
    uint64_t offset; /* that clock less our monotonic one; 0 while it has not been seen to move */
};

struct cdr_writer {
    /* Both threads'. */
    pthread_mutex_t naming; /* for the peers' names in the queue */
    _Atomic uint32_t dialog_timeout;
    atomic_bool is_stopping;
    _Atomic uint64_t latest_turn; /* when it ended, by the monotonic clock */
    atomic_int file_error;        /* why that file takes nothing; or 0 */
    atomic_int open_calls_error;  /* likewise */
    struct replication replication;

    /* The control thread's. */
    pthread_t thread;
    bool is_running;
    struct store_calls store_calls;
    struct clock_watch watch;
    uint64_t next_bye_look;
    uint32_t inheriting; /* the row that cdr_writer_next_inherited has come to */

    unsigned workers;
    uint32_t waiting_limit;
    struct channel *channels[WORKER_LIMIT]; /* NULL until it serves */
    uint64_t faulted_at[WORKER_LIMIT];      /* the head, when the pages after it were touched */
    struct queue_file queue;
    struct intake intake;
    struct accounting accounting;
    struct cdr_file file;
    struct open_calls_file open_calls_file;

    bool is_settled;          /* every open call here is this node's to record */
    bool is_abandoned;        /* a takeover has failed half way, so the files stay as they were */
    bool is_held;             /* open-calls takes nothing, and so no report is taken */
    bool has_given_up;        /* open-calls has been removed, so that CDRs can go on */
    bool knows_of_lost_queue; /* the log has said that it is in memory only */
    bool has_news;            /* since the last checkpoint */
    uint32_t refreshing;      /* the row that the search for stale ones has come to */
    uint32_t forgetting;      /* likewise for those that are too old */
    uint64_t next_sync;       /* these are by the monotonic clock */
    uint64_t next_rewrite;
    uint64_t next_forgetting;
};

/* writer.c */

/* Gives each channel its ring. */
void cdr_writer_attach(struct cdr_writer *writer, struct channel *const *channels);
/* One round of its work. Returns whether another should follow at once. */
bool cdr_writer_turn(struct cdr_writer *writer, bool is_last);
/* Changes between these two may be of any size, and reach the disk as one. */
void cdr_writer_begin_bulk(struct cdr_writer *writer);
void cdr_writer_end_bulk(struct cdr_writer *writer);
/* Writes open-calls anew, which makes any cdr-queue with an earlier commit out of date. */
bool cdr_writer_rewrite(struct cdr_writer *writer, uint64_t commit);
/* In bulk: puts these lines before the CDRs that wait. Returns how many are damaged. */
unsigned cdr_writer_keep_lines(struct cdr_writer *writer, struct text lines);
