/* The "ibcf" section. */
#include "config/sections.h"

enum { HOUR = 3600000 };

static bool read_outside(struct reader *reader, const yaml_node_t *node, unsigned position,
                         void *field)
{
    const struct policy *policy = &reader->config->policy;
    uint32_t interface;
    if (!read_interface_name(reader, node, NULL, &interface))
        return false;
    if (policy->pcscf.access >> interface & 1 ||
        (policy->pcscf.access && interface == policy->pcscf.core))
        return reader_fail(reader, node,
                           "the border needs an interface that the P-CSCF does not use. Two may "
                           "share a device");
    if (!position)
        reader->first_outside = interface;
    *(uint32_t *)field |= 1U << interface;
    return true;
}

static bool read_inside(struct reader *reader, const yaml_node_t *node, const struct key *key,
                        void *field)
{
    const struct pcscf_policy *pcscf = &reader->config->policy.pcscf;
    const uint32_t *inside = field;
    return read_interface_name(reader, node, key, field) &&
           (!(pcscf->access >> *inside & 1) || *inside == pcscf->core ||
            reader_fail(reader, node, "that is an interface of the phones"));
}

static bool read_inside_prefix(struct reader *reader, const yaml_node_t *node, unsigned position,
                               void *field)
{
    struct ibcf_policy *policy = field;
    policy->inside_prefix_count = position + 1;
    return reader_prefix(reader, node, &policy->inside_prefixes[position]);
}

static bool read_inside_domain(struct reader *reader, const yaml_node_t *node, unsigned position,
                               void *field)
{
    struct ibcf_policy *policy = field;
    policy->inside_domain_count = position + 1;
    return read_domain(reader, node, NULL, policy->inside_domains[position]) &&
           (host_is_name(policy->inside_domains[position]) ||
            reader_fail(reader, node, "an address belongs in inside_prefixes"));
}

static const struct key keys_keys[] = {
    {"file", read_path, offsetof(struct keyring_settings, file), .maximum = PATH_MAX},
    {"rotation", read_duration, offsetof(struct keyring_settings, rotation), .minimum = 100,
     .maximum = 720U * HOUR, .preset = "24h", RESTART(struct keyring_settings, rotation)},
    {"lifetime", read_duration, offsetof(struct keyring_settings, lifetime), .minimum = 100,
     .maximum = 1080U * HOUR},
    {0},
};

static bool read_keys(struct reader *reader, const yaml_node_t *node, const struct key *key,
                      void *field)
{
    const struct keyring_settings *settings = field;
    if (!read_section(reader, node, key, field))
        return false;
    if (settings->lifetime > (uint64_t)settings->rotation * HIDING_PERIOD_LIMIT)
        return reader_fail(reader, node, "the lifetime may be %d rotations at most",
                           HIDING_PERIOD_LIMIT);
    return true;
}

/* 30 days, or as many rotations as there is room for. */
static void complete_key_lifetime(struct keyring_settings *settings)
{
    uint64_t longest = (uint64_t)settings->rotation * HIDING_PERIOD_LIMIT;
    if (!settings->lifetime)
        settings->lifetime = longest < UINT64_C(720) * HOUR ? (uint32_t)longest : 720U * HOUR;
}

static bool read_record_file(struct reader *reader, const yaml_node_t *node, const struct key *key,
                             void *field)
{
    if (!reader->config->policy.ibcf.keeps_records)
        reader_warn(reader, node, "this has no effect without enabled: true");
    return read_path(reader, node, key, field);
}

#define IN_IBCF(member) offsetof(struct ibcf_policy, member)

static const struct key record_keys[] = {
    {"enabled", read_flag, .offset = IN_IBCF(keeps_records), .preset = "true",
     RESTART(struct ibcf_policy, keeps_records)},
    {"file", read_record_file, offsetof(struct config, call_records), .is_in_config = true,
     .maximum = PATH_MAX, .type = "path", RESTART(struct config, call_records)},
    {0},
};

static const struct key border_emergency_keys[] = {
    {"numbers", read_emergency_numbers, .offset = IN_IBCF(emergency_numbers), .type = "mapping"},
    {"peers", read_items, .minimum = 1, .maximum = EMERGENCY_PEER_LIMIT,
     .item = read_emergency_peer},
    {0},
};

