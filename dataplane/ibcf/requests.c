/* A request at the exit point (TS 24.229 5.10.2) or the entry point (5.10.3). */
#include "ibcf/calls.h"
#include "proxy/priority.h"
#include "proxy/session_timer.h"

/* 5.10.2.1A and 5.10.3.1A. */
static struct marks marks_of(struct crossing *crossing, struct request *request)
{
    const struct sip_message *message = request->message;
    struct marks marks = {.is_emergency = crossing->is_vital,
                          .has_priority = crossing->passage.flags & PASS_PRIORITY};
    if (message->to.tag.length)
        return marks;
    marks.has_priority = sip_has(message, HEADER_RESOURCE_PRIORITY) &&
                         trust_domain_admits(crossing->from, HEADER_RESOURCE_PRIORITY);
    if (!marks.has_priority && !crossing->to)
        marks.has_priority = priority_grant_by_dial_string(request, &crossing->policy->priority);
    if (marks.is_emergency || marks.has_priority) {
        crossing->passage.flags |= PASS_PRIORITY;
        if (!request->transaction) /* or else it has been held, and counted before */
            count(request->proxy->counters, crossing->service.length ? COUNTER_EMERGENCY_REQUESTS
                                                                     : COUNTER_PRIORITY_REQUESTS);
    } else {
        crossing_fail(crossing, priority_spare_reserve(request->proxy));
    }
    return marks;
}

/* Routes a request that is in no dialog. */
static void begin(struct crossing *crossing, struct request *request)
{
    emergency_recognise(crossing, request);
    routing_choose(crossing, request);
    if (crossing->cause)
        return;
    emergency_settle(crossing, request);
    if (crossing->message->method == METHOD_REGISTER)
        crossing->passage.flags |= PASS_REGISTRATION;
}

/* A call that is refused has its record too. Of one that we do not know, its pass shows only that
 * it may be an emergency. */
static struct border_call *call_of(struct crossing *crossing, struct request *request)
{
    if (crossing->is_initial)
        return request->message->method == METHOD_INVITE ? border_call_open(crossing, request)
                                                         : NULL;
    struct border_call *call = crossing->cause ? NULL : border_call_find(crossing);
    crossing->is_vital = call ? call->is_vital : crossing->passage.flags & PASS_PRIORITY;
    return call;
}

/* Whether the request has got as far as this rule. */
static bool meets(const struct crossing *crossing, const struct request *request, const char *rule)
{
    if (!crossing->cause)
        request_meets(request, rule);
    return !crossing->cause;
}

static void apply_rules(struct crossing *crossing, struct request *request)
{
    if (meets(crossing, request, "the trust domain (TS 24.229 4.4; the peer's trusted)"))
        trust_domain_apply(crossing, request);
    if (meets(crossing, request, "the peer's screening of methods and headers"))
        screen_headers(crossing);
    if (meets(crossing, request, "the peer's screening of bodies and codecs"))
        screen_body_unless_vital(crossing);
    if (meets(crossing, request, "privacy (TS 24.229 5.10.8)"))
        privacy_apply(crossing);
    if (meets(crossing, request, "the peer's screening of numbers"))
        screen_numbers(crossing, request);
    if (meets(crossing, request, "the next hop (next_hops)"))
        routing_aim(crossing, request);
    if (meets(crossing, request, RULE_HIDE_ALSO)) {
        identifiers_translate(crossing, request->transaction);
        masks_apply(crossing);
    }
    if (crossing->call_key)
        border_call_take_ordinal(crossing);
    if (meets(crossing, request, "staying on the route, and topology hiding (hide_topology)"))
        thig_request(crossing, request);
}

