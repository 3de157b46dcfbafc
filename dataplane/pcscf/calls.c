/* Which call a message belongs to, and whether it waits for the control thread. */
#include "pcscf/pcscf.h"
#include "sip/body.h"
#include "sip/sdp.h"
#include "sip/sdp_body.h"

static bool wants_srtp(const struct proxy *proxy, const struct flow *flow)
{
    uint32_t srtp = policy_of(proxy)->media.srtp;
    return srtp == SRTP_ALWAYS || (srtp == SRTP_AGREED && flow->state.association.knows_srtp);
}

bool calls_are_anchored(const struct proxy *proxy, const struct flow *flow)
{
    uint32_t anchor = policy_of(proxy)->media.anchor;
    return anchor == ANCHOR_ALWAYS ||
           (anchor == ANCHOR_NAT &&
            (flow->state.association.behind_nat || wants_srtp(proxy, flow)));
}

static void copy_whole(char *to, size_t size, struct text text)
{
    if (text.length < size)
        memcpy(to, text.data, text.length);
}

static void note_for_bearers(struct call_facts *facts, struct request *request)
{
    facts->backend = request->flow->state.qos;
    facts->priority = request->transaction->marks.priority_rank;
    facts->phone_is_caller = request->origin.side == SIDE_ACCESS;
    facts->may_send_early_media = trust_may_send_early_media(request->flow);
    if (facts->is_emergency)
        copy_whole(facts->service, sizeof facts->service, request->uri.text);
    if (facts->phone_is_caller)
        charging_put_icid(&BUILDER_OVER(facts->icid), request->proxy);
    else
        copy_whole(facts->icid, sizeof facts->icid, sip_icid_of(request->message));
}

/* The request's transaction holds it. NULL if the table is full. */
static struct call *start_call(struct request *request)
{
    struct proxy *proxy = request->proxy;
    struct transaction *transaction = request->transaction;
    const struct flow *flow = request->flow;
    struct call *call = call_create(&proxy->calls, &transaction->call);
    if (!call)
        return NULL;
    struct call_facts *facts = &call->facts;
    facts->flow = flow->id;
    facts->key = resumption_call_key(proxy, flow, request->message->call_id);
    facts->phone = flow->state.phone.address;
    facts->shard = flow->shard;
    facts->is_emergency = transaction->marks.is_emergency;
    facts->is_adopted = !transaction->is_initial;
    facts->is_behind_nat = flow->state.association.behind_nat;
    facts->wants_srtp = wants_srtp(proxy, flow);
    if (transaction->is_initial) {
        call->invite = transaction->index;
        note_for_bearers(facts, request);
    }
    if (calls_are_anchored(proxy, flow))
        call_anchor(&proxy->calls, call);
    return call;
}

static bool is_stranger(const struct dialog *dialog)
{
    return !dialog || (dialog->is_adopted && !dialog->is_ending);
}

/* `dialog` may be NULL. */
static struct call *call_in(struct proxy *proxy, const struct flow *flow,
                            const struct dialog *dialog, struct text call_id)
{
    if (dialog && (dialog->call || (dialog->is_confirmed && !is_stranger(dialog))))
        return call_at(&proxy->calls, dialog->call);
    return proxy->calls.anchored.count
               ? call_find_anchored(&proxy->calls, resumption_call_key(proxy, flow, call_id))
               : NULL;
}

static bool needs_call(const struct request *request, const struct dialog *dialog)
{
    const struct sip_message *message = request->message;
    bool is_anchored = calls_are_anchored(request->proxy, request->flow);
    return message->to.tag.length
               ? is_anchored && is_stranger(dialog) && method_may_negotiate(message->method)
               : (is_anchored || request->flow->state.qos) && message->method == METHOD_INVITE;
}

