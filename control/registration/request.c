/* Deciding on a REGISTER: TS 24.229 5.2.2.1, 5.2.2.2 and 5.2.2.6. */
#include "registration/internal.h"
#include "sip/authentication.h"

struct credentials {
    struct text private_identity;
    bool answers_challenge;
};

static enum cause read_credentials(const struct sip_message *request,
                                   struct credentials *credentials)
{
    *credentials = (struct credentials){0};
    SIP_FOR_EACH_HEADER (header, request, HEADER_AUTHORIZATION) {
        struct sip_auth auth;
        if (!sip_auth_parse(sip_header_value(request, header), &auth))
            return CAUSE_BAD_AUTHORIZATION;
        struct text username = sip_auth_value(&auth, TEXT("username"));
        if (!username.length || username.length > PRIVATE_IDENTITY_LIMIT ||
            memchr(username.data, 0, username.length))
            return CAUSE_PRIVATE_IDENTITY_MISSING;
        /* Every header is marked as protected, so every one must be this user's. */
        if (credentials->private_identity.length &&
            !text_equal(username, credentials->private_identity))
            return CAUSE_PRIVATE_IDENTITY_MISMATCH;
        credentials->private_identity = username;
        credentials->answers_challenge |= sip_auth_value(&auth, TEXT("response")).length > 0;
    }
    return credentials->private_identity.length ? CAUSE_NONE : CAUSE_PRIVATE_IDENTITY_MISSING;
}

static bool contacts_are_well_formed(const struct sip_message *request)
{
    struct sip_addresses contacts;
    if (text_equal(sip_value(request, HEADER_CONTACT), TEXT("*")))
        return !sip_repeats(request, HEADER_CONTACT);
    return sip_addresses_read(request, HEADER_CONTACT, &contacts);
}

enum leg leg_of(const struct sip_message *request)
{
    static const char *const radios[] = {"3GPP", "IEEE-802.11"};
    struct text access = sip_value(request, HEADER_P_ACCESS_NETWORK_INFO);
    for (size_t i = 0; i < LENGTH_OF(radios); i++) {
        struct text name = text_of(radios[i]);
        if (access.length >= name.length &&
            text_equal_nocase((struct text){access.data, name.length}, name))
            return LEG_RADIO;
    }
    return LEG_WIRED;
}

/* RFC 3329 2.3.1 and 2.3.2: 494 for a phone that knows the extension, and 421 for one that does
 * not. */
static enum cause lack_of_agreement(const struct sip_message *request)
{
    const struct text tag = TEXT("sec-agree");
    return sip_lists_token(request, HEADER_REQUIRE, tag) ||
                   sip_lists_token(request, HEADER_SUPPORTED, tag) ||
                   sip_lists_token(request, HEADER_PROXY_REQUIRE, tag)
               ? CAUSE_SECURITY_CLIENT_MISSING
               : CAUSE_SEC_AGREE_REQUIRED;
}

static bool allows(const struct exchange *exchange, enum mechanism mechanism)
{
    return exchange->registrar->settings->interfaces[exchange->query->interface].mechanisms >>
               mechanism &
           1;
}

/* 5.2.2.1: the choice of mechanism. Then 5.2.2.2 step 2. */
static enum cause check_unprotected(struct exchange *exchange, const struct client_offers *offers,
                                    struct registration **registration)
{
    const struct sip_message *request = &exchange->request;
    struct credentials credentials = {.private_identity = TEXT("")};
    enum mechanism mechanism = MECHANISM_GIBA;
    if (offers->common && allows(exchange, MECHANISM_IMS_AKA)) {
        enum cause cause = read_credentials(request, &credentials);
        if (cause)
            return cause;
        mechanism = MECHANISM_IMS_AKA;
    } else if (!allows(exchange, MECHANISM_GIBA) || sip_has(request, HEADER_AUTHORIZATION)) {
        if (!allows(exchange, MECHANISM_IMS_AKA))
            return CAUSE_MECHANISM_NOT_ALLOWED;
        return offers->names_signalling ? CAUSE_NO_COMMON_ALGORITHM : lack_of_agreement(request);
    }
    /* The registrar authenticates the address in the phone's Via, which must be the one we saw. */
    if (mechanism == MECHANISM_GIBA && sip_has_second_via(request))
        return CAUSE_REGISTER_RELAYED;
    exchange->query->leg = leg_of(request);
    *registration = registration_for(exchange->registrar, exchange->query, mechanism,
                                     credentials.private_identity);
    return *registration ? CAUSE_NONE : CAUSE_REGISTRATIONS_FULL;
}

