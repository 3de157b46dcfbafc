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

static void code_party(struct codec *codec, struct sa_party *party)
{
    for (enum port_role role = 0; role < PORT_ROLE_COUNT; role++) {
        code_32(codec, &party->spi[role]);
        code_16(codec, &party->port[role]);
    }
}

/* A suite is saved by its names. */
static void code_set(struct codec *codec, struct sa_record *set)
{
    struct sa_agreement *agreement = &set->agreement;
    struct text alg = text_of(suites[agreement->suite].alg),
                ealg = text_of(suites[agreement->suite].ealg);
    if (!code_number(codec, set_name(set) != 0, 1))
        return;
    code_party(codec, &agreement->local);
    code_party(codec, &agreement->remote);
    code_text(codec, &alg);
    code_text(codec, &ealg);
    int suite = codec->out ? agreement->suite : suite_find(alg, ealg);
    codec->is_malformed |=
        suite < 0 || set_name(set) != spi_set_name(agreement->local.spi[PORT_CLIENT]);
    agreement->suite = (uint8_t)(suite < 0 ? 0 : suite);
    code_flag(codec, &agreement->is_tunnel);
    code_bytes(codec, &set->keys, sizeof set->keys);
    code_time(codec, &set->expires);
    code_32(codec, &set->first_epoch);
    code_32(codec, &set->progress.received[PORT_CLIENT]);
    code_32(codec, &set->progress.received[PORT_SERVER]);
    code_16(codec, &set->progress.nat_port);
    code_8(codec, &set->leg, LEG_COUNT - 1);
}

static void code_association(struct codec *codec, struct association *association)
{
    bool had_connection = code_number(codec, association->connection != 0, 1);
    if (!codec->out)
        association->connection = had_connection ? CONNECTION_GONE : 0;
    code_16(codec, &association->listen_port);
    code_8(codec, &association->transport, TRANSPORT_COUNT - 1);
    uint64_t flags = code_number(codec, association->behind_nat | association->knows_srtp * 2U, 3);
    association->behind_nat = flags & 1;
    association->knows_srtp = flags & 2;
    association->exists = code_number(codec, association->exists, 1);
}

static void code_head(struct codec *codec, struct registration *registration, struct place *place)
{
    code_32(codec, &registration->id.generation);
    code_8(codec, &registration->shard, SHARD_COUNT - 1);
    code_string(codec, place->interface, sizeof place->interface);
    code_bytes(codec, &place->own, sizeof place->own);
    code_string(codec, place->private_identity, sizeof place->private_identity);
    code_time(codec, &place->kept_until);
    code_endpoint(codec, &registration->phone);
    code_64(codec, &registration->device);
    code_8(codec, &registration->mechanism, MECHANISM_NONE);
    code_8(codec, &registration->leg, LEG_COUNT - 1);
    code_association(codec, &registration->association);
    code_destination(codec, &registration->next_hop);
    code_64(codec, &registration->tls_agreed);
    code_8(codec, &registration->signalling.backend, QOS_BACKEND_COUNT - 1);
    code_8(codec, &registration->signalling.access_class, ACCESS_CLASS_COUNT - 1);
    code_flag(codec, &registration->old_in_use);
    code_set(codec, &registration->sets[SET_NEW]);
    code_set(codec, &registration->sets[SET_OLD]);
}

