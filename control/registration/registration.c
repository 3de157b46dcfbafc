/* One phone's registration: how it is found, kept in step with its worker, and ended. */
#include <stdlib.h>

#include "registration/internal.h"

struct outbox *outbox_for(struct registry *registry, unsigned shard)
{
    return command_queue_outbox(registry->command_queue, shard);
}

uint32_t transaction_time(const struct registry *registry, const struct registration *registration)
{
    return timers_transaction(&registry->policy->timers[registration->leg]);
}

struct registration *registration_find(const struct registry *registry, struct flow_id id)
{
    struct registration *registration = pool_find(&registry->registrations, id.index);
    return registration && id.generation && flow_id_equal(registration->id, id) ? registration
                                                                                : NULL;
}

/* Ports are no part of it: they come and go. */
static uint64_t hash_of(const struct registry *registry, const struct ip_address *address,
                        struct text private_identity, uint64_t device)
{
    return fingerprint_text(&registry->key, fingerprint_address(&registry->key, device, address),
                            private_identity);
}

void registration_enlist(struct registry *registry, struct registration *registration)
{
    registration->hash = hash_of(registry, &registration->phone.address,
                                 text_of(registration->private_identity), registration->device);
    index_table_insert(&registry->index, registration->hash, registration->id.index);
    if (registration->is_accepted)
        registry->accepted++;
    else
        pending_enter(registry, registration);
}

static struct registration *create(struct registry *registry, const struct registration *wanted,
                                   struct text private_identity)
{
    char *identity = strndup(private_identity.data, private_identity.length);
    uint32_t index = identity ? pool_take(&registry->registrations) : 0;
    if (!index) {
        free(identity);
        return NULL;
    }
    struct registration *registration = pool_at(&registry->registrations, index);
    *registration = *wanted;
    registration->private_identity = identity;
    registration->id = (struct flow_id){index, (uint32_t)random_number(&registry->random) | 1};
    registration->token = token_make(&registry->signer, registration->shard, registration->id);
    registration_enlist(registry, registration);
    return registration;
}

