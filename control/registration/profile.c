/* Compiles a registration's bindings into the profile that its worker reads. */
#include <errno.h>
#include <stdlib.h>

#include "config/user_key.h"
#include "registration/internal.h"

enum { PATH_SIZE = OWN_NAME_SIZE + 104 };

/* Beside an ordinary binding, an emergency one adds no identity. */
static bool counts(const struct registration *registration, const struct binding *binding)
{
    return !binding->is_emergency || !binding_ordinary(registration);
}

static int compare_user(const void *wanted, const void *entry)
{
    struct text a = *(const struct text *)wanted,
                b = text_of(((const struct configured_user *)entry)->identity);
    int order = memcmp(a.data, b.data, a.length < b.length ? a.length : b.length);
    return order ? order : (a.length > b.length) - (a.length < b.length);
}

static const struct user_policy *configured_policy(const struct configured_users *users,
                                                   struct text key)
{
    const struct configured_user *user =
        bsearch(&key, users->list, users->count, sizeof *user, compare_user);
    return user ? &user->policy : NULL;
}

/* The ways in which pcscf.users can name an identity. Each overrides those before it. */
enum naming { BY_IMSI, BY_PRIVATE_IDENTITY, BY_NUMBER, BY_URI, NAMING_COUNT };

/* False if there is no entry at all. */
static bool find_entries(const struct configured_users *users, struct text private_identity,
                         struct text public_identity,
                         const struct user_policy *entries[NAMING_COUNT])
{
    char storage[NAMING_COUNT][DOMAIN_NAME_SIZE];
    struct builder keys[NAMING_COUNT];
    struct sip_uri uri;
    for (enum naming naming = 0; naming < NAMING_COUNT; naming++)
        keys[naming] = BUILDER_OVER(storage[naming]);
    put_text(&keys[BY_IMSI], imsi_key_of(private_identity));
    put_private_key(&keys[BY_PRIVATE_IDENTITY], private_identity);
    if (sip_uri_parse(public_identity, &uri)) {
        put_number_key(&keys[BY_NUMBER], &uri);
        put_public_key(&keys[BY_URI], &uri);
    }
    bool has_any = false;
    for (enum naming naming = 0; naming < NAMING_COUNT; naming++) {
        if (!keys[naming].overflowed)
            entries[naming] = configured_policy(users, builder_text(&keys[naming]));
        has_any |= entries[naming] != NULL;
    }
    return has_any;
}

/* Takes what `source` states. It may be NULL. */
static void overlay(struct user_policy *policy, const struct user_policy *source)
{
    if (!source)
        return;
    if (source->privilege)
        policy->privilege = source->privilege;
    if (source->private_traffic) {
        policy->private_traffic = source->private_traffic;
        memcpy(policy->private_network, source->private_network, sizeof policy->private_network);
    }
    if (source->states_priorities)
        memcpy(policy->priorities, source->priorities, sizeof policy->priorities);
    if (source->states_early_media)
        policy->early_media = source->early_media;
}

/* 5.2.6.1. NULL where there is none, or no memory for it. */
static struct user_policy *policy_for(const struct pcscf_policy *pcscf,
                                      const struct registration *registration,
                                      const struct bound_identity *identity)
{
    const struct user_policy *entries[NAMING_COUNT] = {0};
    bool is_configured =
        pcscf->users.count && find_entries(&pcscf->users, text_of(registration->private_identity),
                                           identity->uri, entries);
    struct user_policy *policy =
        is_configured || identity->policy ? calloc(1, sizeof *policy) : NULL;
    if (policy) {
        overlay(policy, pcscf->local_policy_wins ? identity->policy : NULL);
        for (enum naming naming = 0; naming < NAMING_COUNT; naming++)
            overlay(policy, entries[naming]);
        overlay(policy, pcscf->local_policy_wins ? NULL : identity->policy);
    }
    return policy;
}

/* What the identities of one binding have in common. */
static struct identity model_for(const struct binding *binding, unsigned set, struct builder *texts)
{
    struct identity model = {
        .service_route = {texts->data + texts->length, binding->service_route.length},
        .next_hop = binding->registrar,
        .set = (uint8_t)set,
        .detour = binding->detour};
    struct text routes = binding->service_route;
    struct sip_name_addr route;
    if (!binding->detour.count && sip_name_addr_next(&routes, &route))
        model.next_hop_is_named = !sip_uri_destination(&route.uri, &model.next_hop);
    put_text(texts, binding->service_route);
    return model;
}

