/* The "pcscf" section. */
#include "config/sections.h"
#include "sip/uri.h"

void pcscf_defaults(struct pcscf_policy *pcscf)
{
    *pcscf = (struct pcscf_policy){.await_auth = 4 * 60 * 1000, /* TS 24.229 table 7.8.1 */
                                   .nat_keep_alive = 25000,
                                   .server_port = 5064,
                                   .client_ports = {5062, 5063, 5065},
                                   .suite_count = SUITE_COUNT};
    for (size_t i = 0; i < SUITE_COUNT; i++)
        pcscf->suites[i] = (uint8_t)i;
}

static bool read_interface_name(struct reader *reader, const yaml_node_t *node,
                                const struct key *key, void *field)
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

static bool read_access(struct reader *reader, const yaml_node_t *node, const struct key *key,
                        void *field)
{
    return reader_list(reader, node, key, read_access_name, field);
}

static bool parse_hop(struct text text, struct destination *hop)
{
    char padded[256 + SIP_PADDING] = {0};
    struct sip_uri uri;
    return text.length <= sizeof padded - SIP_PADDING &&
           sip_uri_parse((struct text){memcpy(padded, text.data, text.length), text.length},
                         &uri) &&
           sip_uri_destination(&uri, hop) && ip_is_unicast(&hop->endpoint.address);
}

static bool read_next_hop(struct reader *reader, const yaml_node_t *node, unsigned position,
                          void *field)
{
    struct pcscf_policy *pcscf = field;
    const struct interface_settings *core = &reader->config->settings.interfaces[pcscf->core];
    const struct endpoint *hop = &pcscf->next_hops[position].endpoint;
    if (!parse_hop(reader_text(node), &pcscf->next_hops[position]))
        return reader_refuse(reader, node,
                             "a SIP URI with an IP address, for UDP, TCP or TLS, like "
                             "sip:192.0.2.2:5060;transport=tcp");
    if (pcscf->next_hops[position].transport == TRANSPORT_TLS && !core->tls.ca[0])
        return reader_fail(reader, node,
                           "for TLS, interface '%s' needs a 'tls' section with a 'ca'", core->name);
    enum family family = ip_family(&hop->address);
    if (!interface_reaches(core, &hop->address) && !ip_is_set(&core->gateways[family]))
        return reader_fail(reader, node, "interface '%s' cannot reach %s: it needs an address%s",
                           core->name, ip_string(&hop->address).string,
                           interface_has(core, family) ? " on that subnet, or a gateway"
                                                       : " of that family");
    if (ip_equal(&hop->address, &core->addresses[family].address))
        return reader_fail(reader, node, "that is this node's own address");
    pcscf->next_hop_count = position + 1;
    return true;
}

static bool read_next_hops(struct reader *reader, const yaml_node_t *node, const struct key *key,
                           void *field)
{
    return reader_list(reader, node, key, read_next_hop, field);
}

static bool read_core_prefix(struct reader *reader, const yaml_node_t *node, unsigned position,
                             void *field)
{
    struct pcscf_policy *pcscf = field;
    pcscf->core_prefix_count = position + 1;
    return ip_prefix_parse(reader_text(node), &pcscf->core_prefixes[position]) ||
           reader_refuse(reader, node, "an address or a prefix, like 192.0.2.0/28");
}

