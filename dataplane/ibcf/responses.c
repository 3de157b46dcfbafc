/* A response on its way back across the border. */
#include "ibcf/calls.h"
#include "proxy/session_timer.h"

/* 5.10.2.1 and 5.10.3.1. */
static bool sends_register_elsewhere(const struct response *response)
{
    unsigned status = response->message->status;
    return response->transaction->method == METHOD_REGISTER && !response->transaction->cause &&
           (status / 100 == 3 || status == 480);
}

/* The caller is to hear why we have cancelled its INVITE. */
static enum cause own_failure(const struct ibcf *ibcf, const struct response *response)
{
    const struct transaction *transaction = response->transaction;
    const struct border_call *call =
        transaction->cancelled && !transaction->cause && response->message->status >= 300
            ? border_call_of(ibcf, &transaction->border)
            : NULL;
    return call && call->invite == transaction->index ? call->failure : CAUSE_NONE;
}

struct verdict ibcf_response(struct ibcf *ibcf, struct response *response)
{
    struct transaction *transaction = response->transaction;
    const struct hop *upstream = &transaction->upstream;
    if (sends_register_elsewhere(response))
        return routing_try_next(response->proxy, transaction, response->message)
                   ? verdict_of(ACTION_TAKEN)
                   : (struct verdict){ACTION_REPLACE, CAUSE_BORDER_TIMEOUT};
    enum cause failure = own_failure(ibcf, response);
    if (failure)
        return (struct verdict){ACTION_REPLACE, failure};
    struct border_message context;
    context_start(&context, ibcf, response->edit);
    context.border = transaction->border;
    context.shard = transaction->shard;
    context.is_initial = transaction->is_initial;
    context.is_vital = transaction->marks.is_emergency;
    context.self = proxy_own_uri(response->proxy, upstream->interface, &upstream->endpoint.address,
                                 upstream->transport);
    context_settle(&context, !transaction->border.is_outward);
    echo_recall(&context, transaction);
    identifiers_translate_call_id(&context);
    echo_put_back(&context, response);

    if (alg_is_in_use(ibcf))
        alg_prepare_response(&context, response);
    trust_domain_apply(&context, NULL);
    screen_headers(&context);
    screen_body_unless_vital(&context);
    privacy_apply(&context);
    screen_numbers(&context, NULL);
    identifiers_translate(&context, transaction);
    masks_apply(&context);
    thig_response(&context, response);
    session_timer_complete(response);
    if (!context.cause && context.anchor && alg_holds_response(&context, response))
        return verdict_of(ACTION_TAKEN);
    if (context.cause)
        return verdict_reject(context.cause);
    transaction->border.flags = context.border.flags;
    border_call_follow_response(&context, response);
    echo_forget(&context, transaction);
    return context.cause ? verdict_reject(context.cause) : verdict_forward();
}
