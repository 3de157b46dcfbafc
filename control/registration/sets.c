/* The temporary, new and old sets of security associations: TS 24.229 5.2.2.2, table 5.2.2-1. */
#include "registration/internal.h"

struct sa_record *set_named(struct registration *registration, uint32_t name)
{
    for (size_t kind = 0; name && kind < SETS_PER_FLOW; kind++)
        if (set_name(&registration->sets[kind]) == name)
            return &registration->sets[kind];
    return NULL;
}

static uint64_t port_hash(const struct registry *registry, const struct ip_address *address,
                          uint16_t port)
{
    return fingerprint_address(&registry->key, port, address);
}

static void list_ports(struct registry *registry, const struct sa_record *set,
                       void (*change)(struct index_table *table, uint64_t hash, uint32_t index))
{
    for (enum port_role role = 0; set->listed_for && role < PORT_ROLE_COUNT; role++)
        change(&registry->nat_ports,
               port_hash(registry, &set->agreement.peer, set->agreement.remote.port[role]),
               set->listed_for);
}

bool sets_port_is_taken(const struct registry *registry, const struct registration *asking,
                        const struct endpoint *end)
{
    struct index_search search =
        index_table_search(&registry->nat_ports, port_hash(registry, &end->address, end->port));
    for (uint32_t index; (index = index_search_next(&search));) {
        const struct registration *other = pool_at(&registry->registrations, index);
        if (other == asking || !other->bindings || !ip_equal(&other->phone.address, &end->address))
            continue;
        for (size_t kind = SET_NEW; kind <= SET_OLD; kind++) {
            const uint16_t *ports = other->sets[kind].agreement.remote.port;
            if (ports[PORT_CLIENT] == end->port || ports[PORT_SERVER] == end->port)
                return true;
        }
    }
    return false;
}

void set_list(struct registry *registry, const struct registration *registration,
              struct sa_record *set)
{
    set->listed_for = set->agreement.is_tunnel ? registration->id.index : 0;
    list_ports(registry, set, index_table_insert);
}

void set_install(struct registry *registry, const struct registration *registration,
                 const struct sa_record *set)
{
    struct command command = {
        .kind = COMMAND_SA_INSTALL,
        .flow = registration->id,
        .install = {set->agreement, set->keys, .interface = registration->interface}};
    sequences_start(registry, set, &command.install.start);
    command.install.start.mark = sequences_mark(registry, set);
    outbox_send(outbox_for(registry, registration->shard), &command);
    explicit_bzero(&command, sizeof command);
}

void set_delete(struct registry *registry, unsigned shard, struct sa_record *set)
{
    uint32_t name = set_name(set);
    if (!name)
        return;
    struct outbox *outbox = outbox_for(registry, shard);
    outbox_send(outbox, &(struct command){.kind = COMMAND_SA_REMOVE, .sa_set = name});
    outbox_retire(outbox,
                  (struct retired){.pool = &registry->sa_indexes, .index = spi_index(name)});
    list_ports(registry, set, index_table_remove);
    registry->sa_sets--;
    *set = (struct sa_record){0};
}

/* TS 33.203 7.4: a phone tells its sets apart by ports, and our server port never changes. */
static uint16_t unused_client_port(const struct registry *registry,
                                   const struct registration *registration)
{
    const uint32_t *port = registry->policy->pcscf.client_ports;
    while (*port == registration->sets[SET_NEW].agreement.local.port[PORT_CLIENT] ||
           *port == registration->sets[SET_OLD].agreement.local.port[PORT_CLIENT])
        port++;
    return (uint16_t)*port;
}

/* TS 33.203 7.1: both directions have the same keys, so an SPI of ours that equalled one of the
 * phone's would let a packet be reflected. */
static void choose_spis(struct registry *registry, uint32_t index, struct sa_agreement *agreement)
{
    uint32_t *generation = &((struct sa_index *)pool_at(&registry->sa_indexes, index))->generation;
    if (!*generation)
        *generation = (uint16_t)random_number(&registry->random);
    uint32_t name;
    do
        name = spi_make(++*generation, index, PORT_SERVER);
    while (name == spi_set_name(agreement->remote.spi[PORT_CLIENT]) ||
           name == spi_set_name(agreement->remote.spi[PORT_SERVER]));
    agreement->local.spi[PORT_SERVER] = name;
    agreement->local.spi[PORT_CLIENT] = spi_make(*generation, index, PORT_CLIENT);
}

bool sets_challenge(struct registry *registry, struct registration *registration,
                    struct sa_record wanted, const struct aka_keys *keys,
                    struct sa_record *displaced)
{
    uint32_t index = pool_take(&registry->sa_indexes);
    if (!index)
        return false;
    choose_spis(registry, index, &wanted.agreement);
    wanted.agreement.local.port[PORT_SERVER] = (uint16_t)registry->policy->pcscf.server_port;
    wanted.agreement.local.port[PORT_CLIENT] = unused_client_port(registry, registration);
    wanted.keys = *keys;
    wanted.first_epoch = registry->epoch;
    ((struct sa_index *)pool_at(&registry->sa_indexes, index))->holder = registration->id.index;
    wanted.expires = registry->now + registry->policy->pcscf.await_auth;
    *displaced = registration->sets[SET_TEMPORARY];
    registration->sets[SET_TEMPORARY] = wanted;
    registry->sa_sets++;

