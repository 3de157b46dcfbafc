/* IMS AKA: TS 24.229 5.2.2.2, and from behind NAT F.2.2.2 and K.2.2.2.2. */
#include "registration/internal.h"
#include "sip/authentication.h"

static enum cause read_required_credentials(const struct sip_message *request,
                                            struct credentials *credentials)
{
    enum cause cause = credentials_read(request, credentials);
    return cause || credentials->private_identity.length ? cause : CAUSE_PRIVATE_IDENTITY_MISSING;
}

/* F.2.2.2: the core knows a phone behind NAT by its public address and its protected ports. With
 * RFC 5626 it goes by the flow, and annex K has no such check. `own` may be NULL. */
static enum cause check_ports(struct exchange *exchange, const struct client_offers *offers,
                              const struct registration *own)
{
    if (!offers->best.is_tunnel || device_flow_number(exchange->request))
        return CAUSE_NONE;
    for (enum port_role role = 0; role < PORT_ROLE_COUNT; role++) {
        struct endpoint end = {exchange->query->source.address, offers->best.party.port[role]};
        if (sets_port_is_taken(exchange->registry, own, &end)) {
            PUT(&exchange->headers,
                "Warning: 301 imsedge \"incompatible network address format\"\r\n");
            return CAUSE_NAT_PORT_CLASH;
        }
    }
    return CAUSE_NONE;
}

/* Step 2. */
enum cause ipsec_check_unprotected(struct exchange *exchange, const struct client_offers *offers,
                                   struct registration **registration)
{
    struct registry *registry = exchange->registry;
    struct query *query = exchange->query;
    uint64_t device = device_with_esp(exchange->request);
    struct credentials credentials;
    enum cause cause = read_required_credentials(exchange->request, &credentials);
    if (cause || (cause = check_ports(exchange, offers,
                                      registration_known(registry, query, MECHANISM_IMS_AKA,
                                                         credentials.private_identity, device))))
        return cause;
    query->protection = PROTECTION_NO;
    query->behind_nat = offers->best.is_tunnel;
    *registration =
        registration_for(exchange, MECHANISM_IMS_AKA, credentials.private_identity, device);
    return *registration ? CAUSE_NONE : CAUSE_REGISTRATIONS_FULL;
}

/* Steps 1 and 3. */
enum cause ipsec_check_protected(struct exchange *exchange, struct registration **found)
{
    const struct sip_message *request = exchange->request;
    struct query *query = exchange->query;
    struct registration *registration = *found =
        registration_find(exchange->registry, query->holder);
    struct sa_record *set = registration ? set_named(registration, query->sa_set) : NULL;
    if (!set)
        return CAUSE_REGISTRATION_GONE;
    bool is_temporary = set == &registration->sets[SET_TEMPORARY];
    set->was_answered = true;
    query->leg = set->leg;
    query->behind_nat = set->agreement.is_tunnel;

    struct client_offers offers;
    enum cause cause = agreement_read_client(exchange, set, &offers);
    if (cause)
        return cause;
    if (!offers.names_signalling)
        return CAUSE_SECURITY_CLIENT_MISSING;
    if (is_temporary && !agreement_is_verified(request, &exchange->registry->policy->pcscf, set))
        return CAUSE_SECURITY_VERIFY_MISMATCH;
    if (is_temporary && agreement_fingerprint(exchange) != set->security_client)
        return CAUSE_SECURITY_CLIENT_MISMATCH;
    if (!offers.common)
        return CAUSE_NO_COMMON_ALGORITHM;

    struct credentials credentials;
    if ((cause = read_required_credentials(request, &credentials)))
        return cause;
    if (!text_equal(credentials.private_identity, text_of(registration->private_identity)))
        return CAUSE_PRIVATE_IDENTITY_MISMATCH;
    bool vouches =
        is_temporary ? credentials.answers_challenge : set == &registration->sets[SET_NEW];
    query->protection = vouches ? PROTECTION_YES : PROTECTION_NO;
    return check_ports(exchange, &offers, registration);
}

static bool read_keys(const struct sip_message *response, struct aka_keys *keys)
{
    SIP_FOR_EACH_HEADER (header, response, HEADER_WWW_AUTHENTICATE) {
        struct sip_auth challenge;
        if (sip_auth_parse(sip_header_value(response, header), &challenge) &&
            text_to_bytes(sip_auth_value(&challenge, TEXT("ck")), keys->ck, sizeof keys->ck) &&
            text_to_bytes(sip_auth_value(&challenge, TEXT("ik")), keys->ik, sizeof keys->ik))
            return true;
    }
    return false;
}

/* 5.2.2.2: a 401 makes the temporary set. */
enum cause ipsec_challenge(struct exchange *exchange, struct registration *registration)
{
    struct registry *registry = exchange->registry;
    const struct sa_record *carrier = set_named(registration, exchange->query->sa_set);
    struct client_offers offers;
    if (exchange->query->sa_set && !carrier)
        return CAUSE_REGISTRATION_GONE;
    agreement_read_client(exchange, carrier, &offers);
    struct sa_record wanted = {
        .agreement = {.remote = offers.best.party,
                      .peer = registration->phone.address,
                      .suite = offers.best.suite,
                      .is_tunnel = offers.best.is_tunnel},
        .security_client = agreement_fingerprint(exchange),
        .challenged_on = carrier == &registration->sets[SET_TEMPORARY] ? carrier->challenged_on
                                                                       : exchange->query->sa_set,
        .offered = offers.common,
        .leg = (uint8_t)leg_of(exchange->request),
    };
    struct aka_keys keys;
    enum cause cause = CAUSE_NONE;
    if (!read_keys(exchange->response, &keys))
        cause = CAUSE_CHALLENGE_WITHOUT_KEYS;
    else if (!sets_challenge(registry, registration, wanted, &keys, &exchange->displaced))
        cause = CAUSE_REGISTRATIONS_FULL;
    explicit_bzero(&keys, sizeof keys);
    if (cause)
        return cause;
    agreement_put_server(&exchange->headers, &registry->policy->pcscf, offers.common,
                         &registration->sets[SET_TEMPORARY].agreement);
    return CAUSE_NONE;
}
