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

struct verdict ibcf_response(struct ibcf *ibcf, struct response *response)
{
    struct transaction *transaction = response->transaction;
    const struct hop *upstream = &transaction->upstream;
    if (sends_register_elsewhere(response))
        return course_try_next(response->proxy, transaction, response->message)
                   ? verdict_of(ACTION_TAKEN)
                   : (struct verdict){ACTION_REPLACE, CAUSE_BORDER_TIMEOUT};
    struct crossing crossing;
    crossing_start(&crossing, ibcf, response->edit);
    crossing.passage = transaction->passage;
    crossing.shard = transaction->shard;
    crossing.is_initial = transaction->is_initial;
    crossing.self = proxy_own_uri(response->proxy, upstream->interface, &upstream->endpoint.address,
                                  upstream->transport);
    crossing_settle(&crossing, !transaction->passage.is_outward);
    echo_recall(&crossing, transaction);
    identifiers_translate_call_id(&crossing);
    echo_put_back(&crossing, response);

    trust_domain_apply(&crossing, NULL);
    screen_headers(&crossing);
    screen_body(&crossing);
    privacy_apply(&crossing);
    screen_numbers(&crossing, NULL);
    identifiers_translate(&crossing);
    masks_apply(&crossing);
    thig_response(&crossing, response);
    session_timer_complete(response);
    if (crossing.cause)
        return verdict_reject(crossing.cause);
    transaction->passage.flags = crossing.passage.flags;
    border_call_follow_response(&crossing, response);
    echo_forget(&crossing, transaction);
    return crossing.cause ? verdict_reject(crossing.cause) : verdict_forward();
}
