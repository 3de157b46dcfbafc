/* A response, from its arrival to its relay: RFC 3261 16.7 and 17.1.3. `client` is the object that
 * has its branch. */
#include "proxy/handover/handover.h"
#include "proxy/internal.h"
#include "proxy/routing/trouble.h"

static bool comes_from_downstream(const struct branch *branch, const struct origin *origin)
{
    const struct hop *hop = &branch->downstream;
    if (hop->is_flow)
        return flow_id_equal(hop->flow, origin->flow);
    enum side side = hop->realm >= REALM_FIRST_PEER ? SIDE_PEER : SIDE_CORE;
    return origin->side == side && origin->interface == hop->interface;
}

void response_init(struct response *response, struct proxy *proxy, struct transaction *client,
                   const struct sip_message *message)
{
    proxy->shares.payer = client->payer;
    response->proxy = proxy;
    response->role = proxy->roles[client->role];
    response->message = message;
    response->edit = &proxy->edit;
    response->transaction = transaction_of_client(proxy, client);
    response->branch = &client->branch;
    response->rewrites_vias = false;
    response->run.trace = NULL;
    response->run.parked = NULL;
    response->run.next = NULL;
    response->run.answer = NULL;
    sip_edit_init(response->edit, message);
    sip_edit_remove_top_via(response->edit);
}

/* Step 6: a 503 would tell upstream that we ourselves can serve nobody. */
static unsigned status_to_relay(struct response *response)
{
    const struct sip_message *message = response->message;
    if (message->status != 503)
        return message->status;
    struct text line = {message->text.data, message->head.headers_start};
    sip_put_status_line(sip_edit_replace(response->edit, line), 500, TEXT("Next Hop Unavailable"));
    return 500;
}

/* A detached branch stays, to pass on the copies of its 2xx. */
static void accept_branch(struct response *response)
{
    struct transaction *client = response_client(response);
    if (!client->parent || transaction_is_final(client))
        return;
    server_finish(response->proxy, client, response->message->status);
    fork_make_way(response->proxy, response->transaction);
}

/* A failure is acknowledged only here: one that we could not relay has to come again. */
static enum cause relay(struct response *response)
{
    struct proxy *proxy = response->proxy;
    const struct sip_message *message = response->message;
    unsigned status = status_to_relay(response);
    sip_edit_state_length(response->edit, message->body.length);
    size_t size = sip_edit_size(response->edit);
    struct outgoing outgoing;
    if (!size || size > TRANSPORT_SIZE_LIMIT)
        return CAUSE_MESSAGE_TOO_LARGE;
    if (!transport_open(proxy->transport, size + FEEDBACK_ROOM, &outgoing))
        return CAUSE_BUFFERS_EXHAUSTED;
    outgoing.builder.length = sip_edit_write(response->edit, outgoing.builder.data);
    bool wants_feedback = response->transaction->wants_feedback;
    if (wants_feedback || feedback_is_planted(message))
        feedback_finish_response(proxy, &outgoing.builder, wants_feedback);
    count(proxy->counters, COUNTER_RESPONSES_FORWARDED);
    struct sip_edit *source = response->rewrites_vias ? NULL : response->edit;
    if (status >= 300) {
        struct branch_failure failure = {message->status, CAUSE_NONE, message};
        server_take_failure(proxy, response_client(response), &failure, status, &outgoing, source);
        return CAUSE_NONE;
    }
    if (status >= 200)
        accept_branch(response);
    server_respond(proxy, response->transaction, status, &outgoing, source);
    return CAUSE_NONE;
}

void response_conclude(struct response *response, struct verdict verdict)
{
    struct proxy *proxy = response->proxy;
    struct transaction *client = response_client(response);
    const struct sip_message *message = response->message;
    if (verdict.action == ACTION_REPLACE) {
        answer_failure(proxy, client, verdict.cause, message);
        return;
    }
    if (verdict.action == ACTION_FORWARD) {
        if (message->status < 200)
            client_provisional(proxy, client, message->status);
        verdict.cause = relay(response);
    }
    if (!verdict.cause)
        return;
    /* A response that is merely dropped will come again; a parked one has no timer to wait on. */
    if (client->state == TRANSACTION_PARKED)
        answer_failure(proxy, client, verdict.cause, NULL);
    else
        failure_log_outcome(proxy, verdict.cause, message, client);
}

