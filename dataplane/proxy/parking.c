#include "proxy/internal.h"
#include "proxy/routing/route.h"

enum parked_kind { PARKED_REQUEST, PARKED_RESPONSE, PARKED_FINAL_RESPONSE, PARKED_BRANCH };

struct parked {
    uint32_t next;
    uint32_t transaction; /* 0 for an ACK or a response */
    uint64_t identity;    /* that transaction's key, or a branch's nonce */
    const struct rule *rule;
    const struct sip_message *message; /* the caller's, or that of `kept`; or NULL */
    uint32_t kept;
    struct stored text; /* where there is no `message` */
    struct stored progress;
    uint8_t kind; /* enum parked_kind */
    uint8_t role;
};

struct kept_message {
    struct sip_message message;
    char text[KEPT_SIZE_LIMIT + SIP_PADDING];
};

/* The parts of `progress`. Those from PART_URI on are empty unless a rule has changed them. */
enum { PART_PLAIN, PART_EDITS, PART_ROLE, PART_URI, PART_ROUTES, PART_ROUTING, PART_COUNT };

struct request_progress {
    struct origin origin;
    uint64_t key;
    struct hop target;
    struct own_uri self; /* a view of one of the proxy's names */
    struct flow_id flow;
    unsigned first_route;
    bool has_rewritten_routes;
    bool may_switch;
    bool is_emergency;
};

struct routing_progress {
    struct candidate_hops hops;
    struct routing routing;
};

/* Parts that are written one after the other. */
struct parts {
    struct builder out;
    struct text texts[PART_COUNT];
    size_t start;
};

/* Only so many may wait for names, so the pool has no more room than is left for those. */
static uint32_t level_of(const struct ledger *ledger)
{
    const struct proxy *proxy = CONTAINER_OF(ledger, struct proxy, parking.ledger);
    uint32_t used = pool_used(&proxy->parking.pool);
    uint32_t by_names = ledger->terms.ordinary_mark - WAITER_LIMIT + proxy->hops.waiting;
    return used > by_names ? used : by_names;
}

bool parking_init(struct parking *parking, struct shares *shares)
{
    if (!pool_init(&parking->pool, PARKED_LIMIT, sizeof(struct parked)) ||
        !pool_init(&parking->kept, KEPT_LIMIT, sizeof(struct kept_message)))
        return false;
    pool_poison_from(&parking->kept, 0);
    pool_poison_from(&parking->pool, 0);
    /* The marks are below what calls alone may park. REGISTERs have their share of the queries. */
    return ledger_open(&parking->ledger, shares,
                       (struct ledger_terms){.level = level_of,
                                             .capacity = PARKED_LIMIT,
                                             .methods = ALL_METHODS & ~(1U << METHOD_REGISTER),
                                             .when_full = CAUSE_CONTROL_BUSY,
                                             .ordinary_mark = PARKED_LIMIT / 4 * 3,
                                             .strangers_mark = PARKED_LIMIT / 4 * 3,
                                             .uncharged = WAITER_LIMIT / 2});
}

void parking_destroy(struct parking *parking)
{
    ledger_close(&parking->ledger);
    pool_destroy(&parking->kept);
    pool_destroy(&parking->pool);
}

static struct parked *parked_at(const struct proxy *proxy, uint32_t index)
{
    return pool_at(&proxy->parking.pool, index);
}

static void release(struct proxy *proxy, uint32_t index)
{
    struct parked *parked = parked_at(proxy, index);
    if (parked->kept)
        pool_give(&proxy->parking.kept, parked->kept);
    store_drop(&proxy->store, &parked->text);
    store_drop(&proxy->store, &parked->progress);
    ledger_give(&proxy->parking.ledger, &proxy->parking.pool, index);
}

static void enqueue(struct proxy *proxy, struct parking_queue *queue, uint32_t index)
{
    if (!queue->count++) {
        queue->first = queue->last = index;
    } else if (queue->is_resuming) {
        parked_at(proxy, index)->next = queue->first;
        queue->first = index;
    } else {
        parked_at(proxy, queue->last)->next = index;
        queue->last = index;
    }
}

