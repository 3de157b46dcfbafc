/* IP associations and TLS sessions: TS 24.229 5.2.2.3 to 5.2.2.6, for a 200. The worker decides
 * which of them a message maps to. Here they are made, and kept from overlapping. */
#include "registration/internal.h"

static uint64_t hash_of(const struct registrar *registrar, const struct endpoint *source,
                        uint32_t connection)
{
    return fingerprint_address(&registrar->key, (uint64_t)connection << 16 | source->port,
                               &source->address);
}

struct registration *association_holder(const struct exchange *exchange)
{
    struct registration *holder = registration_find(exchange->registrar, exchange->query->holder);
    return holder && holder->association.exists && holder->mechanism != MECHANISM_NONE ? holder
                                                                                       : NULL;
}

void association_list(struct registrar *registrar, const struct registration *registration)
{
    if (registration->association.exists && registration->mechanism != MECHANISM_NONE)
        index_table_insert(
            &registrar->associations,
            hash_of(registrar, &registration->phone, registration->association.connection),
            registration->id.index);
}

static void unlist(struct registrar *registrar, struct registration *registration)
{
    if (registration->association.exists && registration->mechanism != MECHANISM_NONE)
        index_table_remove(
            &registrar->associations,
            hash_of(registrar, &registration->phone, registration->association.connection),
            registration->id.index);
    registration->association.exists = false;
}

/* It stays for a while, so that a phone which registers again finds its dialogs. */
void association_delete(struct registrar *registrar, struct registration *registration)
{
    unlist(registrar, registration);
    if (!registration->bindings)
        return;
    while (registration->bindings) {
        binding_replace(&registration->bindings, NULL);
        count(registrar->counters, COUNTER_REGISTRATIONS_ENDED);
    }
    profile_renew(registrar, registration);
    registration->kept_until = registrar->now + transaction_time(registrar, registration);
}

/* It may have been made since the worker looked. */
static struct registration *at_source(const struct exchange *exchange)
{
    const struct registrar *registrar = exchange->registrar;
    const struct query *query = exchange->query;
    struct index_search search = index_table_search(
        &registrar->associations, hash_of(registrar, &query->source, query->connection));
    for (uint32_t index; (index = index_search_next(&search));) {
        struct registration *known = pool_at(&registrar->registrations, index);
        if (known->interface == query->interface && endpoint_equal(&known->phone, &query->source) &&
            known->association.connection == query->connection)
            return known;
    }
    return NULL;
}

static void overwrite(struct registrar *registrar, struct registration *other,
                      const struct registration *winner)
{
    if (!other || other == winner)
        return;
    association_delete(registrar, other);
    registration_settle(registrar, other);
}

struct association association_of(const struct exchange *exchange)
{
    const struct query *query = exchange->query;
    bool behind_nat = device_is_behind_nat(exchange);
    bool is_tied = behind_nat || address_may_be_shared(interface_of(exchange)) ||
                   query->transport == TRANSPORT_TLS || device_flow_number(&exchange->request);
    return (struct association){.connection = query->connection,
                                .listen_port = is_tied ? 0 : sip_via_port(&exchange->request.via),
                                .transport = query->transport,
                                .behind_nat = behind_nat,
                                .exists = true};
}

void association_make(struct exchange *exchange, struct registration *registration)
{
    struct registrar *registrar = exchange->registrar;
    const struct query *query = exchange->query;

    overwrite(registrar, association_holder(exchange), registration);
    overwrite(registrar, at_source(exchange), registration);
    unlist(registrar, registration);

    registration->phone = query->source;
    registration->association = association_of(exchange);
    association_list(registrar, registration);
}
