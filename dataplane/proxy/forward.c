/* Sending a request on: RFC 3261 16.6. */
#include "proxy/internal.h"
#include "proxy/routing/protection.h"
#include "proxy/routing/route.h"
#include "proxy/routing/trouble.h"

/* The most that we add to a message's head. It must still parse when we recall it. */
enum { ADDED_HEADERS = 16 };

static void count_hop(struct request *request)
{
    const struct sip_message *message = request->message;
    if (message->max_forwards < 0)
        PUT(sip_edit_append(request->edit), "Max-Forwards: 70\r\n");
    else
        put_number(sip_edit_replace(request->edit, sip_value(message, HEADER_MAX_FORWARDS)),
                   (uint64_t)message->max_forwards - 1);
}

/* Returns where the transport's name is still to be written, or NULL if the edits are full. */
static char *add_via(struct request *request, struct branch_id id)
{
    struct builder *out = sip_edit_prepend(request->edit, HEADER_VIA);
    PUT(out, "Via: SIP/2.0/");
    char *transport = builder_claim(out, strlen("UDP"));
    PUT(out, " ");
    put_text(out, request->self.name);
    PUT(out, ";branch=");
    put_branch(out, id);
    if (!request->target.is_flow && request->proxy->policy->overload.feedback)
        PUT(out, SIP_OVERLOAD_OFFER);
    PUT(out, "\r\n");
    return transport;
}

/* RFC 3261 18.1.1. An ACK has no transaction to fall back in, so it heeds earlier refusals. */
static void choose_transport(struct request *request, size_t size)
{
    enum { UDP_SIZE_LIMIT = 1300 };
    struct proxy *proxy = request->proxy;
    struct hop *target = &request->target;
    bool is_large = size > UDP_SIZE_LIMIT && proxy->policy->large_requests == LARGE_REQUESTS_TCP;
    bool is_open =
        target->transport == TRANSPORT_UDP ? is_large : request->message->method == METHOD_ACK;
    if (!request->may_switch || !is_open)
        return;
    bool is_barred =
        transport_was_refused(proxy->transport, target) || trouble_bars_tcp(proxy, target);
    target->transport = is_barred ? TRANSPORT_UDP : TRANSPORT_TCP;
}

/* Of a request that asks for it, every attempt is protected. An emergency goes in any case. */
static enum cause check_protection(struct request *request)
{
    const struct hop *target = &request->target;
    bool goes_inward = !target->is_flow && target->realm < REALM_FIRST_PEER;
    if (!request_asks_for_protection(request, goes_inward) || request->is_emergency)
        return CAUSE_NONE;
    if (request->has_routing)
        return candidates_demand_protection(&request->hops);
    return hop_is_protected(request->proxy, target) ? CAUSE_NONE : CAUSE_SECURE_ROUTE_MISSING;
}

enum cause request_write(struct request *request, struct branch_id id, struct outgoing *outgoing)
{
    char *transport = add_via(request, id);
    size_t size = sip_edit_size(request->edit);
    if (!size || size > TRANSPORT_SIZE_LIMIT)
        return CAUSE_MESSAGE_TOO_LARGE;
    if (!transport_open(request->proxy->transport, size + SIP_PADDING, outgoing))
        return CAUSE_BUFFERS_EXHAUSTED;
    choose_transport(request, size);
    via_name_transport(transport, request->target.transport);
    outgoing->builder.length = sip_edit_write(request->edit, outgoing->builder.data);
    if (request->proxy->rule_trace)
        rule_trace_conclude(request->proxy->rule_trace, request->edit);
    return CAUSE_NONE;
}

enum cause request_keep(const struct request *request, struct branch *branch,
                        struct outgoing *outgoing)
{
    if (!store_put(&request->proxy->store, &branch->request, builder_text(&outgoing->builder))) {
        transport_abandon(outgoing);
        return CAUSE_MESSAGE_MEMORY_FULL;
    }
    branch->downstream = request->target;
    branch->may_fall_back = request->may_switch;
    branch->was_resent = false;
    return CAUSE_NONE;
}

