/* Security agreement: RFC 3329 with TS 33.203 7.2. Headers are compared by value, because phones
 * reorder parameters. */
#include "registration/internal.h"

/* `text` is padded, so it can be put into lower case by whole vectors. */
static uint64_t fingerprint_nocase(const struct registry *registry, uint64_t so_far,
                                   struct text text)
{
    enum { VECTOR = 16 };
    char lower[4 * VECTOR];
    do {
        size_t length = text.length < sizeof lower ? text.length : sizeof lower, at = 0;
        do {
            for (size_t i = 0; i < VECTOR; i++)
                lower[at + i] = ascii_lower(text.data[at + i]);
            at += VECTOR;
        } while (at < length);
        so_far = fingerprint_text(&registry->key, so_far, (struct text){lower, length});
        text = text_skip(text, length);
    } while (text.length);
    return so_far;
}

/* Sums, so that order does not matter. */
static uint64_t fingerprint_offer(const struct registry *registry, struct text value)
{
    struct text rest = sip_parameters_after_token(value);
    struct text mechanism = text_between(value.data, rest.data);
    struct sip_parameter parameter;
    uint64_t sum = 0;
    while (sip_parameter_next_readable(&rest, &parameter))
        sum += fingerprint_nocase(registry, fingerprint_nocase(registry, 0, parameter.name),
                                  parameter.value);
    return fingerprint_nocase(registry, sum, mechanism);
}

uint64_t agreement_fingerprint(const struct exchange *exchange)
{
    struct sip_values values = sip_values_of(exchange->request, HEADER_SECURITY_CLIENT);
    uint64_t sum = 0;
    for (struct text value; sip_values_next(&values, &value);)
        sum += fingerprint_offer(exchange->registry, value);
    return sum;
}

/* The position of a suite in our preference; the count if we do not allow it. */
static unsigned rank_of(const struct pcscf_policy *policy, uint8_t suite)
{
    const uint8_t *found = memchr(policy->suites, suite, policy->suite_count);
    return found ? (unsigned)(found - policy->suites) : policy->suite_count;
}

static enum cause read_offers(const struct registry *registry, const struct sip_message *request,
                              bool is_tunnel, struct client_offers *offers)
{
    const struct pcscf_policy *policy = &registry->policy->pcscf;
    struct sip_values values = sip_values_of(request, HEADER_SECURITY_CLIENT);
    unsigned best_rank = policy->suite_count;
    bool has_malformed = false, has_sound = false;
    *offers = (struct client_offers){0};
    for (struct text value; sip_values_next(&values, &value);) {
        struct sip_offer offer;
        enum sip_offer_kind kind = sip_offer_parse(value, &offer);
        has_malformed |= kind == OFFER_MALFORMED;
        has_sound |= kind == OFFER_IPSEC || kind == OFFER_TLS;
        offers->names_signalling |= kind != OFFER_MEDIA;
        offers->names_tls |= kind == OFFER_TLS;
        unsigned rank = kind == OFFER_IPSEC && offer.is_tunnel == is_tunnel
                            ? rank_of(policy, offer.suite)
                            : policy->suite_count;
        if (rank < policy->suite_count)
            offers->common |= (uint8_t)(1U << offer.suite);
        if (rank < best_rank) {
            best_rank = rank;
            offers->best = offer;
        }
    }
    return has_malformed && !has_sound ? CAUSE_BAD_SECURITY_CLIENT : CAUSE_NONE;
}

/* K.2.2.2.2: a tunnel where the Via is not the source, and transport mode unless it is another
 * address. A set passes its mode on. Our tunnels are IPv4's, as NAT is. */
