/* Whose calls are whose, after a crash, a stop or a takeover; and handing ours to the workers. */
#include "cdr/internal.h"

#include <stdlib.h>
#include <sys/random.h>

#include <imsedge/base/clock.h>

#include "runtime/log.h"

/* Milliseconds. */
enum { HEAD_INTERVAL = 200, BYE_INTERVAL = 1000, CLOCK_TOLERANCE = 1000, DRIFT_PER_HEAD = 5 };

void cdr_reserve_store_records(struct store_writer *store_writer)
{
    store_writer->kinds[RECORD_CALL].capacity = SHARED_CALL_LIMIT;
    store_writer->kinds[RECORD_UNKNOWN_BYE].capacity = UNKNOWN_BYE_LIMIT;
    store_writer->kinds[RECORD_CALLS_HEAD].capacity = 1;
}

static bool visit_head(void *head, struct record_key key, struct text value,
                       struct failure *failure)
{
    struct serializer serializer = {0};
    struct calls_head read = {0};
    (void)failure;
    record_open(value, &key, &(uint8_t){0}, &serializer.in);
    serialize_calls_head(&serializer, &read);
    if (serializer_is_done(&serializer))
        *(struct calls_head *)head = read;
    return true;
}

/* It lists no site if the store has none. */
static bool read_head(struct state_store *store, struct calls_head *head, struct failure *failure)
{
    *head = (struct calls_head){0};
    return store->operations->load(store, RECORD_CALLS_HEAD, visit_head, head, failure) ==
           STORE_DONE;
}

static const struct site *find_site(const struct calls_head *head, uint64_t id)
{
    for (const struct site *site = head->sites; site < head->sites + head->site_count; site++)
        if (site->id == id)
            return site;
    return NULL;
}

static bool is_first_cdr(const struct cdr *cdr)
{
    return cdr->call.end == END_NODE_STOPPED && !cdr->resumed;
}

/* Our successor has the call as it was before this CDR, and records it for as long as the store
 * knew it to be up. Returns whether anything is left for us. */
static bool cut_to_remainder(struct open_call *call, const struct site *seen)
{
    struct cdr *cdr = &call->cdr;
    if (cdr->call.end == END_NODE_STOPPED)
        return false;
    if (call->revised_in > seen->batch)
        cdr->resumed = call->formerly_known_until;
    else
        cdr->resumed = open_call_known_until(call, seen->alive);
    if (cdr->call.ended < cdr->resumed)
        cdr->call.ended = cdr->resumed;
    return true;
}

/* Leaves out what the store had of ours up to `seen->batch`, and keeps the rest as ours alone. Our
 * steady clock is about to jump by `shift`. */
static void cede(struct open_calls *calls, const struct site *seen, uint64_t shift)
{
    struct entry entry;
    for (uint64_t left = calls->waiting_count; left; left--) {
        open_calls_take_waiting(calls, &entry);
        bool was_in_store = entry.call.shared_in && entry.call.shared_in <= seen->batch;
        if (entry.batch > seen->batch && was_in_store && !cut_to_remainder(&entry.call, seen))
            continue;
        entry.batch = entry.call.shared_in = 0;
        open_calls_add_waiting(calls, &entry);
    }
    struct call_row *row;
    for (uint32_t index = 0; (row = open_calls_next(calls, &index));) {
        if (row->shared_in && row->shared_in <= seen->batch) {
            open_calls_remove(calls, row);
        } else if (row->shared_in || shift) {
            open_calls_recall(row, &entry);
            entry.call.shared_in = entry.call.revised_in = 0;
            entry.call.skew += shift;
            open_calls_save(calls, &entry);
        }
    }
}

/* A site that is not listed has had no batch taken, and has at most a copy of another's calls. */
static void cede_to_successor(struct cdr_writer *writer, const struct calls_head *head,
                              uint64_t shift)
{
    struct open_calls *calls = &writer->accounting.calls;
    const struct site *own = find_site(head, calls->checkpoint.site);
    if (own)
        cede(calls, own, 0);
    else
        cede(calls, &(struct site){.batch = ADOPTED_BATCH}, shift);
}

/* Each open call is ours, and none is followed. False if memory is short. */
static bool record_interruptions(struct cdr_writer *writer)
{
    struct accounting *accounting = &writer->accounting;
    const struct call_row *row;
    for (uint32_t index = 0; (row = open_calls_next(&accounting->calls, &index));) {
        struct entry entry;
        if (!accounting_has_room(accounting))
            return false;
        open_calls_recall(row, &entry);
        if (!row->store_index)
            entry.call.shared_in = entry.call.revised_in = 0;
        accounting_interrupt(accounting, &entry);
    }
    writer->is_settled = true;
    return !accounting->calls.has_lacked_memory;
}

