/* What the word of the policy server, or of the media gateway, does to a call: TS 24.229 5.2.7.2,
 * 5.2.8.1, 5.2.10.4 and 6.2. */
#include "pcscf/pcscf.h"

static struct transaction *open_invite_of(const struct proxy *proxy, const struct call *call)
{
    struct transaction *invite = pool_at(&proxy->transactions.pool, call->invite);
    return invite->call == call->facts.handle.index && invite->is_initial ? invite : NULL;
}

static bool is_dialog_of(struct proxy *proxy, const struct flow *flow, const struct dialog *dialog,
                         const struct call *call)
{
    if (!call->facts.is_adopted)
        return dialog->call == call->facts.handle.index && dialog->is_confirmed;
    return dialog->is_adopted && dialog->is_session && !dialog->is_ending &&
           resumption_call_key(proxy, flow, parties_of(proxy, dialog).call_id) == call->facts.key;
}

static struct dialog *dialog_of(struct proxy *proxy, const struct flow *flow,
                                const struct call *call)
{
    for (uint32_t index = flow ? flow->first_dialog : 0; index;) {
        struct dialog *dialog = pool_at(&proxy->dialogs.pool, index);
        if (is_dialog_of(proxy, flow, dialog, call))
            return dialog;
        index = dialog->older;
    }
    return NULL;
}

/* An emergency call is better off with no bearer than not made. But a phone that does not know it
 * for one is told to try another way. */
static void end_call(struct proxy *proxy, const struct call *call, enum cause cause,
                     bool is_answered)
{
    struct flow *flow = flow_find(proxy->flows, call->facts.flow);
    struct transaction *invite = open_invite_of(proxy, call);
    struct dialog *dialog = invite ? NULL : dialog_of(proxy, flow, call);
    bool is_emergency = call->facts.is_emergency;
    if (!invite || is_emergency)
        count_cause(proxy->counters, cause, &call->facts.phone);
    if (invite && (!is_emergency || (invite->is_redirectable && !is_answered)))
        release_invite(proxy, invite, is_emergency ? CAUSE_EMERGENCY_FAILED : cause, !is_answered);
    else if (dialog && !is_emergency)
        release_session(proxy, flow, dialog, cause_describe(cause)->status == 488 ? 488 : 503);
}

/* A response to the initial INVITE gives way to our refusal. Any other message completes its own
 * transaction first. */
void calls_take_answer(struct pcscf *pcscf, struct media_query *query)
{
    struct proxy *proxy = pcscf->proxy;
    struct calls *calls = &proxy->calls;
    uint32_t hold = call_share(calls, query->call.handle.index);
    struct call *call = call_at(calls, hold);
    enum cause ending = query->refuses_offer ? CAUSE_NONE : query->verdict.cause;

    pcscf->verdict = query->verdict;
    if (ending && query->is_initial)
        end_call(proxy, call, ending, query->status >= 200);
    proxy_resume_asked(proxy, call, query);
    if (ending && !query->is_initial)
        end_call(proxy, call, ending, false);
    pcscf->verdict = (struct qos_verdict){0};
    pool_give(&calls->queries, query->index);

    proxy_resume_held(proxy, call);
    call_let_go(calls, &hold);
}

void calls_take_news(struct pcscf *pcscf, const struct call_news *news)
{
    struct proxy *proxy = pcscf->proxy;
    struct call *call = call_find(&proxy->calls, news->call);
    struct flow *flow = call ? flow_find(proxy->flows, call->facts.flow) : NULL;
    if (!flow)
        return;
    if (news->access_class)
        flow->state.access_class = news->access_class;
    if (news->charging_length) {
        call->has_fresh_charging = store_put(&proxy->store, &call->charging,
                                             (struct text){news->charging, news->charging_length});
        if (!call->has_fresh_charging)
            count_cause(proxy->counters, CAUSE_MESSAGE_MEMORY_FULL, NULL);
    }
    if (news->verdict.cause) {
        pcscf->verdict = news->verdict;
        end_call(proxy, call, news->verdict.cause, false);
        pcscf->verdict = (struct qos_verdict){0};
    }
}

void calls_take_stop(struct role *role, struct call *call)
{
    end_call(pcscf_of(role)->proxy, call, CAUSE_MEDIA_STOPPED, false);
}
