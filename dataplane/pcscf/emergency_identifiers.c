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

/* A domain writes an MNC of two digits with a zero in front (TS 23.003 13.2), and a cell does not.
 */
static bool is_cell_of(struct text cell, struct text network)
{
    bool may_be_padded = network.length == MCC_LENGTH + 3 && network.data[MCC_LENGTH] == '0';
    if (text_starts_with(cell, network))
        return true;
    return may_be_padded && text_starts_with(cell, (struct text){network.data, MCC_LENGTH}) &&
           text_starts_with(text_skip(cell, MCC_LENGTH), text_skip(network, MCC_LENGTH + 1));
}

enum whereabouts emergency_whereabouts(const struct emergency_policy *policy,
                                       const struct sip_message *request)
{
    struct text cell = cell_of(request);
    if (cell.length < MCC_LENGTH || !policy->network_count)
        return WHEREABOUTS_UNKNOWN;
    for (uint32_t i = 0; i < policy->network_count; i++)
        if (is_cell_of(cell, text_of(policy->networks[i])))
            return WHEREABOUTS_HERE;
    return WHEREABOUTS_ABROAD;
}

struct caller {
    const struct emergency_policy *policy;
    const struct sip_message *request;
    const struct profile *profile; /* or NULL */
};

static bool list_applies(unsigned number, const void *context)
{
    const struct caller *caller = context;
    const struct emergency_policy *policy = caller->policy;
    const struct roaming_partner *partner = &policy->partners[number - 1];
    const struct sip_message *request = caller->request;
    const struct profile *profile = caller->profile;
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

struct text emergency_service(const struct proxy *proxy, const struct sip_message *request,
                              const struct profile *profile)
{
    const struct emergency_policy *policy = &policy_of(proxy)->emergency;
    return emergency_service_of(&policy->numbers, &request->uri, list_applies,
                                &(struct caller){policy, request, profile});
}
