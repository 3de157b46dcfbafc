/* TS 24.229 5.2.10.1 to 5.2.10.4: which requests are emergency ones. */
#include "pcscf/pcscf.h"

enum { MCC_LENGTH = 3 };

/* L.3.2.1: it starts with the MCC and the MNC. Empty where there is none. */
static struct text cell_of(const struct sip_message *request)
{
    struct sip_values values = sip_values_of(request, HEADER_P_ACCESS_NETWORK_INFO);
    for (struct text value, cell; sip_values_next(&values, &value);) {
        struct text parameters = sip_parameters_after_token(value);
        if (sip_parameter_find(parameters, TEXT("utran-cell-id-3gpp"), &cell) ||
            sip_parameter_find(parameters, TEXT("cgi-3gpp"), &cell))
            return sip_unquote(cell);
    }
    return TEXT("");
}

enum whereabouts emergency_whereabouts(const struct emergency_policy *policy,
                                       const struct sip_message *request)
{
    struct text cell = cell_of(request);
    if (cell.length < MCC_LENGTH || !policy->network_count)
        return WHEREABOUTS_UNKNOWN;
    for (uint32_t i = 0; i < policy->network_count; i++)
        if (text_starts_with(cell, text_of(policy->networks[i])))
            return WHEREABOUTS_HERE;
    return WHEREABOUTS_ABROAD;
}

static bool list_applies(const struct emergency_policy *policy,
                         const struct roaming_partner *partner, const struct sip_message *request,
                         const struct profile *profile)
{
    if (!profile || text_equal_nocase(profile->home_domain, text_of(partner->domain)))
        return true;
    struct text cell = cell_of(request);
    /* Where the country cannot be told, all lists apply. That is so for an emergency registration
     * too, as a 403 is all that it would get otherwise. */
    if (cell.length < MCC_LENGTH || !profile->has_ordinary_binding)
        return true;
    return partner->country[0] && text_starts_with(cell, text_of(partner->country)) &&
           emergency_whereabouts(policy, request) != WHEREABOUTS_HERE;
}

/* RFC 5031 4.2: a sub-service that we do not know is an emergency all the same. */
static bool is_service_urn(const struct sip_uri *uri)
{
    struct text rest = uri->user;
    return uri->scheme == SCHEME_URN &&
           text_equal_nocase(text_split(&rest, '.'), TEXT("service:sos"));
}

struct text emergency_service(const struct proxy *proxy, const struct sip_message *request,
                              const struct profile *profile)
{
    const struct emergency_policy *policy = &policy_of(proxy)->emergency;
    if (is_service_urn(&request->uri))
        return request->uri.text;
    char digits[DIAL_STRING_SIZE] = {0};
    struct builder dialled = {.data = digits, .capacity = policy->longest_number};
    sip_put_dialled(&dialled, &request->uri);
    for (uint32_t i = 0; !dialled.overflowed && i < policy->number_count; i++) {
        const struct emergency_number *number = &policy->numbers[i];
        if (memcmp(number->digits, digits, sizeof digits) == 0 &&
            (!number->partner ||
             list_applies(policy, &policy->partners[number->partner - 1], request, profile)))
            return text_of(number->urn);
    }
    return TEXT("");
}