static bool visit_bye(void *context, struct record_key key, struct text value,
                      struct failure *failure)
{
    struct cdr_writer *writer = context;
    struct serializer serializer = {0};
    struct unknown_bye bye = {0};
    (void)failure;
    if (writer->store_calls.writer)
        serializer.in = store_calls_loaded(&writer->store_calls, key, value);
    else
        record_open(value, &key, &(uint8_t){0}, &serializer.in);
    serialize_unknown_bye(&serializer, &bye);
    if (serializer_is_done(&serializer) && accounting_has_room(&writer->accounting))
        accounting_take_bye(&writer->accounting, &bye);
    return true;
}

/* A head is always seen a little late, so the highest offset is the best. */
static void watch_clock(struct clock_watch *watch, const struct calls_head *head, uint64_t now)
{
    bool is_same_clock = watch->site == head->sites[0].id &&
                         watch->seen.boot == head->moment.boot &&
                         watch->seen.steady <= head->moment.steady;
    bool is_fresh =
        watch->seen.steady != head->moment.steady && now - watch->looked_at <= CLOCK_TOLERANCE;
    uint64_t offset = head->moment.steady - now;
    if (!is_same_clock)
        watch->offset = 0;
    else if (is_fresh && watch->offset > offset + DRIFT_PER_HEAD)
        watch->offset -= DRIFT_PER_HEAD;
    else if (is_fresh)
        watch->offset = offset;
    watch->site = head->sites[0].id;
    watch->seen = head->moment;
    watch->looked_at = now;
}

void cdr_writer_stand_by(struct cdr_writer *writer, struct state_store *store)
{
    struct failure failure;
    struct calls_head head;
    if (!writer || clock_milliseconds() < writer->watch.looked_at + HEAD_INTERVAL ||
        !read_head(store, &head, &failure))
        return;
    uint64_t now = clock_milliseconds();
    const struct open_calls *calls = &writer->accounting.calls;
    watch_clock(&writer->watch, &head, now);
    if (!writer->is_settled && head.site_count && head.sites[0].id != calls->checkpoint.site) {
        cdr_writer_begin_bulk(writer);
        cede_to_successor(writer, &head, 0);
        record_interruptions(writer);
        cdr_writer_end_bulk(writer);
    }
    bool awaits_byes = writer->is_settled && !writer->is_held && pool_used(&calls->rows);
    if (awaits_byes && now >= writer->next_bye_look) {
        writer->next_bye_look = now + BYE_INTERVAL;
        store->operations->load(store, RECORD_UNKNOWN_BYE, visit_bye, writer, &failure);
    }
    while (cdr_writer_turn(writer, false))
        continue;
}

/* Calendars that agree are the more exact. */
static uint64_t steady_clock_of(const struct calls_head *head, const struct clock_watch *watch,
                                const struct moment *now)
{
    uint64_t reckoned = moment_steady_since(&head->moment, now);
    uint64_t watched = now->monotonic + watch->offset;
    bool has_watched =
        watch->offset && watch->site == head->sites[0].id && watch->seen.boot == head->moment.boot;
    return has_watched && times_differ(reckoned, watched, CLOCK_TOLERANCE) ? watched : reckoned;
}

struct adoption {
    struct cdr_writer *writer;
    uint64_t alive;
};

/* A call that only the store had is marked as stale. */
static bool visit_call(void *context, struct record_key key, struct text value,
                       struct failure *failure)
{
    const struct adoption *adoption = context;
    struct cdr_writer *writer = adoption->writer;
    struct open_calls *calls = &writer->accounting.calls;
    struct serializer serializer = {.in = store_calls_loaded(&writer->store_calls, key, value)};
    struct entry entry = {0};
    serialize_open_call(&serializer, &entry.call);
    if (!serializer_is_done(&serializer)) {
        if (!record_open(value, &key, &(uint8_t){0}, &serializer.in))
            log_line(LOG_LEVEL_ERROR,
                     "an open call in the state store is damaged, and has no record");
        return true;
    }
    struct call_row *row = open_calls_find(calls, entry.call.cdr.call.dialog);
    uint64_t known_until = open_call_known_until(&entry.call, adoption->alive);
    bool is_new = !row;
    if (is_new) {
        entry.call.known_until = known_until;
        entry.call.shared_in = ADOPTED_BATCH;
    } else {
        open_calls_recall(row, &entry);
    }
    entry.call.formerly_known_until = known_until;
    entry.call.revised_in = UNOFFERED_BATCH;
    if (!(row = open_calls_save(calls, &entry)))
        return fail(failure, "no memory for the open calls");
    row->is_stale = is_new;
    row->store_index = key.index;
    return true;
}