struct registration *registration_known(const struct registry *registry, const struct query *query,
                                        enum mechanism mechanism, struct text private_identity,
                                        uint64_t device)
{
    struct index_search search = index_table_search(
        &registry->index, hash_of(registry, &query->source.address, private_identity, device));
    for (uint32_t index; (index = index_search_next(&search));) {
        struct registration *known = pool_at(&registry->registrations, index);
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
    struct registry *registry = exchange->registry;
    const struct query *query = exchange->query;
    struct registration *known =
        registration_known(registry, query, mechanism, private_identity, device);
    if (known)
        return known;
    struct registration wanted = {.device = device,
                                  .phone.address = query->source.address,
                                  .interface = query->interface,
                                  .shard = query->shard,
                                  .mechanism = (uint8_t)mechanism};
    return pending_admits(registry, &wanted, sip_registers_for_emergency(exchange->request))
               ? create(registry, &wanted, private_identity)
               : NULL;
}

static void mark(struct registry *registry, const struct registration *registration)
{
    if (registration->is_accepted || registration->mechanism == MECHANISM_NONE)
        store_writer_mark(registry->writer, RECORD_REGISTRATION, registration->id.index);
}

static void publish(struct registry *registry, struct registration *registration)
{
    const struct sa_record *sets = registration->sets;
    const struct signalling *signalling = &registration->signalling;
    /* Until there is something to protect or to deliver, the worker need not know of it. */
    registration->is_published |= registration->is_accepted || registration->association.exists ||
                                  set_name(&sets[SET_TEMPORARY]);
    if (!registration->is_published)
        return;
    /* One that has been restored may be from a run with another setting. */
    if (address_may_be_shared(&registry->settings->interfaces[registration->interface]))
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
    struct outbox *outbox = outbox_for(registry, registration->shard);
    outbox_send(outbox, &command);
    if (registration->published_profile && registration->published_profile != registration->profile)
        outbox_retire(outbox, (struct retired){.memory = registration->published_profile,
                                               .release = profile_free});
    registration->published_profile = registration->profile;
}

void registration_free_parts(const struct registry *registry, struct registration *registration)
{
    while (registration->bindings)
        binding_replace(&registration->bindings, NULL);
    profile_free(registration->profile);
    registry->subscriptions->release(registration);
    free(registration->private_identity);
    registration->profile = registration->published_profile = NULL;
    registration->private_identity = NULL;
}

void registration_end(struct registry *registry, struct registration *registration)
{
    struct outbox *outbox = outbox_for(registry, registration->shard);
    uint32_t index = registration->id.index;
    association_delete(registry, registration);
    signalling_settle(registry, registration);
    if (registration->is_published)
        outbox_send(outbox,
                    &(struct command){.kind = COMMAND_FLOW_REMOVE, .flow = registration->id});
    outbox_retire(outbox, (struct retired){.memory = registration->published_profile,
                                           .release = profile_free,
                                           .pool = &registry->registrations,
                                           .index = index});
    mark(registry, registration);
    if (registration->is_accepted)
        registry->accepted--;
    else
        pending_leave(registry, registration);
    registry->subscriptions->end(registry, registration);
    timer_stop(&registration->timer);
    index_table_remove(&registry->index, registration->hash, index);
    registration_free_parts(registry, registration);
    registration->id.generation = 0;
}

void registration_wind_down(const struct registry *registry, struct registration *registration)
{
    if (registration->bindings)
        return;
    registration->kept_until = registry->now + transaction_time(registry, registration);
    sets_limit(registration, registration->kept_until, registration->kept_until);
}

/* Returns when the next binding expires. */
static uint64_t expire_bindings(struct registry *registry, struct registration *registration)
{
    uint64_t next = UINT64_MAX;
    bool changed = false;
    for (struct binding **link = &registration->bindings; *link;) {
        if ((*link)->expires <= registry->now) {
            binding_replace(link, NULL);
            count(registry->counters, COUNTER_REGISTRATIONS_EXPIRED);
            changed = true;
        } else {
            next = (*link)->expires < next ? (*link)->expires : next;
            link = &(*link)->next;
        }
    }
    if (changed)
        profile_renew(registry, registration);
    if (changed && !registration->bindings)
        sets_limit(registration, 0, registry->now + SA_MARGIN);
    return next;
}

void registration_settle(struct registry *registry, struct registration *registration)
{
    enum { MEMORY_PAUSE = 1000 };
    if (signalling_must_refuse(registry, registration)) {
        association_delete(registry, registration);
        registration_wind_down(registry, registration);
    }
    uint64_t next = expire_bindings(registry, registration);
    uint64_t next_for_sets = sets_expire(registry, registration);
    if (next_for_sets < next)
        next = next_for_sets;
    if (registration->kept_until <= registry->now)
        registration->open_requests = 0;
    else if (registration->kept_until < next)
        next = registration->kept_until;

    if (next == UINT64_MAX && registration->mechanism == MECHANISM_NONE) {
        /* It lasts as long as its calls do, which its worker alone knows. */
        outbox_send(outbox_for(registry, registration->shard),
                    &(struct command){.kind = COMMAND_FLOW_CHECK, .flow = registration->id});
        next = registry->now + transaction_time(registry, registration);
    } else if (next == UINT64_MAX) {
        registration_end(registry, registration);
        return;
    }
    if (registration->lacks_memory)
        profile_renew(registry, registration);
    if (registration->lacks_memory && next > registry->now + MEMORY_PAUSE)
        next = registry->now + MEMORY_PAUSE;
    uint64_t next_for_subscription = registry->subscriptions->settle(registry, registration);
    if (next_for_subscription < next)
        next = next_for_subscription;
    publish(registry, registration);
    if (!registration->is_as_saved)
        mark(registry, registration);
    registration->is_as_saved = false;
    uint64_t next_for_signalling = signalling_settle(registry, registration);
    timer_start(&registry->wheel, &registration->timer,
                next_for_signalling < next ? next_for_signalling : next);
}
