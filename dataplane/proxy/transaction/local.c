/* Requests that start here: client transactions with no upstream half (RFC 3261 8.1). The note of
 * one that is a local request holds the local request's address. */
#include "proxy/internal.h"

struct transaction *local_create(struct proxy *proxy, const struct role *role,
                                 enum sip_method method, uint8_t shard)
{
    struct transaction *transaction =
        transaction_create(&proxy->transactions, random_number(proxy->random));
    if (transaction) {
        transaction->state = TRANSACTION_PARKED;
        transaction->is_local = true;
        transaction->role = role ? role->number : 0;
        transaction->method = (uint8_t)method;
        transaction->shard = shard;
    }
    return transaction;
}

void local_init(struct request *request, struct proxy *proxy, struct transaction *transaction,
                const struct sip_message *message)
{
    *request = (struct request){.proxy = proxy,
                                .role = proxy->roles[transaction->role],
                                .message = message,
                                .edit = &proxy->edit,
                                .transaction = transaction,
                                .uri = message->uri};
    if (!sip_addresses_read(message, HEADER_ROUTE, &request->routes.list))
        request->routes.list.count = 0;
    sip_edit_init(request->edit, message);
    sip_edit_remove_top_via(request->edit);
}

void local_send(struct request *request, enum cause cause)
{
    if (!cause)
        cause = request_send_local(request);
    if (cause)
        local_conclude(request->proxy, request->transaction, NULL, cause);
}

/* It is sent as it has been written, but for our Via and address. */
static void send_written(struct proxy *proxy, struct transaction *transaction, struct text request,
                         const struct routing *routing)
{
    struct branch *branch = &transaction->branch;
    branch->nonce = random_number(proxy->random);
    if (store_put(&proxy->store, &branch->request, request) &&
        routing_keep(proxy, branch, routing, NULL))
        routing_resume(proxy, transaction);
    else
        local_conclude(proxy, transaction, NULL, CAUSE_MESSAGE_MEMORY_FULL);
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
    struct transaction *transaction = local_create(
        proxy, NULL, is_probe ? METHOD_OPTIONS : METHOD_SUBSCRIBE, local_request->shard);
    if (!transaction) {
        finish_local_request(proxy, local_request, CAUSE_TRANSACTIONS_FULL);
        return;
    }
    void *address = local_request;
    if (!store_put(&proxy->store, &transaction->branch.note,
                   (struct text){(const char *)&address, sizeof address})) {
        transaction_free(&proxy->transactions, &proxy->store, transaction);
        finish_local_request(proxy, local_request, CAUSE_MESSAGE_MEMORY_FULL);
        return;
    }
    transaction->is_control_threads = true;
    transaction->branch.is_brief = is_probe;
    send_written(proxy, transaction, local_request_text(local_request), &local_request->routing);
}

static void report(struct proxy *proxy, const struct transaction *transaction,
                   const struct sip_message *response, enum cause cause)
{
    void *address;
    memcpy(&address, store_get(&proxy->store, transaction->branch.note, &proxy->scratch).data,
           sizeof address);
    struct local_request *local_request = address;
    if (response && response->text.length > LOCAL_REQUEST_SIZE_LIMIT) {
        cause = CAUSE_MESSAGE_TOO_LARGE;
    } else if (response) {
        local_request->length = (uint32_t)response->text.length;
        memcpy(local_request->text, response->text.data, local_request->length);
        local_request->neighbour = branch_destination(&transaction->branch);
    }
    finish_local_request(proxy, local_request, cause);
}

/* A hop that we have left for its silence has been counted as that. */
static bool is_news(const struct transaction *transaction, enum cause cause)
{
    return cause && !(transaction->is_detached && transaction->state == TRANSACTION_CALLING);
}

void local_conclude(struct proxy *proxy, struct transaction *transaction,
                    const struct sip_message *response, enum cause cause)
{
    if (transaction->is_control_threads)
        report(proxy, transaction, response, cause);
    else if (is_news(transaction, cause))
        count_cause(proxy->counters, cause, NULL);
    /* It stays for a while, to take the copies of the response. */
    server_finish(proxy, transaction, 500);
    if (response && response->status >= 300 && transaction->method == METHOD_INVITE)
        client_acknowledge(proxy, transaction, response);
}
