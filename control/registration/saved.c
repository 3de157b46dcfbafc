/* A registration's record in the state store. The order of the fields here is the format. A
 * temporary set is no part of it, and whatever the configuration numbers is saved by its name. */
#include <stdlib.h>

#include <imsedge/base/shard.h>

#include "qos/qos.h"
#include "registration/internal.h"

enum { AMENDMENT_LIMIT = 1024 };

/* What ties a record to the configuration. */
struct place {
    char interface[NAME_SIZE];
    struct ip_address own;
    char private_identity[PRIVATE_IDENTITY_LIMIT + 1];
    uint64_t kept_until; /* of an emergency caller who has outlived a run; or 0 */
};

static void serialize_party(struct serializer *serializer, struct sa_party *party)
{
    for (enum port_role role = 0; role < PORT_ROLE_COUNT; role++) {
        serialize_32(serializer, &party->spi[role]);
        serialize_16(serializer, &party->port[role]);
    }
}

/* A suite is saved by its names. */
static void serialize_set(struct serializer *serializer, struct sa_record *set)
{
    struct sa_agreement *agreement = &set->agreement;
    struct text alg = text_of(suites[agreement->suite].alg),
                ealg = text_of(suites[agreement->suite].ealg);
    if (!serialize_number(serializer, set_name(set) != 0, 1))
        return;
    serialize_party(serializer, &agreement->local);
    serialize_party(serializer, &agreement->remote);
    serialize_text(serializer, &alg);
    serialize_text(serializer, &ealg);
    int suite = serializer->out ? agreement->suite : suite_find(alg, ealg);
    serializer->is_malformed |=
        suite < 0 || set_name(set) != spi_set_name(agreement->local.spi[PORT_CLIENT]);
    agreement->suite = (uint8_t)(suite < 0 ? 0 : suite);
    serialize_flag(serializer, &agreement->is_tunnel);
    serialize_bytes(serializer, &set->keys, sizeof set->keys);
    serialize_time(serializer, &set->expires);
    serialize_32(serializer, &set->first_epoch);
    serialize_32(serializer, &set->progress.received[PORT_CLIENT]);
    serialize_32(serializer, &set->progress.received[PORT_SERVER]);
    serialize_16(serializer, &set->progress.nat_port);
    serialize_8(serializer, &set->leg, LEG_COUNT - 1);
}

static void serialize_association(struct serializer *serializer, struct association *association)
{
    bool had_connection = serialize_number(serializer, association->connection != 0, 1);
    if (!serializer->out)
        association->connection = had_connection ? CONNECTION_GONE : 0;
    serialize_16(serializer, &association->listen_port);
    serialize_8(serializer, &association->transport, TRANSPORT_COUNT - 1);
    uint64_t flags =
        serialize_number(serializer, association->behind_nat | association->knows_srtp * 2U, 3);
    association->behind_nat = flags & 1;
    association->knows_srtp = flags & 2;
    association->exists = serialize_number(serializer, association->exists, 1);
}

static void serialize_head(struct serializer *serializer, struct registration *registration,
                           struct place *place)
{
    serialize_32(serializer, &registration->id.generation);
    serialize_8(serializer, &registration->shard, SHARD_COUNT - 1);
    serialize_string(serializer, place->interface, sizeof place->interface);
    serialize_bytes(serializer, &place->own, sizeof place->own);
    serialize_string(serializer, place->private_identity, sizeof place->private_identity);
    serialize_time(serializer, &place->kept_until);
    serialize_endpoint(serializer, &registration->phone);
    serialize_64(serializer, &registration->device);
    serialize_8(serializer, &registration->mechanism, MECHANISM_NONE);
    serialize_8(serializer, &registration->leg, LEG_COUNT - 1);
    serialize_association(serializer, &registration->association);
    serialize_destination(serializer, &registration->next_hop);
    serialize_64(serializer, &registration->tls_agreed);
    serialize_8(serializer, &registration->signalling.backend, QOS_BACKEND_COUNT - 1);
    serialize_8(serializer, &registration->signalling.access_class, ACCESS_CLASS_COUNT - 1);
    serialize_flag(serializer, &registration->old_in_use);
    serialize_set(serializer, &registration->sets[SET_NEW]);
    serialize_set(serializer, &registration->sets[SET_OLD]);
}

