/* "ibcf.peers". */
#include <stdlib.h>

#include <imsedge/base/fingerprint.h>

#include "config/sections.h"

static struct ibcf_policy *policy_of(const struct reader *reader)
{
    return &reader->config->policy.ibcf;
}

static bool read_name(struct reader *reader, const yaml_node_t *node, const struct key *key,
                      void *field)
{
    struct ibcf_policy *policy = policy_of(reader);
    struct text name = reader_text(node);
    uint32_t id = (uint32_t)(XXH3_64bits(name.data, name.length) % ((1U << PEER_ID_BITS) - 1)) + 1;
    (void)key;
    if (!token_copy(field, name))
        return reader_refuse(reader, node, "a word of up to 31 characters");
    if (text_equal_nocase(name, TEXT("core")))
        return reader_fail(
            reader, node,
            "'core' is the name of our own side, as in 'explain --from core'. Choose another");
    if (text_equal_nocase(name, TEXT("access")) && reader->config->policy.pcscf.access)
        reader_warn(reader, node,
                    "'explain --from access' means the phones, and cannot name this peer");
    uint32_t own = reader->realm - (uint32_t)REALM_FIRST_PEER;
    for (uint32_t i = 0; i < policy->peer_count; i++)
        if (i != own && policy->peer_ids[i] == id)
            return reader_fail(reader, node, "this name cannot be told from '%s'",
                               policy->peers[i].name);
    policy->peer_ids[own] = id;
    return true;
}

static bool read_source(struct reader *reader, const yaml_node_t *node, unsigned position,
                        void *field)
{
    struct border_peer *peer = field;
    peer->source_count = position + 1;
    return reader_prefix(reader, node, &peer->sources[position]);
}

static bool read_emergency_number(struct reader *reader, const yaml_node_t *node,
                                  const struct key *key, void *field)
{
    (void)key;
    return reader_dial_string(reader, node, field);
}

/* The names may be of peers further down, so these two are read once they all are known. */
static bool remember_transit(struct reader *reader, const yaml_node_t *node, const struct key *key,
                             void *field)
{
    (void)key, (void)field;
    reader->transits[reader->realm - REALM_FIRST_PEER] = node;
    return true;
}

static bool remember_backups(struct reader *reader, const yaml_node_t *node, const struct key *key,
                             void *field)
{
    (void)key, (void)field;
    reader->backups[reader->realm - REALM_FIRST_PEER] = node;
    return true;
}

/* Returns its realm, or 0. */
static uint8_t read_other_peer(struct reader *reader, const yaml_node_t *node,
                               const struct border_peer *peer)
{
    const struct ibcf_policy *policy = policy_of(reader);
    for (uint32_t i = 0; i < policy->peer_count; i++)
        if (&policy->peers[i] != peer && !policy->peers[i].is_retired &&
            text_equal(reader_text(node), text_of(policy->peers[i].name)))
            return (uint8_t)(REALM_FIRST_PEER + i);
    reader_refuse(reader, node, peer ? "the name of another peer" : "the name of a peer");
    return 0;
}

bool read_emergency_peer(struct reader *reader, const yaml_node_t *node, unsigned position,
                         void *field)
{
    struct ibcf_policy *policy = field;
    uint8_t realm = policy->emergency_peers[position] = read_other_peer(reader, node, NULL);
    if (realm)
        policy->peers[realm - REALM_FIRST_PEER].serves_emergencies = true;
    return realm;
}

static bool read_transit(struct reader *reader, const yaml_node_t *node, unsigned position,
                         void *field)
{
    struct border_peer *peer = field;
    uint8_t realm = read_other_peer(reader, node, peer);
    (void)position;
    if (realm)
        peer->transits_to[realm - REALM_FIRST_PEER] = true;
    return realm;
}

static bool read_backup(struct reader *reader, const yaml_node_t *node, unsigned position,
                        void *field)
{
    struct border_peer *peer = field;
    peer->backups[position] = read_other_peer(reader, node, peer);
    if (peer->backups[position] && memchr(peer->backups, peer->backups[position], position))
        return reader_fail(reader, node, "this peer is given twice");
    return peer->backups[position];
}

#define IN_PEER(member) offsetof(struct border_peer, member)

static const struct key limit_keys[] = {
    {"calls", read_number, IN_PEER(call_limit), .minimum = 1, .maximum = 1000000000},
    {"calls_per_second", read_number, IN_PEER(calls_per_second), .minimum = 1, .maximum = 10000000},
    {"requests_per_second", read_number, IN_PEER(requests_per_second), .minimum = 1,
     .maximum = 100000000},
    {"longest_call", read_duration, IN_PEER(longest_call), .minimum = 100,
     .maximum = 720U * 3600000},
    {0},
};

