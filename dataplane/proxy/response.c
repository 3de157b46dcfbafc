/* A response, from its arrival to its relay: RFC 3261 16.7 and 17.1.3. */
#include "proxy/internal.h"

static bool comes_from_downstream(const struct transaction *transaction,
                                  const struct origin *origin)
{
    const struct hop *hop = &transaction->downstream;
    return hop->is_flow ? flow_id_equal(hop->flow, origin->flow)
                        : origin->side != SIDE_ACCESS && origin->interface == hop->interface;
}

void proxy_resume_response(struct proxy *proxy, struct transaction *transaction,
                           const struct sip_message *message, struct response *response)
{
    *response = (struct response){proxy, message, &proxy->edit, transaction, false};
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

static enum cause relay(struct response *response)
{
    struct proxy *proxy = response->proxy;
    unsigned status = status_to_relay(response);
    sip_edit_state_length(response->edit, response->message->body.length);
    size_t size = sip_edit_size(response->edit);
    struct outgoing outgoing;
    if (!size || size > TRANSPORT_SIZE_LIMIT)
        return CAUSE_MESSAGE_TOO_LARGE;
    if (!transport_open(proxy->transport, size + FEEDBACK_ROOM, &outgoing))
        return CAUSE_BUFFERS_EXHAUSTED;
    outgoing.builder.length = sip_edit_write(response->edit, outgoing.builder.data);
    bool wants_feedback = response->transaction->wants_feedback;
    if (wants_feedback || feedback_is_planted(response->message))
        feedback_finish_response(proxy, &outgoing.builder, wants_feedback);
    count(proxy->counters, COUNTER_RESPONSES_FORWARDED);
    server_respond(proxy, response->transaction, status, &outgoing,
                   response->rewrites_vias ? NULL : response->edit);
    return CAUSE_NONE;
}

void proxy_conclude_response(struct response *response, struct verdict verdict)
{
    struct proxy *proxy = response->proxy;
    struct transaction *transaction = response->transaction;
    const struct sip_message *message = response->message;
    if (verdict.action == ACTION_REPLACE) {
        answer_failure(proxy, transaction, verdict.cause);
        if (transaction->method == METHOD_INVITE)
            client_acknowledge(proxy, transaction, message);
        return;
    }
    if (verdict.action == ACTION_FORWARD) {
        if (message->status < 200)
            client_provisional(proxy, transaction, message->status);
        verdict.cause = relay(response);
        /* Not before: a failure that we could not relay has to come again. */
        if (!verdict.cause && message->status >= 300 && transaction->method == METHOD_INVITE)
            client_acknowledge(proxy, transaction, message);
    }
    if (!verdict.cause)
        return;
    /* A response that is merely dropped will come again; a parked one has no timer to wait on. */
    if (transaction->state == TRANSACTION_PARKED) {
        answer_failure(proxy, transaction, verdict.cause);
        return;
    }
    failure_log_outcome(proxy, verdict.cause, message, transaction);
}

/* RFC 3261 16.7 step 5, and RFC 6026 7.2: after the final response only a 2xx to INVITE passes. */
static bool passes_late(struct proxy *proxy, struct transaction *transaction,
                        const struct sip_message *message)
{
    if (transaction->method == METHOD_INVITE && message->status / 100 == 2 && !transaction->is_own)
        return true;
    count(proxy->counters, COUNTER_RETRANSMISSIONS_RECEIVED);
    if (transaction->method == METHOD_INVITE && message->status >= 300)
        client_acknowledge(proxy, transaction, message);
    return false;
}

/* To a request that the role has sent on. */
static void hand_to_role(struct proxy *proxy, struct transaction *transaction,
                         const struct sip_message *message)
{
    struct response response;
    proxy_resume_response(proxy, transaction, message, &response);
    struct role *role = proxy_role(proxy, transaction->is_border);
    if (sip_has_second_via(message) || transaction->has_one_via) {
        proxy_conclude_response(&response, role->response(role, &response));
    } else {
        /* Some servers make a 487 from our CANCEL, which has our Via alone. */
        bool ends_cancel = message->status >= 300 && transaction->cancelled;
        proxy_conclude_response(&response,
                                ends_cancel ? (struct verdict){ACTION_REPLACE, CAUSE_CANCEL_TIMEOUT}
                                            : verdict_reject(CAUSE_RESPONSE_VIA_MISMATCH));
    }
}

/* A challenge, and the end of a cancelled INVITE, are how things should go. */
static bool is_news(unsigned status)
{
    return status >= 400 && status != 401 && status != 407 && status != 487;
}

static void take(struct proxy *proxy, struct transaction *transaction,
                 const struct sip_message *message)
{
    if (transaction->is_own && transaction->method == METHOD_INVITE && message->status / 100 == 2) {
        struct response response;
        proxy_resume_response(proxy, transaction, message, &response);
        proxy->role->unwanted_answer(proxy->role, &response);
    }
    if (!transaction_is_pending(transaction) && !passes_late(proxy, transaction, message))
        return;
    if (is_news(message->status) && !transaction->is_own)
        failure_log_outcome(proxy, CAUSE_NONE, message, transaction);
    if (message->status == 100 || (message->status < 200 && transaction->is_own))
        client_provisional(proxy, transaction, message->status);
    else if (message->status == 503 && routing_try_next(proxy, transaction, message))
        return; /* RFC 3263 4.3 */
    else if (transaction->is_own)
        own_conclude(proxy, transaction, message, CAUSE_NONE);
    else
        hand_to_role(proxy, transaction, message);
}

void response_receive(struct proxy *proxy, const struct sip_message *message,
                      const struct origin *origin, struct branch branch)
{
    count(proxy->counters, COUNTER_RESPONSES_RECEIVED);
    if (proxy->tracer)
        trace_arrival(proxy, message->text, message, origin);
    struct transaction *transaction = transaction_of_branch(&proxy->transactions, branch);
    bool answers_cancel = transaction && message->method == METHOD_CANCEL && transaction->cancelled;
    if (!transaction || !comes_from_downstream(transaction, origin) ||
        (message->method != transaction->method && !answers_cancel)) {
        failure_log_arrival(proxy, CAUSE_STRAY_RESPONSE, message, origin);
        return;
    }
    throttle_learn(proxy, &transaction->downstream, &message->via, origin);
    if (!answers_cancel)
        take(proxy, transaction, message);
    else if (message->status >= 200)
        store_drop(&proxy->store, &transaction->cancel);
}

struct transaction *transaction_answered_by(struct proxy *proxy, const struct sip_message *message)
{
    struct branch branch;
    if (message->is_request || !branch_read(message->via.branch, &branch))
        return NULL;
    return transaction_of_branch(&proxy->transactions, branch);
}

void response_replay(struct proxy *proxy, const struct sip_message *message)
{
    struct transaction *transaction = transaction_answered_by(proxy, message);
    if (transaction)
        take(proxy, transaction, message);
    else
        count_cause(proxy->counters, CAUSE_STRAY_RESPONSE, NULL);
}
