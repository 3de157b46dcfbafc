#include "cdr/accounting.h"

/* Saving an answer, then a stop, then its first CDR; and a checkpoint. */
enum { CHANGES_PER_STEP = 4 * ENTRY_LIMIT };

bool accounting_has_room(struct accounting *accounting)
{
    const struct builder *changes = &accounting->calls.changes;
    if (changes->capacity && changes->capacity - changes->length < CHANGES_PER_STEP)
        return false;
    return !accounting->replication || replication_reserve(accounting->replication);
}

/* Makes a CDR of `entry->call`, to be written once the store has `batch`. */
static void emit(struct accounting *accounting, struct entry *entry, uint64_t batch)
{
    struct builder *lines = &accounting->lines;
    if (entry->call.shared_in && !accounting->replication)
        batch = UNOFFERED_BATCH;
    if (!batch && lines->capacity - lines->length >= CDR_LINE_SIZE) {
        put_cdr(lines, &entry->call.cdr, &accounting->date);
        return;
    }
    entry->kind = ENTRY_WAITING_CDR;
    entry->batch = batch;
    entry->call.saved_dialog = TEXT("");
    open_calls_add_waiting(&accounting->calls, entry);
}

/* While the store is behind, a new call stays out of it so that its CDR need not wait. */
static uint64_t save(struct accounting *accounting, struct entry *entry, bool must_share)
{
    struct replication *replication = accounting->replication;
    struct open_call *call = &entry->call;
    bool shares = replication && (!replication->is_behind || (must_share && call->shared_in));
    if (shares && !call->shared_in) {
        shares = pool_used(&replication->indexes) < replication->indexes.capacity;
        call->shared_in = shares ? replication_open_batch(replication) : 0;
    }
    if (shares && call->revised_in == UNOFFERED_BATCH)
        call->revised_in = replication_open_batch(replication);
    struct call_row *row = open_calls_save(&accounting->calls, entry);
    if (!row || !replication)
        return 0;
    row->is_stale = !shares;
    accounting->has_stale_rows |= !shares;
    if (!shares)
        return 0;
    if (!row->store_index)
        row->store_index = pool_take(&replication->indexes);

    struct entry saved;
    open_calls_recall(row, &saved); /* the saved dialog of `call` may have been the row's */
    replication_put_call(replication, row, &saved.call);
    return replication_open_batch(replication);
}

uint64_t accounting_save(struct accounting *accounting, struct entry *entry)
{
    return save(accounting, entry, true);
}

uint64_t accounting_remove(struct accounting *accounting, struct call_row *row)
{
    uint32_t store_index = row->store_index;
    open_calls_remove(&accounting->calls, row);
    if (!store_index || !accounting->replication)
        return 0;
    replication_remove_call(accounting->replication, store_index);
    return replication_open_batch(accounting->replication);
}

static uint64_t latest(uint64_t a, uint64_t b)
{
    return a > b ? a : b;
}

uint64_t open_call_known_until(const struct open_call *call, uint64_t alive)
{
    if (call->known_until)
        return call->known_until;
    uint64_t recorded = latest(call->cdr.call.answered, call->cdr.resumed);
    return latest(latest(recorded, 1), alive ? alive - call->skew : 0);
}

void accounting_interrupt(struct accounting *accounting, struct entry *entry)
{
    struct open_call *call = &entry->call;
    bool has_first_cdr = call->cdr.resumed;
    if (!has_first_cdr)
        call->cdr.resumed = call->known_until;
    uint64_t batch = accounting_save(accounting, entry);
    if (has_first_cdr)
        return;
    call->cdr.resumed = 0;
    call->cdr.call.ended = call->known_until;
    call->cdr.call.end = END_NODE_STOPPED;
    emit(accounting, entry, batch);
}

/* Makes the last CDR of a call from an earlier run. `time` is by the steady clock. */
static void complete(struct accounting *accounting, struct call_row *row, struct entry *entry,
                     uint64_t time)
{
    struct cdr *cdr = &entry->call.cdr;
    cdr->call.ended = latest(time - entry->call.skew, latest(cdr->resumed, cdr->call.answered));
    emit(accounting, entry, accounting_remove(accounting, row));
}

static void forget(struct accounting *accounting, struct call_row *row, enum call_end how)
{
    struct entry entry;
    open_calls_recall(row, &entry);
    entry.call.cdr.call.end = (uint8_t)how;
    if (entry.call.known_until > entry.call.cdr.resumed)
        complete(accounting, row, &entry, row->known_until);
    else
        accounting_remove(accounting, row);
}

void accounting_forget(struct accounting *accounting, struct call_row *row)
{
    forget(accounting, row, END_NODE_STOPPED);
}

bool accounting_take_bye(struct accounting *accounting, const struct unknown_bye *bye)
{
    struct call_row *row = open_calls_find(&accounting->calls, bye->dialog);
    if (!row || !row->known_until)
        return false;
    struct entry entry;
    open_calls_recall(row, &entry);
    struct cdr *cdr = &entry.call.cdr;
    if (bye->time < cdr->call.answered + entry.call.skew)
        return false;
    cdr->call.end = strcmp(bye->sender, cdr->from_peer) == 0 ? END_CALLER : END_CALLEE;
    complete(accounting, row, &entry, bye->time);
    return true;
}

