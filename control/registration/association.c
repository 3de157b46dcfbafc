/* IP associations and TLS sessions: TS 24.229 5.2.2.3 to 5.2.2.6, for a 200. The worker decides
 * which of them a message maps to. Here they are made, and kept from overlapping. */
#include "registration/internal.h"

static uint64_t hash_of(const struct registry *registry, const struct endpoint *source,
                        uint32_t connection)
{
    return fingerprint_address(&registry->key, (uint64_t)connection << 16 | source->port,
                               &source->address);
}

struct registration *association_holder(const struct exchange *exchange)
{
    struct registration *holder = registration_find(exchange->registry, exchange->query->holder);
    return holder && holder->association.exists && holder->mechanism != MECHANISM_NONE ? holder
                                                                                       : NULL;
}

void association_list(struct registry *registry, const struct registration *registration)
{
    if (registration->association.exists && registration->mechanism != MECHANISM_NONE)
        index_table_insert(
            &registry->associations,
            hash_of(registry, &registration->phone, registration->association.connection),
            registration->id.index);
}

static void unlist(struct registry *registry, struct registration *registration)
{
    if (registration->association.exists && registration->mechanism != MECHANISM_NONE)
        index_table_remove(
            &registry->associations,
            hash_of(registry, &registration->phone, registration->association.connection),
            registration->id.index);
    registration->association.exists = false;
}

/* It stays for a while, so that a phone which registers again finds its dialogs. */
void association_delete(struct registry *registry, struct registration *registration)
{
    unlist(registry, registration);
    if (!registration->bindings)
        return;
    while (registration->bindings) {
        binding_replace(&registration->bindings, NULL);
        count(registry->counters, COUNTER_REGISTRATIONS_ENDED);
    }
    profile_renew(registry, registration);
    registration->kept_until = registry->now + transaction_time(registry, registration);
}

/* It may have been made since the worker looked. */
static struct registration *at_source(const struct exchange *exchange)
{
    const struct registry *registry = exchange->registry;
    const struct query *query = exchange->query;
    struct index_search search = index_table_search(
        &registry->associations, hash_of(registry, &query->source, query->connection));
    for (uint32_t index; (index = index_search_next(&search));) {
        struct registration *known = pool_at(&registry->registrations, index);
        if (known->interface == query->interface && endpoint_equal(&known->phone, &query->source) &&
            known->association.connection == query->connection)
            return known;
    }
    return NULL;
}

static void overwrite(struct registry *registry, struct registration *other,
                      const struct registration *winner)
{
    if (!other || other == winner)
        return;
    association_delete(registry, other);
    registration_settle(registry, other);
}

struct association association_of(const struct exchange *exchange)
{
    const struct query *query = exchange->query;
    bool behind_nat = device_is_behind_nat(exchange);
    bool is_tied = behind_nat || address_may_be_shared(interface_of(exchange)) ||
                   query->transport == TRANSPORT_TLS || device_flow_number(exchange->request);
    return (struct association){.connection = query->connection,
                                .listen_port = is_tied ? 0 : sip_via_port(&exchange->request->via),
                                .transport = query->transport,
                                .behind_nat = behind_nat,
                                .exists = true};
}

void association_make(struct exchange *exchange, struct registration *registration)
{
    struct registry *registry = exchange->registry;
    const struct query *query = exchange->query;

    overwrite(registry, association_holder(exchange), registration);
    overwrite(registry, at_source(exchange), registration);
    unlist(registry, registration);

    registration->phone = query->source;
    registration->association = association_of(exchange);
    association_list(registry, registration);
}