    set_install(registry, registration, &registration->sets[SET_TEMPORARY]);
    return true;
}

static void extend(struct sa_record *set, uint64_t expires)
{
    if (set_name(set) && set->expires < expires)
        set->expires = expires;
}

/* A phone has one SA for each of its SPIs. One that has missed a 200 repeats its REGISTER with the
 * same Security-Client, and a challenge to that replaces what it still takes for temporary. */
static bool replaces_at_phone(const struct sa_record *newer, const struct sa_record *older)
{
    const uint32_t *earlier = older->agreement.remote.spi;
    for (enum port_role role = 0; role < PORT_ROLE_COUNT; role++) {
        uint32_t spi = newer->agreement.remote.spi[role];
        if (spi == earlier[PORT_CLIENT] || spi == earlier[PORT_SERVER])
            return true;
    }
    return false;
}

/* The name of the set that the phone has beside the newest, or 0. */
static uint32_t predecessor_of(struct registration *registration, const struct sa_record *newest)
{
    const struct sa_record *set = set_named(registration, newest->challenged_on);
    if (set == &registration->sets[SET_NEW] && replaces_at_phone(newest, set))
        set = &registration->sets[SET_OLD];
    return set && !replaces_at_phone(newest, set) ? set_name(set) : 0;
}

/* The last two rows of the table. After a re-authentication we go on using the set that began it;
 * after an initial one, no earlier set is left. */
static void establish(struct registry *registry, struct registration *registration)
{
    struct sa_record *sets = registration->sets;
    struct sa_record newest = sets[SET_TEMPORARY], kept = {0};
    uint32_t predecessor = predecessor_of(registration, &newest);
    newest.expires = sets[SET_NEW].expires;
    set_list(registry, registration, &newest);
    for (size_t kind = SET_NEW; kind <= SET_OLD; kind++) {
        if (predecessor && set_name(&sets[kind]) == predecessor)
            kept = sets[kind];
        else
            set_delete(registry, registration->shard, &sets[kind]);
    }
    sets[SET_TEMPORARY] = (struct sa_record){0};
    sets[SET_NEW] = newest;
    sets[SET_OLD] = kept;
    registration->old_in_use = set_name(&kept) != 0;
    registration->leg = newest.leg;
}

void sets_accept(struct registry *registry, struct registration *registration,
                 const struct sa_record *carrier, uint64_t expires)
{
    if (carrier == &registration->sets[SET_TEMPORARY])
        establish(registry, registration);
    else if (registration->old_in_use)
        extend(&registration->sets[SET_OLD], expires);
    extend(&registration->sets[SET_NEW], expires);
}

void sets_take_new_into_use(struct registry *registry, struct registration *registration)
{
    struct sa_record *old = &registration->sets[SET_OLD];
    uint64_t deadline = registry->now + transaction_time(registry, registration);
    registration->old_in_use = false;
    if (old->expires > deadline)
        old->expires = deadline;
}

void sets_limit(struct registration *registration, uint64_t earliest, uint64_t deadline)
{
    for (size_t kind = SET_NEW; kind <= SET_OLD; kind++) {
        struct sa_record *set = &registration->sets[kind];
        extend(set, earliest);
        if (set->expires > deadline)
            set->expires = deadline;
    }
}

static void count_unanswered(struct registry *registry, const struct registration *registration)
{
    count_incident(registry->counters,
                   &(struct circumstances){CAUSE_CHALLENGE_UNANSWERED,
                                           .peer = registration->phone.address,
                                           .phone = registration->phone.address},
                   (struct text[INCIDENT_TEXTS]){[INCIDENT_IDENTITY] =
                                                     text_of(registration->private_identity)});
}

uint64_t sets_expire(struct registry *registry, struct registration *registration)
{
    uint64_t next = UINT64_MAX;
    if (registration->old_in_use) {
        uint64_t margin = transaction_time(registry, registration);
        if (registration->sets[SET_OLD].expires <= registry->now + margin)
            registration->old_in_use = false;
        else
            next = registration->sets[SET_OLD].expires - margin;
    }
    for (struct sa_record *set = registration->sets; set < registration->sets + SETS_PER_FLOW;
         set++) {
        if (set->expires <= registry->now && set == &registration->sets[SET_TEMPORARY] &&
            set_name(set) && !set->was_answered)
            count_unanswered(registry, registration);
        if (set->expires <= registry->now)
            set_delete(registry, registration->shard, set);
        else if (set->expires < next)
            next = set->expires;
    }
    return next;
}