static bool read_core_prefixes(struct reader *reader, const yaml_node_t *node,
                               const struct key *key, void *field)
{
    const struct pcscf_policy *pcscf = field;
    if (!reader_list(reader, node, key, read_core_prefix, field))
        return false;
    for (uint32_t i = 0; i < pcscf->next_hop_count; i++)
        if (policy_side(&reader->config->policy, pcscf->core,
                        &pcscf->next_hops[i].endpoint.address) != SIDE_CORE)
            return reader_fail(reader, node, "the next hop %s is outside these prefixes",
                               ip_string(&pcscf->next_hops[i].endpoint.address).string);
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

static bool read_client_ports(struct reader *reader, const yaml_node_t *node, const struct key *key,
                              void *field)
{
    return reader_list(reader, node, key, read_client_port, field);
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

static bool read_suites(struct reader *reader, const yaml_node_t *node, const struct key *key,
                        void *field)
{
    return reader_list(reader, node, key, read_suite, field);
}

#define IN_PCSCF(member) offsetof(struct pcscf_policy, member)

static const struct key ipsec_keys[] = {
    {"algorithms", read_suites, .minimum = 1, .maximum = SUITE_COUNT},
    {"server_port", read_number, IN_PCSCF(server_port), .minimum = 1, .maximum = UINT16_MAX},
    {"client_ports", read_client_ports, IN_PCSCF(client_ports), .minimum = SETS_PER_FLOW,
     .maximum = SETS_PER_FLOW},
    {"await_auth", read_duration, IN_PCSCF(await_auth), .minimum = 100, .maximum = 3600000},
    {0},
};

static const char *const route_mismatch_names[] = {"reject", "replace", NULL};

static const struct key pcscf_keys[] = {
    {"access", read_access, IN_PCSCF(access), .required = true, .minimum = 1,
     .maximum = INTERFACE_LIMIT},
    {"core", read_interface_name, IN_PCSCF(core), .required = true},
    {"next_hops", read_next_hops, .required = true, .minimum = 1, .maximum = NEXT_HOP_LIMIT},
    {"core_prefixes", read_core_prefixes, .minimum = 1,
     .maximum = CORE_PREFIX_LIMIT - FAMILY_COUNT},
    {"route_mismatch", read_choice, IN_PCSCF(route_mismatch), .detail = route_mismatch_names},
    {"nat_keep_alive", read_duration, IN_PCSCF(nat_keep_alive), .minimum = 1000,
     .maximum = 3600000},
    {"lines", read_lines, .offset = IN_PCSCF(lines)},
    {"ipsec", read_section, .detail = ipsec_keys},
    {"emergency", read_unused,
     .detail = "this version has no emergency procedures: such calls are treated as ordinary ones"},
    {0},
};

static void trust_host(struct pcscf_policy *pcscf, const struct ip_address *address)
{
    pcscf->core_prefixes[pcscf->core_prefix_count++] =
        (struct ip_prefix){*address, ip_family(address) == FAMILY_IPV4 ? 32 : 128};
}

/* On an interface that serves both sides, the core is by default the next hops alone. Where there
 * are prefixes we are within them too, for a dialog between two of our own phones. */
static void complete_core_prefixes(struct pcscf_policy *pcscf,
                                   const struct interface_settings *core)
{
    if (!pcscf->core_prefix_count && pcscf->access >> pcscf->core & 1)
        for (uint32_t i = 0; i < pcscf->next_hop_count; i++)
            trust_host(pcscf, &pcscf->next_hops[i].endpoint.address);
    for (enum family family = 0; pcscf->core_prefix_count && family < FAMILY_COUNT; family++)
        if (interface_has(core, family))
            trust_host(pcscf, &core->addresses[family].address);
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
                settings->interfaces[interface].sip_port == ports[i])
                return ports[i];
    }
    return 0;
}

bool read_pcscf(struct reader *reader, const yaml_node_t *node, const struct key *key, void *field)
{
    struct pcscf_policy *pcscf = field;
    const struct settings *settings = &reader->config->settings;
    (void)key;
    if (!read_section(reader, node, &(struct key){.detail = pcscf_keys}, pcscf))
        return false;
    complete_core_prefixes(pcscf, &settings->interfaces[pcscf->core]);
    uint32_t clash = clashing_port(pcscf, settings);
    return !clash || reader_fail(reader, node,
                                 "port %u is used twice among sip_port, ipsec.server_port and "
                                 "ipsec.client_ports",
                                 clash);
}