struct verdict calls_follow_request(struct request *request, const struct dialog *dialog)
{
    struct proxy *proxy = request->proxy;
    const struct sip_message *message = request->message;
    const struct transaction *transaction = request->transaction;
    struct call *call = call_at(&proxy->calls, transaction ? transaction->call : 0);
    if (!call && message->to.tag.length)
        call = call_in(proxy, request->flow, dialog, message->call_id);
    if (!call && transaction && needs_call(request, dialog) && !(call = start_call(request)))
        return verdict_unless(transaction->marks.is_emergency ? CAUSE_NONE : CAUSE_DIALOGS_FULL,
                              ACTION_FORWARD);
    if (!call) /* SDP that has crossed the BYE would show the phone's address and SRTP key */
        return verdict_unless(dialog && dialog->is_ending &&
                                      calls_are_anchored(proxy, request->flow) &&
                                      message->method != METHOD_BYE && message_has_sdp(message)
                                  ? CAUSE_DIALOG_RELEASED
                                  : CAUSE_NONE,
                              ACTION_FORWARD);
    anchoring_attach(request, call);
    if (call_is_blocked(&proxy->calls, call))
        return proxy_hold_request(request, call, NULL);
    bool concerns_bearers = bearers_concern_request(request, call);
    if (!call_may_ask(&proxy->calls, call) ||
        !(concerns_bearers || anchoring_concerns_request(request, call)))
        return verdict_forward();

    struct media_query *query = query_about_request(
        request, call, request->origin.side == SIDE_ACCESS ? MEDIA_OUTER : MEDIA_INNER);
    if (!query)
        return verdict_reject(CAUSE_CONTROL_BUSY);
    if (!query->is_initial)
        query->dialog = dialog_key(&proxy->dialogs, request->flow, message, is_from_phone(query));
    if (concerns_bearers)
        bearers_complete_query(query, call, message);
    return proxy_hold_request(request, call, query);
}

static const struct dialog *dialog_of(const struct response *response, const struct flow *flow)
{
    struct dialogs *dialogs = &response->proxy->dialogs;
    return dialog_find(
        dialogs, flow,
        dialog_key(dialogs, flow, response->message, phone_sent(response->transaction)));
}

struct call *call_of_response(const struct response *response, const struct flow *flow)
{
    struct proxy *proxy = response->proxy;
    const struct transaction *transaction = response->transaction;
    if (transaction->call)
        return call_at(&proxy->calls, transaction->call);
    return call_in(proxy, flow, dialog_of(response, flow), response->message->call_id);
}

/* Of an anchored call: a failure, or a 2xx that comes once the call has ended. */
static bool escapes_gateway(const struct response *response, const struct flow *flow,
                            const struct call *call)
{
    const struct transaction *transaction = response->transaction;
    if (call)
        return call->facts.is_anchored && response->message->status >= 300;
    if (!calls_are_anchored(response->proxy, flow) || !method_may_negotiate(transaction->method) ||
        (transaction->is_initial && transaction->state < TRANSACTION_COMPLETED))
        return false;
    const struct dialog *dialog = dialog_of(response, flow);
    return !dialog || dialog->is_ending;
}

/* It keeps its codecs, and loses addresses and keys. A failure may lose all of it. */
static void void_sdp(struct response *response)
{
    char storage[4096];
    struct text sdp;
    enum sdp_presence presence = sip_find_sdp(response->message, &sdp);
    if (presence == SDP_PRESENT)
        sip_edit_replace_sdp(response->edit, sdp_refusal(&BUILDER_OVER(storage), sdp));
    else if (presence == SDP_HIDDEN && response->message->status < 300)
        sip_edit_refuse_streams(response->edit,
                                offer_sent_in(response->proxy, response->transaction));
    else if (presence == SDP_HIDDEN)
        sip_edit_remove_body(response->edit);
}

struct verdict calls_follow_response(struct response *response, const struct flow *flow)
{
    struct proxy *proxy = response->proxy;
    const struct transaction *transaction = response->transaction;
    struct call *call = call_of_response(response, flow);
    if (call && call_is_blocked(&proxy->calls, call))
        return proxy_hold_response(response, call, NULL);
    if (response->message->body.length && !transaction->cause &&
        escapes_gateway(response, flow, call))
        void_sdp(response);
    if (!call || !call_may_ask(&proxy->calls, call))
        return verdict_forward();
    bool concerns_bearers = bearers_concern_response(response, call);
    if (!concerns_bearers && !anchoring_concerns_response(response, call))
        return verdict_forward();

    struct media_query *query =
        query_about_response(response, call, phone_sent(transaction) ? MEDIA_INNER : MEDIA_OUTER);
    if (!query)
        return verdict_reject(CAUSE_CONTROL_BUSY);
    query->dialog = dialog_key(&proxy->dialogs, flow, response->message, phone_sent(transaction));
    if (concerns_bearers)
        bearers_complete_query(query, call, response->message);
    return proxy_hold_response(response, call, query);
}
