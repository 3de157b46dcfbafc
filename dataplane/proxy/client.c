/* The client transaction: RFC 3261 17.1, with timer C (16.8) and CANCEL (9.1). */
#include "proxy/internal.h"

static uint32_t timeout_of(const struct proxy *proxy, const struct transaction *transaction)
{
    return timers_transaction(proxy_timers(proxy, &transaction->downstream));
}

void client_start(struct proxy *proxy, struct transaction *transaction)
{
    transaction->state = TRANSACTION_CALLING;
    schedule_start(proxy, transaction, timeout_of(proxy, transaction), &transaction->downstream);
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
}

/* Makes a CANCEL or an ACK for the stored INVITE. To comes from `failure` if there is one. */
static struct text make_hop_request(struct proxy *proxy, const struct transaction *transaction,
                                    const struct sip_message *failure,
                                    const struct sip_message *cancel)
{
    const struct sip_message *invite = proxy_recall_request(proxy, transaction);
    struct builder out = {.data = proxy->scratch.data, .capacity = TRANSPORT_SIZE_LIMIT};
    if (!invite)
        return TEXT("");
    sip_put_hop_request(&out, failure ? TEXT("ACK") : TEXT("CANCEL"), invite,
                        failure ? failure : invite);
    if (cancel)
        sip_put_headers(&out, cancel, HEADERS(REASON));
    PUT(&out, SIP_NO_BODY);
    return out.overflowed ? TEXT("") : builder_text(&out);
}

void client_cancel(struct proxy *proxy, struct transaction *transaction,
                   const struct sip_message *cancel)
{
    if (!transaction_is_pending(transaction) || transaction->cancelled)
        return;
    transaction->cancelled = true;
    if (!store_put(&proxy->store, &transaction->cancel,
                   make_hop_request(proxy, transaction, NULL, cancel)))
        count_cause(proxy->counters, CAUSE_MESSAGE_MEMORY_FULL, NULL);
    /* Before a provisional response it could overtake the INVITE, so it waits for one. */
    if (transaction->state == TRANSACTION_PROCEEDING)
        send_cancel(proxy, transaction);
}

/* The ACK takes the INVITE's place: it is smaller, and has all that the next ACK needs. */
void client_acknowledge(struct proxy *proxy, struct transaction *transaction,
                        const struct sip_message *failure)
{
    struct text ack = make_hop_request(proxy, transaction, failure, NULL);
    if (!ack.length)
        return;
    store_put(&proxy->store, &transaction->request, ack);
    transport_send_text(proxy->transport, ack, &transaction->downstream);
}

static void time_out(struct proxy *proxy, struct transaction *transaction)
{
    enum cause cause = transaction->cancelled ? CAUSE_CANCEL_TIMEOUT
                                              : proxy->role->timeout(proxy->role, transaction);
    if (cause)
        answer_failure(proxy, transaction, cause);
}

void client_timer(struct proxy *proxy, struct transaction *transaction)
{
    bool is_invite = transaction->method == METHOD_INVITE;
    const struct hop *hop = &transaction->downstream;
    if (schedule_has_run_out(proxy, transaction)) {
        if (is_invite && transaction->state == TRANSACTION_PROCEEDING) {
            count_cause(proxy->counters, CAUSE_RINGING_TIMEOUT, NULL);
            client_cancel(proxy, transaction, NULL);
        } else {
            time_out(proxy, transaction);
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
