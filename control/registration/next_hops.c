/* Which of the configured hops serve a user: TS 24.229 5.2.2.1 steps 5 to 7, 5.2.3 and 5.2.6.3.3.
 */
#include "registration/internal.h"

static bool leaves_by_exit_point(const struct policy *policy, struct text home_domain)
{
    return policy->pcscf.exit_points.count &&
           !text_equal_nocase(home_domain, text_of(policy->network));
}

struct hop_group next_hops_towards(const struct policy *policy, struct text home_domain)
{
    return leaves_by_exit_point(policy, home_domain) ? policy->pcscf.exit_points
                                                     : policy->pcscf.next_hops;
}

struct hop_group next_hops_for_register(const struct exchange *exchange)
{
    const struct policy *policy = exchange->registry->policy;
    if (policy->pcscf.atcfs.count && !sip_registers_for_emergency(exchange->request))
        return policy->pcscf.atcfs;
    return next_hops_towards(policy, exchange->request->uri.host);
}

/* RFC 6809: "*;+g.3gpp.atcf=...". Drafts of it had no asterisk. */
static bool is_served_by_atcf(const struct sip_message *response)
{
    const struct text name = TEXT("+g.3gpp.atcf");
    struct sip_values values = sip_values_of(response, HEADER_FEATURE_CAPS);
    for (struct text value; sip_values_next(&values, &value);) {
        struct sip_parameter first;
        const char *rest = sip_parameter_scan(value.data, text_end(value), &first);
        if (rest && (text_equal_nocase(first.name, name) ||
                     sip_parameter_find(text_between(rest, text_end(value)), name, NULL)))
            return true;
    }
    return false;
}

struct hop_group next_hops_exit(const struct policy *policy, struct text home_domain)
{
    return leaves_by_exit_point(policy, home_domain) ? policy->pcscf.exit_points
                                                     : (struct hop_group){0};
}

void next_hops_choose_detour(const struct exchange *exchange, struct binding *binding)
{
    const struct policy *policy = exchange->registry->policy;
    struct hop_group atcfs = policy->pcscf.atcfs;
    unsigned entry = exchange->query->hop_entry;
    binding->is_anchored = entry > atcfs.first && entry <= atcfs.first + atcfs.count &&
                           is_served_by_atcf(exchange->response);
    binding->detour = binding->is_anchored ? (struct hop_group){(uint16_t)(entry - 1), 1}
                                           : next_hops_exit(policy, exchange->request->uri.host);
}
