/* Deciding on a REGISTER: TS 24.229 5.2.2.1. Each mechanism has a file of its own. */
#include "registration/internal.h"
#include "sip/authentication.h"

enum cause credentials_read(const struct sip_message *request, struct credentials *credentials)
{
    *credentials = (struct credentials){.private_identity = TEXT("")};
    SIP_FOR_EACH_HEADER (header, request, HEADER_AUTHORIZATION) {
        struct text value = sip_header_value(request, header);
        struct sip_auth auth;
        bool is_readable = sip_auth_parse(value, &auth);
        struct text username = sip_auth_value(&auth, TEXT("username"));
        if (!username.length && sip_auth_is_foreign(value))
            continue;
        if (!is_readable)
            return CAUSE_BAD_AUTHORIZATION;
        if (!username.length || username.length > PRIVATE_IDENTITY_LIMIT ||
            memchr(username.data, 0, username.length))
            return CAUSE_PRIVATE_IDENTITY_MISSING;
        /* Each that names a user is marked as protected, so each must be this user's. */
        if (credentials->private_identity.length &&
            !text_equal(username, credentials->private_identity))
            return CAUSE_PRIVATE_IDENTITY_MISMATCH;
        credentials->private_identity = username;
        credentials->answers_challenge |= sip_auth_value(&auth, TEXT("response")).length > 0;
    }
    return CAUSE_NONE;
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

static bool can_agree(const struct exchange *exchange)
{
    return allows(exchange, MECHANISM_IMS_AKA) || allows(exchange, MECHANISM_DIGEST_TLS);
}

/* The choice of mechanism, for a REGISTER that came on no SA. */
static enum cause choose_mechanism(struct exchange *exchange, struct registration **registration)
{
    struct query *query = exchange->query;
    struct client_offers offers;
    enum cause cause = agreement_read_client(exchange, NULL, &offers);
    if (cause)
        return cause;
    query->leg = leg_of(exchange->request);
    query->behind_nat = device_is_behind_nat(exchange);
    if (query->transport == TRANSPORT_TLS)
        return allows(exchange, MECHANISM_DIGEST_TLS) ? tls_check(exchange, &offers, registration)
                                                      : CAUSE_MECHANISM_NOT_ALLOWED;
    if (offers.common && allows(exchange, MECHANISM_IMS_AKA))
        return ipsec_check_unprotected(exchange, &offers, registration);
    if (offers.names_tls && allows(exchange, MECHANISM_DIGEST_TLS))
        return tls_check(exchange, &offers, registration);
    if (offers.is_behind_nat && allows(exchange, MECHANISM_IMS_AKA))
        return CAUSE_NAT_WITHOUT_ENCAPSULATION;
    enum mechanism mechanism = by_address_mechanism(exchange);
    if (mechanism != MECHANISM_NONE)
        return by_address_check(exchange, mechanism, registration);
    if (can_agree(exchange))
        return offers.names_signalling ? CAUSE_NO_COMMON_ALGORITHM
                                       : lack_of_agreement(exchange->request);
    return allows(exchange, MECHANISM_NASS) ? CAUSE_LINE_UNKNOWN : CAUSE_MECHANISM_NOT_ALLOWED;
}

/* 5.2.2.7 and L.3.2.3. A phone may always leave, and may always register for an emergency. */
static enum cause check_welcome(const struct exchange *exchange)
{
    const struct emergency_policy *emergency = &exchange->registry->policy->pcscf.emergency;
    enum cause cause = exchange->registry->is_draining ? CAUSE_DRAINING : CAUSE_NONE;
    for (uint32_t i = 0; i < emergency->prefix_count; i++)
        if (ip_prefix_contains(&emergency->prefixes[i], &exchange->query->source.address))
            cause = CAUSE_NOT_AN_EMERGENCY;
    return cause && !sip_registers_for_emergency(exchange->request) &&
                   !binding_is_withdrawn_by(exchange->request)
               ? cause
               : CAUSE_NONE;
}

/* A refusal now spares the core a binding that held.c would take back. */
static bool cannot_be_saved(const struct exchange *exchange)
{
    const struct registry *registry = exchange->registry;
    return registry->writer && registry->writer->is_failing &&
           store_refuses_unsaved(registry->store_settings) &&
           !sip_registers_for_emergency(exchange->request) &&
           !binding_is_withdrawn_by(exchange->request);
}

static enum cause check(struct exchange *exchange, struct registration **registration)
{
    if (!contacts_are_well_formed(exchange->request))
        return CAUSE_BAD_CONTACT;
    enum cause cause = check_welcome(exchange);
    if (cause)
        return cause;
    cause = exchange->query->sa_set ? ipsec_check_protected(exchange, registration)
                                    : choose_mechanism(exchange, registration);
    if (!cause && !(*registration)->bindings && cannot_be_saved(exchange)) {
        registration_settle(exchange->registry, *registration);
        exchange->headers.length = 0;
        return CAUSE_STATE_NOT_SAVED;
    }
    if (cause || binding_count(*registration) < BINDING_LIMIT ||
        *binding_link(*registration, exchange->request))
        return cause;
    exchange->headers.length = 0; /* those were for the core */
    return CAUSE_TOO_MANY_BINDINGS;
}

/* RFC 3329 2.3: such a refusal says what we would agree to. */
static void explain_refusal(struct exchange *exchange, enum cause cause)
{
    unsigned status = cause_describe(cause)->status;
    if (status != 421 && status != 494)
        return;
    if (allows(exchange, MECHANISM_IMS_AKA))
        agreement_put_server(&exchange->headers, &exchange->registry->policy->pcscf, UINT8_MAX,
                             NULL);
    if (allows(exchange, MECHANISM_DIGEST_TLS))
        agreement_put_tls(&exchange->headers);
    if (status == 421 || cause == CAUSE_SECURITY_CLIENT_MISSING)
        PUT(&exchange->headers, "Require: sec-agree\r\n");
}

enum cause decide_request(struct exchange *exchange)
{
    struct registry *registry = exchange->registry;
    struct query *query = exchange->query;
    struct registration *registration = NULL;
    enum cause cause = check(exchange, &registration);
    if (cause) {
        explain_refusal(exchange, cause);
        return cause;
    }
    query->flow = registration->id;
    query->token = registration->token;
    query->neighbour = registration->next_hop;
    query->next_hops = next_hops_for_register(exchange);
    if (!exchange->headers.length && interface_of(exchange)->add_access_type)
        put_access_network(&exchange->headers, interface_of(exchange)->access_type, NULL);

    /* It must still be there when the core answers, however late that is. */
    uint64_t answered_by = registry->now + policy_longest_wait(registry->policy);
    if (registration->kept_until < answered_by)
        registration->kept_until = answered_by;
    registration->open_requests++;
    registration_settle(registry, registration);
    return CAUSE_NONE;
}
