/* A request at the exit point (TS 24.229 5.10.2) or the entry point (5.10.3). */
#include "dialog/session_timer.h"
#include "ibcf/rules.h"
#include "proxy/priority.h"
#include "proxy/transaction/fork.h"

/* What the attempt at one peer has had does not go with the request to the next. */
static void withdraw_earlier_branch(struct border_message *context)
{
    struct ibcf *ibcf = context->ibcf;
    struct transaction *transaction = context->request->transaction;
    dialog_withdraw_attempt(&ibcf->dialogs, transaction);
    if (media_transaction_of(transaction)->call)
        anchoring_let_go(ibcf->media, transaction, 503);
    media_transaction_of(transaction)->had_early_sdp = false;
    context->tried = border_transaction_of(transaction)->tried;
}

static void charge_receiver(struct border_message *context)
{
    if (!context->cause && !context->from && context->to)
        context_fail(context, admission_judge_receiver(context->request,
                                                       payer_for_peer(context->border.far)));
}

/* A call that is refused has its record too. */
static void begin(struct border_message *context)
{
    struct request *request = context->request;
    enum sip_method method = context->message->method;
    if (fork_branch_number(request))
        withdraw_earlier_branch(context);
    emergency_recognise(context, request);
    routing_choose(context, request);
    if (!context->cause)
        emergency_settle(context, request);
    if (!context->cause)
        context_fail(context, drain_judge(context, !fork_branch_number(request)));
    charge_receiver(context);
    if (method == METHOD_REGISTER)
        context->border.flags |= ROUTE_TOKEN_REGISTRATION;
    if (method_makes_dialog(method))
        border_call_open(context);
}

/* Of a dialog that we do not know, the route token shows only that it may be an emergency. Whatever
 * its tags say, an INVITE there is a call that would otherwise have no record. */
static void go_on(struct border_message *context)
{
    const struct sip_message *message = context->message;
    routing_follow_dialog(context, context->request);
    charge_receiver(context);
    if (context->cause)
        return;
    struct dialog *dialog = border_call_find(context) ? dialog_of_call(context->call) : NULL;
    context->is_vital =
        dialog ? dialog->marks.is_emergency : context->border.flags & ROUTE_TOKEN_PRIORITY;
    if (message->method == METHOD_INVITE && (!dialog || dialog->session == SESSION_NONE)) {
        context->call = NULL;
        context->is_in_early_fork = false;
        border_call_open(context);
    } else if (dialog) {
        context_fail(context, dialog_admit(dialog, message));
    }
}

static struct verdict choose_border(void *argument)
{
    struct border_message *context = argument;
    const struct origin *origin = &context->request->origin;
    if (context->message->method == METHOD_REGISTER && origin->side == SIDE_PEER &&
        !peer_of(context->policy, origin->realm)->is_trusted)
        return verdict_reject(CAUSE_UNTRUSTED_REGISTER); /* 5.10.3.1 */
    if (context->is_initial)
        begin(context);
    else
        go_on(context);
    context->request->is_emergency = context->is_vital;
    return context_verdict(context);
}

/* 5.10.2.1A and 5.10.3.1A. */
static struct marks marks_of(struct border_message *context)
{
    struct request *request = context->request;
    struct marks marks = {.is_emergency = context->is_vital,
                          .has_priority = context->border.flags & ROUTE_TOKEN_PRIORITY};
    if (!context->is_initial)
        return marks;
    marks.has_priority = sip_has(context->message, HEADER_RESOURCE_PRIORITY) &&
                         trust_domain_admits(context->from, HEADER_RESOURCE_PRIORITY);
    if (!marks.has_priority && !context->to)
        marks.has_priority = priority_grant_by_dial_string(request, &context->policy->priority);
    if (!marks.is_emergency && !marks.has_priority) {
        context_fail(context, priority_spare_reserve(request->proxy));
        return marks;
    }
    context->border.flags |= ROUTE_TOKEN_PRIORITY;
    if (!fork_branch_number(request))
        count(request->proxy->counters,
              context->service.length ? COUNTER_EMERGENCY_REQUESTS : COUNTER_PRIORITY_REQUESTS);
    return marks;
}

static struct verdict admit(void *argument)
{
    struct border_message *context = argument;
    if (context->message->method == METHOD_ACK)
        return verdict_forward();
    struct marks marks = marks_of(context);
    if (!context->cause && context->from && !fork_branch_number(context->request))
        context_fail(context, limits_admit_request(context, marks_are_urgent(marks)));
    if (!context->cause && context->opens_call && context->message->method == METHOD_INVITE)
        cdr_admit(context);
    if (context->cause)
        return context_verdict(context);
    struct transaction *transaction = request_transaction(context->request);
    if (!transaction)
        return verdict_reject(CAUSE_TRANSACTIONS_FULL);
    transaction->marks = marks;
    if (context->opens_call)
        border_call_attach(context);
    return verdict_forward();
}

