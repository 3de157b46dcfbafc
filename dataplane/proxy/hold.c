/* Holding the messages of a call, and taking them up again. See call.h. */
#include "proxy/internal.h"
#include "proxy/route.h"
#include "sip/body.h"
#include "sip/sdp_body.h"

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
    struct role *role = proxy_role(proxy, call->facts.at_border);
    request_init(&request, proxy, message, &held->origin);
    request.at_border = call->facts.at_border;
    route_read(&request);
    request.transaction = pool_find(&proxy->transactions.pool, held->transaction);
    request.key =
        request.transaction ? request.transaction->key : request_key(proxy, message, &held->origin);
    if (request.transaction && proxy->calls.replays_answered)
        request.transaction->was_asked_about = true;
    if (refusal)
        request.flow = flow_find(proxy->flows, call->facts.flow);
    proxy_conclude_request(&request,
                           refusal ? verdict_reject(refusal) : role->request(role, &request));
}

static bool fits(struct sip_edit *edit)
{
    size_t size = sip_edit_size(edit);
    return size && size <= SIP_SIZE_LIMIT;
}

/* The role's rules then meet it as if it had come so. Where its own SDP cannot be found, or it
 * would be too large, the rest of its body goes. False if that is not enough. */
static bool rewrite(struct proxy *proxy, struct sip_message *message, struct text sdp)
{
    struct sip_edit *edit = &proxy->edit;
    char *out = proxy->calls.rewritten.data;
    struct text old;
    sip_edit_init(edit, message);
    sip_edit_replace_sdp(edit, sdp);
    if (sip_find_sdp(message, &old) != SDP_PRESENT || !fits(edit)) {
        sip_edit_init(edit, message);
        sip_edit_set_sdp(edit, sdp);
    }
    if (!fits(edit))
        return false;
    sip_parse(proxy->scanner, (struct text){out, sip_edit_write(edit, out)}, message);
    return true;
}

/* `answer` is NULL for a message that has only waited behind another. */
static void replay(struct proxy *proxy, struct call *call, const struct media_query *answer)
{
    struct calls *calls = &proxy->calls;
    const struct held *held = pool_at(&calls->held, call->first_held);
    struct sip_message message;
    sip_parse(proxy->scanner, store_get(&proxy->store, held->text, &calls->buffer), &message);
    enum cause refusal = answer && answer->refuses_offer ? answer->verdict.cause : CAUSE_NONE;
    if (answer && answer->replaces_sdp && !refusal &&
        !rewrite(proxy, &message, (struct text){answer->rewritten, answer->rewritten_length}))
        refusal = CAUSE_MESSAGE_TOO_LARGE;
    calls->replaying = call;
    calls->replays_answered = answer;
    if (message.is_request)
        replay_request(proxy, call, held, &message, refusal);
    else if (refusal)
        count_cause(proxy->counters, refusal, NULL);
    else
        response_replay(proxy, &message);
    calls->replaying = NULL;
    if (!call->is_asking)
        call_drop_held(calls, call);
}

void proxy_resume_asked(struct proxy *proxy, struct call *call, const struct media_query *answer)
{
    call->is_asking = false;
    if (call->facts.is_adopted && answer->has_ports && !call->holds_itself) {
        call->holds_itself = true;
        call->holders++;
    }
    replay(proxy, call, answer);
}

void proxy_resume_held(struct proxy *proxy, struct call *call)
{
    while (call->first_held && !call->is_asking)
        replay(proxy, call, NULL);
}
