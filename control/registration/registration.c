/* One phone's registration: how it is found, kept in step with its worker, and ended. */
#include <stdlib.h>

#include "registration/internal.h"

struct outbox *outbox_for(struct registrar *registrar, unsigned shard)
{
    return courier_outbox(registrar->courier, shard);
}

uint32_t transaction_time(const struct registrar *registrar,
                          const struct registration *registration)
{
    return timers_transaction(&registrar->policy->timers[registration->leg]);
}

struct registration *registration_find(const struct registrar *registrar, struct flow_id id)
{
    struct registration *registration = pool_find(&registrar->registrations, id.index);
    return registration && id.generation && flow_id_equal(registration->id, id) ? registration
                                                                                : NULL;
}

/* Ports are no part of it: they come and go. */
static uint64_t hash_of(const struct registrar *registrar, const struct ip_address *address,
                        struct text private_identity, uint64_t device)
{
    return fingerprint_text(&registrar->key, fingerprint_address(&registrar->key, device, address),
                            private_identity);
}

void registration_enlist(struct registrar *registrar, struct registration *registration)
{
    registration->hash = hash_of(registrar, &registration->phone.address,
                                 text_of(registration->private_identity), registration->device);
    index_table_insert(&registrar->index, registration->hash, registration->id.index);
    if (registration->is_accepted)
        registrar->accepted++;
    else
        pending_enter(registrar, registration);
}

static struct registration *create(struct registrar *registrar, const struct registration *wanted,
                                   struct text private_identity)
{
    char *identity = strndup(private_identity.data, private_identity.length);
    uint32_t index = identity ? pool_take(&registrar->registrations) : 0;
    if (!index) {
        free(identity);
        return NULL;
    }
    struct registration *registration = pool_at(&registrar->registrations, index);
    *registration = *wanted;
    registration->private_identity = identity;
    registration->id = (struct flow_id){index, (uint32_t)random_number(&registrar->random) | 1};
    registration->token = token_make(&registrar->signer, registration->shard, registration->id);
    registration_enlist(registrar, registration);
    return registration;
}

struct registration *registration_known(const struct registrar *registrar,
                                        const struct query *query, enum mechanism mechanism,
                                        struct text private_identity, uint64_t device)
{
    struct index_search search = index_table_search(
        &registrar->index, hash_of(registrar, &query->source.address, private_identity, device));
    for (uint32_t index; (index = index_search_next(&search));) {
        struct registration *known = pool_at(&registrar->registrations, index);
        if (known->interface == query->interface && known->mechanism == mechanism &&
            known->device == device && ip_equal(&known->phone.address, &query->source.address) &&
            text_equal(text_of(known->private_identity), private_identity))
            return known;
    }
    return NULL;
}

struct registration *registration_for(const struct exchange *exchange, enum mechanism mechanism,
                                      struct text private_identity, uint64_t device)
{
    struct registrar *registrar = exchange->registrar;
    const struct query *query = exchange->query;
    struct registration *known =
        registration_known(registrar, query, mechanism, private_identity, device);
    if (known)
        return known;
    struct registration wanted = {.device = device,
                                  .phone.address = query->source.address,
                                  .interface = query->interface,
                                  .shard = query->shard,
                                  .mechanism = (uint8_t)mechanism};
    return pending_admits(registrar, &wanted, sip_registers_for_emergency(&exchange->request))
               ? create(registrar, &wanted, private_identity)
               : NULL;
}

static void mark(struct registrar *registrar, const struct registration *registration)
{
    if (registration->is_accepted || registration->mechanism == MECHANISM_NONE)
        keeper_mark(registrar->keeper, RECORD_REGISTRATION, registration->id.index);
}

static void publish(struct registrar *registrar, struct registration *registration)
{
    const struct sa_record *sets = registration->sets;
    const struct signalling *signalling = &registration->signalling;
    /* Until there is something to protect or to deliver, the worker need not know of it. */
    registration->is_published |= registration->is_accepted || registration->association.exists ||
                                  set_name(&sets[SET_TEMPORARY]);
    if (!registration->is_published)
        return;
    /* One that has been restored may be from a run with another setting. */
    if (address_may_be_shared(&registrar->settings->interfaces[registration->interface]))
        registration->association.listen_port = 0;
    struct command command = {
        .kind = COMMAND_FLOW_UPDATE,
        .shard = registration->shard,
        .flow = registration->id,
        .state = {.profile = registration->profile,
                  .phone = registration->phone,
                  .interface = registration->interface,
                  .mechanism = registration->mechanism,
                  .leg = registration->leg,
                  .qos = signalling->backend,
                  .access_class = signalling->access_class,
                  .bearer_loss = signalling->is_lost ? signalling->losses : 0,
                  .association = registration->association,
                  .set_in_use = set_name(&sets[set_in_use(registration)]),
                  .set_new = registration->old_in_use ? set_name(&sets[SET_NEW]) : 0,
                  .set_pending = set_name(&sets[SET_TEMPORARY]),
                  .token = registration->token}};
    struct outbox *outbox = outbox_for(registrar, registration->shard);
    outbox_send(outbox, &command);
    if (registration->published_profile && registration->published_profile != registration->profile)
        outbox_retire(outbox, (struct retired){.memory = registration->published_profile,
                                               .release = profile_free});
    registration->published_profile = registration->profile;
}