const struct key peer_keys[] = {
    {"name", read_name, IN_PEER(name), .required = true, .type = "name"},
    {"interface", read_interface_name, .offset = IN_PEER(interface), .type = "name"},
    {"sources", read_items, .minimum = 1, .maximum = PEER_SOURCE_LIMIT, .item = read_source},
    {"certificate", read_domain, .offset = IN_PEER(certificate)},
    {"domains", read_items, .maximum = PEER_DOMAIN_LIMIT, .item = read_routed_domain},
    {"numbers", read_items, .maximum = NUMBER_ROUTE_LIMIT, .item = read_routed_number},
    {"numbers_file", read_number_file, .offset = 0, .type = "path"},
    {"next_hops", read_hops, IN_PEER(next_hops), .required = true, .keys = hop_keys,
     .shape = SHAPE_LIST},
    {"backups", remember_backups, .offset = 0, .type = "list"},
    {"trusted", read_trusted, .offset = 0, .type = "flag", .preset = "false"},
    {"trusted_headers", read_items, .maximum = 64, .item = read_trusted_header},
    {"originating", read_flag, .offset = IN_PEER(is_originating), .preset = "false"},
    {"transit", remember_transit, .offset = 0, .type = "list"},
    {"roaming", read_roaming, .offset = 0, .type = "flag", .preset = "false"},
    {"hide_topology", read_hiding, .offset = 0, .type = "flag"},
    {"hide_also", read_also_hidden, .maximum = 5, .type = "list"},
    {"reveal", read_items, .maximum = 2, .item = read_revealed},
    {"default_privacy", read_items, .maximum = 4, .item = read_default_privacy},
    {"keeps_privacy", read_keeps_privacy, .offset = 0, .type = "flag"},
    {"emergency_number", read_emergency_number, .offset = IN_PEER(emergency_number),
     .type = "text"},
    {"private_traffic", read_stated_choice, IN_PEER(private_traffic),
     .detail = private_traffic_names},
    {"private_network", read_domain, .offset = IN_PEER(private_network)},
    {"limits", read_section, .keys = limit_keys},
    {"media", read_peer_media, .offset = IN_PEER(media), .keys = peer_media_keys,
     .shape = SHAPE_SWITCH},
    {"screening", read_screening, .offset = IN_PEER(screening), .keys = screening_keys,
     .shape = SHAPE_SWITCH},
    {0},
};

static bool check_certificate(struct reader *reader, const yaml_node_t *node,
                              const struct border_peer *peer)
{
    const struct interface_settings *interface =
        &reader->config->settings.interfaces[peer->interface];
    if (!interface->tls.port || interface->tls.client_certificates == CLIENT_CERTIFICATES_NONE)
        return reader_fail(
            reader, node,
            "for a 'certificate', interface '%s' needs a 'tls' section with client_certificates",
            interface->name);
    for (unsigned i = 0; i < peer->next_hops.count; i++) {
        const struct configured_hop *hop = &reader->config->policy.hops[peer->next_hops.first + i];
        if ((hop->name.length ? hop->name.transport : hop->destination.transport) != TRANSPORT_TLS)
            return reader_fail(reader, node,
                               "with a 'certificate', each next hop needs ;transport=tls");
    }
    policy_of(reader)->has_certified_peers = true;
    return true;
}

static bool is_answerable(const struct interface_settings *interface,
                          const struct ip_prefix *source)
{
    enum family family = ip_family(&source->address);
    return interface_has(interface, family) &&
           (ip_is_set(&interface->gateways[family]) ||
            interface_next_hop(interface, &source->address) ||
            ip_prefix_contains(source, &interface->addresses[family].address));
}

static bool list_sources(struct reader *reader, const yaml_node_t *node,
                         const struct border_peer *peer)
{
    struct ibcf_policy *policy = policy_of(reader);
    for (const struct ip_prefix *source = peer->sources;
         source < peer->sources + peer->source_count; source++) {
        struct peer_source added = {*source, reader->realm};
        uint32_t at = 0;
        if (!is_answerable(&reader->config->settings.interfaces[peer->interface], source))
            reader_warn(reader, node,
                        "a source could get no answer: its interface needs an address on that "
                        "subnet, or a gateway");
        for (const struct peer_source *other = policy->sources;
             other < policy->sources + policy->source_count; other++) {
            if (ip_prefix_contains(&other->prefix, &added.prefix.address) ||
                ip_prefix_contains(source, &other->prefix.address))
                return reader_fail(reader, node, "the source %s/%u overlaps one of '%s'",
                                   ip_string(&source->address).string, source->length,
                                   peer_of(policy, other->realm)->name);
            at += memcmp(&other->prefix.address, &added.prefix.address,
                         sizeof added.prefix.address) < 0;
        }
        memmove(policy->sources + at + 1, policy->sources + at,
                (policy->source_count++ - at) * sizeof added);
        policy->sources[at] = added;
    }
    return true;
}