static bool free_unused_indexes(struct cdr_writer *writer)
{
    struct pool *indexes = &writer->replication.indexes;
    bool *are_used = calloc(indexes->highest + 1, sizeof *are_used);
    const struct call_row *row;
    if (!are_used)
        return false;
    for (uint32_t index = 0; (row = open_calls_next(&writer->accounting.calls, &index));)
        are_used[row->store_index] = true;
    for (uint32_t index = indexes->highest; index; index--)
        if (!are_used[index])
            pool_give(indexes, index);
    free(are_used);
    return true;
}

/* Nobody has held the store since we did. The changes that it has missed are made again, each in
 * the batch that its CDR then waits for. False if memory is short. */
static bool repeat_missed_changes(struct accounting *accounting, uint64_t seen)
{
    struct open_calls *calls = &accounting->calls;
    for (uint64_t left = calls->waiting_count; left; left--) {
        struct entry entry, saved;
        if (!accounting_has_room(accounting))
            return false;
        open_calls_take_waiting(calls, &entry);
        struct call_row *row = open_calls_find(calls, entry.call.cdr.call.dialog);
        bool is_missed = entry.batch > seen && row && row->store_index;
        entry.batch = 0;
        if (is_missed && row->is_stale) {
            entry.batch = accounting_remove(accounting, row);
        } else if (is_missed && is_first_cdr(&entry.call.cdr)) {
            open_calls_recall(row, &saved);
            entry.batch = accounting_save(accounting, &saved);
        }
        open_calls_add_waiting(calls, &entry);
    }
    return true;
}

/* Likewise, a call that only the store has is one that has ended here. */
static bool remove_ended_calls(struct accounting *accounting)
{
    struct call_row *row;
    for (uint32_t index = 0; (row = open_calls_next(&accounting->calls, &index));) {
        if (!accounting_has_room(accounting))
            return false;
        if (row->is_stale)
            accounting_remove(accounting, row);
    }
    return true;
}

/* Our site comes first. Its calls count as up for as long as the store had them so, until each has
 * been put again. */
static void start_replication(struct cdr_writer *writer, const struct calls_head *found)
{
    struct replication *replication = &writer->replication;
    const struct cdr_checkpoint *checkpoint = &writer->accounting.calls.checkpoint;
    struct calls_head *head = &replication->head;
    uint64_t latest = checkpoint->batch > ADOPTED_BATCH ? checkpoint->batch : ADOPTED_BATCH;
    *head = (struct calls_head){writer->queue.state.moment, found->next_bye, .site_count = 1};
    head->sites[0] = (struct site){checkpoint->site, latest, found->sites[0].alive};
    for (uint32_t i = 0; i < found->site_count && head->site_count < SITE_LIMIT; i++)
        if (found->sites[i].id != checkpoint->site)
            head->sites[head->site_count++] = found->sites[i];
    replication->latest_closed = replication->saved = latest;
    atomic_store(&replication->latest_saved, latest);
    replication->progress_at = head->moment.monotonic;
    writer->accounting.replication = replication;
    writer->accounting.byes_wanted_until =
        head->moment.steady + atomic_load(&writer->dialog_timeout);
}

/* Another site has held the store last, or ours has and we have lost track: by a loss of power, or
 * because the directory is a copy. */
static void succeed(struct cdr_writer *writer, const struct calls_head *head)
{
    struct cdr_checkpoint *checkpoint = &writer->accounting.calls.checkpoint;
    struct moment *now = &writer->queue.state.moment;
    uint64_t steady = steady_clock_of(head, &writer->watch, now);
    const struct site *own = find_site(head, checkpoint->site);
    cede_to_successor(writer, head, steady - now->steady);
    now->steady = steady;
    if (own && own->batch > checkpoint->batch &&
        getrandom(&checkpoint->site, sizeof checkpoint->site, 0) < 0)
        checkpoint->site++;
}

