/* The newest branch is always made inline. One that has to outlast that place is detached into an
 * object of its own. With a `parent` its responses still count; without, we only see it to its end.
 */
#include "proxy/transaction/fork.h"

#include "proxy/internal.h"
#include "proxy/routing/route.h"

#define COMPLETED_ELSEWHERE "Reason: SIP;cause=200;text=\"Call completed elsewhere\"\r\n"

enum cause fork_allow(struct request *request)
{
    enum cause cause = request_keep_received(request);
    if (!cause)
        request->transaction->may_fork = true;
    return cause;
}

enum cause fork_in_parallel(struct request *request)
{
    enum cause cause = fork_allow(request);
    if (!cause && request->transaction->branch_count + 1 < BRANCH_LIMIT)
        request->transaction->awaits_branch = true;
    return cause;
}

static bool copy_text(struct proxy *proxy, struct stored *to, struct stored from)
{
    *to = (struct stored){0};
    return store_put(&proxy->store, to, store_get(&proxy->store, from, &proxy->spare));
}

/* The copy takes the CANCEL and the timer, and none of the candidates. NULL if there is no room. */
static struct transaction *detach(struct proxy *proxy, struct transaction *client)
{
    struct branch *branch = &client->branch;
    struct transaction *detached = transaction_create(&proxy->transactions, branch->nonce);
    if (!detached) {
        count_cause(proxy->counters, CAUSE_TRANSACTIONS_FULL, NULL);
        return NULL;
    }
    detached->state = client->state;
    detached->is_local = detached->is_detached = true;
    detached->is_initial = client->is_initial;
    detached->method = client->method;
    detached->shard = client->shard;
    detached->role = client->role;
    detached->marks = client->marks;
    detached->flow = client->flow;
    detached->payer = client->payer;
    detached->upstream = client->upstream;
    detached->branch = *branch;
    detached->branch.hops = detached->branch.cancel = (struct stored){0};
    bool has_request = copy_text(proxy, &detached->branch.request, branch->request);
    if (!copy_text(proxy, &detached->branch.note, branch->note) || !has_request) {
        count_cause(proxy->counters, CAUSE_MESSAGE_MEMORY_FULL, NULL);
        transaction_free(&proxy->transactions, &proxy->store, detached);
        return NULL;
    }
    detached->branch.cancel = branch->cancel;
    branch->cancel = (struct stored){0};
    branch->nonce = 0;
    detached->deadline = client->deadline;
    detached->interval = client->interval;
    if (client->timer.link)
        timer_start(&proxy->transactions.wheel, &detached->timer, client->timer.deadline);
    timer_stop(&client->timer);
    return detached;
}

void fork_leave_hop(struct proxy *proxy, struct transaction *client,
                    const struct sip_message *failure)
{
    if (client->method != METHOD_INVITE)
        return;
    struct transaction *left = detach(proxy, client);
    if (!left) {
        if (failure)
            client_acknowledge_once(proxy, client, failure);
    } else if (failure) {
        local_conclude(proxy, left, failure, CAUSE_NONE);
    } else { /* if the hop is only slow, it gets a CANCEL as soon as it responds */
        client_cancel(proxy, left, NULL, TEXT(""));
        schedule_start(proxy, left,
                       timers_transaction(proxy_timers(proxy, &left->branch.downstream)), NULL);
    }
}

static void clear_inline(struct proxy *proxy, struct transaction *transaction)
{
    struct branch *branch = &transaction->branch;
    timer_stop(&transaction->timer);
    store_drop(&proxy->store, &branch->request);
    store_drop(&proxy->store, &branch->cancel);
    store_drop(&proxy->store, &branch->hops);
    store_drop(&proxy->store, &branch->note);
    *branch = (struct branch){0};
    transaction->state = TRANSACTION_FORKED;
}

static bool has_inline_branch(const struct transaction *transaction)
{
    return transaction->state == TRANSACTION_RESOLVING || transaction_is_pending(transaction);
}