static struct text name_in(struct reader *reader, const yaml_node_t *node)
{
    for (const yaml_node_pair_t *pair = node->data.mapping.pairs.start;
         node->type == YAML_MAPPING_NODE && pair < node->data.mapping.pairs.top; pair++)
        if (text_equal(reader_text(reader_node(reader, pair->key)), TEXT("name")))
            return reader_text(reader_node(reader, pair->value));
    return TEXT("");
}

/* Live calls know a peer by its place, so it keeps that. As with hops, a retired one's is taken
 * last. */
static uint32_t place_for(struct reader *reader, const yaml_node_t *node)
{
    const struct ibcf_policy *policy = policy_of(reader);
    uint32_t inherited = reader->previous ? reader->previous->policy.ibcf.peer_count : 0,
             vacant = PEER_LIMIT;
    for (uint32_t i = 0; i < inherited; i++) {
        if (policy->peers[i].is_retired &&
            text_equal(name_in(reader, node), text_of(policy->peers[i].name)))
            return i;
        if (policy->peers[i].is_retired && reader->previous->policy.ibcf.peers[i].is_retired)
            vacant = i;
    }
    return policy->peer_count < PEER_LIMIT ? policy->peer_count : vacant;
}

static bool read_peer(struct reader *reader, const yaml_node_t *node, unsigned position,
                      void *field)
{
    struct ibcf_policy *policy = field;
    if ((position = place_for(reader, node)) == PEER_LIMIT)
        return reader_fail(reader, node, "so many peers have changed that this needs a restart");
    struct border_peer *peer = memset(&policy->peers[position], 0, sizeof *peer);
    policy->peer_count += position == policy->peer_count;
    reader->realm = (uint8_t)(REALM_FIRST_PEER + position);
    peer->interface = reader->first_outside;
    peer_trust_defaults(peer, reader->config);
    if (!read_section(reader, node, &(struct key){.keys = peer_keys}, peer))
        return false;
    screening_admit_trusted(peer);
    if (!(policy->outside >> peer->interface & 1))
        return reader_fail(reader, node, "its interface is not one of ibcf.outside");
    if (peer->private_network[0] && !peer->private_traffic)
        peer->private_traffic = PRIVATE_ALLOWED;
    if (peer->private_network[0] && peer->private_traffic == PRIVATE_NEVER)
        return reader_fail(reader, node,
                           "private_network has no effect with private_traffic: never");
    if (peer->private_traffic == PRIVATE_ALWAYS && !peer->private_network[0])
        return reader_fail(reader, node, "traffic that is always private needs a private_network");
    if (peer->certificate[0])
        return check_certificate(reader, node, peer);
    return peer->source_count
               ? list_sources(reader, node, peer)
               : reader_fail(reader, node, "a peer is known by its 'sources' or its 'certificate'");
}

bool read_peers(struct reader *reader, const yaml_node_t *node, const struct key *key, void *field)
{
    struct ibcf_policy *policy = field;
    policy->peers = calloc(PEER_LIMIT, sizeof *policy->peers);
    policy->sources = calloc((size_t)PEER_LIMIT * PEER_SOURCE_LIMIT, sizeof *policy->sources);
    if (!policy->peers || !policy->sources)
        return reader_fail(reader, node, "out of memory");
    const struct ibcf_policy *previous = reader->previous ? &reader->previous->policy.ibcf : NULL;
    for (uint32_t i = 0; previous && i < previous->peer_count; policy->peer_count = ++i) {
        policy->peers[i] = previous->peers[i];
        policy->peers[i].is_retired = true;
        policy->peer_ids[i] = previous->peer_ids[i];
    }
    bool good =
        reader_list(reader, node, key, read_peer, policy) && peers_complete_anchoring(reader, node);
    for (uint32_t i = 0; good && i < policy->peer_count; i++)
        good = !reader->transits[i] ||
               reader_descend(
                   reader, TEXT("transit"), reader->transits[i],
                   &(struct key){.read = read_items, .maximum = PEER_LIMIT, .item = read_transit},
                   &policy->peers[i]);
    for (uint32_t i = 0; good && i < policy->peer_count; i++)
        good = !reader->backups[i] || reader_descend(reader, TEXT("backups"), reader->backups[i],
                                                     &(struct key){.read = read_items,
                                                                   .maximum = PEER_BACKUP_LIMIT,
                                                                   .item = read_backup},
                                                     &policy->peers[i]);
    return good;
}