enum cause agreement_read_client(const struct exchange *exchange, const struct sa_record *carrier,
                                 struct client_offers *offers)
{
    const struct registry *registry = exchange->registry;
    const struct sip_message *request = exchange->request;
    const struct ip_address *source = &exchange->query->source.address;
    if (carrier || sip_via_is_from(&request->via, source))
        return read_offers(registry, request, carrier && carrier->agreement.is_tunnel, offers);
    enum cause cause = read_offers(registry, request, true, offers);
    if (cause || (offers->common && ip_family(source) == FAMILY_IPV4))
        return cause;
    struct ip_address claimed;
    read_offers(registry, request, false, offers);
    offers->is_behind_nat = offers->common && ip_parse(request->via.host, &claimed);
    if (offers->is_behind_nat)
        offers->common = 0;
    return CAUSE_NONE;
}

/* Our entry for one of the offered suites: q is 0.9 for the first, 0.8 for the next, and so on. */
static struct sip_offer server_offer(const struct pcscf_policy *policy, uint8_t offered,
                                     uint8_t suite, const struct sa_agreement *agreement)
{
    struct sip_offer offer = {.suite = suite, .q = 900};
    for (unsigned rank = 0; rank < rank_of(policy, suite); rank++)
        if (offered >> policy->suites[rank] & 1)
            offer.q -= 100;
    if (agreement) {
        offer.party = agreement->local;
        offer.is_tunnel = agreement->is_tunnel;
    }
    return offer;
}

void agreement_put_server(struct builder *out, const struct pcscf_policy *policy, uint8_t offered,
                          const struct sa_agreement *agreement)
{
    const char *separator = "Security-Server: ";
    for (unsigned rank = 0; rank < policy->suite_count; rank++) {
        if (!(offered >> policy->suites[rank] & 1))
            continue;
        struct sip_offer offer = server_offer(policy, offered, policy->suites[rank], agreement);
        put_string(out, separator);
        sip_put_offer(out, &offer);
        separator = ", ";
    }
    PUT(out, "\r\n");
}

bool agreement_is_verified(const struct sip_message *request, const struct pcscf_policy *policy,
                           const struct sa_record *set)
{
    struct sip_values values = sip_values_of(request, HEADER_SECURITY_VERIFY);
    unsigned repeated = 0;
    for (struct text value; sip_values_next(&values, &value);) {
        struct sip_offer theirs;
        enum sip_offer_kind kind = sip_offer_parse(value, &theirs);
        if (kind == OFFER_MEDIA)
            continue;
        if (kind != OFFER_IPSEC || repeated >> theirs.suite & 1)
            return false;
        struct sip_offer ours = server_offer(policy, set->offered, theirs.suite, &set->agreement);
        if (theirs.q != ours.q || theirs.is_tunnel != ours.is_tunnel ||
            memcmp(&theirs.party, &ours.party, sizeof ours.party) != 0)
            return false;
        repeated |= 1U << theirs.suite;
    }
    return repeated == set->offered;
}

static bool names_srtp(const struct sip_message *request)
{
    struct sip_values values = sip_values_of(request, HEADER_SECURITY_CLIENT);
    for (struct text value; sip_values_next(&values, &value);)
        if (sip_offer_is_srtp(value))
            return true;
    return false;
}

/* Only to a phone that has asked: some stumble over a mechanism that they do not know. */
bool agreement_on_srtp(struct exchange *exchange, bool tells)
{
    bool agrees = exchange->registry->policy->pcscf.media.srtp && names_srtp(exchange->request);
    if (agrees && tells)
        PUT(&exchange->headers, "Security-Server: sdes-srtp;mediasec\r\n");
    return agrees;
}

/* Below every q of IPsec's. */
enum { TLS_Q = 100 };

void agreement_put_tls(struct builder *out)
{
    PUT(out, "Security-Server: tls;q=0.1\r\n");
}

bool agreement_tls_is_verified(const struct sip_message *request)
{
    struct sip_values values = sip_values_of(request, HEADER_SECURITY_VERIFY);
    unsigned repeated = 0;
    for (struct text value; sip_values_next(&values, &value);) {
        struct sip_offer theirs;
        enum sip_offer_kind kind = sip_offer_parse(value, &theirs);
        if (kind != OFFER_MEDIA && (kind != OFFER_TLS || theirs.q != TLS_Q))
            return false;
        repeated += kind == OFFER_TLS;
    }
    return repeated == 1;
}
