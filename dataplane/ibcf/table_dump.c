/* The border's calls, as "ctl calls" and "ctl release" see them. */
#include "ibcf/calls.h"

static bool concerns(const struct call_record *record, const struct selector *selector)
{
    for (enum record_text which = 0; which < RECORD_TEXTS; which++)
        if ((which < RECORD_CALLING ? selector_has_call_id
                                    : selector_has_name)(selector, record_text(record, which)))
            return true;
    return selector->is_everyone || selector_is_peer(selector, record->from) ||
           selector_is_peer(selector, record->to);
}

void border_calls_dump(struct ibcf *ibcf, struct table_dump *dump)
{
    for (uint32_t index; (index = dump_next(dump, ibcf->calls.pool.highest));) {
        struct border_call *call = pool_at(&ibcf->calls.pool, index);
        const struct call_record *record = &call->record;
        if (!call->serial || !concerns(record, &dump->selector))
            continue;
        struct call_summary *summary = &dump->calls[dump->count++];
        *summary = (struct call_summary){.age = (uint32_t)(ibcf->proxy->now - record->started),
                                         .state = record->ended  ? CALL_ENDING
                                                  : call->answer ? CALL_ANSWERED
                                                                 : CALL_EARLY,
                                         .realms = {record->from, record->to},
                                         .is_emergency = record->is_emergency};
        summary_set_text(summary->call_id, record_text(record, RECORD_CALL_ID));
        summary_set_text(summary->parties[PARTY_CALLER], record_text(record, RECORD_CALLING));
        summary_set_text(summary->parties[PARTY_CALLEE], record_text(record, RECORD_CALLED));
        if (dump->releases) {
            call->due = END_OPERATOR;
            timer_start(&ibcf->calls.wheel, &call->timer, ibcf->proxy->now);
        }
    }
}
