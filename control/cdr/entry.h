/* The entries of state_dir/open-calls. Each is its length in two bytes, and a value of
 * store/serializer.h with the fields of serialize_entry.
 *
 * Formats 1 and 2 have only the first three kinds, and times by the calendar alone. Format 1 lacks
 * the proof of the caller too. An entry of any format may be in a file of a later one. */
#pragma once

#include "cdr/cdr.h"
#include "cdr/moment.h"

enum { ENTRY_LIMIT = SAVED_DIALOG_LIMIT + 2048 };

/* An answered call whose last CDR has not been made. Its times are by the calendar as that was when
 * the call was saved, so that its CDRs fit together whatever the clock does later. */
struct open_call {
    uint64_t skew;        /* the steady clock less that calendar */
    uint64_t known_until; /* when it was last known to be up; 0 while its node is following it */
    uint64_t shared_in;   /* the batch of replication.h that first had it; or 0 */
    uint64_t revised_in;  /* likewise its latest `known_until`; or 0 */
    uint64_t formerly_known_until; /* as the state store had that before */
    struct text saved_dialog;
    struct cdr cdr;
};

/* Where the owner of the file stood. */
struct cdr_checkpoint {
    uint64_t commit; /* a cdr-queue with an earlier one is out of date */
    struct moment moment;
    uint64_t site;  /* names this state directory in the state store */
    uint64_t batch; /* the latest that it has offered there */
};

/* These numbers are part of the format. */
enum entry_kind {
    ENTRY_CALL,         /* `call` is open, or has changed */
    ENTRY_END,          /* `call.cdr.call.dialog` is open no more */
    ENTRY_ALIVE,        /* `checkpoint.moment.calendar`; only read */
    ENTRY_CHECKPOINT,   /* `checkpoint` */
    ENTRY_WAITING_CDR,  /* `serial`, `batch` and `call`, which has its end */
    ENTRY_WAITING_LINE, /* `serial` and `line` */
    ENTRY_WRITTEN,      /* those up to `serial` wait no more */
};

struct entry {
    enum entry_kind kind;
    uint64_t serial;
    uint64_t batch; /* that the state store must have before this CDR is written; or 0 */
    struct text line;
    struct cdr_checkpoint checkpoint;
    struct open_call call;
};

/* The fields of an open call, as the state store has them too. `call` is zeroed for reading. */
void serialize_open_call(struct serializer *serializer, struct open_call *call);

/* `out` has room for ENTRY_LIMIT. Returns what it has put there. */
struct text entry_put(struct builder *out, struct entry *entry);
/* Takes the next one's bytes. Empty at the end, or where a crash has left a part or zeros. */
struct text entry_next(struct text *rest);
/* False if it is damaged. Its line and its saved dialog are views into `bytes`. */
bool entry_read(struct text bytes, struct entry *entry);
