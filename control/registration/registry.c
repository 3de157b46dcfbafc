#include "registration/internal.h"
#include <stdlib.h>

enum { TIMERS_PER_TICK = 4096, RENEWALS_PER_TICK = 512 };

bool registry_init(struct registry *registry, const uint8_t token_key[TOKEN_KEY_SIZE])
{
    const struct limits *limits = &registry->settings->limits;
    timer_wheel_init(&registry->wheel, registry->now);
    TAILQ_INIT(&registry->newcomers);
    TAILQ_INIT(&registry->survivors);
    if (!registry->subscriptions->init(registry) || !random_init(&registry->random) ||
        !signer_init(&registry->signer, token_key))
        return false;
    /* Stored records have fingerprints in them. */
    signer_derive(&registry->signer, &registry->key, sizeof registry->key);
    if (!sip_scanner_init(&registry->scanner, registry->settings->parser) || !held_init(registry))
        return false;
    registry->sources = calloc(2 * (size_t)SOURCE_BUCKETS, sizeof *registry->sources);
    if (!registry->sources)
        return false;

    uint32_t flows = limits_flows(limits), sa_sets = limits_sa_sets(limits);
    return pool_init(&registry->registrations, flows, sizeof(struct registration)) &&
           pool_init(&registry->sa_indexes, sa_sets, sizeof(struct sa_index)) &&
           index_table_init(&registry->index, flows) &&
           index_table_init(&registry->associations, flows) &&
           index_table_init(&registry->nat_ports, PORT_ROLE_COUNT * sa_sets);
}

void registry_destroy(struct registry *registry)
{
    for (uint32_t index = 1; index <= registry->registrations.highest; index++)
        registration_free_parts(registry, pool_at(&registry->registrations, index));
    if (registry->subscriber)
        registry->subscriptions->destroy(registry);
    free(registry->sources);
    held_destroy(registry);
    index_table_destroy(&registry->nat_ports);
    index_table_destroy(&registry->associations);
    index_table_destroy(&registry->index);
    pool_destroy(&registry->sa_indexes);
    pool_destroy(&registry->registrations);
    signer_destroy(&registry->signer);
    random_destroy(&registry->random);
}

const struct registration *registry_at(const struct registry *registry, uint32_t index)
{
    const struct registration *registration = pool_find(&registry->registrations, index);
    return registration && registration->id.generation ? registration : NULL;
}

bool registry_awaits_answer(const struct registry *registry, uint32_t age, uint32_t *cursor)
{
    for (; *cursor <= registry->registrations.highest; ++*cursor) {
        const struct registration *registration = registry_at(registry, *cursor);
        const struct sa_record *set = registration ? &registration->sets[SET_TEMPORARY] : NULL;
        if (set && set_name(set) &&
            set->expires + age > registry->now + registry->policy->pcscf.await_auth)
            return true;
    }
    return false;
}

static enum cause decide(struct exchange *exchange)
{
    const struct query *query = exchange->query;
    if (query->kind == QUERY_NOTIFY)
        return exchange->registry->subscriptions->decide_notify(exchange);
    if (query->kind == QUERY_EMERGENCY)
        return decide_unregistered(exchange);
    return query->response_length ? decide_response(exchange) : decide_request(exchange);
}

static void answer_query(struct registry *registry, struct query *query)
{
    struct exchange exchange;
    exchange.registry = registry;
    exchange.query = query;
    exchange.headers = BUILDER_OVER(query->headers);
    exchange.displaced = (struct sa_record){0};
    exchange.is_first_binding = exchange.is_held = false;
    exchange.request = query->parsed;
    exchange.response = NULL;
    struct sip_message earlier;
    if (query->response_length) { /* the worker has accepted its request, so that parses */
        sip_parse(&registry->scanner, query_request(query), &earlier);
        exchange.request = &earlier;
        exchange.response = query->parsed;
    }
    enum cause cause = decide(&exchange);
    if (exchange.is_held)
        return;
    query->cause = cause;
    query->headers_length = (uint32_t)exchange.headers.length;

    uint8_t shard = query->shard; /* the query is the worker's again once it is sent */
    bool is_acceptance =
        query->kind == QUERY_NOTIFY || (exchange.response && exchange.response->status < 300);
    if (!cause && is_acceptance)
        held_answer(registry, query, exchange.is_first_binding);
    else
        outbox_send(outbox_for(registry, shard),
                    &(struct command){.kind = COMMAND_ANSWER, .query = query});
    set_delete(registry, shard, &exchange.displaced);
}

