/* The client transaction: RFC 3261 17.1, with timer C (16.8) and CANCEL (9.1). */
#include "proxy/internal.h"
#include "proxy/routing/trouble.h"

/* In T1: how long silence on TCP is borne where UDP would do. A live hop sends 100 to an INVITE at
 * once, and to any other request within 7*T1 (RFC 4320 4.2). */
enum { INVITE_TCP_PATIENCE = 4, OTHER_TCP_PATIENCE = 8 };

/* A phone may be silent for seconds while it is paged. */
static bool is_on_tcp_for_its_size(const struct branch *branch)
{
    return branch->downstream.transport == TRANSPORT_TCP && branch->may_fall_back &&
           !branch->downstream.is_flow;
}

static uint32_t timeout_of(const struct proxy *proxy, const struct transaction *client)
{
    return timers_transaction(proxy_timers(proxy, &client->branch.downstream));
}

/* With another hop to try, silence is not borne for long: the sender's own timer is running. */
static uint32_t first_timeout_of(const struct proxy *proxy, const struct transaction *client)
{
    return client->branch.hops.first || client->branch.is_brief ? proxy->policy->failover_timeout
                                                                : timeout_of(proxy, client);
}

void client_give_up(struct proxy *proxy, struct transaction *client, enum cause cause)
{
    struct role *role = proxy->roles[client->role];
    if (client->state == TRANSACTION_CALLING && routing_has_next(client)) {
        if (cause == CAUSE_REQUEST_TIMEOUT)
            fork_leave_hop(proxy, client, NULL);
        routing_attempt_next(proxy, client);
        return;
    }
    if (client->branch.is_cancelled)
        cause = CAUSE_CANCEL_TIMEOUT;
    else if (!client_is_local(client) && role->failure)
        cause = role->failure(role, client, cause);
    answer_failure(proxy, client, cause, NULL);
}

/* False if it did not go out on a connection. A datagram is tried again by the timer. */
static bool send_request(struct proxy *proxy, struct transaction *client, struct outgoing *outgoing)
{
    const struct hop *hop = &client->branch.downstream;
    outgoing->receipt = (struct receipt){client->index, client->branch.nonce};
    if (is_on_tcp_for_its_size(&client->branch)) {
        uint32_t patience =
            client->method == METHOD_INVITE ? INVITE_TCP_PATIENCE : OTHER_TCP_PATIENCE;
        schedule_start_with(proxy, client, first_timeout_of(proxy, client),
                            patience * proxy_timers(proxy, hop)->t1);
    } else {
        schedule_start(proxy, client, first_timeout_of(proxy, client), hop);
    }
    client->branch.met_our_limit =
        !transport_send(proxy->transport, outgoing, hop) && hop->transport != TRANSPORT_UDP;
    return !client->branch.met_our_limit;
}

/* The stored request, with its Via changed to the transport that it now takes. */
static bool send_again(struct proxy *proxy, struct transaction *client,
                       enum transport_kind transport)
{
    const struct sip_message *request = proxy_recall_request(proxy, &client->branch);
    struct outgoing outgoing;
    if (!request || !transport_open(proxy->transport, request->text.length, &outgoing))
        return false;
    put_text(&outgoing.builder, request->text);
    via_name_transport(outgoing.builder.data + (request->via.transport.data - request->text.data),
                       transport);
    store_put(&proxy->store, &client->branch.request, builder_text(&outgoing.builder));
    client->branch.downstream.transport = (uint8_t)transport;
    return send_request(proxy, client, &outgoing);
}

/* RFC 3261 18.1.1 and 16.9. A connection that had been working may only have gone stale, as when
 * its peer has restarted, so one more is tried. The peer absorbs a copy that it has had. */
static void recover(struct proxy *proxy, struct transaction *client, bool had_connected)
{
    if (had_connected && !client->branch.was_resent && !client->branch.is_cancelled) {
        client->branch.was_resent = true;
        if (send_again(proxy, client, client->branch.downstream.transport))
            return;
    }
    if (client->branch.may_fall_back && !client->branch.is_cancelled &&
        send_again(proxy, client, TRANSPORT_UDP))
        count(proxy->counters, COUNTER_UDP_FALLBACKS);
    else
        client_give_up(proxy, client, CAUSE_UNDELIVERABLE);
}

void client_start(struct proxy *proxy, struct transaction *client, struct outgoing *outgoing)
{
    if (client->method == METHOD_ACK) { /* it has only needed a place to be written in */
        transport_send(proxy->transport, outgoing, &client->branch.downstream);
        transaction_free(&proxy->transactions, &proxy->store, client);
        return;
    }
    client->state = TRANSACTION_CALLING;
    if (throttle_holds_back(proxy, &client->branch.downstream, client)) { /* RFC 7339 5.10 */
        transport_abandon(outgoing);
        if (routing_has_next(client))
            routing_attempt_next(proxy, client);
        else
            answer_failure(proxy, client, CAUSE_NEXT_HOP_OVERLOADED, NULL);
    } else if (!send_request(proxy, client, outgoing)) {
        recover(proxy, client, false);
    }
}

void client_restart(struct proxy *proxy, struct transaction *client)
{
    if (!send_again(proxy, client, client->branch.downstream.transport))
        recover(proxy, client, false);
}

void proxy_undelivered(struct proxy *proxy, struct receipt receipt, bool had_connected)
{
    struct transaction *client = transaction_of_branch_id(
        &proxy->transactions, (struct branch_id){.index = receipt.index, .nonce = receipt.nonce});
    if (!client || client->state != TRANSACTION_CALLING ||
        client->branch.downstream.transport == TRANSPORT_UDP)
        return;
    uint32_t former = shares_switch_payer(&proxy->shares, client->payer);
    recover(proxy, client, had_connected);
    shares_switch_payer(&proxy->shares, former);
}