/* A wildcard that does not compile gives no identity. */
static void add_identity(struct profile *profile, struct builder *texts, struct identity identity,
                         const struct bound_identity *bound)
{
    struct sip_uri uri;
    if (sip_uri_parse(bound->uri, &uri) && wildcard_is_in(uri.user) &&
        !(identity.wildcard = wildcard_compile(uri.user))) {
        free(identity.policy);
        return;
    }
    size_t start = texts->length;
    put_text(texts, bound->display);
    put_string(texts, bound->display.length ? " <" : "<");
    identity.uri = (struct text){texts->data + texts->length, bound->uri.length};
    put_text(texts, bound->uri);
    PUT(texts, ">");
    identity.asserted = text_skip(builder_text(texts), start);
    profile->has_policies |= identity.policy != NULL;
    profile->identities[profile->identity_count++] = identity;
}

/* A range cannot be asserted. If there is nothing else, the identity that was registered is. */
static void choose_default(struct profile *profile, struct builder *texts,
                           const struct pcscf_policy *pcscf,
                           const struct registration *registration, const struct binding *first)
{
    uint32_t distinct = 0;
    while (distinct < profile->identity_count && profile->identities[distinct].wildcard)
        distinct++;
    if (distinct == profile->identity_count) {
        struct identity_walk walk = identities_of(first);
        struct identity identity = model_for(first, 0, texts);
        struct bound_identity bound = {0};
        identity_next(&walk, &bound);
        identity.policy = policy_for(pcscf, registration, &bound);
        add_identity(profile, texts, identity,
                     &(struct bound_identity){.display = TEXT(""), .uri = first->public_identity});
    }
    if (distinct < profile->identity_count) {
        struct identity chosen = profile->identities[distinct];
        memmove(profile->identities + 1, profile->identities, distinct * sizeof chosen);
        profile->identities[0] = chosen;
    }
}

static struct text path_of(struct builder *out, const struct registry *registry,
                           const struct registration *registration, const struct binding *first)
{
    char storage[OWN_NAME_SIZE];
    put_own_route(out, &registration->token,
                  own_uri_towards(registry->settings, registry->policy->pcscf.core,
                                  &first->registrar, storage),
                  true);
    return builder_text(out);
}

static struct profile *profile_make(const struct registry *registry,
                                    const struct registration *registration)
{
    const struct pcscf_policy *pcscf = &registry->policy->pcscf;
    const struct binding *ordinary = binding_ordinary(registration),
                         *first = ordinary ? ordinary : registration->bindings;
    if (!first)
        return NULL;
    struct bound_identity bound;
    char storage[PATH_SIZE];
    struct text path = path_of(&BUILDER_OVER(storage), registry, registration, first);
    size_t identities = 0, size = path.length + first->home_domain.length;
    bool has_default = false;
    for (const struct binding *binding = registration->bindings; binding; binding = binding->next) {
        for (struct identity_walk walk = identities_of(binding); identity_next(&walk, &bound);
             identities++) {
            size += bound.display.length + bound.uri.length + strlen(" <>");
            has_default |= binding == first && !wildcard_is_in(bound.uri);
        }
        size += binding->service_route.length;
    }
    if (!has_default) { /* choose_default may add one */
        identities++;
        size += first->service_route.length + first->public_identity.length + strlen("<>");
    }
    struct profile *profile =
        calloc(1, sizeof *profile + identities * sizeof(struct identity) + size + SIP_PADDING);
    if (!profile)
        return NULL;

    struct builder texts = {.data = (char *)&profile->identities[identities], .capacity = size};
    unsigned set = 0;
    profile->has_ordinary_binding = ordinary;
    for (const struct binding *binding = registration->bindings; binding; binding = binding->next) {
        profile->has_emergency_binding |= binding->is_emergency;
        if (!counts(registration, binding))
            continue;
        struct identity identity = model_for(binding, set++, &texts);
        for (struct identity_walk walk = identities_of(binding); identity_next(&walk, &bound);) {
            identity.policy = policy_for(pcscf, registration, &bound);
            add_identity(profile, &texts, identity, &bound);
        }
    }
    choose_default(profile, &texts, pcscf, registration, first);
    profile->path = put_kept(&texts, path);
    profile->home_domain = put_kept(&texts, first->home_domain);
    if (profile->identity_count)
        return profile;
    free(profile);
    return NULL;
}

void profile_free(void *profile)
{
    struct profile *own = profile;
    for (uint32_t i = 0; own && i < own->identity_count; i++) {
        free(own->identities[i].policy);
        wildcard_free(own->identities[i].wildcard);
    }
    free(own);
}

void profile_compile(const struct registry *registry, struct registration *registration)
{
    errno = 0;
    registration->profile = profile_make(registry, registration);
    registration->lacks_memory = errno == ENOMEM;
}

/* If memory is short the phone is treated as unregistered, until registration_settle finds some. */
void profile_renew(struct registry *registry, struct registration *registration)
{
    registry->registered -= registration->profile != NULL;
    if (registration->profile != registration->published_profile)
        profile_free(registration->profile);
    profile_compile(registry, registration);
    if (registration->lacks_memory)
        count_cause(registry->counters, CAUSE_OUT_OF_MEMORY, &registration->phone.address);
    registry->registered += registration->profile != NULL;
}
