/* The IMS-ALG at the border: TS 24.229 5.10.5, 5.10.7 and 6.7.1. What the rules leave of a
 * message's SDP goes to the gateway.
 */
#include "ibcf/calls.h"
#include "sip/sdp.h"

static bool anchors(const struct border_peer *peer)
{
    return peer && peer->media.anchors;
}

static bool is_anchored_by_policy(const struct border_message *context)
{
    return anchors(context->from) || anchors(context->to);
}

static enum media_side sender_of(const struct border_message *context)
{
    return context->is_outward ? MEDIA_INNER : MEDIA_OUTER;
}

/* Realms are numbered anew in each run, and the peers' identifiers are not. */
static uint64_t key_of(const struct border_message *context)
{
    const struct border_branch *border = &context->border;
    const uint32_t *ids = context->policy->peer_ids;
    uint64_t near = border->near >= REALM_FIRST_PEER ? ids[border->near - REALM_FIRST_PEER] : 0;
    uint64_t seed = (near << PEER_ID_BITS | ids[border->far - REALM_FIRST_PEER]) << 8 |
                    (border->flags & ROUTE_TOKEN_BEGAN_FAR);
    return fingerprint_text(&context->ibcf->proxy->lasting_key, seed, context->call_id);
}

/* The request's transaction holds it. */
static void start_anchor(struct border_message *context)
{
    struct request *request = context->request;
    struct transaction *transaction = request->transaction;
    context->anchor = media_call_create(context->ibcf->media, transaction);
    if (!context->anchor) {
        context_fail(context, transaction->marks.is_emergency ? CAUSE_NONE : CAUSE_ANCHORS_FULL);
        return;
    }
    struct call_facts *facts = &context->anchor->facts;
    facts->key = key_of(context);
    facts->phone = request->origin.source.address;
    facts->shard = context->shard;
    facts->is_emergency = transaction->marks.is_emergency;
    facts->is_adopted = !context->is_initial;
    facts->at_border = true;
    facts->realms[MEDIA_INNER] = context->border.near;
    facts->realms[MEDIA_OUTER] = context->border.far;
    media_call_anchor(context->ibcf->media, context->anchor);
    struct border_call *call = context->call;
    if (!context->opens_call)
        return;
    call->media_key = facts->key;
    call->record.is_anchored = true;
    call->record.caller_side = (uint8_t)sender_of(context);
}

/* The call, if we know what it has at a gateway; otherwise NULL. */
static struct border_call *known_call(const struct border_message *context)
{
    struct border_call *call = context->call;
    if (!call || call->may_adopt)
        return NULL;
    enum session_state session = dialog_of_call(call)->session;
    return session == SESSION_NONE || session == SESSION_ENDED ? NULL : call;
}

/* `transaction` may be NULL. */
static struct media_call *find_anchor(const struct border_message *context,
                                      struct transaction *transaction)
{
    const struct media_calls *calls = context->ibcf->media;
    struct media_call *anchor = media_call_of(calls, transaction);
    struct border_call *call = known_call(context);
    if (anchor)
        return anchor;
    if (call && (dialog_of_call(call)->attempt || dialog_is_answered(dialog_of_call(call))))
        return media_call_in(calls, dialog_of_call(call));
    if (!calls->anchored.count || !context->message->to.tag.length)
        return NULL;
    return media_call_find_anchored(calls, key_of(context));
}

static bool transcodes(const struct border_message *context)
{
    return (context->from && context->from->media.codec_count) ||
           (context->to && context->to->media.codec_count);
}

/* SDP that the gateway does not see, as in a 488 or the answer to OPTIONS, says no more than which
 * codecs there are. With transcoding, the receiver's list of codecs is for the gateway's SDP. */
static void settle_rules(struct border_message *context, bool negotiates)
{
    const struct border_peer *to = context->to;
    if (context->anchor && negotiates) {
        if (transcodes(context) && to)
            context->spared = &to->screening[TO_PEER];
        return;
    }
    /* A fork that has lost may outlive its call's ports. */
    const struct border_call *call = known_call(context);
    bool began_direct = call && !call->record.is_anchored;
    bool would_tell = negotiates ? !began_direct : to && to->hidden & HIDE_ROUTES;
    context->voids_sdp = context->message->body.length && is_anchored_by_policy(context) &&
                         would_tell && message_has_sdp(context->message);
}

static bool needs_anchor(const struct border_message *context)
{
    enum sip_method method = context->message->method;
    if (!context->request->transaction || !is_anchored_by_policy(context))
        return false;
    if (context->is_initial)
        return method == METHOD_INVITE;
    bool has_ended = context->call && dialog_of_call(context->call)->session == SESSION_ENDED;
    return method_may_negotiate(method) && !known_call(context) && !has_ended;
}

void alg_prepare_request(struct border_message *context)
{
    struct request *request = context->request;
    enum sip_method method = request->message->method;
    context->anchor = find_anchor(context, request->transaction);
    if (!context->anchor && needs_anchor(context))
        start_anchor(context);
    if (context->anchor)
        anchoring_attach(request, context->anchor);
    settle_rules(context, method_may_negotiate(method) || method == METHOD_ACK);
}

void alg_prepare_response(struct border_message *context)
{
    struct transaction *transaction = context->response->transaction;
    context->anchor = find_anchor(context, transaction);
    settle_rules(context,
                 method_may_negotiate(transaction->method) && context->message->status < 300);
}

static struct verdict hold(struct border_message *context, struct media_query *query)
{
    return media_hold(context->ibcf->media, context->anchor, context->request, context->response,
                      query);
}

