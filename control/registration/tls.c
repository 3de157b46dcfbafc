/* SIP digest with TLS: TS 24.229 5.2.2.4. A phone either negotiates it, starting with an
 * unprotected REGISTER, or sets it up first and sends no Security headers (TS 33.203 O.2.3). */
#include "registration/internal.h"

/* Steps 2 b and 3 b. `expected` is the fingerprint of the Security-Client that was challenged. */
static enum cause verify(const struct exchange *exchange, const struct client_offers *offers,
                         uint64_t expected)
{
    if (!offers->names_signalling)
        return CAUSE_SECURITY_CLIENT_MISSING;
    if (!agreement_tls_is_verified(exchange->request))
        return CAUSE_SECURITY_VERIFY_MISMATCH;
    return agreement_fingerprint(exchange) == expected ? CAUSE_NONE
                                                       : CAUSE_SECURITY_CLIENT_MISMATCH;
}

/* Step 3. */
static enum cause check_established(struct exchange *exchange, const struct client_offers *offers,
                                    const struct credentials *credentials,
                                    const struct registration *holder)
{
    struct text identity = credentials->private_identity;
    if (identity.length && !text_equal(identity, text_of(holder->private_identity)))
        return CAUSE_PRIVATE_IDENTITY_MISMATCH;
    exchange->query->protection = PROTECTION_TLS_YES;
    return holder->tls_agreed ? verify(exchange, offers, holder->tls_agreed) : CAUSE_NONE;
}

/* Step 2. `known` is the registration of this private identity, or NULL. */
static enum cause check_pending(struct exchange *exchange, const struct client_offers *offers,
                                const struct credentials *credentials,
                                const struct registration *known)
{
    if (credentials->answers_challenge)
        exchange->query->protection = PROTECTION_TLS_PENDING;
    if (known && exchange->registry->now < known->tls_challenged_until)
        return verify(exchange, offers, known->tls_challenged);
    /* A phone whose connection has broken repeats what it had agreed on. */
    if (!sip_has(exchange->request, HEADER_SECURITY_VERIFY))
        return CAUSE_NONE;
    return known && known->tls_agreed ? verify(exchange, offers, known->tls_agreed)
                                      : CAUSE_PRIVATE_IDENTITY_MISMATCH;
}

enum cause tls_check(struct exchange *exchange, const struct client_offers *offers,
                     struct registration **registration)
{
    const struct query *query = exchange->query;
    struct credentials credentials;
    enum cause cause = credentials_read(exchange->request, &credentials);
    if (cause)
        return cause;
    struct text identity = credentials.private_identity;
    struct registration *holder =
        query->transport == TRANSPORT_TLS ? association_holder(exchange) : NULL;
    /* The first REGISTER of a registrar that challenges only later has named nobody. */
    if (holder && holder->bindings && (holder->private_identity[0] || !identity.length)) {
        *registration = holder;
        return check_established(exchange, offers, &credentials, holder);
    }
    uint64_t device = device_of(exchange, identity);
    if (query->transport == TRANSPORT_TLS)
        cause = check_pending(
            exchange, offers, &credentials,
            registration_known(exchange->registry, query, MECHANISM_DIGEST_TLS, identity, device));
    else if (!identity
                  .length) /* step 1: its answer will come by another way, and must be matched */
        cause = CAUSE_PRIVATE_IDENTITY_MISSING;
    if (cause)
        return cause;
    *registration = registration_for(exchange, MECHANISM_DIGEST_TLS, identity, device);
    return *registration ? CAUSE_NONE : CAUSE_REGISTRATIONS_FULL;
}

void tls_challenge(struct exchange *exchange, struct registration *registration)
{
    struct registry *registry = exchange->registry;
    struct client_offers offers;
    agreement_read_client(exchange, NULL, &offers);
    if (!offers.names_tls)
        return;
    agreement_put_tls(&exchange->headers);
    registration->tls_challenged = agreement_fingerprint(exchange);
    registration->tls_challenged_until = registry->now + registry->policy->pcscf.await_auth;
    if (registration->kept_until < registration->tls_challenged_until)
        registration->kept_until = registration->tls_challenged_until;
}

void tls_accept(struct exchange *exchange, struct registration *registration)
{
    registration->tls_agreed =
        sip_has(exchange->request, HEADER_SECURITY_VERIFY) ? agreement_fingerprint(exchange) : 0;
    registration->tls_challenged_until = 0;
}