static uint32_t dequeue(struct proxy *proxy, struct parking_queue *queue)
{
    assert(queue->count);
    uint32_t index = queue->first;
    queue->first = parked_at(proxy, index)->next;
    queue->count--;
    return index;
}

static bool has_text(struct proxy *proxy, const struct parked *parked, struct text text)
{
    if (parked->message)
        return text_equal(parked->message->text, text);
    return store_length(&proxy->store, parked->text) == text.length &&
           text_equal(store_get(&proxy->store, parked->text, &proxy->spare), text);
}

static bool has_copy(struct proxy *proxy, const struct parking_queue *queue, struct text text)
{
    for (uint32_t index = queue->first; index; index = parked_at(proxy, index)->next)
        if (has_text(proxy, parked_at(proxy, index), text))
            return true;
    return false;
}

/* False if the store is full. */
static bool keep(struct proxy *proxy, struct parked *parked, const struct sip_message *message)
{
    struct pool *pool = &proxy->parking.kept;
    if (message->text.length <= KEPT_SIZE_LIMIT)
        parked->kept = pool_take(pool);
    if (!parked->kept)
        return store_put(&proxy->store, &parked->text, message->text);
    struct kept_message *kept = pool_at(pool, parked->kept);
    sip_message_copy(&kept->message, kept->text, message);
    parked->message = &kept->message;
    return true;
}

static void end_part(struct parts *parts, size_t part)
{
    parts->texts[part] = text_skip(builder_text(&parts->out), parts->start);
    parts->start = parts->out.length;
}

static void start_parts(struct parts *parts, struct proxy *proxy, const struct role *role,
                        const struct rule_run *run, struct sip_edit *edit)
{
    *parts = (struct parts){.out = {.data = proxy->spare.data, .capacity = SIP_SIZE_LIMIT}};
    sip_edit_save(edit, &parts->out);
    end_part(parts, PART_EDITS);
    if (role->save)
        role->save(run->context, &parts->out);
    end_part(parts, PART_ROLE);
}

/* `entry` has its kind, role, transaction and identity, and the caller's copy if there is one. */
static enum cause park(struct proxy *proxy, struct parking_queue *queue, struct rule_run *run,
                       struct parked entry, const struct sip_message *message,
                       const struct parts *parts)
{
    if (parts->out.overflowed)
        return CAUSE_MESSAGE_TOO_LARGE;
    uint32_t index = ledger_take(&proxy->parking.ledger, &proxy->parking.pool);
    if (!index)
        return CAUSE_CONTROL_BUSY;
    struct parked *parked = parked_at(proxy, index);
    *parked = entry;
    enum cause cause = store_put_fields(&proxy->store, &parked->progress, parts->texts, PART_COUNT,
                                        SIP_SIZE_LIMIT);
    if (!cause && !parked->message && !keep(proxy, parked, message))
        cause = CAUSE_MESSAGE_MEMORY_FULL;
    if (cause) {
        release(proxy, index);
        return cause;
    }
    enqueue(proxy, queue, index);
    run->parked = &parked->rule;
    return CAUSE_NONE;
}

enum cause park_copied_request(struct request *request, struct parking_queue *queue,
                               const struct sip_message *copy)
{
    struct proxy *proxy = request->proxy;
    const struct transaction *transaction = request->transaction;
    struct parked entry = {.kind = PARKED_REQUEST, .role = request->role->number, .message = copy};
    assert(transaction ? transaction->state == TRANSACTION_PARKED
                       : request->message->method == METHOD_ACK);
    if (transaction) {
        entry.transaction = transaction->index;
        entry.identity = transaction->key;
    } else if (has_copy(proxy, queue, request->message->text)) {
        return CAUSE_NONE;
    }

    struct request_progress progress = {.origin = request->origin,
                                        .key = request->key,
                                        .target = request->target,
                                        .self = request->self,
                                        .first_route = request->routes.first,
                                        .has_rewritten_routes = request->routes.rewritten,
                                        .may_switch = request->may_switch,
                                        .is_emergency = request->is_emergency};
    if (request->flow)
        progress.flow = request->flow->id;
    struct parts parts;
    start_parts(&parts, proxy, request->role, &request->run, request->edit);
    parts.texts[PART_PLAIN] = BYTES_OF(progress);
    if (request->uri.text.data != request->message->uri.text.data)
        parts.texts[PART_URI] = request->uri.text;
    if (request->routes.rewritten)
        route_put_remaining(&parts.out, &request->routes);
    end_part(&parts, PART_ROUTES);
    struct routing_progress routing;
    if (request->has_routing) {
        routing = (struct routing_progress){request->hops, request->routing};
        parts.texts[PART_ROUTING] = BYTES_OF(routing);
    }
    return park(proxy, queue, &request->run, entry, request->message, &parts);
}