static void send_cancel(struct proxy *proxy, struct transaction *client)
{
    client->state = TRANSACTION_CANCELLING;
    schedule_start(proxy, client, timeout_of(proxy, client), &client->branch.downstream);
    struct text cancel = store_get(&proxy->store, client->branch.cancel, &proxy->scratch);
    if (cancel.length)
        transport_send_text(proxy->transport, cancel, &client->branch.downstream);
}

void client_provisional(struct proxy *proxy, struct transaction *client, unsigned status)
{
    bool is_first = client->state == TRANSACTION_CALLING;
    if (client->state == TRANSACTION_CANCELLING)
        return;
    client->state = TRANSACTION_PROCEEDING;
    if (client->branch.is_cancelled)
        send_cancel(proxy, client);
    else if (client->method == METHOD_INVITE && (is_first || status > 100))
        schedule_start(proxy, client, proxy->policy->timer_c, NULL);
    else if (is_first && (client->branch.hops.first || client->may_fork))
        schedule_start(proxy, client, timeout_of(proxy, client), &client->branch.downstream);
}

/* Without their free text. */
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
static struct text make_hop_request(struct proxy *proxy, const struct transaction *client,
                                    const struct sip_message *failure,
                                    const struct sip_message *cancel, struct text reason)
{
    const struct sip_message *invite = proxy_recall_request(proxy, &client->branch);
    struct builder out = {.data = proxy->scratch.data, .capacity = TRANSPORT_SIZE_LIMIT};
    if (!invite)
        return builder_text(&out);
    sip_put_hop_request(&out, failure ? TEXT("ACK") : TEXT("CANCEL"), invite,
                        failure ? failure : invite);
    if (cancel && proxy->roles[client->role]->hides_reason_text)
        put_bare_reasons(&out, cancel);
    else if (cancel)
        sip_put_headers(&out, cancel, HEADERS(REASON));
    put_text(&out, reason);
    PUT(&out, SIP_NO_BODY);
    return (struct text){out.data, out.overflowed ? 0 : out.length};
}

void client_cancel(struct proxy *proxy, struct transaction *client,
                   const struct sip_message *cancel, struct text reason)
{
    if (transaction_is_final(client) || client->branch.is_cancelled)
        return;
    client->branch.is_cancelled = true;
    if (client->state == TRANSACTION_RESOLVING)
        answer_failure(proxy, client, CAUSE_CANCELLED_WHILE_WAITING, NULL);
    if (!transaction_is_pending(client))
        return;
    if (!store_put(&proxy->store, &client->branch.cancel,
                   make_hop_request(proxy, client, NULL, cancel, reason)))
        count_cause(proxy->counters, CAUSE_MESSAGE_MEMORY_FULL, NULL);
    /* Before a provisional response it could overtake the INVITE, so it waits for one. */
    if (client->state == TRANSACTION_PROCEEDING)
        send_cancel(proxy, client);
}

/* The ACK takes the INVITE's place: it is smaller, and has all that the next ACK needs. */
void client_acknowledge(struct proxy *proxy, struct transaction *client,
                        const struct sip_message *failure)
{
    struct text ack = make_hop_request(proxy, client, failure, NULL, TEXT(""));
    if (!ack.length)
        return;
    store_put(&proxy->store, &client->branch.request, ack);
    transport_send_text(proxy->transport, ack, &client->branch.downstream);
}

void client_acknowledge_once(struct proxy *proxy, struct transaction *client,
                             const struct sip_message *failure)
{
    struct text ack = make_hop_request(proxy, client, failure, NULL, TEXT(""));
    if (ack.length)
        transport_send_text(proxy->transport, ack, &client->branch.downstream);
}

static enum backoff backoff_of(const struct transaction *client)
{
    if (client->method == METHOD_INVITE)
        return BACKOFF_DOUBLE;
    return client->state == TRANSACTION_PROCEEDING ? BACKOFF_T2 : BACKOFF_UP_TO_T2;
}

/* The hop's TCP takes the request, and may never read it. A hop that has read it takes the datagram
 * for a copy. The deadline stays, so a hop that is silent on both is left no later. */
static void try_udp_if_silent(struct proxy *proxy, struct transaction *client)
{
    uint32_t time_left = client->deadline - (uint32_t)proxy->now;
    if (client->state == TRANSACTION_CALLING && !client->branch.is_cancelled &&
        send_again(proxy, client, TRANSPORT_UDP))
        count(proxy->counters, COUNTER_UDP_FALLBACKS);
    schedule_start(proxy, client, time_left, &client->branch.downstream);
}

void client_timer(struct proxy *proxy, struct transaction *client)
{
    bool is_invite = client->method == METHOD_INVITE;
    const struct hop *hop = &client->branch.downstream;
    if (client->state == TRANSACTION_CALLING && is_on_tcp_for_its_size(&client->branch))
        trouble_take_silence(proxy, client);
    if (schedule_has_run_out(proxy, client)) {
        if (is_invite && client->state == TRANSACTION_PROCEEDING) {
            count_cause(proxy->counters, CAUSE_RINGING_TIMEOUT, NULL);
            client_cancel(proxy, client, NULL, TEXT(""));
        } else {
            client_give_up(proxy, client, CAUSE_REQUEST_TIMEOUT);
        }
    } else if (is_on_tcp_for_its_size(&client->branch)) {
        try_udp_if_silent(proxy, client);
    } else if (client->state == TRANSACTION_CANCELLING) {
        schedule_retransmit(proxy, client, client->branch.cancel, hop, BACKOFF_UP_TO_T2);
    } else {
        schedule_retransmit(proxy, client, client->branch.request, hop, backoff_of(client));
    }
}