/* False, with nothing changed, if there is no room. */
static bool move_out(struct proxy *proxy, struct transaction *transaction)
{
    struct transaction *child = detach(proxy, transaction);
    if (!child)
        return false;
    child->branch.hops = transaction->branch.hops;
    transaction->branch.hops = (struct stored){0};
    child->parent = transaction->index;
    child->next_branch = transaction->next_branch;
    transaction->next_branch = child->index;
    clear_inline(proxy, transaction);
    return true;
}

static struct transaction *next_child(const struct proxy *proxy, const struct transaction *before)
{
    return transaction_at(&proxy->transactions, before->next_branch);
}

bool fork_has_open_child(const struct proxy *proxy, const struct transaction *transaction)
{
    for (const struct transaction *child = transaction; (child = next_child(proxy, child));)
        if (!transaction_is_final(child))
            return true;
    return false;
}

void fork_add_branch(struct proxy *proxy, struct transaction *transaction)
{
    transaction->awaits_branch = false;
    if (has_inline_branch(transaction) && !move_out(proxy, transaction))
        return;
    assert(transaction->state == TRANSACTION_FORKED);
    struct origin origin;
    struct sip_message message;
    struct request request;
    sip_parse(proxy->scanner, transaction_received(proxy, transaction, &origin, &proxy->received),
              &message);
    request_init(&request, proxy, &message, &origin);
    route_read(&request);
    request.role = proxy->roles[transaction->role];
    request.key = transaction->key;
    request.transaction = transaction;
    transaction->state = TRANSACTION_PARKED;
    transaction->branch_count++;
    request_conclude(&request, request.role->request(&request));
}

void fork_cancel(struct proxy *proxy, struct transaction *transaction,
                 const struct sip_message *cancel, struct text reason)
{
    transaction->is_cancelled = true;
    for (struct transaction *child = transaction; (child = next_child(proxy, child));)
        client_cancel(proxy, child, cancel, reason);
    if (has_inline_branch(transaction))
        client_cancel(proxy, transaction, cancel, reason);
}

void fork_close(struct proxy *proxy, struct transaction *transaction)
{
    struct text reason =
        transaction->state == TRANSACTION_ACCEPTED ? TEXT(COMPLETED_ELSEWHERE) : TEXT("");
    store_drop(&proxy->store, &transaction->best);
    if (transaction->method == METHOD_INVITE)
        fork_cancel(proxy, transaction, NULL, reason);
}

void fork_make_way(struct proxy *proxy, struct transaction *transaction)
{
    if (has_inline_branch(transaction) && !move_out(proxy, transaction))
        clear_inline(proxy, transaction);
}

static bool is_challenge(unsigned status)
{
    return status == 401 || status == 407;
}

/* 16.7 step 6. Lower is better: a 6xx, and then the lowest class. Within a class, first what tells
 * the sender how to try again, and last what is only our own. */
static unsigned rank_of(unsigned status, enum cause cause)
{
    bool helps = is_challenge(status) || status == 415 || status == 420 || status == 484;
    unsigned class = status >= 600 ? 0 : status / 100;
    if (cause)
        return class * 3 + 2;
    return class * 3 + !helps;
}

/* 16.7 step 7: the best response gets the challenges of the others. */
static void add_challenges(struct proxy *proxy, struct transaction *transaction,
                           const struct builder *written)
{
    struct sip_message best, other;
    struct builder out = {.data = proxy->scratch.data, .capacity = TRANSPORT_SIZE_LIMIT};
    struct text text = store_get(&proxy->store, transaction->best, &proxy->spare);
    if (sip_parse(proxy->scanner, text, &best) ||
        sip_parse(proxy->scanner, builder_text(written), &other))
        return;
    put_text(&out, (struct text){text.data, best.head.headers_end});
    sip_put_headers(&out, &other, HEADERS(WWW_AUTHENTICATE) | HEADERS(PROXY_AUTHENTICATE));
    put_text(&out, text_skip(text, best.head.headers_end));
    if (!out.overflowed && !store_put(&proxy->store, &transaction->best, builder_text(&out)))
        count_cause(proxy->counters, CAUSE_MESSAGE_MEMORY_FULL, NULL);
}

