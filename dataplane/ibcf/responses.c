/* A response on its way back across the border. */
#include "dialog/session_timer.h"
#include "ibcf/rules.h"

/* 5.10.2.1 and 5.10.3.1. */
static struct verdict send_register_elsewhere(void *argument)
{
    struct border_message *context = argument;
    unsigned status = context->message->status;
    if (context->message->method != METHOD_REGISTER || context->is_ours ||
        (status / 100 != 3 && status != 480))
        return verdict_forward();
    return routing_try_next(context->response) ? verdict_of(ACTION_TAKEN)
                                               : verdict_replace(CAUSE_BORDER_TIMEOUT);
}

static struct verdict put_back(void *argument)
{
    struct border_message *context = argument;
    echo_recall(context, context->response->branch);
    identifiers_translate_call_id(context);
    echo_put_back(context, context->response);
    if (alg_is_in_use(context->ibcf) && !context->is_ours)
        alg_prepare_response(context);
    return context_verdict(context);
}

static struct verdict hide_topology(void *argument)
{
    struct border_message *context = argument;
    thig_response(context, context->response);
    session_timer_complete(context->response);
    return context_verdict(context);
}

static const struct rule rules[] = {
    {send_register_elsewhere, NULL},
    {put_back, NULL},
    {rule_trust_domain, NULL},
    {rule_screen_headers, NULL},
    {rule_screen_body, NULL},
    {rule_privacy, NULL},
    {rule_screen_numbers, NULL},
    {rule_hide_also, NULL},
    {hide_topology, NULL},
    {rule_wait_for_gateway, NULL},
    {rule_ask_gateway, NULL},
    {rule_take_gateways_sdp, NULL},
    {border_call_follow_response, NULL},
    {0},
};

static void start(struct border_message *context, struct response *response)
{
    struct transaction *transaction = response->transaction;
    const struct hop *upstream = &transaction->upstream;
    struct ibcf *ibcf = ibcf_of(response->role);
    context_start(context, ibcf, response->edit);
    context->response = response;
    context->border = *border_branch_of(response->branch);
    context->shard = transaction->shard;
    context->is_initial = transaction->is_initial;
    context->is_vital = transaction->marks.is_emergency;
    context->self = proxy_own_uri(response->proxy, upstream->interface, &upstream->endpoint.address,
                                  upstream->transport);
    context->call = border_call_of(dialog_of_transaction(&ibcf->dialogs, transaction));
    context->has_sought_call = true;
    context_settle(context, !context->border.is_outward);
}

static struct verdict cross(struct response *response, bool is_ours)
{
    struct border_message context;
    start(&context, response);
    context.is_ours = is_ours;
    if (response->run.next) {
        context_restore(&context, response->run.saved);
        context.call =
            border_call_of(dialog_of_transaction(&context.ibcf->dialogs, response->transaction));
        return rules_resume(&response->run, &context);
    }
    struct verdict verdict = RULES_RUN(&response->run, &context, rules);
    if (verdict.action == ACTION_FORWARD)
        echo_forget(&context, response->branch);
    return verdict;
}

struct verdict ibcf_response(struct response *response)
{
    return cross(response, false);
}

bool ibcf_restore(struct response *response)
{
    return !cross(response, true).cause;
}

void ibcf_refuse_answer(struct response *response)
{
    struct border_message context;
    start(&context, response);
    thig_read_callee_route(&context);
    response->run.context = &context;
    dialog_refuse_answer(&context.ibcf->dialogs, response, dialog_other(context_sender(&context)));
}