/* 5.2.2.2 steps 1 and 3. */
static enum cause check_protected(struct exchange *exchange, const struct client_offers *offers,
                                  struct registration *registration)
{
    const struct sip_message *request = &exchange->request;
    struct register_query *query = exchange->query;
    const struct sa_record *set = registration ? set_named(registration, query->sa_set) : NULL;
    if (!set)
        return CAUSE_REGISTRATION_GONE;
    bool is_temporary = set == &registration->sets[SET_TEMPORARY];
    query->leg = set->leg;

    if (!offers->names_signalling)
        return CAUSE_SECURITY_CLIENT_MISSING;
    if (is_temporary && !agreement_is_verified(request, &exchange->registrar->policy->pcscf, set))
        return CAUSE_SECURITY_VERIFY_MISMATCH;
    if (is_temporary && offers->fingerprint != set->security_client)
        return CAUSE_SECURITY_CLIENT_MISMATCH;
    if (!offers->common)
        return CAUSE_NO_COMMON_ALGORITHM;

    struct credentials credentials;
    enum cause cause = read_credentials(request, &credentials);
    if (cause)
        return cause;
    if (!text_equal(credentials.private_identity, text_of(registration->private_identity)))
        return CAUSE_PRIVATE_IDENTITY_MISMATCH;
    query->integrity_protected =
        is_temporary ? credentials.answers_challenge : set == &registration->sets[SET_NEW];
    return CAUSE_NONE;
}

static enum cause check(struct exchange *exchange, struct registration **registration)
{
    struct client_offers offers;
    if (!contacts_are_well_formed(&exchange->request))
        return CAUSE_BAD_CONTACT;
    enum cause cause = agreement_read_client(exchange->registrar, &exchange->request, &offers);
    if (cause)
        return cause;
    if (exchange->query->sa_set) {
        *registration = registration_find(exchange->registrar, exchange->query->flow);
        cause = check_protected(exchange, &offers, *registration);
    } else {
        cause = check_unprotected(exchange, &offers, registration);
    }
    if (!cause && binding_count(*registration) == BINDING_LIMIT &&
        !*binding_link(*registration, &exchange->request.to.uri))
        return CAUSE_TOO_MANY_BINDINGS;
    return cause;
}

/* RFC 3329 2.3: such a refusal says what we would agree to. */
static void explain_refusal(struct exchange *exchange, enum cause cause)
{
    unsigned status = cause_describe(cause)->status;
    if (status == 421 || status == 494)
        agreement_put_server(&exchange->headers, &exchange->registrar->policy->pcscf, UINT8_MAX,
                             NULL);
    if (status == 421 || cause == CAUSE_SECURITY_CLIENT_MISSING)
        PUT(&exchange->headers, "Require: sec-agree\r\n");
}

enum cause decide_request(struct exchange *exchange)
{
    struct registrar *registrar = exchange->registrar;
    struct register_query *query = exchange->query;
    struct registration *registration = NULL;
    enum cause cause = check(exchange, &registration);
    if (cause) {
        explain_refusal(exchange, cause);
        return cause;
    }
    query->flow = registration->id;
    query->token = registration->token;
    query->first_hop = registration->next_hop;

    /* It must still be there when the core answers, however late that is. */
    uint64_t answered_by =
        registrar->now + timers_transaction(&registrar->policy->timers[LEG_WIRED]);
    if (registration->kept_until < answered_by)
        registration->kept_until = answered_by;
    registration->open_requests++;
    registration_settle(registrar, registration);
    return CAUSE_NONE;
}
