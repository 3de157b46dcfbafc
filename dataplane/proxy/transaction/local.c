/* Requests that start here: client transactions with no upstream half (RFC 3261 8.1). The note of
 * one that is a local request holds the local request's address. */
#include "proxy/internal.h"

struct transaction *own_create(struct proxy *proxy, enum sip_method method, uint8_t shard)
{
    struct transaction *transaction =
        transaction_create(&proxy->transactions, random_number(proxy->random));
    if (transaction) {
        transaction->state = TRANSACTION_PARKED;
        transaction->is_own = true;
        transaction->method = (uint8_t)method;
        transaction->shard = shard;
        transaction->nonce = random_number(proxy->random);
    }
    return transaction;
}

void own_send_to_core(struct proxy *proxy, struct transaction *transaction, struct text request,
                      const struct routing *routing)
{
    struct candidate_hops hops;
    enum cause cause = store_put(&proxy->store, &transaction->request, request)
                           ? candidates_make(proxy, routing, &hops)
                           : CAUSE_MESSAGE_MEMORY_FULL;
    if (cause)
        own_conclude(proxy, transaction, NULL, cause);
    else if (!hops.awaited)
        routing_start(proxy, transaction, &hops);
    else if (!routing_keep(proxy, transaction, routing, &hops))
        own_conclude(proxy, transaction, NULL, CAUSE_MESSAGE_MEMORY_FULL);
}

void own_send(struct request *request, struct transaction *transaction)
{
    struct proxy *proxy = request->proxy;
    struct outgoing outgoing;
    request->edit = &proxy->edit;
    sip_edit_init(request->edit, request->message);
    sip_edit_remove_top_via(request->edit);
    enum cause cause = request_write(request, transaction_branch(transaction), &outgoing);
    if (cause || (cause = request_keep(request, transaction, &outgoing)))
        own_conclude(proxy, transaction, NULL, cause);
    else
        client_start(proxy, transaction, &outgoing);
}

void proxy_return_local_requests(struct proxy *proxy)
{
    while (proxy->finished_local_requests) {
        struct local_request *local_request = proxy->finished_local_requests,
                             *next = local_request->next;
        if (!channel_send_event(proxy->channel,
                                &(struct worker_event){.kind = EVENT_LOCAL_REQUEST,
                                                       .local_request = local_request}))
            return;
        proxy->finished_local_requests = next;
    }
}

static void finish_local_request(struct proxy *proxy, struct local_request *local_request,
                                 enum cause cause)
{
    local_request->cause = cause;
    local_request->next = proxy->finished_local_requests;
    proxy->finished_local_requests = local_request;
    proxy_return_local_requests(proxy);
}

void proxy_run_local_request(struct proxy *proxy, struct local_request *local_request)
{
    bool is_probe = local_request->kind == LOCAL_REQUEST_PROBE;
    struct transaction *transaction =
        own_create(proxy, is_probe ? METHOD_OPTIONS : METHOD_SUBSCRIBE, local_request->shard);
    if (!transaction) {
        finish_local_request(proxy, local_request, CAUSE_TRANSACTIONS_FULL);
        return;
    }
    void *address = local_request;
    if (!store_put(&proxy->store, &transaction->note,
                   (struct text){(const char *)&address, sizeof address})) {
        transaction_free(&proxy->transactions, &proxy->store, transaction);
        finish_local_request(proxy, local_request, CAUSE_MESSAGE_MEMORY_FULL);
        return;
    }
    transaction->is_local_request = true;
    transaction->is_brief = is_probe;
    own_send_to_core(proxy, transaction, local_request_text(local_request),
                     &local_request->routing);
}

static void report(struct proxy *proxy, const struct transaction *transaction,
                   const struct sip_message *response, enum cause cause)
{
    void *address;
    memcpy(&address, store_get(&proxy->store, transaction->note, &proxy->scratch).data,
           sizeof address);
    struct local_request *local_request = address;
    if (response && response->text.length > LOCAL_REQUEST_SIZE_LIMIT) {
        cause = CAUSE_MESSAGE_TOO_LARGE;
    } else if (response) {
        local_request->length = (uint32_t)response->text.length;
        memcpy(local_request->text, response->text.data, local_request->length);
        local_request->neighbour = transaction_destination(transaction);
    }
    finish_local_request(proxy, local_request, cause);
}

void own_conclude(struct proxy *proxy, struct transaction *transaction,
                  const struct sip_message *response, enum cause cause)
{
    if (transaction->is_local_request)
        report(proxy, transaction, response, cause);
    else if (cause)
        count_cause(proxy->counters, cause, NULL);
    if (transaction->method == METHOD_BYE && !transaction->is_border)
        proxy->role->concluded(proxy->role, transaction);
    /* It stays for a while, to take the copies of the response. */
    server_finish(proxy, transaction, 500);
    if (response && response->status >= 300 && transaction->method == METHOD_INVITE)
        client_acknowledge(proxy, transaction, response);
}

/* The two halves part: the one downstream goes on as our own until it has been cancelled. */
void proxy_abort(struct proxy *proxy, struct transaction *invite, enum cause cause,
                 struct text reason)
{
    struct transaction *lower = invite, *upper = invite;
    if (transaction_is_pending(invite) && !invite->cancelled) {
        upper = own_create(proxy, METHOD_INVITE, invite->shard);
        if (reason.length)
            client_cancel(proxy, lower, NULL, reason);
        if (!upper)
            return; /* the caller gets the 487 */
        dialogs_end_early(&proxy->dialogs, lower, 0);
        call_let_go(&proxy->calls, &lower->call);
        transactions_swap_keys(&proxy->transactions, upper, lower);
        store_put(&proxy->store, &upper->request,
                  store_get(&proxy->store, lower->request, &proxy->scratch));
        upper->notes_withheld = lower->notes_withheld &&
                                store_put(&proxy->store, &upper->note,
                                          store_get(&proxy->store, lower->note, &proxy->scratch));
        upper->upstream = lower->upstream;
        upper->downstream = lower->downstream;
        upper->flow = lower->flow;
        upper->is_initial = lower->is_initial;
        upper->is_own = false;
        lower->is_own = true;
    } else if (invite->state != TRANSACTION_RESOLVING) {
        return;
    }
    answer_failure(proxy, upper, cause);
}

void proxy_cancel(struct proxy *proxy, struct transaction *invite, struct text reason)
{
    client_cancel(proxy, invite, NULL, reason);
}
