/* The client transaction: RFC 3261 17.1, with timer C (16.8) and CANCEL (9.1). */
#include "proxy/internal.h"

static uint32_t timeout_of(const struct proxy *proxy, const struct transaction *transaction)
{
    return timers_transaction(proxy_timers(proxy, &transaction->downstream));
}

/* With another hop to try, silence is not borne for long: the sender's own timer is running. */
static uint32_t first_timeout_of(const struct proxy *proxy, const struct transaction *transaction)
{
    return transaction->hops.first || transaction->is_brief ? proxy->policy->failover_timeout
                                                            : timeout_of(proxy, transaction);
}

void client_give_up(struct proxy *proxy, struct transaction *transaction, enum cause cause)
{
    struct role *role = proxy_role(proxy, transaction->is_border);
    if (transaction->state == TRANSACTION_CALLING && routing_try_next(proxy, transaction, NULL))
        return;
    if (transaction->cancelled)
        cause = CAUSE_CANCEL_TIMEOUT;
    else if (!transaction->is_own)
        cause = role->failure(role, transaction, cause);
    answer_failure(proxy, transaction, cause);
}

/* False if it did not go out on a connection. A datagram is tried again by the timer. */
static bool send_request(struct proxy *proxy, struct transaction *transaction,
                         struct outgoing *outgoing)
{
    const struct hop *hop = &transaction->downstream;
    outgoing->receipt = (struct receipt){transaction->index, transaction->nonce};
    schedule_start(proxy, transaction, first_timeout_of(proxy, transaction), hop);
    transaction->met_our_limit =
        !transport_send(proxy->transport, outgoing, hop) && hop->transport != TRANSPORT_UDP;
    return !transaction->met_our_limit;
}

/* The stored request, with its Via changed to the transport that it now takes. */
static bool send_again(struct proxy *proxy, struct transaction *transaction,
                       enum transport_kind transport)
{
    const struct sip_message *request = proxy_recall_request(proxy, transaction);
    struct outgoing outgoing;
    if (!request || !transport_open(proxy->transport, request->text.length, &outgoing))
        return false;
    put_text(&outgoing.builder, request->text);
    via_name_transport(outgoing.builder.data + (request->via.transport.data - request->text.data),
                       transport);
    store_put(&proxy->store, &transaction->request, builder_text(&outgoing.builder));
    transaction->downstream.transport = (uint8_t)transport;
    return send_request(proxy, transaction, &outgoing);
}

/* RFC 3261 18.1.1 and 16.9. A connection that had been working may only have gone stale, as when
 * its peer has restarted, so one more is tried. The peer absorbs a copy that it has had. */
static void recover(struct proxy *proxy, struct transaction *transaction, bool had_connected)
{
    if (had_connected && !transaction->was_resent && !transaction->cancelled) {
        transaction->was_resent = true;
        if (send_again(proxy, transaction, transaction->downstream.transport))
            return;
    }
    if (transaction->may_fall_back && !transaction->cancelled &&
        send_again(proxy, transaction, TRANSPORT_UDP))
        count(proxy->counters, COUNTER_UDP_FALLBACKS);
    else
        client_give_up(proxy, transaction, CAUSE_UNDELIVERABLE);
}

void client_start(struct proxy *proxy, struct transaction *transaction, struct outgoing *outgoing)
{
    if (transaction->method == METHOD_ACK) { /* it has only needed a place to be written in */
        transport_send(proxy->transport, outgoing, &transaction->downstream);
        transaction_free(&proxy->transactions, &proxy->store, transaction);
        return;
    }
    transaction->state = TRANSACTION_CALLING;
    if (throttle_holds_back(proxy, &transaction->downstream, transaction)) { /* RFC 7339 5.10 */
        transport_abandon(outgoing);
        if (!routing_try_next(proxy, transaction, NULL))
            answer_failure(proxy, transaction, CAUSE_NEXT_HOP_OVERLOADED);
    } else if (!send_request(proxy, transaction, outgoing)) {
        recover(proxy, transaction, false);
    }
}

void proxy_undelivered(struct proxy *proxy, struct receipt receipt, bool had_connected)
{
    struct transaction *transaction = transaction_of_branch(
        &proxy->transactions, (struct branch){.index = receipt.index, .nonce = receipt.nonce});
    if (transaction && transaction->state == TRANSACTION_CALLING &&
        transaction->downstream.transport != TRANSPORT_UDP)
        recover(proxy, transaction, had_connected);
}

static void send_cancel(struct proxy *proxy, struct transaction *transaction)
{
    transaction->state = TRANSACTION_CANCELLING;
    schedule_start(proxy, transaction, timeout_of(proxy, transaction), &transaction->downstream);
    struct text cancel = store_get(&proxy->store, transaction->cancel, &proxy->scratch);
    if (cancel.length)
        transport_send_text(proxy->transport, cancel, &transaction->downstream);
}

