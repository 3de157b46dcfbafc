/* The rules that turn what happens to a call into its CDRs: one for a call that a run sees to its
 * end, and two for one that outlives it. It does no input or output, and belongs to one thread at a
 * time. */
#pragma once

#include "cdr/replication.h"

struct accounting {
    struct open_calls calls;
    struct replication
        *replication;           /* NULL unless this node serves, with a store that has a lease */
    uint64_t byes_wanted_until; /* by the steady clock; see struct unknown_bye */
    bool has_stale_rows;
    struct builder lines;   /* a CDR that finds no room here waits among the open calls */
    uint64_t waiting_limit; /* so many may, before reports are left with the workers */
    struct date_cache date;
};

/* Whether there is room for the changes of one report, or of any one function below. */
bool accounting_has_room(struct accounting *accounting);

static inline bool accounting_has_room_for_lines(const struct accounting *accounting)
{
    return accounting->lines.capacity - accounting->lines.length >= (size_t)2 * CDR_LINE_SIZE;
}

static inline bool accounting_can_take_report(struct accounting *accounting)
{
    bool may_wait = accounting->calls.waiting_count < accounting->waiting_limit;
    return (accounting_has_room_for_lines(accounting) || may_wait) &&
           accounting_has_room(accounting);
}

/* A worker's report, whose times are by the calendar of `report->call.skew`. It may be changed. */
void accounting_take_report(struct accounting *accounting, struct entry *report);
/* Makes the second CDR of a call that no worker knows, if it is open here. */
bool accounting_take_bye(struct accounting *accounting, const struct unknown_bye *bye);

/* When a call was last known to be up, if its node was until `alive` by the steady clock. */
uint64_t open_call_known_until(const struct open_call *call, uint64_t alive);
/* Its node follows it no more. Makes the first CDR of `entry->call`, unless it has had that. */
void accounting_interrupt(struct accounting *accounting, struct entry *entry);
/* Saves `entry->call`, and puts it into the store. Returns the batch for that, or 0 for none. */
uint64_t accounting_save(struct accounting *accounting, struct entry *entry);
/* Removes a call, from the store too. Returns the batch for that, or 0 for none. */
uint64_t accounting_remove(struct accounting *accounting, struct call_row *row);
/* Gives up on the end of a call that is not followed. It is recorded as far as it was known. */
void accounting_forget(struct accounting *accounting, struct call_row *row);

/* Moves the CDRs that wait for nothing more to `lines`, as far as there is room. */
void accounting_release(struct accounting *accounting);
