#include "cdr/intake.h"

#include <imsedge/base/prefetch.h>

/* An answer is left for this many milliseconds, unless the ring is so full. */
enum { SAVING_AGE = 250, LONGEST_STRETCH = RECORD_RING_SIZE / 4 };

enum { REPORTS_PER_STEP = 32 };

bool intake_init(struct intake *intake)
{
    uint32_t per_ring =
        RECORD_RING_SIZE / (uint32_t)queued_size_for(offsetof(struct call_record, texts), 0);
    return index_table_init_small(&intake->answers,
                                  per_ring * intake->queue->layout->header.workers);
}

void intake_destroy(struct intake *intake)
{
    index_table_destroy(&intake->answers);
}

static void take(const struct queue_file *queue, struct accounting *accounting,
                 const struct queued_record *queued)
{
    const struct moment *moment = &queue->state.moment;
    const struct queue_layout *layout = queue->layout;
    struct entry report;
    struct cdr *cdr = &report.call.cdr;
    struct call_record *call = &cdr->call;
    memcpy(call, &queued->record, record_size(&queued->record));
    uint64_t named_at = call->news == UNKNOWN_CALL_HAS_ENDED ? call->ended : call->started;
    memcpy(cdr->from_peer, peer_name_at(&layout->names, call->from, named_at), NAME_SIZE);
    memcpy(cdr->to_peer, peer_name_at(&layout->names, call->to, named_at), NAME_SIZE);
    memcpy(cdr->cause, layout->header.causes[call->cause % QUEUE_CAUSE_LIMIT], CAUSE_NAME_SIZE);
    cdr->cause[CAUSE_NAME_SIZE - 1] = 0;
    cdr->resumed = 0;

    uint64_t offset = moment->calendar - moment->monotonic;
    call->started += offset;
    call->answered += call->answered ? offset : 0;
    call->ended += offset;
    report.call.skew = moment_skew(moment);
    report.call.known_until = report.call.revised_in = report.call.formerly_known_until = 0;
    report.call.saved_dialog = queued_saved_dialog(queued);
    accounting_take_report(accounting, &report);
}

static uint32_t index_of(const struct intake *intake, const struct queued_record *queued)
{
    return (uint32_t)((size_t)((const char *)queued - (char *)intake->queue->layout) /
                      RECORD_ALIGNMENT);
}

static struct queued_record *find_answer(const struct intake *intake, uint64_t dialog)
{
    struct index_search search = index_table_search(&intake->answers, dialog);
    for (uint32_t index; (index = index_search_next(&search));) {
        struct queued_record *answer =
            (void *)((char *)intake->queue->layout + (size_t)index * RECORD_ALIGNMENT);
        if (answer->record.dialog == dialog)
            return answer;
    }
    return NULL;
}

static void supersede(struct intake *intake, struct queued_record *answer)
{
    answer->superseded_in = intake->queue->state.commit + 1;
    index_table_remove(&intake->answers, answer->record.dialog, index_of(intake, answer));
}

static void read_report(struct intake *intake, struct queued_record *queued)
{
    const struct call_record *record = &queued->record;
    bool is_answered = record->answered || record->is_inherited;
    struct queued_record *answer = is_answered ? find_answer(intake, record->dialog) : NULL;
    if (answer)
        supersede(intake, answer);
    if (record->news == CALL_IS_UP) {
        index_table_insert(&intake->answers, record->dialog, index_of(intake, queued));
        return;
    }
    if (answer && (record->end == END_NODE_STOPPED || record->is_inherited))
        take(intake->queue, intake->accounting, answer);
    take(intake->queue, intake->accounting, queued);
}

bool intake_read(struct intake *intake, unsigned worker, uint64_t head)
{
    struct ring_cursors *cursors = &intake->queue->state.rings[worker];
    char *ring = queue_file_ring(intake->queue, worker);
    unsigned taken = 0;
    for (; taken < REPORTS_PER_STEP && cursors->read < head; taken++) {
        struct queued_record *queued = record_ring_at(ring, cursors->read);
        if (queued->record.news != CALL_IS_UP && !accounting_can_take_report(intake->accounting))
            break;
        cursors->read += queued_size(queued);
        prefetch_range(record_ring_at(ring, cursors->read), (size_t)2 * RECORD_ALIGNMENT);
        read_report(intake, queued);
    }
    return taken > 0;
}

/* The tail stops at the first answer that may still be left. */
bool intake_save_answers(struct intake *intake, unsigned worker, bool is_last)
{
    struct ring_cursors *cursors = &intake->queue->state.rings[worker];
    char *ring = queue_file_ring(intake->queue, worker);
    uint64_t now = intake->queue->state.moment.monotonic;
    uint64_t start = cursors->tail;
    while (cursors->tail < cursors->read) {
        struct queued_record *queued = record_ring_at(ring, cursors->tail);
        const struct call_record *record = &queued->record;
        if (record->news == CALL_IS_UP && !queued->superseded_in) {
            bool is_young = !record->is_inherited && now < record->answered + SAVING_AGE;
            bool may_stay = !is_last && cursors->read - cursors->tail < LONGEST_STRETCH;
            if ((is_young && may_stay) || !accounting_has_room(intake->accounting))
                break;
            supersede(intake, queued);
            take(intake->queue, intake->accounting, queued);
        }
        cursors->tail += queued_size(queued);
    }
    return cursors->tail != start;
}

/* The node was up when its worker made this report. */
static void note_time(struct moment *moment, const struct call_record *record)
{
    uint64_t time = record->ended > record->answered ? record->ended : record->answered;
    if (time <= moment->monotonic)
        return;
    uint64_t passed = time - moment->monotonic;
    moment->monotonic += passed;
    moment->steady += passed;
    moment->calendar += passed;
    moment->uptime += passed;
}

/* Each place is tried, so that damage costs only the entries that it has hit. */
static unsigned recover_ring(struct queue_file *queue, struct accounting *accounting,
                             unsigned worker)
{
    struct ring_cursors cursors = queue->state.rings[worker];
    char *ring = queue_file_ring(queue, worker);
    unsigned damaged = 0;
    bool is_in_gap = false, is_gap_counted = false;
    for (uint64_t position = cursors.tail; position - cursors.tail < RECORD_RING_SIZE;) {
        const struct queued_record *queued = record_ring_at(ring, position);
        bool claims_place = queued->position == position;
        uint64_t superseded_in = queued->superseded_in;
        if (!claims_place || !record_ring_check(ring, position, queue->layout->header.salt)) {
            damaged += claims_place;
            is_gap_counted |= claims_place;
            is_in_gap = true;
            position += RECORD_ALIGNMENT;
            continue;
        }
        damaged += is_in_gap && !is_gap_counted;
        is_in_gap = is_gap_counted = false;

        bool is_superseded = superseded_in && superseded_in <= queue->state.commit;
        if (position >= cursors.read || (queued->record.news == CALL_IS_UP && !is_superseded)) {
            note_time(&queue->state.moment, &queued->record);
            take(queue, accounting, queued);
        }
        position += queued_size(queued);
    }
    return damaged;
}

unsigned intake_recover(struct queue_file *queue, struct accounting *accounting)
{
    unsigned damaged = peer_names_repair(&queue->layout->names);
    for (unsigned worker = 0; worker < queue->layout->header.workers; worker++)
        damaged += recover_ring(queue, accounting, worker);
    return damaged;
}
