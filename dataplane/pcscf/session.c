/* What the originating and the terminating procedures have in common: the policies for sessions,
 * and what the transaction must remember for the dialog. It is the last step that may refuse. */
#include "pcscf/pcscf.h"
#include "sip/body.h"

static enum cause apply_policies(struct request *request, struct marks marks, uint32_t *interval)
{
    const struct pcscf_policy *policy = policy_of(request->proxy);
    const struct sip_message *message = request->message;
    /* An emergency call is never refused for its media. */
    enum cause cause = policy->sdp.is_set && !marks.is_emergency
                           ? sdp_policy_check(&policy->sdp, message)
                           : CAUSE_NONE;
    if (!cause && message->method != METHOD_PRACK)
        cause = session_timer_request(request, &policy->session_timer, marks, interval);
    if (!cause && marks.has_priority && policy->priority.remove_ecn)
        sdp_policy_remove_ecn(request->edit);
    return cause;
}

static enum cause remember(struct request *request, struct transaction *transaction)
{
    struct proxy *proxy = request->proxy;
    const struct sip_message *message = request->message;
    struct sip_uri contact;
    struct text sdp;
    if (message->method == METHOD_INVITE && policy_of(proxy)->sdp.is_set)
        transaction->lacks_offer = sip_find_sdp(message, &sdp) == SDP_ABSENT;
    if (method_refreshes_target(message->method) && sip_contact_uri(message, &contact) &&
        !store_put(&proxy->store, &transaction->contact, contact.text))
        return CAUSE_MESSAGE_MEMORY_FULL;
    if (!transaction->is_initial)
        return CAUSE_NONE;
    if (message->method == METHOD_INVITE)
        request->flow->latest_invite = transaction->index;
    if (transaction->marks.has_priority)
        count(proxy->counters, COUNTER_PRIORITY_REQUESTS);
    return CAUSE_NONE;
}

struct verdict session_request(struct request *request, struct dialog *dialog, struct marks marks)
{
    enum sip_method method = request->message->method;
    uint32_t interval = 0;
    if (dialog && dialog->is_released) /* 5.2.8.1.3 */
        return verdict_reject(CAUSE_DIALOG_RELEASED);
    request_meets(request, "sessions (pcscf.sdp, pcscf.session_timer)");
    enum cause cause =
        method_may_negotiate(method) ? apply_policies(request, marks, &interval) : CAUSE_NONE;
    if (cause)
        return verdict_reject(cause);
    if (method != METHOD_ACK) {
        struct transaction *transaction = request_transaction(request);
        if (!transaction)
            return verdict_reject(CAUSE_TRANSACTIONS_FULL);
        transaction->marks = marks;
        transaction->session_interval = interval;
    }
    if (calls_are_followed(request->proxy, request->flow)) {
        struct verdict verdict = calls_follow_request(request, dialog);
        if (verdict.action != ACTION_FORWARD)
            return verdict;
    }
    if (method != METHOD_ACK && (cause = remember(request, request->transaction)))
        return verdict_reject(cause);
    if (method == METHOD_BYE && (!dialog || dialog->is_adopted))
        resumption_end_call(request->proxy, request->flow, request->message->call_id);
    if (dialog)
        dialogs_follow_request(request, dialog);
    return verdict_forward();
}
