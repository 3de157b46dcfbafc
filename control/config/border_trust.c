/* "ibcf.core_prefixes": who is our core, where it shares its interface with the peers. */
#include <assert.h>

#include "config/sections.h"

static struct ip_prefix host_prefix(const struct ip_address *address)
{
    return (struct ip_prefix){*address, ip_family(address) == FAMILY_IPV4 ? 32 : 128};
}

static void trust(struct ibcf_policy *ibcf, struct ip_prefix prefix)
{
    assert(ibcf->core_prefix_count < LENGTH_OF(ibcf->core_prefixes));
    ibcf->core_prefixes[ibcf->core_prefix_count++] = prefix;
}

bool read_border_core_prefix(struct reader *reader, const yaml_node_t *node, unsigned position,
                             void *field)
{
    struct ibcf_policy *ibcf = field;
    struct ip_prefix prefix;
    (void)position;
    if (!border_has_one_interface(ibcf))
        return reader_fail(reader, node, "this has no effect unless 'inside' is in 'outside' too");
    if (!reader_prefix(reader, node, &prefix))
        return false;
    const struct ip_prefix *subnet =
        &reader->config->settings.interfaces[ibcf->inside].addresses[ip_family(&prefix.address)];
    if (prefix.length <= subnet->length && ip_prefix_contains(&prefix, &subnet->address))
        reader_warn(reader, node,
                    "a prefix covers the whole shared subnet, so any host on it is trusted as the "
                    "core, and so is whatever a gateway there masquerades");
    trust(ibcf, prefix);
    return true;
}

/* With no prefixes, the core is the configured hops alone. */
static bool trust_inner_hops(struct reader *reader, const yaml_node_t *node, bool states_prefixes)
{
    struct policy *policy = &reader->config->policy;
    for (const struct configured_hop *hop = policy->hops; hop < policy->hops + policy->hop_count;
         hop++) {
        const struct ip_address *address = &hop->destination.endpoint.address;
        if (hop->is_retired || hop->destination.realm != REALM_INSIDE)
            continue;
        if (hop->name.length && !states_prefixes)
            return reader_fail(reader, node,
                               "with next hops by name, an interface that is both inside and "
                               "outside needs core_prefixes");
        if (hop->name.length || border_trusts(&policy->ibcf, address))
            continue;
        if (states_prefixes)
            return reader_fail(reader, node, "the next hop %s is outside core_prefixes",
                               ip_string(address).string);
        trust(&policy->ibcf, host_prefix(address));
    }
    return true;
}

static bool overlaps_core(const struct ibcf_policy *ibcf, const struct ip_prefix *prefix)
{
    for (uint32_t i = 0; i < ibcf->core_prefix_count; i++)
        if (ip_prefix_contains(prefix, &ibcf->core_prefixes[i].address))
            return true;
    return border_trusts(ibcf, &prefix->address);
}

static bool check_peer(struct reader *reader, const yaml_node_t *node,
                       const struct border_peer *peer)
{
    const struct policy *policy = &reader->config->policy;
    bool overlaps = false;
    for (uint32_t i = 0; i < peer->source_count; i++)
        overlaps |= overlaps_core(&policy->ibcf, &peer->sources[i]);
    for (unsigned i = 0; i < peer->next_hops.count; i++) {
        const struct configured_hop *hop = &policy->hops[peer->next_hops.first + i];
        overlaps |=
            !hop->name.length && border_trusts(&policy->ibcf, &hop->destination.endpoint.address);
    }
    return !overlaps ||
           reader_fail(reader, node,
                       "the peer '%s' shares addresses with the core, and on one interface only "
                       "those tell them apart. Narrow its sources, or core_prefixes",
                       peer->name);
}

/* For a call that passes us twice, and for our own P-CSCF. */
static void trust_ourselves(struct config *config)
{
    struct policy *policy = &config->policy;
    unsigned interfaces[] = {policy->ibcf.inside, policy->pcscf.core};
    for (size_t i = 0; i < (policy->pcscf.access ? 2 : 1); i++) {
        const struct interface_settings *own = &config->settings.interfaces[interfaces[i]];
        for (enum family family = 0; family < FAMILY_COUNT; family++)
            if (interface_has(own, family))
                trust(&policy->ibcf, host_prefix(&own->addresses[family].address));
    }
}

/* Calls may still go through a hop that a reload takes away. */
static bool check_trust_is_kept(struct reader *reader, const yaml_node_t *node)
{
    const struct ibcf_policy *before = &reader->previous->policy.ibcf;
    for (uint32_t i = 0; i < before->core_prefix_count; i++)
        if (!border_trusts(&reader->config->policy.ibcf, &before->core_prefixes[i].address))
            return reader_fail(reader, node,
                               "%s would no longer count as the core, and its calls would be lost. "
                               "Say in core_prefixes what is to be trusted",
                               ip_string(&before->core_prefixes[i].address).string);
    return true;
}

bool border_complete_trust(struct reader *reader, const yaml_node_t *node)
{
    const struct ibcf_policy *ibcf = &reader->config->policy.ibcf;
    bool states_prefixes = ibcf->core_prefix_count;
    if (!border_has_one_interface(ibcf))
        return true;
    if (!trust_inner_hops(reader, node, states_prefixes))
        return false;
    for (const struct border_peer *peer = ibcf->peers; peer < ibcf->peers + ibcf->peer_count;
         peer++)
        if (!peer->is_retired && peer->interface == ibcf->inside && !check_peer(reader, node, peer))
            return false;
    trust_ourselves(reader->config);
    return !reader->previous || states_prefixes || check_trust_is_kept(reader, node);
}
