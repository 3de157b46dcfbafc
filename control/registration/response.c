/* Deciding on the final response to a REGISTER: TS 24.229 5.2.2.1, 5.2.2.2 and 5.2.5.1. */
#include <errno.h>

#include "registration/internal.h"

/* 5.2.2.1 for a 200 with an expiry, and 5.2.5.1 steps 1 and 1A for one without. */
static enum cause rebind(struct exchange *exchange, struct registration *registration)
{
    struct registry *registry = exchange->registry;
    struct binding **link = binding_link(registration, exchange->request);
    struct binding *binding = NULL;
    struct text contact;
    uint32_t seconds = binding_granted(exchange, *link, &contact);
    if (seconds && !*link && binding_count(registration) == BINDING_LIMIT)
        return CAUSE_TOO_MANY_BINDINGS;
    errno = 0;
    if (seconds && !(binding = binding_make(exchange, *link, contact,
                                            registry->now + seconds * UINT64_C(1000))))
        return errno == ENOMEM ? CAUSE_OUT_OF_MEMORY : CAUSE_BAD_REGISTER_RESPONSE;
    if (binding || *link)
        count(registry->counters,
              binding ? COUNTER_REGISTRATIONS_ACCEPTED : COUNTER_REGISTRATIONS_ENDED);
    bool is_first = !binding_ordinary(registration);
    if (binding && *link)
        amendments_inherit(binding, *link);
    binding_replace(link, binding);
    profile_renew(registry, registration);
    if (binding && !binding->is_emergency) {
        registry->subscriptions->registered(registry, registration, is_first);
        binding_watch_route(registry, binding);
    }
    return CAUSE_NONE;
}

static uint64_t last_expiry(const struct registration *registration)
{
    uint64_t last = 0;
    for (const struct binding *binding = registration->bindings; binding; binding = binding->next)
        last = binding->expires > last ? binding->expires : last;
    return last;
}

static void accept_protected(struct exchange *exchange, struct registration *registration,
                             const struct sa_record *carrier)
{
    registration->association = (struct association){.transport = exchange->query->transport,
                                                     .behind_nat = carrier->agreement.is_tunnel};
    sets_accept(exchange->registry, registration, carrier, last_expiry(registration) + SA_MARGIN);
}

static void accept_plain(struct exchange *exchange, struct registration *registration)
{
    registration->leg = (uint8_t)leg_of(exchange->request);
    association_make(exchange, registration);
    if (registration->mechanism == MECHANISM_DIGEST_TLS)
        tls_accept(exchange, registration);
}

static enum cause accept_registration(struct exchange *exchange, struct registration *registration)
{
    struct registry *registry = exchange->registry;
    const struct sa_record *carrier = set_named(registration, exchange->query->sa_set);
    /* Anyone can send an unprotected REGISTER in this phone's name, so it changes nothing. */
    if (registration->mechanism == MECHANISM_IMS_AKA && !carrier)
        return exchange->query->sa_set ? CAUSE_REGISTRATION_GONE : CAUSE_ACCEPTED_WITHOUT_CHALLENGE;
    if (registration->mechanism == MECHANISM_DIGEST_TLS &&
        exchange->query->transport != TRANSPORT_TLS)
        return CAUSE_ACCEPTED_WITHOUT_CHALLENGE;
    if (!registration->is_accepted &&
        !pending_may_be_accepted(registry, sip_registers_for_emergency(exchange->request)))
        return CAUSE_REGISTRATIONS_FULL;
    bool is_new = !registration->is_accepted;
    exchange->is_first_binding = !registration->bindings;
    /* Without a Contact it only fetches the bindings. */
    enum cause cause =
        sip_has(exchange->request, HEADER_CONTACT) ? rebind(exchange, registration) : CAUSE_NONE;
    if (cause)
        return cause;

    if (is_new) {
        pending_leave(registry, registration);
        registration->is_accepted = true;
        registry->accepted++;
    }
    if (carrier)
        accept_protected(exchange, registration, carrier);
    else if (registration->bindings && sip_has(exchange->request, HEADER_CONTACT))
        accept_plain(exchange, registration);
    /* 5.2.2.5 and 5.2.2.6 have no challenge to say it in. */
    if (carrier || sip_has(exchange->request, HEADER_CONTACT))
        registration->association.knows_srtp =
            agreement_on_srtp(exchange, registration->mechanism == MECHANISM_NASS ||
                                            registration->mechanism == MECHANISM_GIBA);
    exchange->query->behind_nat = registration->bindings && registration->association.behind_nat;

    if (is_new)
        signalling_choose(exchange, registration);
    signalling_follow_acceptance(exchange, registration);
    registration_wind_down(registry, registration);
    return CAUSE_NONE;
}

static enum cause challenge(struct exchange *exchange, struct registration *registration)
{
    enum cause cause = CAUSE_NONE;
    if (registration->mechanism == MECHANISM_IMS_AKA)
        cause = ipsec_challenge(exchange, registration);
    else if (registration->mechanism == MECHANISM_DIGEST_TLS)
        tls_challenge(exchange, registration);
    /* Its answer is to find the hop that has made the challenge. An SA sees to that too. */
    uint64_t answered_by =
        exchange->registry->now + transaction_time(exchange->registry, registration);
    if (registration->mechanism != MECHANISM_IMS_AKA && registration->kept_until < answered_by)
        registration->kept_until = answered_by;
    if (cause)
        return cause;
    agreement_on_srtp(exchange, true);
    count(exchange->registry->counters, COUNTER_CHALLENGES);
    return CAUSE_NONE;
}

enum cause decide_response(struct exchange *exchange)
{
    struct registration *registration =
        registration_find(exchange->registry, exchange->query->flow);
    unsigned status = exchange->response->status;
    if (!registration)
        return status == 401 || status < 300 ? CAUSE_REGISTRATION_GONE : CAUSE_NONE;

    registration->next_hop = exchange->query->neighbour;
    if (registration->open_requests && !--registration->open_requests && !registration->is_accepted)
        registration->kept_until = registration->tls_challenged_until;
    enum cause cause = CAUSE_NONE;
    if (status < 300)
        cause = accept_registration(exchange, registration);
    else if (status == 401)
        cause = challenge(exchange, registration);
    else if ((status == 500 || status == 504) && registration->mechanism == MECHANISM_DIGEST &&
             registration == association_holder(exchange))
        association_delete(exchange->registry, registration); /* 5.2.2.3 */
    if (exchange->is_held)                                    /* settling may send the answer */
        exchange->query->headers_length = (uint32_t)exchange->headers.length;
    registration_settle(exchange->registry, registration);
    return cause;
}