enum cause park_request(struct request *request, struct parking_queue *queue)
{
    return park_copied_request(request, queue, NULL);
}

static enum cause park_any_response(struct response *response, struct parking_queue *queue,
                                    enum parked_kind kind, const struct sip_message *copy)
{
    struct proxy *proxy = response->proxy;
    struct parked entry = {.kind = (uint8_t)kind, .role = response->role->number, .message = copy};
    if (kind == PARKED_RESPONSE && has_copy(proxy, queue, response->message->text))
        return CAUSE_NONE;
    struct parts parts;
    start_parts(&parts, proxy, response->role, &response->run, response->edit);
    parts.texts[PART_PLAIN] = BYTES_OF(response->rewrites_vias);
    return park(proxy, queue, &response->run, entry, response->message, &parts);
}

enum cause park_response(struct response *response, struct parking_queue *queue)
{
    struct transaction *client = response_client(response);
    enum cause cause = park_any_response(response, queue, PARKED_RESPONSE, NULL);
    /* The hop has answered, so it is neither sent the request again nor given up for another. */
    if (!cause && client->state == TRANSACTION_CALLING)
        client_provisional(response->proxy, client, 100);
    return cause;
}

enum cause park_final_response(struct response *response, struct parking_queue *queue,
                               const struct sip_message *copy)
{
    struct transaction *client = response_client(response);
    enum cause cause = park_any_response(response, queue, PARKED_FINAL_RESPONSE, copy);
    if (!cause) {
        timer_stop(&client->timer);
        client->state = TRANSACTION_PARKED;
    }
    return cause;
}

enum cause park_branch(struct proxy *proxy, struct transaction *client, struct parking_queue *queue)
{
    uint32_t index = ledger_take(&proxy->parking.ledger, &proxy->parking.pool);
    if (!index)
        return CAUSE_NAMES_BUSY;
    *parked_at(proxy, index) = (struct parked){
        .kind = PARKED_BRANCH, .transaction = client->index, .identity = client->branch.nonce};
    enqueue(proxy, queue, index);
    client->state = TRANSACTION_RESOLVING;
    return CAUSE_NONE;
}

static void restore_run(struct rule_run *run, const struct parked *parked, const struct text *parts,
                        const void *answer)
{
    assert(parked->rule);
    run->next = parked->rule;
    run->saved = parts[PART_ROLE];
    run->answer = answer;
}

static void restore_target(struct request *request, const struct request_progress *progress,
                           const struct text *parts)
{
    route_read(request);
    if (progress->has_rewritten_routes)
        route_replace(request, parts[PART_ROUTES]);
    else
        request->routes.first = progress->first_route;
    if (parts[PART_URI].length)
        sip_uri_parse(parts[PART_URI], &request->uri);
    request->target = progress->target;
    request->self = progress->self;
    request->may_switch = progress->may_switch;
    request->is_emergency = progress->is_emergency;
    request->flow = flow_find(request->proxy->flows, progress->flow);
    request->has_routing = parts[PART_ROUTING].length;
    if (request->has_routing) {
        const char *saved = parts[PART_ROUTING].data;
        memcpy(&request->hops, saved + offsetof(struct routing_progress, hops),
               sizeof request->hops);
        memcpy(&request->routing, saved + offsetof(struct routing_progress, routing),
               sizeof request->routing);
    }
}

