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

/* Whether a call that we do not know may have a bearer from an earlier run. */
static bool may_inherit_bearers(const struct flow *flow)
{
    return flow->is_inherited && flow->state.qos;
}

/* The request's transaction holds it. NULL if the table is full. */
static struct media_call *start_call(struct media_calls *calls, struct request *request)
{
    struct proxy *proxy = request->proxy;
    struct transaction *transaction = request->transaction;
    const struct flow *flow = request->flow;
    struct media_call *call = media_call_create(calls, transaction);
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
    if (transaction->is_initial)
        note_for_bearers(facts, request);
    else if (may_inherit_bearers(flow))
        facts->backend = flow->state.qos;
    if (calls_are_anchored(proxy, flow))
        media_call_anchor(calls, call);
    else if (facts->is_adopted)
        media_call_list(calls, call);
    return call;
}

static bool has_had_bye(struct dialog *dialog)
{
    return dialog->session >= SESSION_ENDING || phone_dialog_of(dialog)->has_lost_media;
}

/* Whether an earlier run may have had its call. `dialog` may be NULL. */
static bool is_stranger(struct dialog *dialog)
{
    return !dialog || (dialog->is_adopted && !has_had_bye(dialog));
}

/* `dialog` may be NULL. */
static struct media_call *call_in(const struct pcscf *pcscf, const struct flow *flow,
                                  struct dialog *dialog, struct text call_id)
{
    struct media_call *call = dialog ? media_call_in(pcscf->media, dialog) : NULL;
    if (call || !pcscf->media->anchored.count ||
        !(is_stranger(dialog) || dialog->session == SESSION_EARLY))
        return call;
    return media_call_find_anchored(pcscf->media,
                                    resumption_call_key(pcscf->role.proxy, flow, call_id));
}

static bool needs_call(const struct request *request, struct dialog *dialog)
{
    const struct sip_message *message = request->message;
    bool is_anchored = calls_are_anchored(request->proxy, request->flow);
    if (message->to.tag.length)
        return (is_anchored || may_inherit_bearers(request->flow)) && is_stranger(dialog) &&
               method_may_negotiate(message->method);
    return (is_anchored || request->flow->state.qos) && message->method == METHOD_INVITE;
}

/* SDP that has crossed the BYE would show the phone's address and SRTP key. */
static bool would_miss_gateway(const struct request *request, struct dialog *dialog)
{
    return dialog && has_had_bye(dialog) && calls_are_anchored(request->proxy, request->flow) &&
           request->message->method != METHOD_BYE && message_has_sdp(request->message);
}

enum cause calls_find_for_request(struct phone_message *context)
{
    struct request *request = context->request;
    const struct sip_message *message = request->message;
    if (message->to.tag.length)
        context->call = call_in(context->pcscf, request->flow, context->dialog, message->call_id);
    if (!context->call && request->transaction && needs_call(request, context->dialog)) {
        context->call = start_call(context->pcscf->media, request);
        return context->call || context->marks.is_emergency ? CAUSE_NONE : CAUSE_DIALOGS_FULL;
    }
    if (!context->call)
        return would_miss_gateway(request, context->dialog) ? CAUSE_DIALOG_RELEASED : CAUSE_NONE;
    /* The core's request, by which it may have been adopted, does not show that. */
    if (context->call->facts.is_adopted && context->marks.is_emergency)
        context->call->facts.is_emergency = true;
    anchoring_attach(request, context->call);
    return CAUSE_NONE;
}

static uint64_t key_of_response(const struct phone_message *context)
{
    const struct response *response = context->response;
    return dialogs_key_of(response->proxy, context->flow, response->message,
                          phone_sent(response->transaction));
}

/* Of an anchored call: a failure, or a 2xx that comes once the call has ended. */
static bool escapes_gateway(const struct phone_message *context)
{
    const struct response *response = context->response;
    const struct transaction *transaction = response->transaction;
    if (context->call)
        return context->call->facts.is_anchored && response->message->status >= 300;
    if (!calls_are_anchored(response->proxy, context->flow) ||
        !method_may_negotiate(transaction->method) ||
        (transaction->is_initial && !transaction_is_final(transaction)))
        return false;
    struct dialog *dialog = dialogs_find(context->pcscf, context->flow, key_of_response(context));
    return !dialog || has_had_bye(dialog);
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
        sip_edit_refuse_streams(response->edit, offer_sent_in(response->proxy, response->branch));
    else if (presence == SDP_HIDDEN)
        sip_edit_remove_body(response->edit);
}

void calls_find_for_response(struct phone_message *context)
{
    struct response *response = context->response;
    struct pcscf *pcscf = context->pcscf;
    context->call = media_call_of(pcscf->media, response->transaction);
    if (!context->call)
        context->call = call_in(pcscf, context->flow,
                                dialogs_find(pcscf, context->flow, key_of_response(context)),
                                response->message->call_id);
    if (response->message->body.length && escapes_gateway(context))
        void_sdp(response);
}

static struct verdict hold(struct phone_message *context, struct media_query *query)
{
    return media_hold(context->pcscf->media, context->call, context->request, context->response,
                      query);
}

struct verdict calls_wait_for_turn(struct phone_message *context)
{
    return hold(context, NULL);
}

static struct verdict ask_about_request(struct phone_message *context)
{
    struct request *request = context->request;
    const struct media_call *call = context->call;
    bool concerns_bearers = bearers_concern_request(request, call);
    if (call->facts.backend && !call->facts.is_anchored)
        media_note_offer(request);
    if (!concerns_bearers && !anchoring_concerns_request(request, call))
        return verdict_forward();
    struct media_query *query =
        query_about_request(context->pcscf->media, call, request,
                            request->origin.side == SIDE_ACCESS ? MEDIA_OUTER : MEDIA_INNER);
    if (!query)
        return verdict_reject(CAUSE_CONTROL_BUSY);
    if (!query->is_initial)
        query->dialog =
            dialogs_key_of(request->proxy, request->flow, request->message, is_from_phone(query));
    if (concerns_bearers)
        bearers_complete_query(query, call, request->message);
    return hold(context, query);
}

static struct verdict ask_about_response(struct phone_message *context)
{
    struct response *response = context->response;
    const struct media_call *call = context->call;
    bool concerns_bearers = bearers_concern_response(response, call);
    if (!concerns_bearers && !anchoring_concerns_response(response, call))
        return verdict_forward();
    struct media_query *query =
        query_about_response(context->pcscf->media, call, response,
                             phone_sent(response->transaction) ? MEDIA_INNER : MEDIA_OUTER);
    if (!query)
        return verdict_reject(CAUSE_CONTROL_BUSY);
    query->dialog = key_of_response(context);
    if (concerns_bearers)
        bearers_complete_query(query, call, response->message);
    return hold(context, query);
}

struct verdict calls_ask(struct phone_message *context)
{
    return context->request ? ask_about_request(context) : ask_about_response(context);
}

struct verdict calls_take_answer(struct phone_message *context)
{
    struct request *request = context->request;
    const struct media_query *answer =
        request ? request->run.answer : context->response->run.answer;
    if (!answer)
        return verdict_forward();
    struct sip_edit *edit = request ? request->edit : context->response->edit;
    return verdict_unless(media_take_answer(answer, edit, media_answered_sdp(answer)),
                          ACTION_FORWARD);
}
