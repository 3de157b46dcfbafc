/* The phones' calls, as "ctl calls" and "ctl release" see them. Each early dialog counts as one. */
#include "pcscf/pcscf.h"

static struct text uri_of(struct text party)
{
    struct sip_name_addr address;
    return sip_name_addr_parse(party, &address) ? address.uri.text : TEXT("");
}

static bool concerns(const struct selector *selector, const struct flow *flow,
                     const struct parties *parties)
{
    const struct profile *profile = flow->state.profile;
    if (selector_is_address(selector, &flow->state.phone.address) ||
        selector_has_call_id(selector, parties->call_id))
        return true;
    for (uint32_t i = 0; profile && i < profile->identity_count; i++)
        if (selector_has_name(selector, profile->identities[i].uri))
            return true;
    return selector_has_name(selector, uri_of(parties->phone)) ||
           selector_has_name(selector, uri_of(parties->far));
}

void sessions_dump(struct proxy *proxy, struct table_dump *dump)
{
    for (uint32_t index; (index = dump_next(dump, proxy->dialogs.pool.highest));) {
        struct dialog *dialog = pool_at(&proxy->dialogs.pool, index);
        struct flow *flow = dialog->is_session ? flow_find(proxy->flows, dialog->flow) : NULL;
        if (!flow || dialog_find(&proxy->dialogs, flow, dialog->key) != dialog ||
            (dump->releases && dialog->is_ending))
            continue;
        struct parties parties = parties_of(proxy, dialog);
        if (!concerns(&dump->selector, flow, &parties))
            continue;
        struct call_summary *summary = &dump->calls[dump->count++];
        *summary = (struct call_summary){.age = (uint32_t)proxy->now - dialog->started,
                                         .state = dialog->is_ending      ? CALL_ENDING
                                                  : dialog->is_confirmed ? CALL_ANSWERED
                                                                         : CALL_EARLY,
                                         .is_emergency = dialog->marks.is_emergency,
                                         .phone = flow->state.phone.address};
        summary_set_text(summary->call_id, parties.call_id);
        summary_set_text(summary->parties[0], uri_of(parties.phone));
        summary_set_text(summary->parties[1], uri_of(parties.far));
        if (dump->releases)
            release_call(proxy, flow, dialog, CAUSE_CALL_RELEASED);
    }
}
