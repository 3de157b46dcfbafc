/* The server transaction: RFC 3261 17.2, with the Accepted state of RFC 6026. */

#include "proxy/internal.h"
#include "proxy/transaction/completed.h"

/* The remainder of the usual answer to BYE, which is worth no memory at all. */
#define BARE_STATUS "SIP/2.0 200 OK\r\n"
#define BARE_REMAINDER BARE_STATUS SIP_NO_BODY

static uint32_t longer(uint32_t a, uint32_t b)
{
    return a > b ? a : b;
}

/* One object serves both halves, so it stays for the longer of their times. */
static uint32_t linger_time(const struct proxy *proxy, const struct transaction *transaction)
{
    const struct sip_timers *up = proxy_timers(proxy, &transaction->upstream);
    const struct sip_timers *down = proxy_timers(proxy, &transaction->branch.downstream);
    return longer(timers_transaction(up),
                  transaction->method == METHOD_INVITE ? timers_transaction(down) : down->t4);
}

static void enter_final_state(struct proxy *proxy, struct transaction *transaction, unsigned status)
{
    struct role *role = proxy->roles[transaction->role];
    struct branch *branch = &transaction->branch;
    bool is_invite = transaction->method == METHOD_INVITE;
    bool awaits_ack = is_invite && status >= 300;
    bool is_first = !transaction_is_final(transaction);
    transaction->state = is_invite && status < 300 ? TRANSACTION_ACCEPTED : TRANSACTION_COMPLETED;
    if (is_first && !transaction->is_local)
        failure_log_result(proxy, transaction->method,
                           transaction->cause ? cause_describe(transaction->cause)->status
                                              : status);
    store_drop(&proxy->store, &transaction->received);
    store_drop(&proxy->store, &branch->cancel);
    store_drop(&proxy->store, &branch->hops);
    if (!awaits_ack)
        store_drop(&proxy->store, &branch->request);
    if (!is_invite)
        store_drop(&proxy->store, &branch->note);
    schedule_start(proxy, transaction, linger_time(proxy, transaction),
                   awaits_ack && !transaction->is_local ? &transaction->upstream : NULL);
    if (transaction->may_fork)
        fork_close(proxy, transaction);
    bool is_roles = !transaction->is_detached && !transaction->is_control_threads;
    if (is_first && is_roles && role->finished)
        role->finished(role, transaction, status);
}

void server_finish(struct proxy *proxy, struct transaction *transaction, unsigned status)
{
    store_drop(&proxy->store, &transaction->response);
    enter_final_state(proxy, transaction, status);
}

/* Within a dialog, a copy of the request supplies Via, From, To, Call-ID and CSeq, so the many
 * finished transactions need not keep them. */
static struct text remainder_of(struct proxy *proxy, struct sip_edit *source, struct text sent)
{
    const struct text last = TEXT("\n" SIP_NO_BODY); /* a header that we add would follow it */
    if (source->message->head.present == (SIP_ECHOED_HEADERS | HEADERS(CONTENT_LENGTH)) &&
        !source->message->body.length && text_starts_with(sent, TEXT(BARE_STATUS)) &&
        text_equal(text_skip(sent, sent.length - last.length), last))
        return (struct text){0};
    sip_edit_remove(source, SIP_ECHOED_HEADERS);
    struct text remainder = {proxy->scratch.data, sip_edit_write(source, proxy->scratch.data)};
    return text_equal(remainder, TEXT(BARE_REMAINDER)) ? (struct text){0} : remainder;
}

static enum histogram_name histogram_of(enum sip_method method)
{
    if (method == METHOD_INVITE)
        return HISTOGRAM_INVITE;
    return method == METHOD_REGISTER ? HISTOGRAM_REGISTER : HISTOGRAM_OTHER;
}

/* Each copy may be answered, and only a whole transaction knows those answers for what they are. */
static bool has_repeated_request(const struct proxy *proxy, const struct transaction *transaction)
{
    const struct branch *branch = &transaction->branch;
    return transaction->may_fork || branch->was_resent ||
           transaction->interval > proxy_timers(proxy, &branch->downstream)->t1;
}

/* If it cannot be kept, the request's copies get no answer. */
static bool keep_response(struct proxy *proxy, struct transaction *transaction, struct text text)
{
    enum cause cause = CAUSE_MESSAGE_MEMORY_FULL;
    if (text.length &&
        !ledger_admits_more(&proxy->store.ledger, marks_are_urgent(transaction->marks))) {
        store_drop(&proxy->store, &transaction->response);
        cause = CAUSE_SHARE_EXCEEDED;
    } else if (store_put(&proxy->store, &transaction->response, text)) {
        return true;
    }
    count_cause(proxy->counters, cause, NULL);
    return false;
}