void client_provisional(struct proxy *proxy, struct transaction *transaction, unsigned status)
{
    bool is_first = transaction->state == TRANSACTION_CALLING;
    if (transaction->state == TRANSACTION_CANCELLING)
        return;
    transaction->state = TRANSACTION_PROCEEDING;
    if (transaction->cancelled)
        send_cancel(proxy, transaction);
    else if (transaction->method == METHOD_INVITE && (is_first || status > 100))
        schedule_start(proxy, transaction, proxy->policy->timer_c, NULL);
    else if (is_first && transaction->hops.first)
        schedule_start(proxy, transaction, timeout_of(proxy, transaction),
                       &transaction->downstream);
}

/* No rule of the border sees a CANCEL, so its free text stays behind. */
static void put_bare_reasons(struct builder *out, const struct sip_message *cancel)
{
    struct sip_values values = sip_values_of(cancel, HEADER_REASON);
    for (struct text value, cause; sip_values_next(&values, &value);) {
        if (!sip_parameter_find(sip_parameters_after_token(value), TEXT("cause"), &cause))
            continue;
        PUT(out, "Reason: ");
        put_text(out, text_trim(text_split(&value, ';')));
        PUT(out, ";cause=");
        put_text(out, cause);
        PUT(out, "\r\n");
    }
}

/* Makes a CANCEL or an ACK for the stored INVITE. To comes from `failure` if there is one. */
static struct text make_hop_request(struct proxy *proxy, const struct transaction *transaction,
                                    const struct sip_message *failure,
                                    const struct sip_message *cancel, struct text reason)
{
    const struct sip_message *invite = proxy_recall_request(proxy, transaction);
    struct builder out = {.data = proxy->scratch.data, .capacity = TRANSPORT_SIZE_LIMIT};
    if (!invite)
        return builder_text(&out);
    sip_put_hop_request(&out, failure ? TEXT("ACK") : TEXT("CANCEL"), invite,
                        failure ? failure : invite);
    if (cancel && transaction->is_border)
        put_bare_reasons(&out, cancel);
    else if (cancel)
        sip_put_headers(&out, cancel, HEADERS(REASON));
    put_text(&out, reason);
    PUT(&out, SIP_NO_BODY);
    return (struct text){out.data, out.overflowed ? 0 : out.length};
}

void client_cancel(struct proxy *proxy, struct transaction *transaction,
                   const struct sip_message *cancel, struct text reason)
{
    if (transaction->state >= TRANSACTION_COMPLETED || transaction->cancelled)
        return;
    transaction->cancelled = true;
    if (transaction->state == TRANSACTION_RESOLVING)
        answer_failure(proxy, transaction, CAUSE_CANCELLED_WHILE_WAITING);
    if (!transaction_is_pending(transaction))
        return; /* one that is parked fails when it comes back */
    if (!store_put(&proxy->store, &transaction->cancel,
                   make_hop_request(proxy, transaction, NULL, cancel, reason)))
        count_cause(proxy->counters, CAUSE_MESSAGE_MEMORY_FULL, NULL);
    /* Before a provisional response it could overtake the INVITE, so it waits for one. */
    if (transaction->state == TRANSACTION_PROCEEDING)
        send_cancel(proxy, transaction);
}

/* The ACK takes the INVITE's place: it is smaller, and has all that the next ACK needs. */
void client_acknowledge(struct proxy *proxy, struct transaction *transaction,
                        const struct sip_message *failure)
{
    struct text ack = make_hop_request(proxy, transaction, failure, NULL, TEXT(""));
    if (!ack.length)
        return;
    store_put(&proxy->store, &transaction->request, ack);
    transport_send_text(proxy->transport, ack, &transaction->downstream);
}

void client_acknowledge_once(struct proxy *proxy, struct transaction *transaction,
                             const struct sip_message *failure)
{
    struct text ack = make_hop_request(proxy, transaction, failure, NULL, TEXT(""));
    if (ack.length)
        transport_send_text(proxy->transport, ack, &transaction->downstream);
}

void client_timer(struct proxy *proxy, struct transaction *transaction)
{
    bool is_invite = transaction->method == METHOD_INVITE;
    const struct hop *hop = &transaction->downstream;
    if (schedule_has_run_out(proxy, transaction)) {
        if (is_invite && transaction->state == TRANSACTION_PROCEEDING) {
            count_cause(proxy->counters, CAUSE_RINGING_TIMEOUT, NULL);
            client_cancel(proxy, transaction, NULL, TEXT(""));
        } else {
            client_give_up(proxy, transaction, CAUSE_REQUEST_TIMEOUT);
        }
    } else if (transaction->state == TRANSACTION_CANCELLING) {
        schedule_retransmit(proxy, transaction, transaction->cancel, hop, BACKOFF_UP_TO_T2);
    } else {
        schedule_retransmit(proxy, transaction, transaction->request, hop,
                            is_invite                                      ? BACKOFF_DOUBLE
                            : transaction->state == TRANSACTION_PROCEEDING ? BACKOFF_T2
                                                                           : BACKOFF_UP_TO_T2);
    }
}
