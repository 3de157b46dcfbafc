/* The "pcscf" section. */
#include "config/sections.h"
#include "sip/uri.h"

void pcscf_offer_all_suites(struct pcscf_policy *pcscf)
{
    pcscf->suite_count = SUITE_COUNT;
    for (size_t i = 0; i < SUITE_COUNT; i++)
        pcscf->suites[i] = (uint8_t)i;
}

bool read_interface_name(struct reader *reader, const yaml_node_t *node, const struct key *key,
                         void *field)
{
    const struct settings *settings = &reader->config->settings;
    const char *names[INTERFACE_LIMIT + 1] = {0};
    (void)key;
    for (uint32_t i = 0; i < settings->interface_count; i++) {
        names[i] = settings->interfaces[i].name;
        if (text_equal(reader_text(node), text_of(names[i]))) {
            *(uint32_t *)field = i;
            return true;
        }
    }
    return reader_choice(reader, node, names, field);
}

static bool read_access_name(struct reader *reader, const yaml_node_t *node, unsigned position,
                             void *field)
{
    uint32_t interface;
    (void)position;
    if (!read_interface_name(reader, node, NULL, &interface))
        return false;
    *(uint32_t *)field |= 1U << interface;
    return true;
}

bool phones_may_use(const struct config *config, enum mechanism mechanism)
{
    for (unsigned i = 0; i < config->settings.interface_count; i++)
        if (config->policy.pcscf.access >> i & 1 &&
            config->settings.interfaces[i].mechanisms >> mechanism & 1)
            return true;
    return false;
}

static bool read_core_prefix(struct reader *reader, const yaml_node_t *node, unsigned position,
                             void *field)
{
    struct pcscf_policy *pcscf = field;
    pcscf->core_prefix_count = position + 1;
    return reader_prefix(reader, node, &pcscf->core_prefixes[position]);
}

static bool read_core_prefixes(struct reader *reader, const yaml_node_t *node,
                               const struct key *key, void *field)
{
    const struct pcscf_policy *pcscf = field;
    if (!reader_list(reader, node, key, read_core_prefix, field))
        return false;
    const struct policy *policy = &reader->config->policy;
    for (const struct configured_hop *hop = policy->hops; hop < policy->hops + policy->hop_count;
         hop++)
        if (!hop->is_retired && !hop->name.length &&
            policy_side(policy, pcscf->core, &hop->destination.endpoint.address) != SIDE_CORE)
            return reader_fail(reader, node, "the next hop %s is outside these prefixes",
                               ip_string(&hop->destination.endpoint.address).string);
    const struct interface_settings *core = &reader->config->settings.interfaces[pcscf->core];
    for (uint32_t i = 0; pcscf->access >> pcscf->core & 1 && i < pcscf->core_prefix_count; i++) {
        const struct ip_prefix *prefix = &pcscf->core_prefixes[i];
        const struct ip_prefix *subnet = &core->addresses[ip_family(&prefix->address)];
        if (prefix->length <= subnet->length && ip_prefix_contains(prefix, &subnet->address))
            reader_warn(reader, node,
                        "a prefix covers the whole shared subnet, so a phone on it would be "
                        "trusted as the core");
    }
    return true;
}

static bool read_client_port(struct reader *reader, const yaml_node_t *node, unsigned position,
                             void *field)
{
    return reader_number(reader, node, 1, UINT16_MAX, (uint32_t *)field + position);
}

static bool read_suite(struct reader *reader, const yaml_node_t *node, unsigned position,
                       void *field)
{
    struct pcscf_policy *pcscf = field;
    char spellings[SUITE_COUNT][NAME_SIZE];
    const char *names[SUITE_COUNT + 1] = {0};
    for (size_t i = 0; i < SUITE_COUNT; i++) {
        snprintf(spellings[i], NAME_SIZE, "%s/%s", suites[i].alg, suites[i].ealg);
        names[i] = spellings[i];
    }
    uint32_t suite;
    if (!reader_choice(reader, node, names, &suite))
        return false;
    if (memchr(pcscf->suites, (int)suite, position))
        return reader_fail(reader, node, "'%s' is given twice", names[suite]);
    pcscf->suites[position] = (uint8_t)suite;
    pcscf->suite_count = position + 1;
    return true;
}

#define IN_PCSCF(member) offsetof(struct pcscf_policy, member)