const struct key ibcf_keys[] = {
    {"inside", read_inside, IN_IBCF(inside), .required = true, .type = "name",
     RESTART(struct ibcf_policy, inside)},
    {"outside", read_items, IN_IBCF(outside), .required = true, .minimum = 1,
     .maximum = INTERFACE_LIMIT, .item = read_outside, RESTART(struct ibcf_policy, outside)},
    {"next_hops", read_entry_hops, .required = true, .keys = hop_keys, .shape = SHAPE_LIST},
    {"emergency_hops", read_routed_hops, .offset = IN_IBCF(emergency_hops), .keys = hop_keys,
     .shape = SHAPE_LIST},
    {"core_prefixes", read_items, .minimum = 1, .maximum = INSIDE_LIMIT,
     .item = read_border_core_prefix},
    {"inside_prefixes", read_items, .maximum = INSIDE_LIMIT, .item = read_inside_prefix},
    {"inside_domains", read_items, .maximum = INSIDE_LIMIT - 1, .item = read_inside_domain},
    {"numbers", read_items, .maximum = NUMBER_ROUTE_LIMIT, .item = read_routed_number},
    {"keys", read_keys, offsetof(struct config, keys), .is_in_config = true, .keys = keys_keys},
    {"call_records", read_section, .keys = record_keys},
    {"session_timer", read_session_timer, IN_IBCF(session_timer), .keys = session_timer_keys},
    {"priority", read_section, .offset = IN_IBCF(priority), .keys = border_priority_keys},
    {"media", read_section, IN_IBCF(inner_media), .keys = side_keys},
    {"peers", read_peers, .required = true, .minimum = 1, .maximum = PEER_LIMIT, .keys = peer_keys,
     .shape = SHAPE_LIST},
    {"emergency", read_section, .keys = border_emergency_keys},
    {0},
};

static void add_prefix(struct ibcf_policy *policy, struct ip_prefix prefix)
{
    for (uint32_t i = 0; i < policy->inside_prefix_count; i++)
        if (policy->inside_prefixes[i].length <= prefix.length &&
            ip_prefix_contains(&policy->inside_prefixes[i], &prefix.address))
            return;
    policy->inside_prefixes[policy->inside_prefix_count++] = prefix;
}

static void add_host(struct ibcf_policy *policy, const struct ip_address *address)
{
    if (ip_is_set(address))
        add_prefix(policy,
                   (struct ip_prefix){*address, ip_family(address) == FAMILY_IPV4 ? 32 : 128});
}

/* A subnet that has peers on it too is not ours: there only the core is. Our own address is no
 * secret unless the peers know us by another. */
static void add_core_of_one_interface(struct ibcf_policy *policy,
                                      const struct interface_settings *interface)
{
    for (uint32_t i = 0; i < policy->core_prefix_count; i++) {
        const struct ip_prefix *prefix = &policy->core_prefixes[i];
        enum family family = ip_family(&prefix->address);
        if (!ip_equal(&prefix->address, &interface->addresses[family].address) ||
            interface_is_advertised(interface, family))
            add_prefix(policy, *prefix);
    }
}

/* Our own domain, the subnets of the core and the phones, and the inner hops are inside without
 * being listed. */
static void complete_inside(struct config *config)
{
    struct ibcf_policy *policy = &config->policy.ibcf;
    uint32_t interfaces = 1U << policy->inside | config->policy.pcscf.access;
    memcpy(policy->inside_domains[policy->inside_domain_count++], config->policy.network,
           DOMAIN_NAME_SIZE);
    for (uint32_t i = 0; i < policy->inside_domain_count; i++) {
        const char *dot = strrchr(policy->inside_domains[i], '.');
        policy->inside_domain_lengths[i] = (uint8_t)strlen(policy->inside_domains[i]);
        policy->inside_initials |= 1U << (*(dot ? dot + 1 : policy->inside_domains[i]) & 31);
    }
    add_core_of_one_interface(policy, &config->settings.interfaces[policy->inside]);
    for (interfaces &= ~policy->outside; interfaces; interfaces &= interfaces - 1) {
        const struct interface_settings *inside =
            &config->settings.interfaces[__builtin_ctz(interfaces)];
        for (enum family family = 0; family < FAMILY_COUNT; family++) {
            if (interface_has(inside, family))
                add_prefix(policy, inside->addresses[family]);
            add_host(policy, &inside->advertised.addresses[family]);
        }
    }
    for (const struct configured_hop *hop = config->policy.hops;
         hop < config->policy.hops + config->policy.hop_count; hop++)
        if (!hop->is_retired && hop->destination.realm == REALM_INSIDE && !hop->name.length)
            add_host(policy, &hop->destination.endpoint.address);
    for (uint32_t i = 0; i < policy->inside_prefix_count; i++)
        policy->has_ipv6_inside |= ip_family(&policy->inside_prefixes[i].address) == FAMILY_IPV6;
}

