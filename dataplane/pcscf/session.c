/* What the originating and the terminating procedures have in common: the policies for sessions,
 * the transaction, and the call whose media is followed. */
#include "pcscf/pcscf.h"
#include "sip/body.h"

static enum cause apply_policies(struct request *request, struct marks marks)
{
    const struct pcscf_policy *policy = policy_of(request->proxy);
    const struct sip_message *message = request->message;
    /* An emergency call is never refused for its media. */
    enum cause cause = policy->sdp.is_set && !marks.is_emergency
                           ? sdp_policy_check(&policy->sdp, message)
                           : CAUSE_NONE;
    if (!cause && message->method != METHOD_PRACK)
        cause = session_timer_request(request, &policy->session_timer, marks);
    if (!cause && marks.has_priority && policy->priority.remove_ecn)
        sdp_policy_remove_ecn(request->edit);
    return cause;
}

static enum cause start_transaction(struct phone_message *context)
{
    struct request *request = context->request;
    const struct sip_message *message = request->message;
    struct transaction *transaction = request_transaction(request);
    struct text sdp;
    struct sip_uri contact;
    if (!transaction)
        return CAUSE_TRANSACTIONS_FULL;
    transaction->marks = context->marks;
    if (message->method == METHOD_INVITE && policy_of(request->proxy)->sdp.is_set)
        phone_transaction_of(transaction)->lacks_offer = sip_find_sdp(message, &sdp) == SDP_ABSENT;
    if (transaction->is_initial && context->marks.has_priority)
        count(request->proxy->counters, COUNTER_PRIORITY_REQUESTS);
    /* It may make a dialog, and privacy may hide its Contact from the request that we keep. */
    if (message->method == METHOD_NOTIFY && !context->dialog &&
        sip_contact_uri(message, &contact) &&
        !store_put(&request->proxy->store, &dialog_transaction_of(transaction)->target,
                   contact.text))
        return CAUSE_MESSAGE_MEMORY_FULL;
    return CAUSE_NONE;
}

struct verdict session_request(void *argument)
{
    struct phone_message *context = argument;
    struct request *request = context->request;
    enum sip_method method = request->message->method;
    enum cause cause =
        context->dialog ? dialog_admit(context->dialog, request->message) : CAUSE_NONE;
    request->is_emergency = context->marks.is_emergency;
    if (!cause && method_may_negotiate(method))
        cause = apply_policies(request, context->marks);
    if (!cause && method != METHOD_ACK)
        cause = start_transaction(context);
    if (!cause && calls_are_followed(context->pcscf, request->flow))
        cause = calls_find_for_request(context);
    return verdict_unless(cause, ACTION_FORWARD);
}