static void keep(struct crossing *crossing, struct request *request, struct border_call *call)
{
    request_meets(request, "priority, and the peer's limits");
    struct marks marks = marks_of(crossing, request);
    if (!crossing->cause && call && crossing->is_initial)
        border_call_admit(crossing, call);
    struct transaction *transaction = crossing->cause ? NULL : request_transaction(request);
    enum sip_method method = request->message->method;
    if (!transaction) {
        crossing_fail(crossing, CAUSE_TRANSACTIONS_FULL);
        return;
    }
    transaction->marks = marks;
    request_meets(request, "the session timer (ibcf.session_timer)");
    if (method == METHOD_INVITE || method == METHOD_UPDATE)
        crossing_fail(crossing, session_timer_request(request, &crossing->policy->session_timer,
                                                      marks, &transaction->session_interval));
}

/* Once nothing stands against the request. */
static void follow(struct crossing *crossing, struct request *request, struct border_call *call)
{
    request->is_in_emergency_call = crossing->is_vital;
    if (call)
        border_call_follow_request(crossing, request, call);
    else if (request->message->method == METHOD_BYE && !crossing->is_initial)
        border_call_follow_unknown(crossing);
    if ((!call || call->may_adopt) && request->message->method == METHOD_BYE &&
        alg_is_in_use(crossing->ibcf))
        alg_end_old_call(crossing);
    if (!crossing->cause && request->transaction)
        echo_note(crossing, request->transaction);
}

/* RFC 3261 21.4.6 and 21.4.13. */
static void explain(struct crossing *crossing, struct request *request)
{
    struct builder *out = &crossing->scratch;
    size_t start = out->length;
    const char *before = crossing->cause == CAUSE_METHOD_SCREENED ? "Allow: " : "Accept: ";
    uint32_t methods = crossing->cause == CAUSE_METHOD_SCREENED ? UINT32_MAX : 0;
    const struct body_rules *body = NULL;
    for (unsigned i = 0; i < crossing->rule_count; i++) {
        methods &= crossing->rules[i]->methods ? crossing->rules[i]->methods : UINT32_MAX;
        if (crossing->cause == CAUSE_BODY_TYPE_SCREENED && crossing->rules[i]->body.type_count)
            body = &crossing->rules[i]->body;
    }
    for (unsigned i = 0; i < (body ? body->type_count : METHOD_COUNT); i++) {
        if (body || methods >> i & 1) {
            put_string(out, out->length > start ? ", " : before);
            put_string(out, body ? body->types[i] : sip_method_names[i]);
        }
    }
    put_string(out, out->length > start ? "\r\n" : "");
    request->refusal_headers = out->overflowed ? TEXT("") : crossing_text(crossing, start);
}

struct verdict ibcf_request(struct ibcf *ibcf, struct request *request)
{
    const struct sip_message *message = request->message;
    bool is_initial = !message->to.tag.length;
    struct crossing crossing;
    crossing_start(&crossing, ibcf, request->edit);
    crossing.shard = request->origin.shard;
    request_meets(request, "the choice of peer (domains, numbers, transit)");
    crossing.is_initial = is_initial;
    if (message->method == METHOD_REGISTER && request->origin.side == SIDE_PEER &&
        !peer_of(crossing.policy, request->origin.realm)->is_trusted)
        crossing_fail(&crossing, CAUSE_UNTRUSTED_REGISTER); /* 5.10.3.1 */
    else if (is_initial)
        begin(&crossing, request);
    else
        routing_follow_dialog(&crossing, request);

    struct border_call *call = call_of(&crossing, request);
    if (!crossing.cause && message->method != METHOD_ACK)
        keep(&crossing, request, call);
    if (!crossing.cause && alg_is_in_use(ibcf))
        alg_prepare_request(&crossing, request, call);
    if (!crossing.cause)
        apply_rules(&crossing, request);
    bool is_held = !crossing.cause && crossing.anchor && alg_holds_request(&crossing, request);
    if (!crossing.cause && !is_held)
        follow(&crossing, request, call);
    if (call && is_initial)
        border_call_await_outcome(&crossing, request, call);
    if (request->transaction)
        request->transaction->passage = crossing.passage;
    if (!crossing.cause)
        return verdict_of(is_held ? ACTION_TAKEN : ACTION_FORWARD);
    explain(&crossing, request);
    return verdict_reject(crossing.cause);
}
