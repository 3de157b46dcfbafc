/* Compiles a registration's bindings into the profile that its worker reads. */
#include <stdlib.h>

#include "registration/internal.h"

/* A route that is given by name is reached through the hop that took the REGISTER. */
static struct destination first_hop_of(const struct binding *binding)
{
    struct destination hop = binding->registrar;
    struct text routes = binding->service_route;
    struct sip_name_addr route;
    if (sip_name_addr_next(&routes, &route))
        sip_uri_destination(&route.uri, &hop);
    return hop;
}

static void add_identities(struct profile *profile, struct builder *texts,
                           const struct binding *binding)
{
    struct identity identity = {
        .service_route = {texts->data + texts->length, binding->service_route.length},
        .next_hop = first_hop_of(binding)};
    put_text(texts, binding->service_route);
    struct sip_name_addr address;
    for (struct text rest = binding->associated; sip_name_addr_next(&rest, &address);) {
        size_t start = texts->length;
        put_text(texts, address.display);
        put_string(texts, address.display.length ? " <" : "<");
        identity.uri = (struct text){texts->data + texts->length, address.uri.text.length};
        put_text(texts, address.uri.text);
        PUT(texts, ">");
        identity.asserted = text_skip(builder_text(texts), start);
        profile->identities[profile->identity_count++] = identity;
    }
}

static struct profile *profile_make(const struct binding *bindings)
{
    size_t identities = 0, size = 0;
    for (const struct binding *binding = bindings; binding; binding = binding->next) {
        struct sip_name_addr address;
        for (struct text rest = binding->associated; sip_name_addr_next(&rest, &address);
             identities++)
            size += address.text.length + strlen(" <>");
        size += binding->service_route.length;
    }
    struct profile *profile =
        identities
            ? calloc(1, sizeof *profile + identities * sizeof(struct identity) + size + SIP_PADDING)
            : NULL;
    if (!profile)
        return NULL;
    struct builder texts = {.data = (char *)&profile->identities[identities], .capacity = size};
    for (const struct binding *binding = bindings; binding; binding = binding->next)
        add_identities(profile, &texts, binding);
    return profile;
}

/* If memory is short the phone has no profile, and is treated as unregistered until it refreshes.
 */
void profile_renew(struct registrar *registrar, struct registration *registration)
{
    registrar->registered -= registration->profile != NULL;
    if (registration->profile != registration->published_profile)
        free(registration->profile);
    registration->profile = profile_make(registration->bindings);
    registrar->registered += registration->profile != NULL;
}
