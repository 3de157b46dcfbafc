/* Holding the messages of a call, and taking them up again. See call.h. */
#include "proxy/internal.h"
#include "proxy/route.h"

static struct verdict hold(struct proxy *proxy, struct call *call, struct held held,
                           const struct sip_message *message, struct media_query *query)
{
    held.fingerprint = fingerprint_text(proxy->key, 0, message->text);
    if (query)
        query->asked_at = proxy->now;
    enum cause cause = call_hold(&proxy->calls, call, held, message->text, query);
    return cause ? verdict_reject(cause) : verdict_of(ACTION_TAKEN);
}

struct verdict proxy_hold_request(struct request *request, struct call *call,
                                  struct media_query *query)
{
    struct transaction *transaction = request->transaction;
    struct held held = {.transaction = transaction ? transaction->index : 0,
                        .origin = request->origin};
    struct verdict verdict = hold(request->proxy, call, held, request->message, query);
    if (!verdict.cause && transaction)
        answer_trying(request, transaction);
    return verdict;
}

struct verdict proxy_hold_response(struct response *response, struct call *call,
                                   struct media_query *query)
{
    struct transaction *transaction = response->transaction;
    struct verdict verdict =
        hold(response->proxy, call, (struct held){0}, response->message, query);
    /* The hop has answered, so it is neither sent the request again nor given up for another. */
    if (!verdict.cause && transaction->state == TRANSACTION_CALLING)
        client_provisional(response->proxy, transaction, 100);
    return verdict;
}

static void replay_request(struct proxy *proxy, const struct call *call, const struct held *held,
                           const struct sip_message *message, enum cause refusal)
{
    struct request request;
    request_init(&request, proxy, message, &held->origin);
    route_read(&request);
    request.transaction = pool_find(&proxy->transactions.pool, held->transaction);
    request.key =
        request.transaction ? request.transaction->key : request_key(proxy, message, &held->origin);
    if (request.transaction && proxy->calls.replays_answered)
        request.transaction->was_asked_about = true;
    if (refusal)
        request.flow = flow_find(proxy->flows, call->facts.flow);
    proxy_conclude_request(&request, refusal ? verdict_reject(refusal)
                                             : proxy->role->request(proxy->role, &request));
}

static void replay(struct proxy *proxy, struct call *call, bool is_answered, enum cause refusal)
{
    struct calls *calls = &proxy->calls;
    const struct held *held = pool_at(&calls->held, call->first_held);
    struct sip_message message;
    sip_parse(proxy->scanner, store_get(&proxy->store, held->text, &calls->buffer), &message);
    calls->replaying = call;
    calls->replays_answered = is_answered;
    if (message.is_request)
        replay_request(proxy, call, held, &message, refusal);
    else
        response_replay(proxy, &message);
    calls->replaying = NULL;
    if (!call->is_asking)
        call_drop_held(calls, call);
}

void proxy_resume_asked(struct proxy *proxy, struct call *call, enum cause refusal)
{
    call->is_asking = false;
    replay(proxy, call, true, refusal);
}

void proxy_resume_held(struct proxy *proxy, struct call *call)
{
    while (call->first_held && !call->is_asking)
        replay(proxy, call, false, CAUSE_NONE);
}