static void serialize_amendment(struct serializer *serializer, struct amendment *amendment)
{
    struct user_policy *policy = &amendment->policy;
    serialize_text(serializer, &amendment->uri);
    serialize_flag(serializer, &amendment->is_addition);
    serialize_flag(serializer, &amendment->is_removed);
    serialize_flag(serializer, &amendment->has_policy);
    if (!amendment->has_policy)
        return;
    policy->privilege = (uint32_t)serialize_number(serializer, policy->privilege, PRIVILEGE_ALWAYS);
    policy->private_traffic =
        (uint32_t)serialize_number(serializer, policy->private_traffic, PRIVATE_ALWAYS);
    serialize_flag(serializer, &policy->early_media);
    serialize_flag(serializer, &policy->states_priorities);
    serialize_string(serializer, policy->priorities, sizeof policy->priorities);
    serialize_string(serializer, policy->private_network, sizeof policy->private_network);
}

enum { BINDING_TEXTS = 7 };

static void list_texts(struct binding *binding, struct text *texts[BINDING_TEXTS])
{
    memcpy((void *)texts,
           (const void *)(struct text *[BINDING_TEXTS]){
               &binding->home_domain, &binding->public_identity, &binding->contact,
               &binding->term_ioi, &binding->charging_addresses, &binding->service_route,
               &binding->associated},
           BINDING_TEXTS * sizeof(struct text *));
}

/* `atcf` is the Route of the one that it is anchored at, or empty. */
static void serialize_binding(struct serializer *serializer, struct binding *binding,
                              struct text *atcf)
{
    struct text *texts[BINDING_TEXTS];
    list_texts(binding, texts);
    serialize_time(serializer, &binding->expires);
    serialize_destination(serializer, &binding->registrar);
    serialize_text(serializer, atcf);
    serialize_flag(serializer, &binding->is_emergency);
    serialize_32(serializer, &binding->flow_number);
    for (size_t i = 0; i < BINDING_TEXTS; i++)
        serialize_text(serializer, texts[i]);
}

static const struct ip_address *own_address(const struct registry *registry,
                                            const struct registration *registration)
{
    return &registry->settings->interfaces[registration->interface]
                .addresses[ip_family(&registration->phone.address)]
                .address;
}

/* Each item of a list has a 1 before it, and a 0 ends the list. */
bool registration_write(struct registry *registry, uint32_t index, struct serializer *serializer)
{
    struct registration *registration = pool_find(&registry->registrations, index);
    if (!registration || !registration->id.generation ||
        (!registration->is_accepted && registration->mechanism != MECHANISM_NONE))
        return false;
    struct place place = {.own = *own_address(registry, registration)};
    if (registration->mechanism == MECHANISM_NONE && registration->is_restored)
        place.kept_until = registration->kept_until;
    memcpy(place.interface, registry->settings->interfaces[registration->interface].name,
           NAME_SIZE);
    put_string(&BUILDER_OVER(place.private_identity), registration->private_identity);
    serialize_head(serializer, registration, &place);
    for (struct binding *binding = registration->bindings;
         serialize_number(serializer, binding != NULL, 1) && binding; binding = binding->next) {
        struct text atcf = text_of(
            binding->is_anchored ? registry->policy->hops[binding->detour.first].route : "");
        serialize_binding(serializer, binding, &atcf);
        for (struct amendment *amendment = binding->amendments;
             serialize_number(serializer, amendment != NULL, 1) && amendment;
             amendment = amendment->next)
            serialize_amendment(serializer, amendment);
    }
    return registry->subscriptions->serialize(serializer, registry, registration);
}

static void choose_detour(const struct policy *policy, struct binding *binding, struct text atcf)
{
    struct hop_group atcfs = policy->pcscf.atcfs;
    binding->detour = next_hops_exit(policy, binding->home_domain);
    for (uint16_t hop = atcfs.first; atcf.length && hop < atcfs.first + atcfs.count; hop++) {
        if (text_equal(text_of(policy->hops[hop].route), atcf)) {
            binding->is_anchored = true;
            binding->detour = (struct hop_group){hop, 1};
        }
    }
}

bool saved_list_is_sound(struct text list)
{
    struct sip_name_addr address;
    if (!sip_value_is_legal(list))
        return false;
    while (list.length)
        if (!sip_name_addr_next(&list, &address))
            return false;
    return true;
}

bool saved_uri_is_sound(struct text text)
{
    struct sip_uri uri;
    return sip_value_is_legal(text) && sip_uri_parse(text, &uri);
}

