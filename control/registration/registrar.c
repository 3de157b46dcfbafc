#include "regevent/reginfo.h"
#include "registration/internal.h"
#include <stdlib.h>

enum { TIMERS_PER_TICK = 4096, RENEWALS_PER_TICK = 512 };

bool registrar_init(struct registrar *registrar, const uint8_t token_key[TOKEN_KEY_SIZE])
{
    const struct limits *limits = &registrar->settings->limits;
    timer_wheel_init(&registrar->wheel, registrar->now);
    TAILQ_INIT(&registrar->subscribers);
    TAILQ_INIT(&registrar->newcomers);
    TAILQ_INIT(&registrar->survivors);
    if (!(registrar->reginfo = reginfo_create()) || !random_init(&registrar->random) ||
        !signer_init(&registrar->signer, token_key))
        return false;
    /* Stored records have fingerprints in them. */
    signer_derive(&registrar->signer, &registrar->key, sizeof registrar->key);
    return sip_scanner_init(&registrar->scanner, registrar->settings->parser) &&
           held_init(registrar) &&
           (registrar->sources = calloc(2 * (size_t)SOURCE_BUCKETS, sizeof *registrar->sources)) &&
           pool_init(&registrar->registrations, limits_flows(limits),
                     sizeof(struct registration)) &&
           pool_init(&registrar->sa_indexes, limits_sa_sets(limits), sizeof(struct sa_index)) &&
           index_table_init(&registrar->index, limits_flows(limits)) &&
           index_table_init(&registrar->associations, limits_flows(limits)) &&
           index_table_init(&registrar->nat_ports, PORT_ROLE_COUNT * limits_sa_sets(limits));
}

void registrar_destroy(struct registrar *registrar)
{
    for (uint32_t index = 1; index <= registrar->registrations.highest; index++)
        registration_free_parts(pool_at(&registrar->registrations, index));
    reginfo_destroy(registrar->reginfo);
    free(registrar->sources);
    held_destroy(registrar);
    index_table_destroy(&registrar->nat_ports);
    index_table_destroy(&registrar->associations);
    index_table_destroy(&registrar->index);
    pool_destroy(&registrar->sa_indexes);
    pool_destroy(&registrar->registrations);
    signer_destroy(&registrar->signer);
    random_destroy(&registrar->random);
}

const struct registration *registrar_at(const struct registrar *registrar, uint32_t index)
{
    const struct registration *registration = pool_find(&registrar->registrations, index);
    return registration && registration->id.generation ? registration : NULL;
}

/* The worker has parsed both messages already, so they parse here too. */
static void answer_query(struct registrar *registrar, struct query *query)
{
    struct exchange exchange;
    exchange.registrar = registrar;
    exchange.query = query;
    exchange.headers = BUILDER_OVER(query->headers);
    exchange.displaced = (struct sa_record){0};
    exchange.is_first_binding = exchange.is_held = false;
    sip_parse(&registrar->scanner, query_request(query), &exchange.request);
    if (query->response_length)
        sip_parse(&registrar->scanner, query_response(query), &exchange.response);
    enum cause cause = query->kind == QUERY_NOTIFY      ? decide_notify(&exchange)
                       : query->kind == QUERY_EMERGENCY ? decide_unregistered(&exchange)
                       : query->response_length         ? decide_response(&exchange)
                                                        : decide_request(&exchange);
    if (exchange.is_held)
        return;
    query->cause = cause;
    query->headers_length = (uint32_t)exchange.headers.length;

    uint8_t shard = query->shard; /* the query is the worker's again once it is sent */
    if (!cause &&
        (query->kind == QUERY_NOTIFY || (query->response_length && exchange.response.status < 300)))
        held_answer(registrar, query, exchange.is_first_binding);
    else
        outbox_send(outbox_for(registrar, shard),
                    &(struct command){.kind = COMMAND_ANSWER, .query = query});
    set_delete(registrar, shard, &exchange.displaced);
}

static void take_use(struct registrar *registrar, struct flow_id flow, uint32_t sa_set)
{
    struct registration *registration = registration_find(registrar, flow);
    if (registration && set_name(&registration->sets[SET_NEW]) == sa_set) {
        sets_take_new_into_use(registrar, registration);
        registration_settle(registrar, registration);
    }
}

void registrar_handle(struct registrar *registrar, const struct worker_event *event)
{
    if (event->kind == EVENT_QUERY)
        answer_query(registrar, event->query);
    else if (event->kind == EVENT_LOCAL_REQUEST)
        subscription_take_outcome(registrar, event->local_request);
    else if (event->kind == EVENT_FLOW_IDLE)
        unregistered_take_idle(registrar, event->idle);
    else
        take_use(registrar, event->used.flow, event->used.sa_set);
}

bool registrar_release(struct registrar *registrar, const struct registration *registration)
{
    struct outbox *outbox = outbox_for(registrar, registration->shard);
    if (!outbox_has_room(outbox))
        return false;
    outbox_send(outbox, &(struct command){.kind = COMMAND_RELEASE,
                                          .flow = registration->id,
                                          .reason = CAUSE_CALL_RELEASED});
    return true;
}

bool registrar_revoke(struct registrar *registrar, const struct registration *listed)
{
    struct registration *registration = registration_find(registrar, listed->id);
    if (!registrar_release(registrar, registration))
        return false;
    while (registration->bindings) {
        binding_replace(&registration->bindings, NULL);
        count(registrar->counters, COUNTER_REGISTRATIONS_REVOKED);
    }
    profile_renew(registrar, registration);
    registration_wind_down(registrar, registration);
    registration_settle(registrar, registration);
    return true;
}

void registrar_take_policy(struct registrar *registrar, const struct policy *policy)
{
    const struct pcscf_policy *now = &policy->pcscf, *before = &registrar->policy->pcscf;
    if (now->users.count != before->users.count ||
        now->local_policy_wins != before->local_policy_wins ||
        now->exit_points.first != before->exit_points.first ||
        now->exit_points.count != before->exit_points.count ||
        (now->users.count && memcmp(now->users.list, before->users.list,
                                    now->users.count * sizeof *now->users.list) != 0))
        registrar->outdated = registrar->registrations.highest;
    registrar->policy = policy;
}

static void renew_outdated(struct registrar *registrar)
{
    for (unsigned looked = 0; registrar->outdated && looked < RENEWALS_PER_TICK;
         looked++, registrar->outdated--) {
        struct registration *registration = pool_at(&registrar->registrations, registrar->outdated);
        if (!registration->id.generation || !registration->bindings)
            continue;
        if (!outbox_has_room(outbox_for(registrar, registration->shard)))
            return;
        for (struct binding *binding = registration->bindings; binding; binding = binding->next)
            if (!binding->is_anchored)
                binding->detour = next_hops_exit(registrar->policy, binding->home_domain);
        profile_renew(registrar, registration);
        registration_settle(registrar, registration);
    }
}

void registrar_tick(struct registrar *registrar)
{
    held_release(registrar);
    sequences_tick(registrar);
    renew_outdated(registrar);
    struct timer *timer;
    for (unsigned fired = 0;
         fired < TIMERS_PER_TICK && (timer = timer_wheel_expire(&registrar->wheel, registrar->now));
         fired++) {
        struct registration *registration = CONTAINER_OF(timer, struct registration, timer);
        if (outbox_has_room(outbox_for(registrar, registration->shard))) {
            registration_settle(registrar, registration);
        } else {
            count(registrar->counters, COUNTER_COMMANDS_DELAYED);
            timer_start(&registrar->wheel, timer, registrar->now + TIMER_TICK);
        }
    }
    subscriptions_send(registrar);
}