/* TS 24.229 table 7.8.1 has the default of await_auth. */
static const struct key ipsec_keys[] = {
    {"algorithms", read_items, .minimum = 1, .maximum = SUITE_COUNT, .item = read_suite},
    {"server_port", read_number, IN_PCSCF(server_port), .minimum = 1, .maximum = UINT16_MAX,
     .preset = "5064", RESTART(struct pcscf_policy, server_port)},
    {"client_ports", read_items, IN_PCSCF(client_ports), .minimum = SETS_PER_FLOW,
     .maximum = SETS_PER_FLOW, .item = read_client_port, .preset = "[5062, 5063, 5065]",
     RESTART(struct pcscf_policy, client_ports)},
    {"await_auth", read_duration, IN_PCSCF(await_auth), .minimum = 100, .maximum = 3600000,
     .preset = "4m"},
    {0},
};

static bool read_revealed_header(struct reader *reader, const yaml_node_t *node, unsigned position,
                                 void *field)
{
    static const char *const names[] = {"Reason", "Resource-Priority", NULL};
    uint32_t header;
    (void)position;
    if (!reader_choice(reader, node, names, &header))
        return false;
    *(uint32_t *)field |= 1U << header;
    return true;
}

static bool is_switched_off(const yaml_node_t *node)
{
    static const char *const words[] = {"off", "false", "no", "0", "0s"};
    for (size_t i = 0; i < LENGTH_OF(words); i++)
        if (text_equal_nocase(reader_text(node), text_of(words[i])))
            return true;
    return false;
}

static bool read_interval(struct reader *reader, const yaml_node_t *node, const struct key *key,
                          void *field)
{
    if (!is_switched_off(node))
        return read_seconds(reader, node, key, field);
    *(uint32_t *)field = 0;
    return true;
}

/* RFC 4028 4 has the least. */
const struct key session_timer_keys[] = {
    {"interval", read_interval, offsetof(struct session_timer_policy, interval), .minimum = 90000,
     .maximum = 86400000, .type = "duration", .preset = "30m"},
    {"minimum", read_seconds, offsetof(struct session_timer_policy, minimum), .minimum = 90000,
     .maximum = 86400000, .preset = "90s"},
    {0},
};

bool read_session_timer(struct reader *reader, const yaml_node_t *node, const struct key *key,
                        void *field)
{
    struct session_timer_policy *timer = field;
    if (is_switched_off(node)) {
        bool good = reader_take_presets(reader, key->keys, timer);
        timer->interval = 0;
        return good;
    }
    if (!read_section(reader, node, key, field))
        return false;
    if (timer->interval && timer->minimum > timer->interval)
        return reader_fail(reader, node, "the minimum is above the interval");
    if (!timer->interval && reader_pair(reader, node, TEXT("minimum")))
        reader_warn(reader, node, "the minimum has no effect without an interval");
    return true;
}

static const char *const route_mismatch_names[] = {"reject", "replace", NULL};

const struct key pcscf_keys[] = {
    {"access", read_items, IN_PCSCF(access), .required = true, .minimum = 1,
     .maximum = INTERFACE_LIMIT, .item = read_access_name, RESTART(struct pcscf_policy, access)},
    {"core", read_interface_name, IN_PCSCF(core), .required = true, .type = "name",
     RESTART(struct pcscf_policy, core)},
    {"next_hops", read_hops, IN_PCSCF(next_hops), .required = true, .keys = hop_keys,
     .shape = SHAPE_LIST},
    {"exit_points", read_routed_hops, .offset = IN_PCSCF(exit_points), .keys = hop_keys,
     .shape = SHAPE_LIST},
    {"atcfs", read_routed_hops, .offset = IN_PCSCF(atcfs), .keys = hop_keys, .shape = SHAPE_LIST},
    {"emergency", read_emergency, .offset = IN_PCSCF(emergency), .keys = emergency_keys},
    {"core_prefixes", read_core_prefixes, .minimum = 1, .maximum = CORE_PREFIX_LIMIT - FAMILY_COUNT,
     .type = "list"},
    {"route_mismatch", read_choice, IN_PCSCF(route_mismatch), .detail = route_mismatch_names,
     .preset = "replace"},
    {"nat_keep_alive", read_seconds, IN_PCSCF(nat_keep_alive), .minimum = 1000, .maximum = 3600000,
     .preset = "25s"},
    {"lines", read_lines, IN_PCSCF(lines), .maximum = LINE_LIMIT,
     .detail = "a mapping of addresses to line identities", .type = "mapping"},
    {"ipsec", read_section, .keys = ipsec_keys},
    {"reg_event", read_flag, .offset = IN_PCSCF(reg_event), .preset = "true"},
    {"restoration", read_flag, .offset = IN_PCSCF(restoration), .preset = "true"},
    {"restoration_reason", read_reason, .offset = IN_PCSCF(restoration_reason), .type = "text",
     .preset = "The S-CSCF cannot be reached"},
    {"reveal", read_items, IN_PCSCF(revealed), .maximum = 2, .item = read_revealed_header},
    {"users", read_users, IN_PCSCF(users), .maximum = USER_LIMIT,
     .detail = "a mapping of identities to policies", .keys = user_keys, .shape = SHAPE_NAMED},
    {"users_override_registrar", read_flag, .offset = IN_PCSCF(local_policy_wins),
     .preset = "true"},
    {"priority", read_section, .offset = IN_PCSCF(priority), .keys = priority_keys},
    {"session_timer", read_session_timer, IN_PCSCF(session_timer), .keys = session_timer_keys},
    {"sdp", read_sdp, .offset = IN_PCSCF(sdp), .keys = sdp_keys},
    {"media", read_access_media, .offset = IN_PCSCF(media), .keys = access_media_keys},
    {"qos", read_qos, offsetof(struct config, qos), .is_in_config = true, .keys = qos_keys,
     .shape = SHAPE_SWITCH},
    {0},
};