/* These two return false if memory is short. */
static bool read_amendments(struct serializer *serializer, struct amendment **link)
{
    for (unsigned count = 0; serialize_number(serializer, 0, count < AMENDMENT_LIMIT); count++) {
        struct amendment read = {0};
        serialize_amendment(serializer, &read);
        if (!(*link = calloc(1, sizeof read + read.uri.length + SIP_PADDING)))
            return false;
        read.uri.data = memcpy(*link + 1, read.uri.data, read.uri.length);
        serializer->is_malformed |= !saved_uri_is_sound(read.uri);
        **link = read;
        link = &(*link)->next;
    }
    return true;
}

static bool read_bindings(struct serializer *serializer, const struct policy *policy,
                          struct binding **link)
{
    for (unsigned count = 0; serialize_number(serializer, 0, count < BINDING_LIMIT); count++) {
        struct binding read = {0};
        struct text atcf = {0}, *texts[BINDING_TEXTS];
        size_t before = serializer->in.length;
        serialize_binding(serializer, &read, &atcf);
        if (!(*link = calloc(1, sizeof read + before - serializer->in.length + SIP_PADDING)))
            return false;
        char *end = (char *)(*link + 1);
        list_texts(&read, texts);
        for (size_t i = 0; i < BINDING_TEXTS; end += texts[i++]->length)
            texts[i]->data = memcpy(end, texts[i]->data, texts[i]->length);
        serializer->is_malformed |=
            !saved_list_is_sound(read.service_route) || !saved_list_is_sound(read.associated) ||
            !saved_uri_is_sound(read.public_identity) || !sip_value_is_legal(read.home_domain);
        choose_detour(policy, &read, atcf);
        **link = read;
        if (!read_amendments(serializer, &(*link)->amendments))
            return false;
        link = &(*link)->next;
    }
    return true;
}

static bool finds_place(const struct registry *registry, struct registration *registration,
                        const struct place *place)
{
    const struct settings *settings = registry->settings;
    const struct pcscf_policy *pcscf = &registry->policy->pcscf;
    while (registration->interface < settings->interface_count &&
           strcmp(settings->interfaces[registration->interface].name, place->interface) != 0)
        registration->interface++;
    for (size_t kind = SET_NEW; kind <= SET_OLD; kind++)
        if (set_name(&registration->sets[kind]) &&
            registration->sets[kind].agreement.local.port[PORT_SERVER] != pcscf->server_port)
            return false;
    return pcscf->access >> registration->interface & 1 &&
           ip_equal(own_address(registry, registration), &place->own);
}

static bool is_live(const struct registry *registry, const struct registration *registration)
{
    if (registration->mechanism == MECHANISM_IMS_AKA)
        return registration->sets[SET_NEW].expires > registry->now ||
               registration->sets[SET_OLD].expires > registry->now;
    for (const struct binding *binding = registration->bindings; binding; binding = binding->next)
        if (binding->expires > registry->now)
            return true;
    return registration->kept_until > registry->now ||
           (registration->mechanism == MECHANISM_NONE && !registration->kept_until);
}

/* Forgets the sets that are of no use. A record that was saved just before a crash may name the
 * index of a set whose end was not: neither has been promised to a phone. */
static enum restoration sift(struct registry *registry, struct registration *registration)
{
    for (size_t kind = SET_NEW; kind <= SET_OLD; kind++) {
        struct sa_record *set = &registration->sets[kind];
        uint32_t index = spi_index(set_name(set));
        if (set_name(set) && set->expires > registry->now && index > registry->sa_indexes.capacity)
            return RESTORE_NO_ROOM;
        if (!index || set->expires <= registry->now ||
            !sequences_start(registry, set, &(struct sa_start){0}) ||
            ((struct sa_index *)pool_at(&registry->sa_indexes, index))->holder ||
            (kind == SET_OLD && index == spi_index(set_name(&registration->sets[SET_NEW])))) {
            registration->is_as_saved &= !set_name(set);
            *set = (struct sa_record){0};
        }
    }
    registration->old_in_use &= set_name(&registration->sets[SET_OLD]) != 0;
    return is_live(registry, registration) ? RESTORED : RESTORE_EXPIRED;
}

