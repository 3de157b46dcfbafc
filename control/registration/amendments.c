/* TS 24.229 5.2.4 and 5.2.5.2: what reg-event changes in a registration.
 *
 * An identity that came in P-Associated-URI goes only when a NOTIFY says that it has ended. Silence
 * about it proves nothing: registrars leave out tel URIs, and some rewrite contacts. */
#include <errno.h>
#include <stdlib.h>

#include "registration/internal.h"

static bool lists(struct text identities, const struct sip_uri *uri)
{
    struct sip_name_addr identity;
    while (sip_name_addr_next(&identities, &identity))
        if (sip_uri_equal(&identity.uri, uri))
            return true;
    return false;
}

static struct amendment *amendment_for(const struct binding *binding, const struct sip_uri *uri)
{
    struct amendment *amendment = binding->amendments;
    while (amendment && !sip_uri_equals_text(uri, amendment->uri))
        amendment = amendment->next;
    return amendment;
}

bool binding_holds(const struct binding *binding, const struct sip_uri *uri)
{
    return lists(binding->associated, uri) || amendment_for(binding, uri);
}

static const struct user_policy *policy_in(const struct amendment *amendment)
{
    return amendment && amendment->has_policy ? &amendment->policy : NULL;
}

bool identity_next(struct identity_walk *walk, struct bound_identity *identity)
{
    for (struct sip_name_addr address; sip_name_addr_next(&walk->listed, &address);) {
        const struct amendment *amendment = amendment_for(walk->binding, &address.uri);
        *identity =
            (struct bound_identity){address.display, address.uri.text, policy_in(amendment)};
        if (!amendment || !amendment->is_removed)
            return true;
    }
    while (walk->added && !walk->added->is_addition)
        walk->added = walk->added->next;
    if (!walk->added)
        return false;
    *identity = (struct bound_identity){TEXT(""), walk->added->uri, policy_in(walk->added)};
    walk->added = walk->added->next;
    return true;
}

/* If memory is short, or the binding has its fill, the news is not taken. */
static struct amendment *amend(struct binding *binding, const struct sip_uri *uri, bool is_addition)
{
    struct amendment **link = &binding->amendments, *amendment = amendment_for(binding, uri);
    if (amendment)
        return amendment;
    unsigned additions = 0;
    for (; *link; link = &(*link)->next)
        additions += (*link)->is_addition;
    if ((is_addition && additions == ADDED_IDENTITY_LIMIT) ||
        !(amendment = *link = calloc(1, sizeof *amendment + uri->text.length + SIP_PADDING)))
        return NULL;
    amendment->uri =
        (struct text){memcpy(amendment + 1, uri->text.data, uri->text.length), uri->text.length};
    amendment->is_addition = is_addition;
    return amendment;
}

/* Frees those that say nothing any more. */
static void prune(struct binding *binding)
{
    for (struct amendment **link = &binding->amendments; *link;) {
        struct amendment *amendment = *link;
        if (amendment->is_addition ? amendment->is_removed
                                   : !amendment->is_removed && !amendment->has_policy) {
            *link = amendment->next;
            free(amendment);
        } else {
            link = &amendment->next;
        }
    }
}

void amendments_inherit(struct binding *binding, struct binding *earlier)
{
    binding->amendments = earlier->amendments;
    earlier->amendments = NULL;
    /* The 200 is the newer word on which identities it lists. */
    for (struct amendment *amendment = binding->amendments; amendment;
         amendment = amendment->next) {
        struct sip_uri uri;
        bool is_listed = sip_uri_parse(amendment->uri, &uri) && lists(binding->associated, &uri);
        amendment->is_removed = !is_listed && !amendment->is_addition;
        amendment->is_addition = !is_listed;
    }
    prune(binding);
}

static bool any_holds(const struct registration *registration, const struct sip_uri *uri)
{
    for (const struct binding *binding = registration->bindings; binding; binding = binding->next)
        if (!binding->is_emergency && binding_holds(binding, uri))
            return true;
    return false;
}

/* Returns whether anything may have changed. */
static bool apply(struct registration *registration, struct binding *binding, unsigned position,
                  const struct identity_news *news)
{
    bool is_active = !news->has_ended && news->active >> position & 1;
    bool has_ended = news->has_ended || (!is_active && news->ended >> position & 1);
    bool is_listed = lists(binding->associated, &news->uri);
    struct amendment *amendment = amendment_for(binding, &news->uri);
    bool is_amended = is_listed && (has_ended || (is_active && news->has_policy));
    bool is_added = !is_listed && is_active && !any_holds(registration, &news->uri);
    if (!amendment && (is_amended || is_added))
        amendment = amend(binding, &news->uri, !is_listed);
    if (!amendment || (!is_active && !has_ended))
        return false;
    amendment->is_removed = has_ended;
    amendment->has_policy = is_active && news->has_policy;
    amendment->policy = news->policy;
    return true;
}

/* RFC 3680 5.2: full state replaces what earlier notifications have said. */
static bool forget_earlier(struct binding *binding)
{
    for (struct amendment *amendment = binding->amendments; amendment;
         amendment = amendment->next) {
        amendment->is_removed |= amendment->is_addition;
        amendment->has_policy = false;
    }
    return binding->amendments;
}

void amendments_apply(struct registry *registry, struct registration *registration,
                      const struct identity_news *news, unsigned news_count, bool is_full)
{
    bool changed = false;
    unsigned position = 0;
    errno = 0;
    for (struct binding **link = &registration->bindings; *link; position++) {
        struct binding *binding = *link;
        if (!binding->is_emergency) {
            changed |= is_full && forget_earlier(binding);
            for (unsigned i = 0; i < news_count; i++)
                changed |= apply(registration, binding, position, &news[i]);
            prune(binding);
        }
        struct identity_walk walk = identities_of(binding);
        if (identity_next(&walk, &(struct bound_identity){0})) {
            link = &binding->next;
        } else {
            binding_replace(link, NULL);
            count(registry->counters, COUNTER_REGISTRATIONS_REVOKED);
        }
    }
    if (errno == ENOMEM)
        count_cause(registry->counters, CAUSE_OUT_OF_MEMORY, &registration->phone.address);
    if (changed) {
        profile_renew(registry, registration);
        registration_wind_down(registry, registration);
    }
}
