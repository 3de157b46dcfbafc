/* What the word of the policy server, or of the media gateway, does to a call: TS 24.229 5.2.7.2,
 * 5.2.8.1, 5.2.10.4 and 6.2. */
#include "pcscf/pcscf.h"

static bool is_adopted_by(struct pcscf *pcscf, const struct dialog *dialog,
                          const struct media_call *call)
{
    if (!dialog->is_adopted || dialog->session != SESSION_CONFIRMED)
        return false;
    struct text call_id = dialog_party_of(&pcscf->dialogs, dialog, DIALOG_NEAR).texts.call_id;
    return resumption_call_key(pcscf->role.proxy, dialog->flow, call_id) == call->facts.key;
}

/* One of its sessions, or NULL. */
static struct dialog *session_of(struct pcscf *pcscf, const struct media_call *call)
{
    if (!call->facts.is_adopted)
        return call->sessions ? &call->sessions->dialog : NULL;
    const struct flow *flow = flow_find(pcscf->role.proxy->flows, call->facts.flow);
    struct dialog *dialog = dialog_at(&pcscf->dialogs, flow ? flow->first_dialog : 0);
    while (dialog && !is_adopted_by(pcscf, dialog, call))
        dialog = dialog_at(&pcscf->dialogs, dialog->older);
    return dialog;
}

/* 5.2.8.1.1. It is not cancelled if its final response is at hand. */
static void fail_invite(struct proxy *proxy, struct transaction *invite, enum cause cause,
                        bool is_answered)
{
    if (invite->is_cancelled)
        return;
    count(proxy->counters, COUNTER_CALLS_RELEASED);
    proxy_abort(proxy, invite, cause, is_answered ? TEXT("") : TEXT(REASON_503));
}

/* An emergency call is better off with no bearer than not made. But a phone that does not know it
 * for one is told to try another way. The caller holds the call. */
static void end_call(struct pcscf *pcscf, const struct media_call *call, enum cause cause,
                     bool is_answered)
{
    struct proxy *proxy = pcscf->role.proxy;
    struct transaction *invite = call->invite;
    if (!invite || call->facts.is_emergency) /* or else our refusal counts it */
        count_cause(proxy->counters, cause, &call->facts.phone);
    if (call->facts.is_emergency) {
        if (invite && phone_transaction_of(invite)->is_redirectable && !is_answered)
            fail_invite(proxy, invite, CAUSE_EMERGENCY_FAILED, false);
    } else if (invite) {
        fail_invite(proxy, invite, cause, is_answered);
    } else {
        for (struct dialog *dialog; (dialog = session_of(pcscf, call));)
            dialog_release(&pcscf->dialogs, dialog, cause);
    }
}

/* A response to the initial INVITE gives way to our refusal. Any other message completes its own
 * transaction first. */
void verdicts_take_answer(struct pcscf *pcscf, struct media_query *query)
{
    struct media_calls *calls = pcscf->media;
    struct media_call *call = media_call_at(calls, query->call.handle.index);
    enum cause ending = query->refuses_offer ? CAUSE_NONE : query->verdict.cause;
    media_call_hold(call);
    pcscf->verdict = query->verdict;
    if (ending && query->is_initial)
        end_call(pcscf, call, ending, query->status >= 200);
    media_resume_asked(calls, call, query);
    if (ending && !query->is_initial)
        end_call(pcscf, call, ending, false);
    pcscf->verdict = (struct qos_verdict){0};
    media_resume_rest(calls, call, query);
    media_call_let_go(calls, call);
}

/* The caller holds the call. */
static void follow_news(struct pcscf *pcscf, struct media_call *call, const struct call_news *news)
{
    struct proxy *proxy = pcscf->role.proxy;
    struct flow *flow = flow_find(proxy->flows, call->facts.flow);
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
        end_call(pcscf, call, news->verdict.cause, false);
        pcscf->verdict = (struct qos_verdict){0};
    }
}

void verdicts_take_news(struct pcscf *pcscf, const struct call_news *news)
{
    struct media_call *call = media_call_find(pcscf->media, news->call);
    if (!call)
        return;
    media_call_hold(call);
    follow_news(pcscf, call, news);
    if (news->has_no_bearer && !call->facts.is_anchored)
        media_call_disown(pcscf->media, call);
    media_call_let_go(pcscf->media, call);
}

void verdicts_take_stop(struct pcscf *pcscf, struct media_call *call)
{
    end_call(pcscf, call, CAUSE_MEDIA_STOPPED, false);
}