static enum restoration read_parts(struct registry *registry, struct registration *registration,
                                   struct serializer *serializer)
{
    struct place place = {0};
    serialize_head(serializer, registration, &place);
    if (!(registration->private_identity = strdup(place.private_identity)) ||
        !read_bindings(serializer, registry->policy, &registration->bindings) ||
        !registry->subscriptions->serialize(serializer, registry, registration))
        return RESTORE_NO_ROOM;
    if (!serializer_is_done(serializer) || !registration->id.generation)
        return RESTORE_DAMAGED;
    if (registration->mechanism == MECHANISM_NONE)
        registration->kept_until = place.kept_until;
    return finds_place(registry, registration, &place) ? RESTORED : RESTORE_MISFIT;
}

enum restoration registration_read(struct registry *registry, uint32_t index,
                                   struct serializer *serializer)
{
    struct registration read = {.id.index = index, .is_as_saved = true};
    enum restoration result = index ? read_parts(registry, &read, serializer) : RESTORE_DAMAGED;
    if (result == RESTORED && !pool_take_up_to(&registry->registrations, index))
        result = is_live(registry, &read) ? RESTORE_NO_ROOM : RESTORE_EXPIRED;
    if (result == RESTORED) {
        struct registration *registration = pool_at(&registry->registrations, index);
        *registration = read;
        registration->token = token_make(&registry->signer, read.shard, read.id);
        profile_compile(registry, registration);
    } else {
        registration_free_parts(registry, &read);
    }
    explicit_bzero(read.sets, sizeof read.sets);
    return result;
}

void registration_unread(struct registry *registry, uint32_t index)
{
    if (!registry_at(registry, index))
        return;
    struct registration *registration = pool_at(&registry->registrations, index);
    registration_free_parts(registry, registration);
    explicit_bzero(registration, sizeof *registration);
}

static void enlist(struct registry *registry, struct registration *registration)
{
    registration->is_restored = true;
    registration->is_accepted = registration->mechanism != MECHANISM_NONE;
    registration->signalling.registry = registry;
    if (!registry->qos->settings->servers[registration->signalling.backend].count)
        registration->signalling.backend = QOS_NONE;
    registration_enlist(registry, registration);
    association_list(registry, registration);
    for (size_t kind = SET_NEW; kind <= SET_OLD; kind++) {
        struct sa_record *set = &registration->sets[kind];
        if (!pool_take_up_to(&registry->sa_indexes, spi_index(set_name(set))))
            continue;
        *(struct sa_index *)pool_at(&registry->sa_indexes, spi_index(set_name(set))) =
            (struct sa_index){spi_generation(set_name(set)), registration->id.index};
        set->agreement.peer = registration->phone.address;
        set_list(registry, registration, set);
        registry->sa_sets++;
    }
    for (const struct binding *binding = registration->bindings; binding; binding = binding->next)
        if (!binding->is_emergency)
            binding_watch_route(registry, binding);
    registry->registered += registration->profile != NULL;
    registry->subscriptions->adopt(registry, registration);
}

enum restoration registration_adopt(struct registry *registry, uint32_t index)
{
    struct registration *registration = pool_at(&registry->registrations, index);
    /* No worker knows of an emergency caller's call now, so none can say when it is over. */
    if (registration->mechanism == MECHANISM_NONE && !registration->kept_until) {
        registration->kept_until = registry->now + registry->policy->dialog_timeout;
        registration->is_as_saved = false;
    }
    enum restoration result = sift(registry, registration);
    if (result == RESTORED)
        enlist(registry, registration);
    return result;
}

void registry_end_reading(struct registry *registry)
{
    for (uint32_t index = registry->registrations.highest; index; index--)
        if (!registry_at(registry, index))
            pool_give(&registry->registrations, index);
    for (uint32_t index = registry->sa_indexes.highest; index; index--)
        if (!((struct sa_index *)pool_at(&registry->sa_indexes, index))->holder)
            pool_give(&registry->sa_indexes, index);
}

bool registration_resume(struct registry *registry, uint32_t index)
{
    struct registration *registration = pool_at(&registry->registrations, index);
    if (!registration->id.generation)
        return true;
    if (!outbox_has_room(outbox_for(registry, registration->shard)))
        return false;
    for (size_t kind = SET_NEW; kind <= SET_OLD; kind++)
        if (set_name(&registration->sets[kind]))
            set_install(registry, registration, &registration->sets[kind]);
    registration_settle(registry, registration);
    return true;
}
