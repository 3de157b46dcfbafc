#include "proxy/internal.h"
#include "proxy/transaction/completed.h"

#include <imsedge/base/shard.h>

#include "sip/repair.h"

/* Enough to keep up with any rate of new transactions, and few enough not to delay packets. */
enum { TIMERS_PER_TURN = 256 };

enum { GROUP_SIZE = 16 }; /* of messages that are parsed before any is handled */

static void name_ourselves(struct proxy *proxy, bool is_local)
{
    for (unsigned i = 0; i < proxy->settings->interface_count; i++) {
        const struct interface_settings *interface = &proxy->settings->interfaces[i];
        const uint32_t ports[OWN_PORT_COUNT] = {
            interface->sip_port, policy_protected_port(proxy->policy), interface->tls.port};
        for (enum family family = 0; family < FAMILY_COUNT; family++) {
            for (size_t port = 0; port < OWN_PORT_COUNT && interface_has(interface, family);
                 port++) {
                struct own_name *name = &proxy->names[is_local][i][family][port];
                struct builder builder = BUILDER_OVER(name->text);
                put_interface_name(&builder, interface, family, is_local, ports[port]);
                name->length = ports[port] ? (uint8_t)builder.length : 0;
            }
        }
    }
}

static void derive_keys(struct proxy *proxy)
{
    signer_derive(&proxy->signer, &proxy->lasting_key, sizeof proxy->lasting_key);
    proxy->mark = (uint32_t)signer_disguise(
        &proxy->signer, fingerprint_text(&proxy->lasting_key, 0, TEXT("mark\n")));
}

bool proxy_init(struct proxy *proxy, const uint8_t token_key[TOKEN_KEY_SIZE])
{
    const struct limits *limits = &proxy->settings->limits;
    uint32_t workers = proxy->settings->workers;
    STAILQ_INIT(&proxy->handover);
    name_ourselves(proxy, false);
    name_ourselves(proxy, true);
    if (!signer_init(&proxy->signer, token_key))
        return false;
    derive_keys(proxy);
    shares_init(&proxy->shares, limits_flows(limits) + 1);
    return names_init(&proxy->hops, proxy->channel, proxy->key, proxy->worker) &&
           store_init(&proxy->store, ((size_t)limits->message_memory << 20) / workers) &&
           transactions_init(&proxy->transactions, (limits->transactions + workers - 1) / workers,
                             proxy->now) &&
           transactions_open_ledger(&proxy->transactions, &proxy->shares) &&
           store_open_ledger(&proxy->store, &proxy->shares) && refused_init(&proxy->refused) &&
           parking_init(&proxy->parking, &proxy->shares);
}

void proxy_add_role(struct proxy *proxy, struct role *role)
{
    assert(proxy->role_count < ROLE_LIMIT && role->claim && role->request && role->response);
    role->proxy = proxy;
    role->number = (uint8_t)proxy->role_count;
    proxy->roles[proxy->role_count++] = role;
}

void proxy_take_key(struct proxy *proxy, const uint8_t token_key[TOKEN_KEY_SIZE])
{
    signer_take_key(&proxy->signer, token_key);
    derive_keys(proxy);
}

void proxy_destroy(struct proxy *proxy)
{
    handover_items_free(&proxy->handover);
    parking_destroy(&proxy->parking);
    refused_destroy(&proxy->refused);
    transactions_destroy(&proxy->transactions);
    store_destroy(&proxy->store);
    names_destroy(&proxy->hops);
    signer_destroy(&proxy->signer);
}

static void refuse_malformed(struct proxy *proxy, const struct sip_message *message,
                             const struct arrival *arrival, enum cause cause)
{
    const struct origin *origin = &arrival->origin;
    if (proxy->tracer)
        trace_arrival(proxy, arrival->text, message->is_request ? message : NULL, origin);
    if (!message->is_request || !sip_has(message, HEADER_VIA) ||
        !admission_answers_junk(proxy, origin)) {
        count_cause(proxy->counters, cause, &origin->source.address);
        return;
    }
    /* The key of a well-formed request cannot be had, but the tag must be the same for copies. */
    struct request request;
    request_init(&request, proxy, message, origin);
    request.key = fingerprint_text(proxy->key, 0, sip_value(message, HEADER_CALL_ID));
    answer_refusal(&request, cause);
}

/* A message that has been parsed, while the memory that it will need is on its way. */
struct prepared {
    enum cause cause;
    uint64_t key;            /* of a request */
    struct branch_id branch; /* of a response; zero unless it is one of ours */
    struct sip_message message;
};

static void prepare(const struct proxy *proxy, const struct arrival *arrival,
                    struct prepared *prepared)
{
    const struct sip_message *message = &prepared->message;
    prepared->cause = sip_parse(proxy->scanner, arrival->text, &prepared->message);
    if (arrival->fault)
        prepared->cause = arrival->fault;
    if (prepared->cause)
        return;
    if (message->is_request)
        prepared->key = request_key(proxy, message, &arrival->origin);
    else if (!branch_read(message->via.branch, &prepared->branch))
        prepared->branch = (struct branch_id){0};
}