static enum cause write_onward(struct request *request, struct branch_id id,
                               struct outgoing *outgoing)
{
    enum cause cause = request_write(request, id, outgoing);
    if (!cause && request->offers_feedback)
        feedback_finish_request(request->proxy, &outgoing->builder);
    return cause;
}

/* RFC 3261 16.11: the ACK for a 2xx has no transaction, and its copies get one branch. */
static enum cause forward_ack(struct request *request)
{
    struct outgoing outgoing;
    struct branch_id id = {.nonce = signer_disguise(&request->proxy->signer, ~request->key)};
    enum cause cause = write_onward(request, id, &outgoing);
    if (cause)
        return cause;
    throttle_holds_back(request->proxy, &request->target, NULL);
    transport_send(request->proxy->transport, &outgoing, &request->target);
    return CAUSE_NONE;
}

/* The request has its transaction, whose inline branch is free. */
static enum cause start_branch(struct request *request, struct transaction *transaction)
{
    struct proxy *proxy = request->proxy;
    struct branch *branch = &transaction->branch;
    struct outgoing outgoing;
    assert(transaction->state == TRANSACTION_PARKED);
    if (transaction->is_cancelled)
        return transaction->cause ? transaction->cause : CAUSE_CANCELLED_WHILE_WAITING;
    branch->nonce = random_number(proxy->random);
    if (request->flow) {
        transaction->flow = request->flow->id;
        transaction->shard = request->flow->shard;
    }
    enum cause cause = write_onward(request, transaction_branch_id(transaction), &outgoing);
    if (!cause)
        cause = request_keep(request, branch, &outgoing);
    if (cause)
        return cause;
    if (request->has_routing && !routing_keep(proxy, branch, &request->routing, &request->hops)) {
        transport_abandon(&outgoing);
        return CAUSE_MESSAGE_MEMORY_FULL;
    }
    answer_trying(request);
    if (request->has_routing && request->hops.awaited) {
        transport_abandon(&outgoing);
        routing_resume(proxy, transaction);
    } else {
        client_start(proxy, transaction, &outgoing);
    }
    return CAUSE_NONE;
}

static enum cause write_route(struct request *request)
{
    if (!request->self.name.length)
        return CAUSE_NEXT_HOP_UNUSABLE;
    enum cause cause = check_protection(request);
    if (cause)
        return cause;
    if (request->has_routing)
        routing_write_route(request);
    route_write(request);
    return CAUSE_NONE;
}

enum cause request_send_local(struct request *request)
{
    enum cause cause = write_route(request);
    return cause ? cause : start_branch(request, request->transaction);
}

static enum cause send_on(struct request *request)
{
    if (request->message->method != METHOD_ACK) {
        request_transaction(request);
    } else if (request->has_routing && request->hops.awaited) { /* it needs a place to wait in */
        enum cause cause = admission_judge_waiting_ack(request);
        if (cause)
            return cause;
        request->transaction = local_create(request->proxy, request->role, METHOD_ACK, 0);
    } else {
        return forward_ack(request);
    }
    return request->transaction ? start_branch(request, request->transaction)
                                : CAUSE_TRANSACTIONS_FULL;
}

enum cause request_forward(struct request *request)
{
    if (request->message->head.line_count > SIP_HEADER_LIMIT - ADDED_HEADERS)
        return CAUSE_TOO_MANY_HEADERS;
    request_meets(request, "routing (RFC 3261 16.4, 16.6)");
    enum cause cause = write_route(request);
    if (cause)
        return cause;
    request_meets(request, "forwarding (RFC 3261 16.6)");
    count_hop(request);
    sip_edit_state_length(request->edit, request->message->body.length);
    sip_edit_stamp(request->edit, request->stamp);
    cause = send_on(request);
    if (!cause)
        count(request->proxy->counters, COUNTER_REQUESTS_FORWARDED);
    return cause;
}