static void code_amendment(struct codec *codec, struct amendment *amendment)
{
    struct user_policy *policy = &amendment->policy;
    code_text(codec, &amendment->uri);
    code_flag(codec, &amendment->is_addition);
    code_flag(codec, &amendment->is_removed);
    code_flag(codec, &amendment->has_policy);
    if (!amendment->has_policy)
        return;
    policy->privilege = (uint32_t)code_number(codec, policy->privilege, PRIVILEGE_ALWAYS);
    policy->private_traffic = (uint32_t)code_number(codec, policy->private_traffic, PRIVATE_ALWAYS);
    code_flag(codec, &policy->early_media);
    code_flag(codec, &policy->states_priorities);
    code_string(codec, policy->priorities, sizeof policy->priorities);
    code_string(codec, policy->private_network, sizeof policy->private_network);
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
static void code_binding(struct codec *codec, struct binding *binding, struct text *atcf)
{
    struct text *texts[BINDING_TEXTS];
    list_texts(binding, texts);
    code_time(codec, &binding->expires);
    code_destination(codec, &binding->registrar);
    code_text(codec, atcf);
    code_flag(codec, &binding->is_emergency);
    code_32(codec, &binding->flow_number);
    for (size_t i = 0; i < BINDING_TEXTS; i++)
        code_text(codec, texts[i]);
}

static const struct ip_address *own_address(const struct registrar *registrar,
                                            const struct registration *registration)
{
    return &registrar->settings->interfaces[registration->interface]
                .addresses[ip_family(&registration->phone.address)]
                .address;
}

/* Each item of a list has a 1 before it, and a 0 ends the list. */
bool registration_write(struct registrar *registrar, uint32_t index, struct codec *codec)
{
    struct registration *registration = pool_find(&registrar->registrations, index);
    if (!registration || !registration->id.generation ||
        (!registration->is_accepted && registration->mechanism != MECHANISM_NONE))
        return false;
    struct place place = {.own = *own_address(registrar, registration)};
    if (registration->mechanism == MECHANISM_NONE && registration->is_restored)
        place.kept_until = registration->kept_until;
    memcpy(place.interface, registrar->settings->interfaces[registration->interface].name,
           NAME_SIZE);
    put_string(&BUILDER_OVER(place.private_identity), registration->private_identity);
    code_head(codec, registration, &place);
    for (struct binding *binding = registration->bindings;
         code_number(codec, binding != NULL, 1) && binding; binding = binding->next) {
        struct text atcf = text_of(
            binding->is_anchored ? registrar->policy->hops[binding->detour.first].route : "");
        code_binding(codec, binding, &atcf);
        for (struct amendment *amendment = binding->amendments;
             code_number(codec, amendment != NULL, 1) && amendment; amendment = amendment->next)
            code_amendment(codec, amendment);
    }
    return subscription_code(codec, registrar, registration);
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
static bool read_amendments(struct codec *codec, struct amendment **link)
{
    for (unsigned count = 0; code_number(codec, 0, count < AMENDMENT_LIMIT); count++) {
        struct amendment read = {0};
        code_amendment(codec, &read);
        if (!(*link = calloc(1, sizeof read + read.uri.length + SIP_PADDING)))
            return false;
        read.uri.data = memcpy(*link + 1, read.uri.data, read.uri.length);
        codec->is_malformed |= !saved_uri_is_sound(read.uri);
        **link = read;
        link = &(*link)->next;
    }
    return true;
}

static bool read_bindings(struct codec *codec, const struct policy *policy, struct binding **link)
{
    for (unsigned count = 0; code_number(codec, 0, count < BINDING_LIMIT); count++) {
        struct binding read = {0};
        struct text atcf = {0}, *texts[BINDING_TEXTS];
        size_t before = codec->in.length;
        code_binding(codec, &read, &atcf);
        if (!(*link = calloc(1, sizeof read + before - codec->in.length + SIP_PADDING)))
            return false;
        char *end = (char *)(*link + 1);
        list_texts(&read, texts);
        for (size_t i = 0; i < BINDING_TEXTS; end += texts[i++]->length)
            texts[i]->data = memcpy(end, texts[i]->data, texts[i]->length);
        codec->is_malformed |=
            !saved_list_is_sound(read.service_route) || !saved_list_is_sound(read.associated) ||
            !saved_uri_is_sound(read.public_identity) || !sip_value_is_legal(read.home_domain);
        choose_detour(policy, &read, atcf);
        **link = read;
        if (!read_amendments(codec, &(*link)->amendments))
            return false;
        link = &(*link)->next;
    }
    return true;
}

static bool finds_place(const struct registrar *registrar, struct registration *registration,
                        const struct place *place)
{
    const struct settings *settings = registrar->settings;
    const struct pcscf_policy *pcscf = &registrar->policy->pcscf;
    while (registration->interface < settings->interface_count &&
           strcmp(settings->interfaces[registration->interface].name, place->interface) != 0)
        registration->interface++;
    for (size_t kind = SET_NEW; kind <= SET_OLD; kind++)
        if (set_name(&registration->sets[kind]) &&
            registration->sets[kind].agreement.local.port[PORT_SERVER] != pcscf->server_port)
            return false;
    return pcscf->access >> registration->interface & 1 &&
           ip_equal(own_address(registrar, registration), &place->own);
}

static bool is_live(const struct registrar *registrar, const struct registration *registration)
{
    if (registration->mechanism == MECHANISM_IMS_AKA)
        return registration->sets[SET_NEW].expires > registrar->now ||
               registration->sets[SET_OLD].expires > registrar->now;
    for (const struct binding *binding = registration->bindings; binding; binding = binding->next)
        if (binding->expires > registrar->now)
            return true;
    return registration->kept_until > registrar->now ||
           (registration->mechanism == MECHANISM_NONE && !registration->kept_until);
}

/* Forgets the sets that are of no use. A record that was saved just before a crash may name the
 * index of a set whose end was not: neither has been promised to a phone. */
static enum restoration sift(struct registrar *registrar, struct registration *registration)
{
    for (size_t kind = SET_NEW; kind <= SET_OLD; kind++) {
        struct sa_record *set = &registration->sets[kind];
        uint32_t index = spi_index(set_name(set));
        if (set_name(set) && set->expires > registrar->now &&
            index > registrar->sa_indexes.capacity)
            return RESTORE_NO_ROOM;
        if (!index || set->expires <= registrar->now ||
            !sequences_start(registrar, set, &(struct sa_start){0}) ||
            ((struct sa_index *)pool_at(&registrar->sa_indexes, index))->holder ||
            (kind == SET_OLD && index == spi_index(set_name(&registration->sets[SET_NEW])))) {
            registration->is_as_saved &= !set_name(set);
            *set = (struct sa_record){0};
        }
    }
    registration->old_in_use &= set_name(&registration->sets[SET_OLD]) != 0;
    return is_live(registrar, registration) ? RESTORED : RESTORE_EXPIRED;
}

static enum restoration read_parts(struct registrar *registrar, struct registration *registration,
                                   struct codec *codec)
{
    struct place place = {0};
    code_head(codec, registration, &place);
    if (!(registration->private_identity = strdup(place.private_identity)) ||
        !read_bindings(codec, registrar->policy, &registration->bindings) ||
        !subscription_code(codec, registrar, registration))
        return RESTORE_NO_ROOM;
    if (!codec_is_done(codec) || !registration->id.generation)
        return RESTORE_DAMAGED;
    if (registration->mechanism == MECHANISM_NONE)
        registration->kept_until = place.kept_until;
    return finds_place(registrar, registration, &place) ? RESTORED : RESTORE_MISFIT;
}

enum restoration registration_read(struct registrar *registrar, uint32_t index, struct codec *codec)
{
    struct registration read = {.id.index = index, .is_as_saved = true};
    enum restoration result = index ? read_parts(registrar, &read, codec) : RESTORE_DAMAGED;
    if (result == RESTORED && !pool_take_up_to(&registrar->registrations, index))
        result = is_live(registrar, &read) ? RESTORE_NO_ROOM : RESTORE_EXPIRED;
    if (result == RESTORED) {
        struct registration *registration = pool_at(&registrar->registrations, index);
        *registration = read;
        registration->token = token_make(&registrar->signer, read.shard, read.id);
        profile_compile(registrar, registration);
    } else {
        registration_free_parts(&read);
    }
    explicit_bzero(read.sets, sizeof read.sets);
    return result;
}

void registration_unread(struct registrar *registrar, uint32_t index)
{
    if (!registrar_at(registrar, index))
        return;
    struct registration *registration = pool_at(&registrar->registrations, index);
    registration_free_parts(registration);
    explicit_bzero(registration, sizeof *registration);
}

static void enlist(struct registrar *registrar, struct registration *registration)
{
    registration->is_restored = true;
    registration->is_accepted = registration->mechanism != MECHANISM_NONE;
    registration->signalling.registrar = registrar;
    if (!registrar->qos->settings->servers[registration->signalling.backend].count)
        registration->signalling.backend = QOS_NONE;
    registration_enlist(registrar, registration);
    association_list(registrar, registration);
    for (size_t kind = SET_NEW; kind <= SET_OLD; kind++) {
        struct sa_record *set = &registration->sets[kind];
        if (!pool_take_up_to(&registrar->sa_indexes, spi_index(set_name(set))))
            continue;
        *(struct sa_index *)pool_at(&registrar->sa_indexes, spi_index(set_name(set))) =
            (struct sa_index){spi_generation(set_name(set)), registration->id.index};
        set->agreement.peer = registration->phone.address;
        set_list(registrar, registration, set);
        registrar->sa_sets++;
    }
    for (const struct binding *binding = registration->bindings; binding; binding = binding->next)
        if (!binding->is_emergency)
            binding_watch_route(registrar, binding);
    registrar->registered += registration->profile != NULL;
    subscription_adopt(registrar, registration);
}

enum restoration registration_adopt(struct registrar *registrar, uint32_t index)
{
    struct registration *registration = pool_at(&registrar->registrations, index);
    /* No worker knows of an emergency caller's call now, so none can say when it is over. */
    if (registration->mechanism == MECHANISM_NONE && !registration->kept_until) {
        registration->kept_until = registrar->now + registrar->policy->dialog_timeout;
        registration->is_as_saved = false;
    }
    enum restoration result = sift(registrar, registration);
    if (result == RESTORED)
        enlist(registrar, registration);
    return result;
}

void registrar_end_reading(struct registrar *registrar)
{
    for (uint32_t index = registrar->registrations.highest; index; index--)
        if (!registrar_at(registrar, index))
            pool_give(&registrar->registrations, index);
    for (uint32_t index = registrar->sa_indexes.highest; index; index--)
        if (!((struct sa_index *)pool_at(&registrar->sa_indexes, index))->holder)
            pool_give(&registrar->sa_indexes, index);
}

bool registration_resume(struct registrar *registrar, uint32_t index)
{
    struct registration *registration = pool_at(&registrar->registrations, index);
    if (!registration->id.generation)
        return true;
    if (!outbox_has_room(outbox_for(registrar, registration->shard)))
        return false;
    for (size_t kind = SET_NEW; kind <= SET_OLD; kind++)
        if (set_name(&registration->sets[kind]))
            set_install(registrar, registration, &registration->sets[kind]);
    registration_settle(registrar, registration);
    return true;
}