/* Apart from the parsing: a prefetch waits for its page walk, and those overlap only if they come
 * close together. */
static void prefetch_tables(const struct proxy *proxy, const struct arrival *arrival,
                            const struct prepared *prepared)
{
    if (prepared->cause)
        return;
    if (!prepared->message.is_request) {
        transaction_prefetch(pool_find(&proxy->transactions.pool, prepared->branch.index));
        return;
    }
    index_table_prefetch(&proxy->transactions.index, prepared->key);
    if (proxy->refused.count)
        index_table_prefetch(&proxy->refused.index, prepared->key);
    admission_prefetch(&proxy->admission, &arrival->origin);
    if (!prepared->message.to.tag.length)
        flow_prefetch_profile(flow_find(proxy->flows, arrival->origin.flow));
}

/* What responses need on their way: a transaction names its texts and a flow, and that an SA set.
 * The branches are not yet checked, which a prefetch can afford. */
static void prefetch_ways_back(const struct proxy *proxy, const struct prepared *group,
                               size_t count)
{
    const struct hop *hops[GROUP_SIZE];
    uint32_t spent[GROUP_SIZE];
    size_t found = 0, spent_count = 0;
    for (const struct prepared *one = group; one < group + count; one++) {
        const struct transaction *transaction =
            one->cause || one->message.is_request
                ? NULL
                : pool_find(&proxy->transactions.pool, one->branch.index);
        if (!transaction || transaction->state == TRANSACTION_FREE)
            continue;
        if (one->message.status >= 200)
            spent[spent_count++] = transaction->branch.request.first;
        if (one->message.status > 100)
            store_prefetch(&proxy->store, transaction->branch.note);
        if (transaction->upstream.is_flow) {
            hops[found++] = &transaction->upstream;
            flow_prefetch(proxy->flows, transaction->upstream.flow);
        }
    }
    store_prefetch_chains(&proxy->store, spent, spent_count);
    for (size_t i = 0; i < found; i++) {
        const struct flow *flow = flow_find(proxy->flows, hops[i]->flow);
        if (flow && flow->state.set_in_use)
            sa_prefetch(proxy->flows, flow->state.set_in_use);
    }
}

static unsigned route_response(struct proxy *proxy, const struct prepared *prepared,
                               const struct origin *origin)
{
    unsigned owner = prepared->branch.index && origin->side != SIDE_ACCESS
                         ? shard_owner(prepared->branch.shard, proxy->settings->workers)
                         : proxy->worker;
    if (owner == proxy->worker)
        response_receive(proxy, &prepared->message, origin, prepared->branch);
    return owner;
}

/* It gets no answer. A response is known by our branch, wherever it comes from. */
static bool is_from_stranger(const struct proxy *proxy, const struct origin *origin)
{
    return origin->side == SIDE_PEER && !policy_knows_peer(proxy->policy, origin->realm);
}

/* Prepares a repaired copy in the message's place. False if that is malformed too. */
static bool repair(struct proxy *proxy, const struct arrival *arrival, struct prepared *prepared)
{
    struct builder scratch = {.data = proxy->scratch.data, .capacity = SIP_SIZE_LIMIT};
    struct builder copy = {.data = proxy->repaired.data, .capacity = SIP_SIZE_LIMIT};
    if (arrival->fault || !sip_repair(proxy->scanner, arrival->text, &scratch, &copy))
        return false;
    prepare(proxy, &(struct arrival){.text = builder_text(&copy), .origin = arrival->origin},
            prepared);
    return !prepared->cause;
}

/* Deals with what has not parsed, unless it can be repaired, which this returns. */
__attribute__((cold)) static bool take_malformed(struct proxy *proxy, const struct arrival *arrival,
                                                 struct prepared *prepared)
{
    const struct origin *origin = &arrival->origin;
    if (is_from_stranger(proxy, origin)) {
        if (prepared->message.status && repair(proxy, arrival, prepared))
            return true;
        count_cause(proxy->counters, CAUSE_UNKNOWN_PEER, &origin->source.address);
    } else if (!keep_alive_receive(proxy, arrival)) {
        if (repair(proxy, arrival, prepared))
            return true;
        refuse_malformed(proxy, &prepared->message, arrival, prepared->cause);
    }
    return false;
}

static enum cause admit(const struct proxy *proxy, const struct sip_message *message,
                        struct origin *origin)
{
    enum cause cause = CAUSE_NONE;
    for (unsigned i = 0; !cause && i < proxy->role_count; i++)
        if (proxy->roles[i]->admit)
            cause = proxy->roles[i]->admit(proxy->roles[i], message, origin);
    return cause;
}