/* The P-CSCF's numbers for our own country hold at the border too. */
static void complete_emergency_numbers(struct policy *policy)
{
    const struct emergency_numbers *phones = &policy->pcscf.emergency.numbers;
    struct emergency_numbers *border = &policy->ibcf.emergency_numbers;
    for (uint32_t i = 0; i < phones->count && border->count < EMERGENCY_NUMBER_LIMIT; i++)
        if (!phones->list[i].partner)
            border->list[border->count++] = phones->list[i];
    if (phones->longest > border->longest)
        border->longest = phones->longest;
}

/* A rule that all its peers agree on is listed once, for everybody. */
static bool add_dial_rule(struct ibcf_policy *policy, struct dial_rule added)
{
    for (struct dial_rule *other = policy->dial_rules;
         other < policy->dial_rules + policy->dial_rule_count; other++)
        if (!other->realm && strcmp(other->rule.prefix, added.rule.prefix) == 0)
            return true;
    if (policy->dial_rule_count == DIAL_RULE_LIMIT)
        return false;
    uint32_t at = policy->dial_rule_count++;
    for (; at && strlen(policy->dial_rules[at - 1].rule.prefix) < strlen(added.rule.prefix); at--)
        policy->dial_rules[at] = policy->dial_rules[at - 1];
    policy->dial_rules[at] = added;
    return true;
}

static bool makes_international(const struct number_rule *rule)
{
    return rule->places >> NUMBER_IN_REQUEST_URI & 1 && rule->prefix[0] != '+' &&
           rule->replace[0] == '+';
}

static bool is_disputed(const struct ibcf_policy *policy, const struct number_rule *rule)
{
    for (const struct border_peer *peer = policy->peers; peer < policy->peers + policy->peer_count;
         peer++) {
        const struct screening *rules = &peer->screening[TO_PEER];
        for (const struct number_rule *other = rules->numbers;
             !peer->is_retired && other < rules->numbers + rules->number_count; other++)
            if (makes_international(other) && strcmp(other->prefix, rule->prefix) == 0 &&
                strcmp(other->replace, rule->replace) != 0)
                return true;
    }
    return false;
}

/* What the peers' rules say of the numbers that our core dials is needed before a peer is chosen.
 */
static bool list_dial_rules(struct ibcf_policy *policy)
{
    for (uint32_t i = 0; i < policy->peer_count; i++) {
        const struct screening *rules = &policy->peers[i].screening[TO_PEER];
        for (const struct number_rule *rule = rules->numbers;
             !policy->peers[i].is_retired && rule < rules->numbers + rules->number_count; rule++) {
            if (!makes_international(rule))
                continue;
            uint8_t realm = is_disputed(policy, rule) ? (uint8_t)(REALM_FIRST_PEER + i) : 0;
            if (!add_dial_rule(policy, (struct dial_rule){*rule, realm}))
                return false;
        }
    }
    return true;
}

bool read_ibcf(struct reader *reader, const yaml_node_t *node, const struct key *key, void *field)
{
    struct ibcf_policy *policy = field;
    struct config *config = reader->config;
    reader->realm = REALM_INSIDE;
    if (!read_section(reader, node, key, policy) || !border_complete_trust(reader, node))
        return false;
    complete_key_lifetime(&config->keys);
    complete_inside(config);
    complete_emergency_numbers(&config->policy);
    if (!list_dial_rules(policy))
        return reader_fail(reader, node,
                           "the peers may have %d different rules that make a number international",
                           DIAL_RULE_LIMIT);
    return config->call_records[0] ||
           snprintf(config->call_records, PATH_MAX, "%s/calls.jsonl", config->state_dir) <
               PATH_MAX ||
           reader_fail(reader, node, "the path of the state directory is too long");
}
