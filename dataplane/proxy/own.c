/* Requests that start here: client transactions with no upstream half (RFC 3261 8.1). The note of
 * one that is an errand holds the errand's address. */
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
                      const struct course *course)
{
    struct plan plan;
    enum cause cause = store_put(&proxy->store, &transaction->request, request)
                           ? plan_make(proxy, course, &plan)
                           : CAUSE_MESSAGE_MEMORY_FULL;
    if (cause)
        own_conclude(proxy, transaction, NULL, cause);
    else if (!plan.awaited)
        course_start(proxy, transaction, &plan);
    else if (!course_keep(proxy, transaction, course, &plan))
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

void proxy_return_errands(struct proxy *proxy)
{
    while (proxy->finished_errands) {
        struct errand *errand = proxy->finished_errands, *next = errand->next;
        if (!channel_send_event(proxy->channel,
                                &(struct worker_event){.kind = EVENT_ERRAND, .errand = errand}))
            return;
        proxy->finished_errands = next;
    }
}

static void finish_errand(struct proxy *proxy, struct errand *errand, enum cause cause)
{
    errand->cause = cause;
    errand->next = proxy->finished_errands;
    proxy->finished_errands = errand;
    proxy_return_errands(proxy);
}

void proxy_run_errand(struct proxy *proxy, struct errand *errand)
{
    bool is_probe = errand->kind == ERRAND_PROBE;
    struct transaction *transaction =
        own_create(proxy, is_probe ? METHOD_OPTIONS : METHOD_SUBSCRIBE, errand->shard);
    if (!transaction) {
        finish_errand(proxy, errand, CAUSE_TRANSACTIONS_FULL);
        return;
    }
    void *address = errand;
    if (!store_put(&proxy->store, &transaction->note,
                   (struct text){(const char *)&address, sizeof address})) {
        transaction_free(&proxy->transactions, &proxy->store, transaction);
        finish_errand(proxy, errand, CAUSE_MESSAGE_MEMORY_FULL);
        return;
    }
    transaction->is_errand = true;
    transaction->is_brief = is_probe;
    own_send_to_core(proxy, transaction, errand_text(errand), &errand->course);
}

static void report(struct proxy *proxy, const struct transaction *transaction,
                   const struct sip_message *response, enum cause cause)
{
    void *address;
    memcpy(&address, store_get(&proxy->store, transaction->note, &proxy->scratch).data,
           sizeof address);
    struct errand *errand = address;
    if (response && response->text.length > ERRAND_SIZE_LIMIT) {
        cause = CAUSE_MESSAGE_TOO_LARGE;
    } else if (response) {
        errand->length = (uint32_t)response->text.length;
        memcpy(errand->text, response->text.data, errand->length);
        errand->neighbour = transaction_destination(transaction);
    }
    finish_errand(proxy, errand, cause);
}

void own_conclude(struct proxy *proxy, struct transaction *transaction,
                  const struct sip_message *response, enum cause cause)
{
    if (transaction->is_errand)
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