static void trust_host(struct pcscf_policy *pcscf, const struct ip_address *address)
{
    pcscf->core_prefixes[pcscf->core_prefix_count++] =
        (struct ip_prefix){*address, ip_family(address) == FAMILY_IPV4 ? 32 : 128};
}

/* On an interface that serves both sides, the core is by default the configured hops alone. Where
 * there are prefixes we are within them too, for a dialog between two of our own phones. False if a
 * hop has a name, so that its address cannot be known. */
static bool complete_core_prefixes(struct policy *policy, const struct interface_settings *core)
{
    struct pcscf_policy *pcscf = &policy->pcscf;
    bool needs_them = !pcscf->core_prefix_count && pcscf->access >> pcscf->core & 1;
    for (uint32_t i = 0; needs_them && i < policy->hop_count; i++) {
        if (policy->hops[i].is_retired)
            continue;
        if (policy->hops[i].name.length)
            return false;
        trust_host(pcscf, &policy->hops[i].destination.endpoint.address);
    }
    for (enum family family = 0; pcscf->core_prefix_count && family < FAMILY_COUNT; family++)
        if (interface_has(core, family))
            trust_host(pcscf, &core->addresses[family].address);
    return true;
}

/* Returns a port that serves two purposes, or 0. */
static uint32_t clashing_port(const struct pcscf_policy *pcscf, const struct settings *settings)
{
    uint32_t ports[1 + SETS_PER_FLOW] = {pcscf->server_port};
    memcpy(ports + 1, pcscf->client_ports, sizeof pcscf->client_ports);
    for (size_t i = 0; i < LENGTH_OF(ports); i++) {
        for (size_t other = 0; other < i; other++)
            if (ports[other] == ports[i])
                return ports[i];
        for (uint32_t interface = 0; interface < settings->interface_count; interface++)
            if (pcscf->access >> interface & 1 &&
                (settings->interfaces[interface].sip_port == ports[i] ||
                 settings->interfaces[interface].tls.port == ports[i]))
                return ports[i];
    }
    return 0;
}

/* Calls and registrations may still go through a hop that a reload takes away. */
static bool check_trust_is_kept(struct reader *reader, const yaml_node_t *node)
{
    const struct pcscf_policy *before = &reader->previous->policy.pcscf;
    for (uint32_t i = 0; i < before->core_prefix_count; i++)
        if (policy_side(&reader->config->policy, before->core, &before->core_prefixes[i].address) !=
            SIDE_CORE)
            return reader_fail(reader, node,
                               "%s would no longer count as the core, and its calls would be lost. "
                               "Say in core_prefixes what is to be trusted",
                               ip_string(&before->core_prefixes[i].address).string);
    return true;
}

bool read_pcscf(struct reader *reader, const yaml_node_t *node, const struct key *key, void *field)
{
    struct pcscf_policy *pcscf = field;
    const struct settings *settings = &reader->config->settings;
    emergency_take_home_network(&reader->config->policy);
    if (!read_section(reader, node, key, pcscf))
        return false;
    bool states_prefixes = pcscf->core_prefix_count;
    if (!complete_core_prefixes(&reader->config->policy, &settings->interfaces[pcscf->core]))
        return reader_fail(
            reader, node,
            "with next hops by name, an interface that serves both sides needs core_prefixes");
    if (reader->previous && !states_prefixes && !check_trust_is_kept(reader, node))
        return false;
    uint32_t clash = clashing_port(pcscf, settings);
    return !clash ||
           reader_fail(reader, node,
                       "port %u is used twice among sip_port, tls.port, ipsec.server_port and "
                       "ipsec.client_ports",
                       clash);
}