static bool take_over_store(struct cdr_writer *writer, struct store_writer *store_writer,
                            struct failure *failure)
{
    struct state_store *store = store_writer->store;
    struct accounting *accounting = &writer->accounting;
    const struct cdr_checkpoint *checkpoint = &accounting->calls.checkpoint;
    struct calls_head head;
    if (!read_head(store, &head, failure))
        return false;
    bool is_ours = head.site_count && head.sites[0].id == checkpoint->site &&
                   head.sites[0].batch <= checkpoint->batch;
    if (!head.site_count)
        cede(&accounting->calls, &(struct site){0}, 0);
    else if (!is_ours)
        succeed(writer, &head);

    start_replication(writer, &head);
    if (!store_calls_init(&writer->store_calls, store_writer, &writer->replication))
        return fail(failure, "out of memory");
    struct adoption adoption = {writer, head.sites[0].alive};
    if (store->operations->load(store, RECORD_CALL, visit_call, &adoption, failure) != STORE_DONE)
        return false;
    bool has_memory = free_unused_indexes(writer);
    if (has_memory && is_ours)
        has_memory = repeat_missed_changes(accounting, head.sites[0].batch) &&
                     remove_ended_calls(accounting);
    if (!has_memory || !record_interruptions(writer))
        return fail(failure, "no memory for the open calls");
    if (store->operations->load(store, RECORD_UNKNOWN_BYE, visit_bye, writer, failure) !=
        STORE_DONE)
        return false;
    if (!replication_reserve(&writer->replication))
        return fail(failure, "out of memory");
    replication_close_batch(&writer->replication);
    return true;
}

bool cdr_writer_take_over(struct cdr_writer *writer, struct store_writer *store_writer,
                          struct failure *failure)
{
    if (!writer)
        return true;
    cdr_writer_begin_bulk(writer);
    writer->is_abandoned = true;
    if (store_writer && !take_over_store(writer, store_writer, failure))
        return false;
    if (!store_writer) {
        cede(&writer->accounting.calls, &(struct site){0}, 0);
        if (!record_interruptions(writer))
            return fail(failure, "no memory for the open calls");
    }
    writer->is_abandoned = false;
    cdr_writer_end_bulk(writer);
    if (!store_writer || writer->is_held)
        return true;
    /* Once we serve, our predecessor must not find its own name first in the head. */
    replication_offer(&writer->replication);
    return store_calls_save_next(&writer->store_calls, failure);
}

/* 0 if it is no peer's now. */
static uint8_t realm_named(const struct ibcf_policy *policy, const char *name)
{
    if (!name[0])
        return REALM_INSIDE;
    for (uint32_t i = 0; i < policy->peer_count; i++)
        if (strcmp(policy->peers[i].name, name) == 0)
            return (uint8_t)(REALM_FIRST_PEER + i);
    return 0;
}

static struct inherited_call *make_inherited(const struct open_call *call,
                                             const struct policy *policy, const struct moment *now)
{
    uint8_t from = realm_named(&policy->ibcf, call->cdr.from_peer);
    uint8_t to = realm_named(&policy->ibcf, call->cdr.to_peer);
    struct text dialog = call->saved_dialog;
    if (!from || !to || !dialog.length)
        return NULL;
    struct inherited_call *inherited = calloc(1, sizeof *inherited + dialog.length + SIP_PADDING);
    if (!inherited)
        return NULL;
    uint64_t answered = call->cdr.call.answered + call->skew;
    inherited->age = now->steady > answered ? now->steady - answered : 0;
    inherited->saved_dialog_length = (uint32_t)dialog.length;
    memcpy(inherited->saved_dialog, dialog.data, dialog.length);

    struct call_record *record = &inherited->record;
    *record = call->cdr.call;
    record->from = from;
    record->to = to;
    record->is_inherited = true;
    record->answered = now->monotonic > inherited->age ? now->monotonic - inherited->age : 1;
    record->started = record->answered;
    return inherited;
}

struct inherited_call *cdr_writer_next_inherited(struct cdr_writer *writer,
                                                 const struct policy *policy)
{
    if (!writer)
        return NULL;
    struct moment *now = &writer->queue.state.moment;
    struct call_row *row;
    moment_advance(now);
    while ((row = open_calls_next(&writer->accounting.calls, &writer->inheriting))) {
        struct entry entry;
        if (row->known_until + policy->dialog_timeout < now->steady)
            continue;
        open_calls_recall(row, &entry);
        struct inherited_call *inherited = make_inherited(&entry.call, policy, now);
        row->is_inherited = inherited;
        if (inherited)
            return inherited;
    }
    return NULL;
}