static void take_unwanted_answer(struct proxy *proxy, struct transaction *client,
                                 const struct sip_message *message)
{
    struct response response;
    response_init(&response, proxy, client, message);
    if (response.role->unwanted_answer)
        response.role->unwanted_answer(&response);
}

/* Step 5, and RFC 6026 7.2: after the final response only a 2xx to INVITE passes. */
bool response_is_for_role(struct proxy *proxy, struct transaction *client,
                          const struct sip_message *message)
{
    bool is_invite = client->method == METHOD_INVITE;
    if (is_invite && message->status / 100 == 2) {
        if (!client_is_local(client))
            return true;
        take_unwanted_answer(proxy, client, message);
    }
    if (!transaction_is_pending(client)) {
        count(proxy->counters, COUNTER_RETRANSMISSIONS_RECEIVED);
        if (is_invite && message->status >= 300)
            client_acknowledge(proxy, client, message);
        return false;
    }
    bool goes_upstream =
        !client->is_local ||
        (client->parent && !transaction_is_final(transaction_of_client(proxy, client)));
    if (message->status == 100 || (message->status < 200 && !goes_upstream)) {
        client_provisional(proxy, client, message->status);
        return false;
    }
    if (message->status == 503) {
        trouble_take_503(proxy, client, message);
        if (routing_fail_over(proxy, client, message)) /* RFC 3263 4.3 */
            return false;
    }
    if (!goes_upstream)
        local_conclude(proxy, client, message, CAUSE_NONE);
    return goes_upstream;
}

static void hand_to_role(struct proxy *proxy, struct transaction *client,
                         const struct sip_message *message)
{
    struct response response;
    response_init(&response, proxy, client, message);
    if (sip_has_second_via(message) || client->branch.has_one_via)
        response_conclude(&response, response.role->response(&response));
    else if (message->status >= 300 && client->branch.is_cancelled)
        /* Some servers make a 487 from our CANCEL, which has our Via alone. */
        response_conclude(&response, verdict_replace(CAUSE_CANCEL_TIMEOUT));
    else
        response_conclude(&response, verdict_reject(CAUSE_RESPONSE_VIA_MISMATCH));
}

/* A challenge, and the end of a cancelled INVITE, are how things should go. */
static bool is_news(const struct transaction *client, unsigned status)
{
    return status >= 400 && status != 401 && status != 407 && status != 487 &&
           transaction_is_pending(client) && !client_is_local(client);
}

void response_receive(struct proxy *proxy, const struct sip_message *message,
                      const struct origin *origin, struct branch_id id)
{
    count(proxy->counters, COUNTER_RESPONSES_RECEIVED);
    if (proxy->tracer)
        trace_arrival(proxy, message->text, message, origin);
    struct transaction *client = transaction_of_branch_id(&proxy->transactions, id);
    bool answers_cancel = client && message->method == METHOD_CANCEL && client->branch.is_cancelled;
    if (!client || !comes_from_downstream(&client->branch, origin) ||
        (message->method != client->method && !answers_cancel)) {
        failure_log_arrival(proxy, CAUSE_STRAY_RESPONSE, message, origin);
        return;
    }
    if (proxy->stop_stage && handover_defer_response(proxy, client, message, origin))
        return;
    throttle_learn(proxy, &client->branch.downstream, &message->via, origin);
    if (answers_cancel) {
        if (message->status >= 200)
            store_drop(&proxy->store, &client->branch.cancel);
        return;
    }
    if (is_news(client, message->status))
        failure_log_outcome(proxy, CAUSE_NONE, message, client);
    if (response_is_for_role(proxy, client, message))
        hand_to_role(proxy, client, message);
}

struct transaction *transaction_answered_by(struct proxy *proxy, const struct sip_message *message)
{
    struct branch_id id;
    if (message->is_request || !branch_read(message->via.branch, &id))
        return NULL;
    return transaction_of_branch_id(&proxy->transactions, id);
}
