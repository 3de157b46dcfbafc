#include "sip/security.h"

enum field { ALG, EALG, PROT, MOD, SPI_C, SPI_S, PORT_C, PORT_S, Q, MEDIASEC, FIELD_COUNT };

/* clang-format off */
#define FIELD_NAMES(X) \
    X(ALG, "alg") X(EALG, "ealg") X(PROT, "prot") X(MOD, "mod") X(SPI_C, "spi-c") \
    X(SPI_S, "spi-s") X(PORT_C, "port-c") X(PORT_S, "port-s") X(Q, "q") X(MEDIASEC, "mediasec")
/* clang-format on */

#define AS_NAME(field, name) [field] = (name),
static const char *const field_names[FIELD_COUNT] = {FIELD_NAMES(AS_NAME)};
#undef AS_NAME

/* FIELD_COUNT for a name that we do not know. */
static enum field field_named(struct text token)
{
#define AS_TEST(field, name) \
    if (SIP_TOKEN_IS(token, name)) \
        return field;
    FIELD_NAMES(AS_TEST)
#undef AS_TEST
    return FIELD_COUNT;
}

/* RFC 4303 2.1 reserves the lower ones. */
enum { SPI_MINIMUM = 256 };

static bool parse_party(const struct text fields[FIELD_COUNT], struct sa_party *party)
{
    for (unsigned role = 0; role < PORT_ROLE_COUNT; role++) {
        uint32_t port;
        if (!text_to_number(fields[SPI_C + role], UINT32_MAX, &party->spi[role]) ||
            !text_to_number(fields[PORT_C + role], UINT16_MAX, &port) || !port ||
            party->spi[role] < SPI_MINIMUM)
            return false;
        party->port[role] = (uint16_t)port;
    }
    return true;
}

enum sip_offer_kind sip_offer_parse(struct text value, struct sip_offer *offer)
{
    struct text rest = sip_parameters_after_token(value);
    struct text mechanism = text_between(value.data, rest.data);
    struct text fields[FIELD_COUNT] = {
        [EALG] = TEXT("null"), [PROT] = TEXT("esp"), [MOD] = TEXT("trans"), [Q] = TEXT("0")};
    struct sip_parameter parameter;
    while (sip_parameter_next_readable(&rest, &parameter)) {
        enum field field = field_named(parameter.name);
        if (field < FIELD_COUNT)
            fields[field] = parameter.value;
    }

    if (!mechanism.length || rest.length)
        return OFFER_MALFORMED;
    if (!sip_q_parse(fields[Q], &offer->q)) /* we choose by our own preference */
        offer->q = 0;
    if (fields[MEDIASEC].data)
        return OFFER_MEDIA;
    if (SIP_TOKEN_IS(mechanism, "tls"))
        return OFFER_TLS;
    offer->is_tunnel = text_equal_nocase(fields[MOD], TEXT("UDP-enc-tun"));
    int suite = suite_find(fields[ALG], fields[EALG]);
    if (!SIP_TOKEN_IS(mechanism, "ipsec-3gpp") || suite < 0 ||
        !text_equal_nocase(fields[PROT], TEXT("esp")) ||
        !(offer->is_tunnel || text_equal_nocase(fields[MOD], TEXT("trans"))))
        return OFFER_OTHER;
    offer->suite = (uint8_t)suite;
    return parse_party(fields, &offer->party) ? OFFER_IPSEC : OFFER_MALFORMED;
}

bool sip_offer_is_srtp(struct text value)
{
    struct text mechanism = text_between(value.data, sip_parameters_after_token(value).data);
    return SIP_TOKEN_IS(mechanism, "sdes-srtp") &&
           sip_offer_parse(value, &(struct sip_offer){0}) == OFFER_MEDIA;
}

static void put_field(struct builder *builder, enum field field, uint32_t number)
{
    PUT(builder, ";");
    put_string(builder, field_names[field]);
    PUT(builder, "=");
    put_number(builder, number);
}

void sip_put_offer(struct builder *builder, const struct sip_offer *offer)
{
    PUT(builder, "ipsec-3gpp");
    if (offer->q) {
        put_field(builder, Q, offer->q / 1000);
        PUT(builder, ".");
        unsigned rest = offer->q % 1000;
        for (unsigned unit = 100; unit == 100 || rest; rest %= unit, unit /= 10)
            put_number(builder, rest / unit);
    }
    put_string(builder, offer->is_tunnel ? ";prot=esp;mod=UDP-enc-tun" : ";prot=esp;mod=trans");
    if (offer->party.port[PORT_SERVER]) {
        put_field(builder, SPI_C, offer->party.spi[PORT_CLIENT]);
        put_field(builder, SPI_S, offer->party.spi[PORT_SERVER]);
        put_field(builder, PORT_C, offer->party.port[PORT_CLIENT]);
        put_field(builder, PORT_S, offer->party.port[PORT_SERVER]);
    }
    PUT(builder, ";alg=");
    put_string(builder, suites[offer->suite].alg);
    PUT(builder, ";ealg=");
    put_string(builder, suites[offer->suite].ealg);
}