void server_respond(struct proxy *proxy, struct transaction *transaction, unsigned status,
                    struct outgoing *outgoing, struct sip_edit *source)
{
    bool is_invite = transaction->method == METHOD_INVITE;
    bool is_first_final = status >= 200 && !transaction_is_final(transaction);
    bool may_shrink = false;
    struct text kept = builder_text(&outgoing->builder);
    if (transaction->is_timed && (is_first_final || (is_invite && status > 100))) {
        transaction->is_timed = false;
        count_time(proxy->counters, histogram_of(transaction->method),
                   ((uint32_t)proxy->now - transaction->started) * UINT64_C(1000), 1);
    }
    if (outgoing->builder.overflowed || (is_invite && status / 100 == 2)) {
        kept.length = 0;
    } else if (!is_invite && is_first_final && !transaction->is_initial && source) {
        kept = remainder_of(proxy, source, kept);
        transaction->response_is_remainder = true;
        may_shrink = !has_repeated_request(proxy, transaction);
    }
    if (!keep_response(proxy, transaction, kept))
        transaction->response_is_remainder = false;
    /* A 2xx may still come after we have failed the INVITE, and then it is what counts. */
    if (is_first_final || (status / 100 == 2 && transaction->state != TRANSACTION_ACCEPTED))
        enter_final_state(proxy, transaction, status);
    if (may_shrink && transaction->response_is_remainder) /* see server_timer */
        timer_start(&proxy->transactions.wheel, &transaction->timer, proxy->now);
    transport_send(proxy->transport, outgoing, &transaction->upstream);
}

void server_take_failure(struct proxy *proxy, struct transaction *client,
                         const struct branch_failure *failure, unsigned status,
                         struct outgoing *outgoing, struct sip_edit *source)
{
    if (client->parent || client->may_fork) {
        fork_take_failure(proxy, client, failure, status, outgoing);
        return;
    }
    client->cause = (uint16_t)failure->cause;
    if (outgoing)
        server_respond(proxy, client, status, outgoing, source);
    else
        server_finish(proxy, client, status);
    if (failure->response && client->method == METHOD_INVITE)
        client_acknowledge(proxy, client, failure->response);
}

static void repeat_from_remainder(struct request *request, struct text remainder)
{
    struct outgoing outgoing;
    if (!remainder.length)
        remainder = TEXT(BARE_REMAINDER);
    if (!transport_open(request->proxy->transport,
                        request->message->head.headers_end + remainder.length + SIP_STAMP_SIZE +
                            FEEDBACK_ROOM,
                        &outgoing))
        return;
    put_text(&outgoing.builder, text_split(&remainder, '\n'));
    PUT(&outgoing.builder, "\n");
    sip_put_echo(&outgoing.builder, request->message, request->stamp, (struct text){0});
    put_text(&outgoing.builder, remainder);
    if (request->offers_feedback)
        feedback_finish_response(request->proxy, &outgoing.builder, true);
    transport_send(request->proxy->transport, &outgoing, &request->upstream);
}

bool server_absorb_completed(struct request *request)
{
    struct proxy *proxy = request->proxy;
    const struct completed_transaction *completed =
        completed_find(&proxy->transactions, request->key);
    if (!completed)
        return false;
    count(proxy->counters, COUNTER_RETRANSMISSIONS_RECEIVED);
    repeat_from_remainder(request, store_get(&proxy->store, completed->remainder, &proxy->scratch));
    return true;
}

static void confirm(struct proxy *proxy, struct transaction *transaction)
{
    transaction->state = TRANSACTION_CONFIRMED;
    store_drop(&proxy->store, &transaction->response);
    schedule_start(proxy, transaction,
                   longer(proxy_timers(proxy, &transaction->upstream)->t4,
                          timers_transaction(proxy_timers(proxy, &transaction->branch.downstream))),
                   NULL);
}

void server_absorb(struct request *request, struct transaction *transaction)
{
    struct proxy *proxy = request->proxy;
    if (request->message->method == METHOD_ACK && transaction->state == TRANSACTION_COMPLETED) {
        confirm(proxy, transaction);
        return;
    }
    count(proxy->counters, COUNTER_RETRANSMISSIONS_RECEIVED);
    if (request->message->method == METHOD_ACK)
        return;
    struct text response = store_get(&proxy->store, transaction->response, &proxy->scratch);
    if (transaction->response_is_remainder)
        repeat_from_remainder(request, response);
    else if (response.length)
        transport_send_text(proxy->transport, response, &transaction->upstream);
    else if (transaction->method == METHOD_INVITE && !transaction_is_final(transaction))
        answer_request(request, 100, TEXT("Trying"));
}

void server_timer(struct proxy *proxy, struct transaction *transaction)
{
    if (schedule_has_run_out(proxy, transaction))
        transaction_free(&proxy->transactions, &proxy->store, transaction);
    else if (!transaction->response_is_remainder)
        schedule_retransmit(proxy, transaction, transaction->response, &transaction->upstream,
                            BACKOFF_UP_TO_T2);
    else if (!completed_take_over(&proxy->transactions, &proxy->store, transaction))
        schedule_start(proxy, transaction, transaction->deadline - (uint32_t)proxy->now, NULL);
}