static void take_unknown_end(struct accounting *accounting, const struct open_call *report)
{
    struct replication *replication = accounting->replication;
    struct unknown_bye bye = {report->cdr.call.dialog, report->cdr.call.ended + report->skew, ""};
    memcpy(bye.sender, report->cdr.from_peer, sizeof bye.sender);
    if (accounting_take_bye(accounting, &bye))
        return;
    if (replication && !replication->is_behind && bye.time < accounting->byes_wanted_until)
        replication_put_bye(replication, &bye);
}

static bool is_expiry(enum call_end end)
{
    return end == END_SESSION_TIMER || end == END_DIALOG_TIMEOUT || end == END_NO_ACK;
}

/* The worker knows only what has happened in this run. A call that has given no sign of life in it
 * may have ended while no node served, and so neither a timer nor a stop adds to its duration. */
static void take_inherited(struct accounting *accounting, struct call_row *row,
                           const struct open_call *report)
{
    const struct call_record *news = &report->cdr.call;
    uint64_t time = news->ended + report->skew;
    struct entry entry;
    open_calls_recall(row, &entry);
    struct open_call *call = &entry.call;
    if (news->news == CALL_IS_UP) {
        if (call->known_until) {
            call->formerly_known_until = call->known_until;
            call->revised_in = UNOFFERED_BATCH;
        }
        call->known_until = 0;
        call->saved_dialog = report->saved_dialog;
        save(accounting, &entry, false);
    } else if (news->end == END_NODE_STOPPED) {
        call->known_until = open_call_known_until(call, time);
        accounting_interrupt(accounting, &entry);
    } else if (call->known_until && is_expiry(news->end)) {
        forget(accounting, row, news->end);
    } else {
        call->cdr.call.end = news->end;
        call->cdr.call.quality = news->quality;
        complete(accounting, row, &entry, time);
    }
}

/* A re-INVITE has shown that a call is up which no worker could be given. If its callee has sent
 * that, the worker has the parties the other way round. */
static void take_adopted(struct accounting *accounting, struct call_row *row,
                         struct open_call *report)
{
    struct entry entry;
    open_calls_recall(row, &entry);
    uint8_t *end = &report->cdr.call.end;
    if (strcmp(entry.call.cdr.from_peer, report->cdr.from_peer) != 0) {
        report->saved_dialog = TEXT("");
        if (*end == END_CALLER || *end == END_CALLEE)
            *end = *end == END_CALLER ? END_CALLEE : END_CALLER;
    }
    row->is_inherited = true;
    take_inherited(accounting, row, report);
}

/* Two readings of the clocks may round differently, but a call's CDRs have to agree exactly. */
static void keep_calendar(struct open_call *call, uint64_t skew)
{
    struct call_record *record = &call->cdr.call;
    if (times_differ(call->skew, skew, CLOCK_STEP))
        return;
    record->started += call->skew - skew;
    record->answered += call->skew - skew;
    record->ended += call->skew - skew;
    call->skew = skew;
}

void accounting_take_report(struct accounting *accounting, struct entry *report)
{
    struct open_call *call = &report->call;
    const struct call_record *record = &call->cdr.call;
    if (record->news == UNKNOWN_CALL_HAS_ENDED) {
        take_unknown_end(accounting, call);
        return;
    }
    struct call_row *row = record->answered || record->is_inherited
                               ? open_calls_find(&accounting->calls, record->dialog)
                               : NULL;
    if (record->is_inherited) {
        if (row)
            take_inherited(accounting, row, call);
        return;
    }
    if (row && record->is_adopted && (row->known_until || row->is_inherited)) {
        take_adopted(accounting, row, call);
        return;
    }
    if (row && row->known_until) { /* a new call, with the Call-ID and the tags of an old one */
        accounting_forget(accounting, row);
        row = NULL;
    }

    if (row)
        keep_calendar(call, row->skew);
    call->shared_in = row ? row->shared_in : 0;
    if (record->news == CALL_IS_UP) {
        save(accounting, report, false);
    } else if (record->answered && record->end == END_NODE_STOPPED) {
        struct entry saved;
        if (row) {
            open_calls_recall(row, &saved);
            call->saved_dialog = saved.call.saved_dialog;
        }
        call->known_until = record->ended;
        accounting_interrupt(accounting, report);
    } else {
        emit(accounting, report, row ? accounting_remove(accounting, row) : 0);
    }
}

void accounting_release(struct accounting *accounting)
{
    uint64_t saved = accounting->replication ? accounting->replication->saved : 0;
    const struct waiting_cdr *first;
    while ((first = STAILQ_FIRST(&accounting->calls.waiting)) && first->batch <= saved &&
           accounting_has_room_for_lines(accounting) && accounting_has_room(accounting)) {
        struct entry entry;
        open_calls_take_waiting(&accounting->calls, &entry);
        if (entry.kind == ENTRY_WAITING_LINE)
            put_text(&accounting->lines, entry.line);
        else
            put_cdr(&accounting->lines, &entry.call.cdr, &accounting->date);
    }
}