void registration_free_parts(struct registration *registration)
{
    while (registration->bindings)
        binding_replace(&registration->bindings, NULL);
    profile_free(registration->profile);
    subscription_free(registration->subscription);
    registration->subscription = NULL;
    free(registration->private_identity);
    registration->profile = registration->published_profile = NULL;
    registration->private_identity = NULL;
}

void registration_end(struct registrar *registrar, struct registration *registration)
{
    struct outbox *outbox = outbox_for(registrar, registration->shard);
    uint32_t index = registration->id.index;
    association_delete(registrar, registration);
    signalling_settle(registrar, registration);
    if (registration->is_published)
        outbox_send(outbox,
                    &(struct command){.kind = COMMAND_FLOW_REMOVE, .flow = registration->id});
    outbox_retire(outbox, (struct retired){.memory = registration->published_profile,
                                           .release = profile_free,
                                           .pool = &registrar->registrations,
                                           .index = index});
    mark(registrar, registration);
    if (registration->is_accepted)
        registrar->accepted--;
    else
        pending_leave(registrar, registration);
    subscription_end(registrar, registration);
    timer_stop(&registration->timer);
    index_table_remove(&registrar->index, registration->hash, index);
    registration_free_parts(registration);
    registration->id.generation = 0;
}

void registration_wind_down(const struct registrar *registrar, struct registration *registration)
{
    if (registration->bindings)
        return;
    registration->kept_until = registrar->now + transaction_time(registrar, registration);
    sets_limit(registration, registration->kept_until, registration->kept_until);
}

/* Returns when the next binding expires. */
static uint64_t expire_bindings(struct registrar *registrar, struct registration *registration)
{
    uint64_t next = UINT64_MAX;
    bool changed = false;
    for (struct binding **link = &registration->bindings; *link;) {
        if ((*link)->expires <= registrar->now) {
            binding_replace(link, NULL);
            count(registrar->counters, COUNTER_REGISTRATIONS_EXPIRED);
            changed = true;
        } else {
            next = (*link)->expires < next ? (*link)->expires : next;
            link = &(*link)->next;
        }
    }
    if (changed)
        profile_renew(registrar, registration);
    if (changed && !registration->bindings)
        sets_limit(registration, 0, registrar->now + SA_MARGIN);
    return next;
}

void registration_settle(struct registrar *registrar, struct registration *registration)
{
    enum { MEMORY_PAUSE = 1000 };
    if (signalling_must_refuse(registrar, registration)) {
        association_delete(registrar, registration);
        registration_wind_down(registrar, registration);
    }
    uint64_t next = expire_bindings(registrar, registration);
    uint64_t next_for_sets = sets_expire(registrar, registration);
    if (next_for_sets < next)
        next = next_for_sets;
    if (registration->kept_until <= registrar->now)
        registration->open_requests = 0;
    else if (registration->kept_until < next)
        next = registration->kept_until;

    if (next == UINT64_MAX && registration->mechanism == MECHANISM_NONE) {
        /* It lasts as long as its calls do, which its worker alone knows. */
        outbox_send(outbox_for(registrar, registration->shard),
                    &(struct command){.kind = COMMAND_FLOW_CHECK, .flow = registration->id});
        next = registrar->now + transaction_time(registrar, registration);
    } else if (next == UINT64_MAX) {
        registration_end(registrar, registration);
        return;
    }
    if (registration->lacks_memory)
        profile_renew(registrar, registration);
    if (registration->lacks_memory && next > registrar->now + MEMORY_PAUSE)
        next = registrar->now + MEMORY_PAUSE;
    uint64_t next_for_subscription = subscription_settle(registrar, registration);
    if (next_for_subscription < next)
        next = next_for_subscription;
    publish(registrar, registration);
    if (!registration->is_as_saved)
        mark(registrar, registration);
    registration->is_as_saved = false;
    uint64_t next_for_signalling = signalling_settle(registrar, registration);
    timer_start(&registrar->wheel, &registration->timer,
                next_for_signalling < next ? next_for_signalling : next);
}