/* Returns the message's owner. */
static unsigned dispatch(struct proxy *proxy, const struct prepared *prepared,
                         struct arrival *arrival)
{
    const struct sip_message *message = &prepared->message;
    struct origin *origin = &arrival->origin;
    bool is_stranger = is_from_stranger(proxy, origin);
    if (!is_stranger && answer_to_excess_is_acknowledged_by(proxy, message)) {
        count(proxy->counters, COUNTER_REQUESTS_RECEIVED);
        if (proxy->tracer)
            trace_arrival(proxy, arrival->text, message, origin);
        return proxy->worker;
    }
    enum cause cause =
        is_stranger && message->is_request ? CAUSE_UNKNOWN_PEER : admit(proxy, message, origin);
    if (cause) {
        if (proxy->tracer)
            trace_arrival(proxy, arrival->text, message, origin);
        failure_log_arrival(proxy, cause, message, origin);
        return proxy->worker;
    }
    if (!message->is_request)
        return route_response(proxy, prepared, origin);
    struct request request;
    request_init(&request, proxy, message, origin);
    request.key = prepared->key;
    return request_receive(&request);
}

static bool has_sound_service_route(const struct sip_message *message)
{
    struct sip_addresses routes;
    return sip_addresses_read(message, HEADER_SERVICE_ROUTE, &routes);
}

/* The parser does not look at it, but a registration cannot be served without. Returns whether a
 * repaired copy has taken the message's place. */
__attribute__((noinline)) static bool
repair_service_route(struct proxy *proxy, struct prepared *prepared, const struct arrival *arrival)
{
    if (prepared->message.is_request || has_sound_service_route(&prepared->message))
        return false;
    if (repair(proxy, arrival, prepared) && has_sound_service_route(&prepared->message))
        return true;
    prepare(proxy, arrival, prepared);
    return false;
}

/* Another owner gets the message as it came, and repairs it again. */
static unsigned handle(struct proxy *proxy, struct prepared *prepared, struct arrival *arrival)
{
    bool is_malformed = prepared->cause;
    if (is_malformed && !take_malformed(proxy, arrival, prepared))
        return proxy->worker;
    if (!is_malformed && sip_has(&prepared->message, HEADER_SERVICE_ROUTE))
        is_malformed = repair_service_route(proxy, prepared, arrival);
    unsigned owner = dispatch(proxy, prepared, arrival);
    if (is_malformed && owner == proxy->worker)
        count_cause(proxy->counters, CAUSE_MESSAGE_REPAIRED, &arrival->origin.source.address);
    return owner;
}

/* A few messages are parsed before any is handled, which hides the cache misses of the tables. */
void proxy_receive(struct proxy *proxy, struct arrival *arrivals, unsigned count)
{
    struct prepared prepared[GROUP_SIZE];
    for (size_t group; count; arrivals += group, count -= (unsigned)group) {
        group = count < LENGTH_OF(prepared) ? count : LENGTH_OF(prepared);
        for (size_t i = 0; i < group; i++)
            prepare(proxy, &arrivals[i], &prepared[i]);
        for (size_t i = 0; i < group; i++)
            prefetch_tables(proxy, &arrivals[i], &prepared[i]);
        prefetch_ways_back(proxy, prepared, group);
        for (size_t i = 0; i < group; i++) {
            arrivals[i].owner = handle(proxy, &prepared[i], &arrivals[i]);
            proxy->shares.payer = PAYER_NOBODY;
            if (proxy->tracer)
                proxy->tracer->in_hand = IN_HAND_NOTHING;
        }
    }
}

bool proxy_expire(struct proxy *proxy)
{
    struct transactions *transactions = &proxy->transactions;
    struct transaction *due[TIMERS_PER_TURN];
    unsigned count = 0;
    for (struct timer *timer;
         count < TIMERS_PER_TURN && (timer = timer_wheel_expire(&transactions->wheel, proxy->now));
         count++) {
        due[count] = CONTAINER_OF(timer, struct transaction, timer);
    }
    for (unsigned i = 0; i < count; i++) {
        transaction_prefetch(due[i]);
        index_table_prefetch(&transactions->index, due[i]->key);
    }
    for (unsigned i = 0; i < count; i++)
        store_prefetch_links(&proxy->store, due[i]->response);

    /* A timer frees no transaction but its own. That of a branch may start its siblings' anew. */
    for (unsigned i = 0; i < count; i++) {
        if (due[i]->timer.link || due[i]->state < TRANSACTION_CALLING)
            continue;
        proxy->shares.payer = due[i]->payer;
        (transaction_is_pending(due[i]) ? client_timer : server_timer)(proxy, due[i]);
    }
    proxy->shares.payer = PAYER_NOBODY;
    if (proxy->refused.count)
        refused_expire(&proxy->refused, proxy->now, TIMERS_PER_TURN);
    proxy_return_local_requests(proxy);
    bool has_more = completed_expire(transactions, &proxy->store, proxy->now, TIMERS_PER_TURN);
    return has_more || count == TIMERS_PER_TURN;
}

const struct sip_message *proxy_recall_request(struct proxy *proxy, const struct branch *branch)
{
    struct text text = store_get(&proxy->store, branch->request, &proxy->recall_buffer);
    return text.length && sip_parse(proxy->scanner, text, &proxy->recalled) == CAUSE_NONE
               ? &proxy->recalled
               : NULL;
}
