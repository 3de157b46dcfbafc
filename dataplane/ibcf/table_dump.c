/* The border's calls, as "ctl calls" and "ctl release" see them. */
#include "dialog/summary.h"
#include "ibcf/calls.h"

/* A record has only the start of a long Call-ID, and each party has its own form whole. */
static bool is_named(struct ibcf *ibcf, struct border_call *call, const struct selector *selector)
{
    for (enum record_text which = RECORD_CALL_ID; which <= RECORD_ICID; which++)
        if (selector_names_call(selector, record_text(&call->record, which)))
            return true;
    for (enum dialog_side side = 0; side < DIALOG_SIDES; side++)
        if (selector_names_call(
                selector,
                dialog_party_of(&ibcf->dialogs, dialog_of_call(call), side).texts.call_id))
            return true;
    return false;
}

static bool is_of_user(const struct call_record *record, const struct selector *selector)
{
    for (enum record_text which = RECORD_CALLING; which < RECORD_TEXTS; which++)
        if (selector_has_name(selector, record_text(record, which)))
            return true;
    return selector->is_everyone || selector_is_peer(selector, record->from) ||
           selector_is_peer(selector, record->to);
}

void border_calls_dump(struct ibcf *ibcf, struct table_dump *dump)
{
    struct dialogs *dialogs = &ibcf->dialogs;
    for (struct dialog *dialog; (dialog = summary_next(dialogs, dump));) {
        struct border_call *call = border_call_of(dialog);
        const struct call_record *record = &call->record;
        struct call_match match = {.by_id = is_named(ibcf, call, &dump->selector),
                                   .by_user = is_of_user(record, &dump->selector)};
        struct call_summary *summary =
            summary_add(dialogs, dump, dialog, match, record_text(record, RECORD_CALL_ID));
        if (!summary)
            continue;
        summary->realms[0] = record->from;
        summary->realms[1] = record->to;
        summary->is_emergency = record->is_emergency;
        summary_set_text(summary->parties[0], record_text(record, RECORD_CALLING));
        summary_set_text(summary->parties[1], record_text(record, RECORD_CALLED));
        summary_finish(dialogs, dump, dialog);
    }
}
