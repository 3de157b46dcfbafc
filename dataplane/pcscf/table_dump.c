/* The phones' calls, as "ctl calls" and "ctl release" see them. */
#include "pcscf/pcscf.h"

#include "dialog/summary.h"

static bool is_of_user(const struct selector *selector, const struct flow *flow,
                       const struct party_texts *texts)
{
    const struct profile *profile = flow->state.profile;
    if (selector_is_address(selector, &flow->state.phone.address))
        return true;
    for (uint32_t i = 0; profile && i < profile->identity_count; i++)
        if (selector_has_name(selector, profile->identities[i].uri))
            return true;
    return selector_has_name(selector, summary_uri_of(texts->own)) ||
           selector_has_name(selector, summary_uri_of(texts->other));
}

void sessions_dump(struct pcscf *pcscf, struct table_dump *dump)
{
    struct dialogs *dialogs = &pcscf->dialogs;
    for (struct dialog *dialog; (dialog = summary_next(dialogs, dump));) {
        /* Until it is answered, only its caller has written anything. */
        enum dialog_side side = dialog->session == SESSION_EARLY ? dialog->caller : DIALOG_FAR;
        struct party_texts texts = dialog_party_of(dialogs, dialog, side).texts;
        struct call_match match = {.by_id = selector_names_call(&dump->selector, texts.call_id),
                                   .by_user = is_of_user(&dump->selector, dialog->flow, &texts)};
        struct call_summary *summary = summary_add(dialogs, dump, dialog, match, texts.call_id);
        if (!summary)
            continue;
        summary->phone = dialog->flow->state.phone.address;
        summary_set_text(summary->parties[side], summary_uri_of(texts.own));
        summary_set_text(summary->parties[dialog_other(side)], summary_uri_of(texts.other));
        summary_finish(dialogs, dump, dialog);
    }
}