static void resume_request(struct proxy *proxy, const struct parked *parked,
                           const struct sip_message *message, const struct text *parts,
                           const void *answer)
{
    struct transaction *transaction = transaction_at(&proxy->transactions, parked->transaction);
    /* Another of its branches may have answered it meanwhile. */
    if (transaction &&
        (transaction->state != TRANSACTION_PARKED || transaction->key != parked->identity))
        return;
    struct request_progress progress;
    struct request request;
    memcpy(&progress, parts[PART_PLAIN].data, sizeof progress);
    request_init(&request, proxy, message, &progress.origin);
    request.role = proxy->roles[parked->role];
    request.key = progress.key;
    request.transaction = transaction;
    proxy->shares.payer = transaction ? transaction->payer : PAYER_NOBODY;
    restore_target(&request, &progress, parts);
    sip_edit_restore(request.edit, parts[PART_EDITS]);
    restore_run(&request.run, parked, parts, answer);
    request_conclude(&request, request.role->request(&request));
}

static void resume_response(struct proxy *proxy, const struct parked *parked,
                            const struct sip_message *message, const struct text *parts,
                            const void *answer)
{
    struct transaction *client = transaction_answered_by(proxy, message);
    if (!client) {
        count_cause(proxy->counters, CAUSE_STRAY_RESPONSE, NULL);
        return;
    }
    if (parked->kind == PARKED_RESPONSE && !response_is_for_role(proxy, client, message))
        return;
    struct response response;
    response_init(&response, proxy, client, message);
    memcpy(&response.rewrites_vias, parts[PART_PLAIN].data, sizeof response.rewrites_vias);
    sip_edit_restore(response.edit, parts[PART_EDITS]);
    restore_run(&response.run, parked, parts, answer);
    response_conclude(&response, response.role->response(&response));
}

/* A copy of the caller's is the caller's to wipe. */
static void wipe_keys(struct proxy *proxy, const struct parked *parked, size_t length)
{
    if (parked->kept) {
        struct kept_message *kept = pool_at(&proxy->parking.kept, parked->kept);
        explicit_bzero(kept->text, length);
    } else if (!parked->message) {
        store_wipe(&proxy->store, parked->text);
        explicit_bzero(proxy->parking.message.data, length);
    }
}

static void resume_message(struct proxy *proxy, const struct parked *parked, const void *answer)
{
    struct parking *parking = &proxy->parking;
    struct text parts[PART_COUNT];
    struct sip_message parsed_again;
    const struct sip_message *message = parked->message;
    store_get_fields(&proxy->store, parked->progress, parts, PART_COUNT, &parking->progress);
    if (!message) {
        sip_parse(proxy->scanner, store_get(&proxy->store, parked->text, &parking->message),
                  &parsed_again);
        message = &parsed_again;
    }
    if (parked->kind == PARKED_REQUEST) {
        resume_request(proxy, parked, message, parts, answer);
        return;
    }
    resume_response(proxy, parked, message, parts, answer);
    if (sip_has(message, HEADER_WWW_AUTHENTICATE))
        wipe_keys(proxy, parked, message->text.length);
}

void parking_resume(struct proxy *proxy, struct parking_queue *queue, const void *answer)
{
    uint32_t index = dequeue(proxy, queue);
    const struct parked *parked = parked_at(proxy, index);
    if (parked->kind == PARKED_BRANCH) {
        struct branch_id id = {.index = parked->transaction, .nonce = parked->identity};
        struct transaction *client = transaction_of_branch_id(&proxy->transactions, id);
        release(proxy, index);
        if (client && client->state == TRANSACTION_RESOLVING) {
            uint32_t former = shares_switch_payer(&proxy->shares, client->payer);
            routing_resume(proxy, client);
            shares_switch_payer(&proxy->shares, former);
        }
        return;
    }
    queue->is_resuming = true;
    uint32_t former = shares_switch_payer(&proxy->shares, PAYER_NOBODY);
    resume_message(proxy, parked, answer);
    shares_switch_payer(&proxy->shares, former);
    queue->is_resuming = false;
    release(proxy, index);
}
