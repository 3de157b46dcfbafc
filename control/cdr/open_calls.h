/* The answered calls that have not been recorded to their end, so that neither a crash nor a stop
 * costs their CDR. They are kept in memory, and in a file that only grows until it is mostly ended
 * calls and is written anew. It belongs to one thread at a time.
 *
 * The file is the line "imsedge open calls, format 2", and then entries. Each is its length in two
 * bytes, and a value of store/codec.h with the fields of code_entry. Format 1 lacks the proof of
 * the caller, and an entry of that format may be in a file of this one. */
#pragma once

#include <imsedge/base/failure.h>
#include <imsedge/base/index_table.h>
#include <imsedge/base/pool.h>

#include "cdr/cdr.h"

#define OPEN_CALLS_FILE "open-calls"

struct open_calls {
    int directory;
    const char *directory_path;
    struct pool pool;
    struct index_table index;
    uint64_t alive;      /* by the calendar: the node that had these calls was up until then */
    uint32_t unrecorded; /* of an earlier run: the index to go on from, counting down */
    uint32_t running;    /* how many have not been recorded up to a stop or a crash */
    uint32_t damaged;    /* entries of the file that was read */
    size_t live_size;    /* of their entries */

    int file; /* -1 while it has to be written anew */
    size_t file_size;
    bool is_unsynced;
    bool is_failing;
    struct builder unwritten;
    char storage[256 * 1024];
};

/* `calls` is zeroed but for its directory, which outlives it. It has room for what the file has and
 * `capacity` more. Destroy it after a failure too. */
bool open_calls_load(struct open_calls *calls, uint32_t capacity, struct failure *failure);
/* The part of that which takes the file's content. */
bool open_calls_read(struct open_calls *calls, struct text content, uint32_t capacity,
                     struct failure *failure);
void open_calls_destroy(struct open_calls *calls);

/* Whether one more change can wait for open_calls_write. */
bool open_calls_have_room(const struct open_calls *calls);
/* A call that is up, or with `resumed` one that has been recorded so far. */
void open_calls_add(struct open_calls *calls, struct cdr *cdr);
void open_calls_remove(struct open_calls *calls, uint64_t dialog);
/* Takes the next call that a crash has left with no record, as far as the node was up. */
bool open_calls_next_unrecorded(struct open_calls *calls, struct cdr *cdr);
/* Takes out a call of an earlier run. */
bool open_calls_take_inherited(struct open_calls *calls, uint64_t dialog, struct cdr *cdr);
/* Forgets those of earlier runs that were recorded up to before this time. */
void open_calls_forget_before(struct open_calls *calls, uint64_t time);
/* Notes that the calls of this run are still up, if it has any. */
void open_calls_tick(struct open_calls *calls, uint64_t time);

/* Puts a stretch of a whole file into `unwritten`. Takes 0 at first, and returns 0 at last. */
uint32_t open_calls_put_all(struct open_calls *calls, uint32_t position);

/* Only once the records of the changes so far are written: a crash then loses none of those. */
void open_calls_write(struct open_calls *calls);
/* Likewise once they are on the disk. It is this that writes the file anew. */
void open_calls_sync(struct open_calls *calls);