static void weigh(struct proxy *proxy, struct transaction *transaction, enum cause cause,
                  unsigned status, const struct outgoing *outgoing)
{
    bool has_best = transaction->best.first;
    if (has_best && !outgoing)
        return;
    if (has_best && is_challenge(transaction->best_status) && is_challenge(status)) {
        add_challenges(proxy, transaction, &outgoing->builder);
        return;
    }
    if (has_best &&
        rank_of(status, cause) >= rank_of(transaction->best_status, transaction->best_cause))
        return;
    transaction->best_status = (uint16_t)status;
    transaction->best_cause = (uint16_t)cause;
    if (outgoing && !outgoing->builder.overflowed &&
        !store_put(&proxy->store, &transaction->best, builder_text(&outgoing->builder)))
        count_cause(proxy->counters, CAUSE_MESSAGE_MEMORY_FULL, NULL);
}

static void send_best(struct proxy *proxy, struct transaction *transaction)
{
    struct text best = store_get(&proxy->store, transaction->best, &proxy->scratch);
    struct outgoing outgoing;
    transaction->cause = transaction->best_cause;
    if (!best.length || !transport_open(proxy->transport, best.length, &outgoing)) {
        server_finish(proxy, transaction, transaction->best_status);
        return;
    }
    put_text(&outgoing.builder, best);
    server_respond(proxy, transaction, transaction->best_status, &outgoing, NULL);
}

static void end_branch(struct proxy *proxy, struct transaction *client,
                       const struct branch_failure *failure)
{
    if (client->parent) {
        local_conclude(proxy, client, failure->response, CAUSE_NONE);
        return;
    }
    if (failure->response || client->state == TRANSACTION_CALLING)
        fork_leave_hop(proxy, client, failure->response);
    clear_inline(proxy, client);
}

void fork_take_failure(struct proxy *proxy, struct transaction *client,
                       const struct branch_failure *failure, unsigned status,
                       struct outgoing *outgoing)
{
    struct transaction *transaction = transaction_of_client(proxy, client);
    struct role *role = proxy->roles[transaction->role];
    if (!transaction_is_final(transaction))
        weigh(proxy, transaction, failure->cause, status, outgoing);
    if (outgoing)
        transport_abandon(outgoing);
    end_branch(proxy, client, failure);
    if (status >= 600 && !transaction->is_cancelled && transaction->method == METHOD_INVITE)
        fork_cancel(proxy, transaction, NULL, TEXT(""));
    transaction->is_cancelled |= status >= 600;
    transaction->awaits_branch &= !transaction->is_cancelled;
    if (transaction->state != TRANSACTION_FORKED || transaction->awaits_branch ||
        fork_has_open_child(proxy, transaction))
        return;
    bool has_room = !transaction->is_cancelled && transaction->branch_count + 1 < BRANCH_LIMIT;
    if (!has_room || !role->wants_branch || !role->wants_branch(role, transaction, failure)) {
        send_best(proxy, transaction);
        return;
    }
    count(proxy->counters, COUNTER_FAILOVERS);
    store_drop(&proxy->store, &transaction->response);
    fork_add_branch(proxy, transaction);
}

/* Returns false if there is no room for it to go on by itself. */
static bool cancel_apart(struct proxy *proxy, struct transaction *client, struct text reason)
{
    if (reason.length)
        client_cancel(proxy, client, NULL, reason);
    return detach(proxy, client);
}

/* Where several branches are open, the caller gets the best of their responses to the CANCEL. */
void proxy_abort(struct proxy *proxy, struct transaction *invite, enum cause cause,
                 struct text reason)
{
    if (invite->is_cancelled || transaction_is_final(invite))
        return;
    if (invite->state == TRANSACTION_PARKED)
        invite->cause = (uint16_t)cause;
    if (invite->state == TRANSACTION_PARKED || fork_has_open_child(proxy, invite)) {
        fork_cancel(proxy, invite, NULL, reason);
        return;
    }
    invite->is_cancelled = true;
    invite->may_fork = false;
    if (invite->state == TRANSACTION_RESOLVING || cancel_apart(proxy, invite, reason))
        answer_failure(proxy, invite, cause, NULL);
}
