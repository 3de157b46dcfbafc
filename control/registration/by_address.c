/* The mechanisms that trust a phone's address: SIP digest without TLS (TS 24.229 5.2.2.3), and
 * NASS-IMS-bundled (5.2.2.5) and GPRS-IMS-bundled (5.2.2.6) authentication. */
#include "registration/internal.h"

static const struct line *line_of(const struct exchange *exchange)
{
    return allows(exchange, MECHANISM_NASS) ? lines_find(&exchange->registry->policy->pcscf.lines,
                                                         &exchange->query->source.address)
                                            : NULL;
}

/* 5.2.2.1 item 2. An interface that allows GIBA is taken for a 3GPP access. */
enum mechanism by_address_mechanism(const struct exchange *exchange)
{
    bool has_credentials = sip_has(exchange->request, HEADER_AUTHORIZATION);
    if (!has_credentials && allows(exchange, MECHANISM_GIBA))
        return MECHANISM_GIBA;
    if (line_of(exchange) && !(has_credentials && allows(exchange, MECHANISM_DIGEST)))
        return MECHANISM_NASS;
    return allows(exchange, MECHANISM_DIGEST) ? MECHANISM_DIGEST : MECHANISM_NONE;
}

enum cause by_address_check(struct exchange *exchange, enum mechanism mechanism,
                            struct registration **registration)
{
    const struct sip_message *request = exchange->request;
    struct credentials credentials;
    enum cause cause = credentials_read(request, &credentials);
    if (cause)
        return cause;
    /* The registrar authenticates the address or the line, which must be those of the phone. */
    const struct line *line = mechanism == MECHANISM_GIBA ? NULL : line_of(exchange);
    if (mechanism != MECHANISM_DIGEST && sip_has_second_via(request))
        return CAUSE_REGISTER_RELAYED;

    struct text identity = credentials.private_identity;
    struct registration *holder = association_holder(exchange);
    bool maps =
        holder && (!identity.length || text_equal(identity, text_of(holder->private_identity)));
    *registration =
        maps ? holder
             : registration_for(exchange, mechanism, identity, device_of(exchange, identity));
    if (!*registration)
        return CAUSE_REGISTRATIONS_FULL;

    if (mechanism == MECHANISM_DIGEST && maps && holder->bindings)
        exchange->query->protection = PROTECTION_ADDRESS_YES;
    else if (mechanism == MECHANISM_DIGEST && credentials.answers_challenge)
        exchange->query->protection = PROTECTION_ADDRESS_PENDING;
    if (line || (mechanism == MECHANISM_DIGEST && !identity.length))
        put_access_network(&exchange->headers, interface_of(exchange)->access_type,
                           sip_has_second_via(request) ? NULL : line);
    return CAUSE_NONE;
}
