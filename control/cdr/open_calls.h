/* What the CDR writer must not forget: the open calls, and the CDRs that wait to be written. They
 * are kept in memory as entries (entry.h), and each change is an entry too, for
 * open_calls_file.h to append. It belongs to one thread at a time. */
#pragma once

#include <sys/queue.h>

#include <imsedge/base/index_table.h>
#include <imsedge/base/pool.h>

#include "cdr/entry.h"

struct call_row {
    uint64_t dialog;
    char *entry; /* NULL while the row is free */
    uint32_t size;
    uint32_t store_index; /* of its record in the state store; or 0 */
    uint64_t skew;        /* these two are as in the entry */
    uint64_t shared_in;
    uint64_t known_until; /* likewise, but by the steady clock */
    bool is_stale;        /* the state store lacks its latest change */
    bool is_inherited;    /* a worker has been given it */
};

struct waiting_cdr {
    STAILQ_ENTRY(waiting_cdr) link;
    uint64_t serial;
    uint64_t batch;
    size_t size;
    char entry[];
};

struct open_calls {
    struct pool rows; /* it grows, which moves them */
    struct index_table index;
    uint32_t followed; /* rows with no `known_until` */
    STAILQ_HEAD(, waiting_cdr) waiting;
    uint64_t waiting_count;
    uint64_t latest_serial;
    size_t live_size;                 /* of all the entries here */
    struct cdr_checkpoint checkpoint; /* the latest */
    uint32_t damaged;                 /* entries that could not be read */
    bool has_lacked_memory;           /* and has lost a call or a CDR for it */

    struct builder changes; /* none are kept while it has no capacity */
    char scratch[ENTRY_LIMIT];
    char taken_line[CDR_LINE_SIZE];
};

/* `calls` is zeroed. Destroy it after a failure too. */
bool open_calls_init(struct open_calls *calls);
void open_calls_destroy(struct open_calls *calls);
/* Applies stored entries, and returns what follows the last whole one. The latest changes may be
 * applied twice. */
struct text open_calls_apply(struct open_calls *calls, struct text entries);

/* NULL if there is none. */
struct call_row *open_calls_find(const struct open_calls *calls, uint64_t dialog);
/* The row after `*index`, which starts as 0; or NULL. Rows may be saved and removed meanwhile. */
struct call_row *open_calls_next(const struct open_calls *calls, uint32_t *index);
/* Its saved dialog is valid until the call is next saved or removed. */
void open_calls_recall(const struct call_row *row, struct entry *entry);

/* Each of these adds ENTRY_LIMIT to `changes` at most, for which the caller has left room. */

/* Adds or replaces `entry->call`. NULL if memory is short. */
struct call_row *open_calls_save(struct open_calls *calls, struct entry *entry);
void open_calls_remove(struct open_calls *calls, struct call_row *row);
/* Puts an ENTRY_WAITING_CDR or ENTRY_WAITING_LINE in line, and gives it its serial. */
void open_calls_add_waiting(struct open_calls *calls, struct entry *entry);
/* Takes the first one out. There is one. Its line is valid until the next is taken. */
void open_calls_take_waiting(struct open_calls *calls, struct entry *entry);
/* Stores `checkpoint` as the caller has set it. */
void open_calls_put_checkpoint(struct open_calls *calls);