struct verdict alg_wait_for_turn(struct border_message *context)
{
    return media_is_blocked(context->anchor) ? hold(context, NULL) : verdict_forward();
}

struct verdict alg_ask(struct border_message *context)
{
    struct media_calls *calls = context->ibcf->media;
    const struct media_call *anchor = context->anchor;
    struct media_query *query;
    if (context->request && anchoring_concerns_request(context->request, anchor))
        query = query_about_request(calls, anchor, context->request, sender_of(context));
    else if (context->response && anchoring_concerns_response(context->response, anchor))
        query = query_about_response(calls, anchor, context->response, sender_of(context));
    else
        return verdict_forward();
    if (!query)
        return verdict_reject(CAUSE_CONTROL_BUSY);
    if (query->status || !query->is_initial)
        query->dialog = border_key_of(context);
    return hold(context, query);
}

/* Returns it without the codecs that its receiver may not have; empty if it may have none. */
static struct text screen_transcoded(struct border_message *context, struct text sdp)
{
    struct sip_edit *message_edit = context->edit, edit;
    struct sip_message holder;
    struct builder *out = &context->scratch;
    size_t start = out->length, length;
    put_text(out, sdp);
    holder.text = context_text(context, start);
    sip_edit_init(&edit, &holder);
    context->edit = &edit;
    context->spared = context->from ? &context->from->screening[FROM_PEER] : NULL;
    bool has_stream = screen_codecs(context, holder.text, &length);
    context->edit = message_edit;
    start = out->length;
    if (has_stream)
        sip_edit_put_range(&edit, holder.text, out);
    return context_text(context, start);
}

struct verdict alg_take_gateways_sdp(struct border_message *context)
{
    const struct media_query *answer =
        context->request ? context->request->run.answer : context->response->run.answer;
    if (!answer)
        return verdict_forward();
    struct text sdp = media_answered_sdp(answer);
    if (answer->replaces_sdp && sdp.length && transcodes(context) && context->to &&
        !context->is_vital) {
        struct text screened = screen_transcoded(context, sdp);
        if (!screened.length && context->request && context->message->method != METHOD_ACK)
            return verdict_reject(CAUSE_CODECS_SCREENED);
        context->ends_call |= !screened.length;
        sdp = screened.length ? screened : sdp_refusal(&context->scratch, sdp);
    }
    context_fail(context, media_take_answer(answer, context->edit, sdp));
    return context_verdict(context);
}

void alg_end_old_call(const struct border_message *context)
{
    if (context->anchor || is_anchored_by_policy(context))
        anchoring_end_old_call(context->ibcf->media, key_of(context));
}

/* A fork that answers once the INVITE's media has ended holds none. */
static void take_session(const struct dialog_event *event)
{
    const struct border_message *context = event->response->run.context;
    struct border_call *call = border_call_of(event->dialog);
    struct media_call *anchor = context->anchor;
    if (anchor && !anchor->facts.is_adopted)
        media_join_session(anchor, event->dialog);
    else if (event->other != event->dialog)
        call->may_adopt = !context->call || context->call->may_adopt || call->record.is_anchored;
}

/* A BYE that passes ends what an earlier run has left; see alg_end_old_call. */
void alg_follow_dialog(struct role *role, const struct dialog_event *event)
{
    struct ibcf *ibcf = ibcf_of(role);
    struct dialog *dialog = event->dialog;
    const struct border_call *call = border_call_of(dialog);
    if (event->kind == DIALOG_ANSWERED)
        take_session(event);
    if (event->kind != DIALOG_ENDED)
        return;
    media_leave_session(ibcf->media, dialog);
    if (call->may_adopt && call->media_key && dialog->end != ENDED_BY_BYE &&
        dialog->end != ENDED_BY_DISCARD)
        anchoring_end_old_call(ibcf->media, call->media_key);
}

/* A 2xx or an ACK that the gateway has failed for still has to pass, before our BYEs. */
static void release_later(struct ibcf *ibcf, struct dialog *dialog, enum cause cause)
{
    if (dialog && !dialog->marks.is_emergency)
        dialog_release_after(&ibcf->dialogs, dialog, cause,
                             dialog->lacks_ack ? DIALOG_ACK_TIME : 0);
}

static void release_calls(struct ibcf *ibcf, const struct media_call *anchor, enum cause cause)
{
    if (anchor->invite)
        release_later(ibcf, dialog_of_transaction(&ibcf->dialogs, anchor->invite), cause);
    for (struct media_dialog *session = anchor->sessions; session; session = session->next)
        release_later(ibcf, &session->dialog, cause);
}

/* An answer that the gateway has failed for goes on with no stream, and then the call ends. */
void alg_take_answer(struct ibcf *ibcf, struct media_query *query)
{
    struct media_call *anchor = media_call_at(ibcf->media, query->call.handle.index);
    media_call_hold(anchor);
    media_resume_asked(ibcf->media, anchor, query);
    if (query->verdict.cause && !query->refuses_offer) {
        if (!query->is_initial || query->status >= 200) /* or else our 503 counts it */
            count_cause(ibcf->proxy->counters, query->verdict.cause, &anchor->facts.phone);
        release_calls(ibcf, anchor, query->verdict.cause);
    }
    media_resume_rest(ibcf->media, anchor, query);
    media_call_let_go(ibcf->media, anchor);
}

void alg_take_stop(struct ibcf *ibcf, struct media_call *anchor)
{
    if (anchor->sessions || anchor->holds_itself) /* or else our 503 counts it */
        count_cause(ibcf->proxy->counters, CAUSE_MEDIA_STOPPED, &anchor->facts.phone);
    release_calls(ibcf, anchor, CAUSE_MEDIA_STOPPED);
}
