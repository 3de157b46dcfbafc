#include "dialog/summary.h"

#include "dialog/internal.h"

struct dialog *summary_next(struct dialogs *dialogs, struct table_dump *dump)
{
    for (uint32_t index; (index = dump_next(dump, dialogs->pool.highest));) {
        struct dialog *dialog = dialog_at(dialogs, index);
        if (dialog->serial &&
            (dialog_is_answered(dialog) || (dialog->session == SESSION_EARLY && dialog->is_first)))
            return dialog;
    }
    return NULL;
}

static enum call_state state_of(const struct dialog *dialog)
{
    if (dialog->session == SESSION_EARLY)
        return CALL_EARLY;
    return dialog->session == SESSION_ENDING ? CALL_ENDING : CALL_ANSWERED;
}

/* Wherever a call passes us, its caller has the same tag. */
static uint32_t caller_of(struct dialogs *dialogs, const struct dialog *dialog)
{
    struct sip_name_addr caller;
    if (!sip_name_addr_parse(dialog_party_of(dialogs, dialog, dialog->caller).texts.own, &caller))
        return 0;
    return (uint32_t)fingerprint_text(&proxy_of(dialogs)->lasting_key, 0, caller.tag);
}

struct call_summary *summary_add(struct dialogs *dialogs, struct table_dump *dump,
                                 const struct dialog *dialog, struct call_match match,
                                 struct text call_id)
{
    match.by_id &= dump->selector.kind != SELECTS_USER;
    match.by_user &= dump->selector.kind != SELECTS_CALL;
    if (!match.by_id && !match.by_user)
        return NULL;
    struct call_summary *summary = &dump->calls[dump->count++];
    *summary = (struct call_summary){.age = (uint32_t)(proxy_of(dialogs)->now - dialog->started),
                                     .state = (uint8_t)state_of(dialog),
                                     .is_emergency = dialog->marks.is_emergency,
                                     .match = match};
    summary_set_text(summary->call_id, call_id);
    return summary;
}

void summary_finish(struct dialogs *dialogs, struct table_dump *dump, struct dialog *dialog)
{
    dump->calls[dump->count - 1].caller = caller_of(dialogs, dialog);
    if (dump->releases)
        dialog_release(dialogs, dialog, CAUSE_CALL_RELEASED);
}

struct text summary_uri_of(struct text party)
{
    struct sip_name_addr address;
    return sip_name_addr_parse(party, &address) ? address.uri.text : TEXT("");
}
