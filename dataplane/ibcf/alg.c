/* The IMS-ALG at the border: TS 24.229 5.10.5, 5.10.7 and 6.7.1. A message with SDP meets the rules
 * twice. What the first pass leaves of its SDP goes to the gateway, and the second has the result.
 */
#include "ibcf/calls.h"
#include "proxy/anchoring.h"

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
    const struct border_transaction *border = &context->border;
    const uint32_t *ids = context->policy->peer_ids;
    uint64_t near = border->near >= REALM_FIRST_PEER ? ids[border->near - REALM_FIRST_PEER] : 0;
    uint64_t seed = (near << PEER_ID_BITS | ids[border->far - REALM_FIRST_PEER]) << 8 |
                    (border->flags & ROUTE_TOKEN_BEGAN_FAR);
    return fingerprint_text(&context->ibcf->proxy->lasting_key, seed, context->call_id);
}

/* The request's transaction holds it. */
static void start_anchor(struct border_message *context, struct request *request)
{
    struct calls *calls = &request->proxy->calls;
    struct transaction *transaction = request->transaction;
    if (!(context->anchor = call_create(calls, &transaction->call))) {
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
    call_anchor(calls, context->anchor);
}

/* `transaction` and `call` may be NULL. */
static struct call *find_anchor(const struct border_message *context,
                                const struct transaction *transaction,
                                const struct border_call *call)
{
    const struct calls *calls = &context->ibcf->proxy->calls;
    if (transaction && transaction->call)
        return call_at(calls, transaction->call);
    if (call)
        return call_at(calls, call->anchor);
    return calls->anchored.count && context->message->to.tag.length
               ? call_find_anchored(calls, key_of(context))
               : NULL;
}

/* SDP that the gateway does not see, as in a 488 or the answer to OPTIONS, says no more than which
 * codecs there are. With transcoding each side's list of codecs is for that side's SDP alone. */
static void settle_rules(struct border_message *context, bool negotiates,
                         const struct border_call *call)
{
    const struct border_peer *from = context->from, *to = context->to;
    if (!context->anchor || !negotiates) {
        context->voids_sdp = context->message->body.length && is_anchored_by_policy(context) &&
                             (negotiates ? !call : to && to->hidden & HIDE_ROUTES) &&
                             message_has_sdp(context->message);
    } else if ((from && from->media.codec_count) || (to && to->media.codec_count)) {
        const struct calls *calls = &context->ibcf->proxy->calls;
        if (call_is_blocked(calls, context->anchor) || call_may_ask(calls, context->anchor))
            context->spared = to ? &to->screening[TO_PEER] : NULL;
        else
            context->spared = from ? &from->screening[FROM_PEER] : NULL;
    }
}

void alg_prepare_request(struct border_message *context, struct request *request,
                         struct border_call *call)
{
    enum sip_method method = request->message->method;
    call = call && call->may_adopt ? NULL : call;
    context->anchor = find_anchor(context, request->transaction, call);
    if (!context->anchor && request->transaction && is_anchored_by_policy(context) &&
        (context->is_initial ? method == METHOD_INVITE : !call && method_may_negotiate(method))) {
        start_anchor(context, request);
        if (context->anchor && call)
            border_call_anchor(context, call);
    }
    if (context->anchor)
        anchoring_attach(request, context->anchor);
    settle_rules(context, method_may_negotiate(method) || method == METHOD_ACK, call);
}

void alg_prepare_response(struct border_message *context, const struct response *response)
{
    const struct transaction *transaction = response->transaction;
    const struct border_call *call = border_call_of(context->ibcf, &context->border);
    if (transaction->cause && response->message->status >= 300) /* it is of our own making */
        return;
    call = call && call->may_adopt ? NULL : call;
    context->anchor = find_anchor(context, transaction, call);
    settle_rules(context,
                 method_may_negotiate(transaction->method) && response->message->status < 300,
                 call);
}

static bool is_held(struct border_message *context, struct verdict verdict)
{
    context_fail(context, verdict.cause);
    return !verdict.cause;
}

static struct media_query *with_fork(struct border_message *context, struct media_query *query)
{
    if (!query)
        context_fail(context, CAUSE_CONTROL_BUSY);
    else if (query->status || !query->is_initial)
        query->dialog = border_fork_of(context);
    return query;
}

bool alg_holds_request(struct border_message *context, struct request *request)
{
    const struct calls *calls = &request->proxy->calls;
    struct call *anchor = context->anchor;
    struct media_query *query = NULL;
    if (!call_is_blocked(calls, anchor) &&
        !(call_may_ask(calls, anchor) && anchoring_concerns_request(request, anchor) &&
          (query = with_fork(context, query_about_request(request, anchor, sender_of(context))))))
        return false;
    return is_held(context, proxy_hold_request(request, anchor, query));
}

bool alg_holds_response(struct border_message *context, struct response *response)
{
    const struct calls *calls = &response->proxy->calls;
    struct call *anchor = context->anchor;
    struct media_query *query = NULL;
    if (!call_is_blocked(calls, anchor) &&
        !(call_may_ask(calls, anchor) && anchoring_concerns_response(response, anchor) &&
          (query = with_fork(context, query_about_response(response, anchor, sender_of(context))))))
        return false;
    return is_held(context, proxy_hold_response(response, anchor, query));
}

void alg_end_old_call(const struct border_message *context)
{
    if (context->anchor || is_anchored_by_policy(context))
        anchoring_end_old_call(context->ibcf->proxy, key_of(context));
}

/* An answer that the gateway has failed for goes on with no stream, and then the call ends. */
void alg_take_answer(struct ibcf *ibcf, struct media_query *query)
{
    struct proxy *proxy = ibcf->proxy;
    uint32_t hold = call_share(&proxy->calls, query->call.handle.index);
    struct call *anchor = call_at(&proxy->calls, hold);
    proxy_resume_asked(proxy, anchor, query);
    if (query->verdict.cause && !query->refuses_offer) {
        if (!query->is_initial || query->status >= 200) /* or else our 503 counts it */
            count_cause(proxy->counters, query->verdict.cause, &anchor->facts.phone);
        border_calls_release(ibcf, anchor, query->verdict.cause);
    }
    pool_give(&proxy->calls.queries, query->index);
    proxy_resume_held(proxy, anchor);
    call_let_go(&proxy->calls, &hold);
}

void alg_take_stop(struct role *role, struct call *anchor)
{
    struct ibcf *ibcf = CONTAINER_OF(role, struct ibcf, role);
    if (anchor->border_calls || anchor->holds_itself)
        count_cause(ibcf->proxy->counters, CAUSE_MEDIA_STOPPED, &anchor->facts.phone);
    border_calls_release(ibcf, anchor, CAUSE_MEDIA_STOPPED);
}
