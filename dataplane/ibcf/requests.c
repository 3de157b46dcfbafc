/* A request at the exit point (TS 24.229 5.10.2) or the entry point (5.10.3). */
#include "ibcf/calls.h"
#include "proxy/priority.h"
#include "proxy/session_timer.h"

/* 5.10.2.1A and 5.10.3.1A. */
static struct marks marks_of(struct border_message *context, struct request *request)
{
    const struct sip_message *message = request->message;
    struct marks marks = {.is_emergency = context->is_vital,
                          .has_priority = context->border.flags & ROUTE_TOKEN_PRIORITY};
    if (message->to.tag.length)
        return marks;
    marks.has_priority = sip_has(message, HEADER_RESOURCE_PRIORITY) &&
                         trust_domain_admits(context->from, HEADER_RESOURCE_PRIORITY);
    if (!marks.has_priority && !context->to)
        marks.has_priority = priority_grant_by_dial_string(request, &context->policy->priority);
    if (marks.is_emergency || marks.has_priority) {
        context->border.flags |= ROUTE_TOKEN_PRIORITY;
        if (!request->transaction) /* or else it has been held, and counted before */
            count(request->proxy->counters,
                  context->service.length ? COUNTER_EMERGENCY_REQUESTS : COUNTER_PRIORITY_REQUESTS);
    } else {
        context_fail(context, priority_spare_reserve(request->proxy));
    }
    return marks;
}

/* Routes a request that is in no dialog. */
static void begin(struct border_message *context, struct request *request)
{
    emergency_recognise(context, request);
    routing_choose(context, request);
    if (context->cause)
        return;
    emergency_settle(context, request);
    if (context->message->method == METHOD_REGISTER)
        context->border.flags |= ROUTE_TOKEN_REGISTRATION;
}

/* A call that is refused has its record too. Of one that we do not know, its pass shows only that
 * it may be an emergency. */
static struct border_call *call_of(struct border_message *context, struct request *request)
{
    if (context->is_initial)
        return request->message->method == METHOD_INVITE ? border_call_open(context, request)
                                                         : NULL;
    struct border_call *call = context->cause ? NULL : border_call_find(context);
    context->is_vital = call ? call->is_vital : context->border.flags & ROUTE_TOKEN_PRIORITY;
    return call;
}

/* Whether the request has got as far as this rule. */
static bool meets(const struct border_message *context, const struct request *request,
                  const char *rule)
{
    if (!context->cause)
        request_meets(request, rule);
    return !context->cause;
}

static void apply_rules(struct border_message *context, struct request *request)
{
    if (meets(context, request, "the trust domain (TS 24.229 4.4; the peer's trusted)"))
        trust_domain_apply(context, request);
    if (meets(context, request, "the peer's screening of methods and headers"))
        screen_headers(context);
    if (meets(context, request, "the peer's screening of bodies and codecs"))
        screen_body_unless_vital(context);
    if (meets(context, request, "privacy (TS 24.229 5.10.8)"))
        privacy_apply(context);
    if (meets(context, request, "the peer's screening of numbers"))
        screen_numbers(context, request);
    if (meets(context, request, "the next hop (next_hops)"))
        routing_set_next_hop(context, request);
    if (meets(context, request, RULE_HIDE_ALSO)) {
        identifiers_translate(context, request->transaction);
        masks_apply(context);
    }
    if (context->call_key)
        border_call_take_ordinal(context);
    if (meets(context, request, "staying on the route, and topology hiding (hide_topology)"))
        thig_request(context, request);
}

static void keep(struct border_message *context, struct request *request, struct border_call *call)
{
    request_meets(request, "priority, and the peer's limits");
    struct marks marks = marks_of(context, request);
    if (!context->cause && call && context->is_initial)
        border_call_admit(context, call);
    struct transaction *transaction = context->cause ? NULL : request_transaction(request);
    enum sip_method method = request->message->method;
    if (!transaction) {
        context_fail(context, CAUSE_TRANSACTIONS_FULL);
        return;
    }
    transaction->marks = marks;
    request_meets(request, "the session timer (ibcf.session_timer)");
    if (method == METHOD_INVITE || method == METHOD_UPDATE)
        context_fail(context, session_timer_request(request, &context->policy->session_timer, marks,
                                                    &transaction->session_interval));
}

/* Once nothing stands against the request. */
static void follow(struct border_message *context, struct request *request,
                   struct border_call *call)
{
    request->is_in_emergency_call = context->is_vital;
    if (call)
        border_call_follow_request(context, request, call);
    else if (request->message->method == METHOD_BYE && !context->is_initial)
        border_call_follow_unknown(context);
    if ((!call || call->may_adopt) && request->message->method == METHOD_BYE &&
        alg_is_in_use(context->ibcf))
        alg_end_old_call(context);
    if (!context->cause && request->transaction)
        echo_note(context, request->transaction);
}

/* RFC 3261 21.4.6 and 21.4.13. */
static void explain(struct border_message *context, struct request *request)
{
    struct builder *out = &context->scratch;
    size_t start = out->length;
    const char *before = context->cause == CAUSE_METHOD_SCREENED ? "Allow: " : "Accept: ";
    uint32_t methods = context->cause == CAUSE_METHOD_SCREENED ? UINT32_MAX : 0;
    const struct body_rules *body = NULL;
    for (unsigned i = 0; i < context->rule_count; i++) {
        methods &= context->rules[i]->methods ? context->rules[i]->methods : UINT32_MAX;
        if (context->cause == CAUSE_BODY_TYPE_SCREENED && context->rules[i]->body.type_count)
            body = &context->rules[i]->body;
    }
    for (unsigned i = 0; i < (body ? body->type_count : METHOD_COUNT); i++) {
        if (body || methods >> i & 1) {
            put_string(out, out->length > start ? ", " : before);
            put_string(out, body ? body->types[i] : sip_method_names[i]);
        }
    }
    put_string(out, out->length > start ? "\r\n" : "");
    request->refusal_headers = out->overflowed ? TEXT("") : context_text(context, start);
}

struct verdict ibcf_request(struct ibcf *ibcf, struct request *request)
{
    const struct sip_message *message = request->message;
    bool is_initial = !message->to.tag.length;
    struct border_message context;
    context_start(&context, ibcf, request->edit);
    context.shard = request->origin.shard;
    request_meets(request, "the choice of peer (domains, numbers, transit)");
    context.is_initial = is_initial;
    if (message->method == METHOD_REGISTER && request->origin.side == SIDE_PEER &&
        !peer_of(context.policy, request->origin.realm)->is_trusted)
        context_fail(&context, CAUSE_UNTRUSTED_REGISTER); /* 5.10.3.1 */
    else if (is_initial)
        begin(&context, request);
    else
        routing_follow_dialog(&context, request);

    struct border_call *call = call_of(&context, request);
    if (!context.cause && message->method != METHOD_ACK)
        keep(&context, request, call);
    if (!context.cause && alg_is_in_use(ibcf))
        alg_prepare_request(&context, request, call);
    if (!context.cause)
        apply_rules(&context, request);
    bool is_held = !context.cause && context.anchor && alg_holds_request(&context, request);
    if (!context.cause && !is_held)
        follow(&context, request, call);
    if (call && is_initial)
        border_call_await_outcome(&context, request, call);
    if (request->transaction)
        request->transaction->border = context.border;
    if (!context.cause)
        return verdict_of(is_held ? ACTION_TAKEN : ACTION_FORWARD);
    explain(&context, request);
    return verdict_reject(context.cause);
}