static struct verdict ask_for_session_timer(void *argument)
{
    struct border_message *context = argument;
    struct request *request = context->request;
    if (context->message->method == METHOD_INVITE || context->message->method == METHOD_UPDATE)
        context_fail(context, session_timer_request(request, &context->policy->session_timer,
                                                    request->transaction->marks));
    return context_verdict(context);
}

static struct verdict find_media(void *argument)
{
    struct border_message *context = argument;
    if (alg_is_in_use(context->ibcf))
        alg_prepare_request(context);
    return context_verdict(context);
}

static struct verdict set_next_hop(void *argument)
{
    struct border_message *context = argument;
    routing_set_next_hop(context, context->request);
    return context_verdict(context);
}

static struct verdict hide_topology(void *argument)
{
    struct border_message *context = argument;
    thig_request(context, context->request);
    return context_verdict(context);
}

/* With a backup to go to, the peer's silence is not borne for long. */
static void allow_backup(struct border_message *context)
{
    struct request *request = context->request;
    struct border_transaction *own = border_transaction_of(request->transaction);
    own->chosen_peer = context->chosen_peer;
    own->tried = context->tried;
    request->transaction->branch.is_brief =
        backup_is_left(request->proxy, own) && !fork_allow(request);
}

/* What the responses and the dialog need, while the views of the rules before still hold. */
static struct verdict keep(void *argument)
{
    struct border_message *context = argument;
    struct transaction *transaction = context->request->transaction;
    if (!transaction)
        return verdict_forward();
    *border_branch_of(&transaction->branch) = context->border;
    if (context->opens_call)
        border_call_save_parties(context);
    else if (context->call && context->message->method == METHOD_BYE && !context->to)
        dialog_transaction_of(transaction)->has_strayed = !border_call_is_followed(context);
    if (context->chosen_peer)
        allow_backup(context);
    echo_note(context, &transaction->branch);
    return context_verdict(context);
}

static const struct rule rules[] = {
    {choose_border, "the choice of peer (domains, numbers, transit)"},
    {admit, "priority, and the peer's limits"},
    {ask_for_session_timer, "the session timer (ibcf.session_timer)"},
    {find_media, NULL},
    {rule_trust_domain, "the trust domain (TS 24.229 4.4; the peer's trusted)"},
    {rule_screen_headers, "the peer's screening of methods and headers"},
    {rule_screen_body, "the peer's screening of bodies and codecs"},
    {rule_privacy, "privacy (TS 24.229 5.10.8)"},
    {rule_screen_numbers, "the peer's screening of numbers"},
    {set_next_hop, "the next hop (next_hops)"},
    {rule_hide_also, RULE_HIDE_ALSO},
    {hide_topology, "staying on the route, and topology hiding (hide_topology)"},
    {keep, NULL},
    {rule_wait_for_gateway, "anchored media (the peer's media)"},
    {rule_ask_gateway, NULL},
    {rule_take_gateways_sdp, NULL},
    {border_call_follow_request, NULL},
    {0},
};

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

/* A refused INVITE's transaction only keeps its copies from being recorded again. So those get half
 * of the table at most. */
static void refuse_attempt(struct border_message *context)
{
    struct request *request = context->request;
    const struct transactions *transactions = &request->proxy->transactions;
    if (context->is_initial && transactions_used(transactions) < transactions->pool.capacity / 2)
        request_transaction(request);
    if (request->transaction)
        border_call_attach(context);
    else
        dialog_fail(&context->ibcf->dialogs, dialog_of_call(context->call), context->cause);
}

struct verdict ibcf_request(struct request *request)
{
    struct border_message context;
    struct verdict verdict;
    context_start(&context, ibcf_of(request->role), request->edit);
    context.request = request;
    if (request->run.next) {
        context_restore(&context, request->run.saved);
        verdict = rules_resume(&request->run, &context);
    } else {
        context.shard = request->origin.shard;
        context.is_initial = !request->message->to.tag.length;
        verdict = RULES_RUN(&request->run, &context, rules);
    }
    if (!verdict.cause)
        return verdict;
    context.cause = verdict.cause;
    if (context.opens_call && context.call && !dialog_of_call(context.call)->attempt)
        refuse_attempt(&context);
    explain(&context, request);
    return verdict;
}
