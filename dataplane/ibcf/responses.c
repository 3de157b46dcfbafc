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
            ? border_call_of(ibcf, &transaction->passage)
            : NULL;
    return call && call->invite == transaction->index ? call->failure : CAUSE_NONE;
}

struct verdict ibcf_response(struct ibcf *ibcf, struct response *response)
{
    struct transaction *transaction = response->transaction;
    const struct hop *upstream = &transaction->upstream;
    if (sends_register_elsewhere(response))
        return course_try_next(response->proxy, transaction, response->message)
                   ? verdict_of(ACTION_TAKEN)
                   : (struct verdict){ACTION_REPLACE, CAUSE_BORDER_TIMEOUT};
    enum cause failure = own_failure(ibcf, response);
    if (failure)
        return (struct verdict){ACTION_REPLACE, failure};
    struct crossing crossing;
    crossing_start(&crossing, ibcf, response->edit);
    crossing.passage = transaction->passage;
    crossing.shard = transaction->shard;
    crossing.is_initial = transaction->is_initial;
    crossing.is_vital = transaction->marks.is_emergency;
    crossing.self = proxy_own_uri(response->proxy, upstream->interface, &upstream->endpoint.address,
                                  upstream->transport);
    crossing_settle(&crossing, !transaction->passage.is_outward);
    echo_recall(&crossing, transaction);
    identifiers_translate_call_id(&crossing);
    echo_put_back(&crossing, response);

    if (alg_is_in_use(ibcf))
        alg_prepare_response(&crossing, response);
    trust_domain_apply(&crossing, NULL);
    screen_headers(&crossing);
    screen_body_unless_vital(&crossing);
    privacy_apply(&crossing);
    screen_numbers(&crossing, NULL);
    identifiers_translate(&crossing, transaction);
    masks_apply(&crossing);
    thig_response(&crossing, response);
    session_timer_complete(response);
    if (!crossing.cause && crossing.anchor && alg_holds_response(&crossing, response))
        return verdict_of(ACTION_TAKEN);
    if (crossing.cause)
        return verdict_reject(crossing.cause);
    transaction->passage.flags = crossing.passage.flags;
    border_call_follow_response(&crossing, response);
    echo_forget(&crossing, transaction);
    return crossing.cause ? verdict_reject(crossing.cause) : verdict_forward();
}