static void take_use(struct registry *registry, struct flow_id flow, uint32_t sa_set)
{
    struct registration *registration = registration_find(registry, flow);
    if (registration && set_name(&registration->sets[SET_NEW]) == sa_set) {
        sets_take_new_into_use(registry, registration);
        registration_settle(registry, registration);
    }
}

void registry_handle(struct registry *registry, const struct worker_event *event)
{
    if (event->kind == EVENT_QUERY)
        answer_query(registry, event->query);
    else if (event->kind == EVENT_LOCAL_REQUEST)
        registry->subscriptions->take_outcome(registry, event->local_request);
    else if (event->kind == EVENT_FLOW_IDLE)
        unregistered_take_idle(registry, event->idle);
    else
        take_use(registry, event->used.flow, event->used.sa_set);
}

bool registry_release(struct registry *registry, const struct registration *registration)
{
    struct outbox *outbox = outbox_for(registry, registration->shard);
    if (!outbox_has_room(outbox))
        return false;
    outbox_send(outbox, &(struct command){.kind = COMMAND_RELEASE,
                                          .flow = registration->id,
                                          .reason = CAUSE_CALL_RELEASED});
    return true;
}

bool registry_revoke(struct registry *registry, const struct registration *listed)
{
    struct registration *registration = registration_find(registry, listed->id);
    if (!registry_release(registry, registration))
        return false;
    while (registration->bindings) {
        binding_replace(&registration->bindings, NULL);
        count(registry->counters, COUNTER_REGISTRATIONS_REVOKED);
    }
    profile_renew(registry, registration);
    registration_wind_down(registry, registration);
    registration_settle(registry, registration);
    return true;
}

static bool are_same_users(const struct configured_users *a, const struct configured_users *b)
{
    if (a->count != b->count)
        return false;
    return !a->count || memcmp(a->list, b->list, a->count * sizeof *a->list) == 0;
}

void registry_take_policy(struct registry *registry, const struct policy *policy)
{
    const struct pcscf_policy *now = &policy->pcscf, *before = &registry->policy->pcscf;
    bool has_same_exits = now->exit_points.first == before->exit_points.first &&
                          now->exit_points.count == before->exit_points.count;
    if (!has_same_exits || !are_same_users(&now->users, &before->users) ||
        now->local_policy_wins != before->local_policy_wins)
        registry->outdated = registry->registrations.highest;
    registry->policy = policy;
}

static void renew_outdated(struct registry *registry)
{
    for (unsigned looked = 0; registry->outdated && looked < RENEWALS_PER_TICK;
         looked++, registry->outdated--) {
        struct registration *registration = pool_at(&registry->registrations, registry->outdated);
        if (!registration->id.generation || !registration->bindings)
            continue;
        if (!outbox_has_room(outbox_for(registry, registration->shard)))
            return;
        for (struct binding *binding = registration->bindings; binding; binding = binding->next)
            if (!binding->is_anchored)
                binding->detour = next_hops_exit(registry->policy, binding->home_domain);
        profile_renew(registry, registration);
        registration_settle(registry, registration);
    }
}

void registry_tick(struct registry *registry)
{
    held_release(registry);
    sequences_tick(registry);
    renew_outdated(registry);
    struct timer *timer;
    for (unsigned fired = 0;
         fired < TIMERS_PER_TICK && (timer = timer_wheel_expire(&registry->wheel, registry->now));
         fired++) {
        struct registration *registration = CONTAINER_OF(timer, struct registration, timer);
        if (outbox_has_room(outbox_for(registry, registration->shard))) {
            registration_settle(registry, registration);
        } else {
            count(registry->counters, COUNTER_COMMANDS_DELAYED);
            timer_start(&registry->wheel, timer, registry->now + TIMER_TICK);
        }
    }
    registry->subscriptions->tick(registry);
}
