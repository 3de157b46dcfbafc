/* Lists of next hops, and the DNS servers that place those with names. */
#include "config/advice.h"
#include "config/sections.h"
#include "sip/uri.h"

enum { URI_LIMIT = 256, DNS_PORT = 53 };

/* Whether the P-CSCF's requests to this interface would be taken by the node's own IBCF. */
static bool has_own_ibcf(struct reader *reader, const struct interface_settings *core)
{
    const yaml_node_t *root = yaml_document_get_root_node(&reader->document);
    const yaml_node_pair_t *ibcf = reader_pair(reader, root, TEXT("ibcf"));
    if (reader->realm != REALM_CORE || !ibcf)
        return false;
    const yaml_node_pair_t *inside =
        reader_pair(reader, reader_node(reader, ibcf->value), TEXT("inside"));
    return inside &&
           text_equal_nocase(reader_text(reader_node(reader, inside->value)), text_of(core->name));
}

static bool check_address(struct reader *reader, const yaml_node_t *node,
                          const struct interface_settings *core, const struct ip_address *address)
{
    enum family family = ip_family(address);
    if (!interface_next_hop(core, address))
        return reader_fail(reader, node, "interface '%s' cannot reach %s: it needs an address%s",
                           core->name, ip_string(address).string,
                           interface_has(core, family) ? " on that subnet, or a gateway"
                                                       : " of that family");
    if (is_reserved_in(&core->addresses[family], address))
        return reader_refuse(reader, node, "a host's address, but its subnet's first or last");
    if (ip_equal(address, &core->addresses[family].address) && !has_own_ibcf(reader, core))
        return reader_fail(reader, node, "that is this node's own address");
    return true;
}

bool host_is_name(const char *host)
{
    const char *dot = strrchr(host, '.');
    return !ascii_is_digit(*(dot ? dot + 1 : host)) && host[0] != '.' && !strstr(host, "..");
}

static bool is_one_of(struct text name, const char *names)
{
    for (struct text rest = text_of(names); rest.length;)
        if (text_equal_nocase(name, text_split(&rest, ' ')))
            return true;
    return false;
}

/* Any other parameter is for the hop itself to read, in its Route. */
static bool check_parameter(struct reader *reader, const yaml_node_t *node, struct text name)
{
    if (is_one_of(name, "transport maddr lr"))
        return true;
    if (is_one_of(name, "weight priority q"))
        return reader_fail(reader, node,
                           "a URI has no %.*s. Hops are tried in order, or share the load as {uri: "
                           "URI, weight: 3}",
                           TEXT_ARGUMENTS(name));
    if (is_one_of(name, "udp tcp tls"))
        return reader_fail(reader, node, "write ;transport=%.*s", TEXT_ARGUMENTS(name));

    struct guess guess = {0};
    guess_consider(&guess, name, "transport");
    if (guess.name || is_one_of(name, "proto protocol"))
        return reader_fail(reader, node,
                           "'%.*s' is no parameter of a SIP URI. Did you mean 'transport'?",
                           TEXT_ARGUMENTS(name));
    return reader->hops_have_routes || reader_fail(reader, node,
                                                   "'%.*s' would have no effect, as this URI is "
                                                   "not sent. Only transport and maddr have one",
                                                   TEXT_ARGUMENTS(name));
}

static bool check_parameters(struct reader *reader, const yaml_node_t *node,
                             const struct sip_uri *uri)
{
    struct text rest = uri->parameters, transport = TEXT("");
    for (text_split(&rest, ';'); rest.length;) {
        struct text value = text_split(&rest, ';');
        struct text name = text_split(&value, '=');
        if (!check_parameter(reader, node, name))
            return false;
        if (!is_one_of(name, "transport"))
            continue;
        if (transport.length)
            return reader_fail(reader, node, "the transport is given twice");
        transport = value;
    }
    if (uri->scheme == SCHEME_SIPS && transport.length && !is_one_of(transport, "tcp tls"))
        return reader_fail(reader, node, "a sips URI is reached by TLS alone");
    if (uri->scheme != SCHEME_SIPS && !transport.length && uri->port == SIP_DEFAULT_TLS_PORT)
        return reader_fail(reader, node,
                           "5061 is the port of TLS, and this hop would be reached in clear. Add "
                           ";transport=tls, or ;transport=udp if that is meant");
    return true;
}

/* Gives the hop its address or its name. */
static bool locate_hop(const struct sip_uri *uri, struct configured_hop *hop)
{
    if (uri->headers.length)
        return false;
    if (sip_uri_destination(uri, &hop->destination))
        return ip_is_unicast(&hop->destination.endpoint.address);
    return sip_uri_hop_name(uri, &hop->name) && host_is_name(hop->name.host);
}

static bool read_uri(struct reader *reader, const yaml_node_t *node, const struct key *key,
                     void *field)
{
    struct configured_hop *hop = field;
    unsigned interface = realm_interface(&reader->config->policy, reader->realm);
    const struct interface_settings *core = &reader->config->settings.interfaces[interface];
    struct text text = reader_text(node);
    char padded[URI_LIMIT + SIP_PADDING] = {0};
    struct sip_uri uri;
    (void)key;
    bool is_uri =
        text.length <= URI_LIMIT &&
        sip_uri_parse((struct text){memcpy(padded, text.data, text.length), text.length}, &uri);
    if (!is_uri || !locate_hop(&uri, hop))
        return reader_refuse(reader, node,
                             "a SIP URI for UDP, TCP or TLS, like sip:icscf.example.org or "
                             "sip:192.0.2.2:5060;transport=tcp");
    if (!check_parameters(reader, node, &uri))
        return false;
    if (sip_uri_transport(&uri) == TRANSPORT_TLS && !core->tls.ca[0])
        return reader_fail(reader, node,
                           "for TLS, interface '%s' needs a 'tls' section with a 'ca'", core->name);
    if (interface_advertises(core, uri.host) &&
        (sip_uri_port(&uri) == core->sip_port || sip_uri_port(&uri) == core->tls.port))
        return reader_fail(reader, node, "that is what interface '%s' advertises as its own",
                           core->name);
    hop->name.realm = hop->destination.realm = reader->realm;
    struct builder route = BUILDER_OVER(hop->route);
    PUT(&route, "<");
    put_text(&route, uri.text);
    put_string(&route, sip_uri_parameter(&uri, TEXT("lr"), NULL) ? ">" : ";lr>");
    return hop->name.length ||
           check_address(reader, node, core, &hop->destination.endpoint.address);
}

const struct key hop_keys[] = {
    {"uri", read_uri, .required = true, .type = "URI"},
    {"weight", read_number, offsetof(struct configured_hop, share.weight), .minimum = 1,
     .maximum = UINT16_MAX},
    {0},
};

struct hop_list {
    unsigned count;
    struct configured_hop hops[HOP_GROUP_LIMIT];
    const yaml_node_t *nodes[HOP_GROUP_LIMIT];
};

static bool is_same_place(const struct configured_hop *a, const struct configured_hop *b)
{
    return text_equal(hop_name_bytes(&a->name), hop_name_bytes(&b->name)) &&
           destination_equal(&a->destination, &b->destination);
}

/* Neighbours in the list that have weights share a rank. A weight of 0 stands for none so far. */
static bool read_hop(struct reader *reader, const yaml_node_t *node, unsigned position, void *field)
{
    struct hop_list *list = field;
    struct configured_hop *hop = &list->hops[list->count++];
    read_value *read = node->type == YAML_MAPPING_NODE ? read_section : read_uri;
    list->nodes[position] = node;
    if (!read(reader, node, &(struct key){.keys = hop_keys}, hop))
        return false;
    for (const struct configured_hop *other = list->hops; other < hop; other++) {
        bool has_other_route = reader->hops_have_routes && strcmp(other->route, hop->route) != 0;
        if (is_same_place(other, hop) && !has_other_route)
            return reader_fail(reader, node, "this hop is given twice");
    }
    bool shares_load = position && hop->share.weight && hop[-1].share.weight;
    hop->share.rank = shares_load ? hop[-1].share.rank : position;
    return true;
}

/* Beside hops that have none, a weight looks like a share of the load, and is none. */
static bool check_weights(struct reader *reader, const struct hop_list *list)
{
    for (unsigned i = 0; i < list->count; i++) {
        bool has_partner = (i && list->hops[i - 1].share.weight) ||
                           (i + 1 < list->count && list->hops[i + 1].share.weight);
        if (!list->hops[i].share.weight || has_partner)
            continue;
        if (list->count > 1)
            return reader_fail(
                reader, list->nodes[i],
                "this weight has no effect: only neighbours that both have weights share the load");
        reader_warn(reader, list->nodes[i], "a weight has no effect without another hop");
    }
    return true;
}

void hops_inherit(struct policy *policy, const struct policy *previous)
{
    for (; policy->hop_count < previous->hop_count; policy->hop_count++) {
        policy->hops[policy->hop_count] = previous->hops[policy->hop_count];
        policy->hops[policy->hop_count].is_retired = true;
    }
}

static bool is_same(const struct configured_hop *a, const struct configured_hop *b)
{
    return is_same_place(a, b) && a->share.rank == b->share.rank &&
           a->share.weight == b->share.weight && strcmp(a->route, b->route) == 0;
}

/* Requests in progress name hops by their places. So a list keeps the place that it had, and takes
 * another's only once the table is full and that has been retired for a whole reload. */
static uint32_t place_for(const struct reader *reader, const struct hop_list *list)
{
    const struct policy *policy = &reader->config->policy;
    uint32_t inherited = reader->previous ? reader->previous->policy.hop_count : 0,
             vacant = UINT32_MAX;
    for (uint32_t first = 0; first + list->count <= inherited; first++) {
        bool is_equal = true, is_vacant = vacant == UINT32_MAX;
        for (uint32_t i = 0; i < list->count; i++) {
            is_equal &= is_same(&policy->hops[first + i], &list->hops[i]);
            is_vacant &= policy->hops[first + i].is_retired &&
                         reader->previous->policy.hops[first + i].is_retired;
        }
        if (is_equal)
            return first;
        vacant = is_vacant ? first : vacant;
    }
    return policy->hop_count + list->count <= HOP_TABLE_SIZE ? policy->hop_count : vacant;
}

/* `ending` takes the place of each Route's last bracket; with NULL they have no Route. */
static bool read_group(struct reader *reader, const yaml_node_t *node, const char *ending,
                       struct hop_group *group)
{
    struct policy *policy = &reader->config->policy;
    struct hop_list list = {0};
    if (!reader_list(reader, node, &(struct key){.minimum = 1, .maximum = HOP_GROUP_LIMIT},
                     read_hop, &list))
        return false;
    if (!check_weights(reader, &list))
        return false;
    for (struct configured_hop *hop = list.hops; hop < list.hops + list.count; hop++) {
        if (!hop->share.weight)
            hop->share.weight = 1;
        if (ending)
            memcpy(hop->route + strlen(hop->route) - 1, ending, strlen(ending) + 1);
        else
            hop->route[0] = 0;
    }
    if ((policy->live_hops += list.count) > CONFIGURED_HOP_LIMIT)
        return reader_fail(reader, node, "there may be %d hops in all", CONFIGURED_HOP_LIMIT);
    uint32_t first = place_for(reader, &list);
    if (first == UINT32_MAX)
        return reader_fail(reader, node, "so many hops have changed that this needs a restart");
    memcpy(&policy->hops[first], list.hops, list.count * sizeof *list.hops);
    policy->hop_count += first == policy->hop_count ? list.count : 0;
    *group = (struct hop_group){(uint16_t)first, (uint16_t)list.count};
    return true;
}

bool read_routed_hops(struct reader *reader, const yaml_node_t *node, const struct key *key,
                      void *field)
{
    (void)key;
    reader->hops_have_routes = true;
    return read_group(reader, node, ">", field);
}

bool read_hops(struct reader *reader, const yaml_node_t *node, const struct key *key, void *field)
{
    (void)key;
    reader->hops_have_routes = false;
    return read_group(reader, node, NULL, field);
}

/* TS 24.229 5.10.3.2 step 4: the same hops again, each with a Route that has "orig". */
bool read_entry_hops(struct reader *reader, const yaml_node_t *node, const struct key *key,
                     void *field)
{
    struct ibcf_policy *policy = field;
    (void)key;
    reader->hops_have_routes = true;
    if (!read_group(reader, node, NULL, &policy->next_hops))
        return false;
    unsigned warnings = reader->config->warning_count;
    bool good = read_group(reader, node, ";orig>", &policy->originating_hops);
    reader->config->warning_count = warnings; /* they would be the same again */
    return good;
}

/* The kernel reaches it, so it may be on loopback. */
static bool is_host(const struct ip_address *address)
{
    static const struct ip_address ipv6_loopback = {.bytes[15] = 1};
    bool is_loopback = ip_family(address) == FAMILY_IPV4 ? address->bytes[12] == 127
                                                         : ip_equal(address, &ipv6_loopback);
    return is_loopback || ip_is_unicast(address);
}

bool read_dns_server(struct reader *reader, const yaml_node_t *node, unsigned position, void *field)
{
    struct dns_settings *dns = field;
    struct endpoint *server = &dns->servers[position];
    struct text text = reader_text(node);
    if (!endpoint_parse(text, DNS_PORT, server))
        return reader_refuse(reader, node, "an address, like 192.0.2.53 or '[2001:db8::53]:5353'");
    if (!is_host(&server->address))
        return reader_refuse(reader, node, "a host's address");
    if (has_unbracketed_port(text, DNS_PORT))
        return reader_fail(
            reader, node,
            "the last 53 may be a port or part of the address. Put the address in brackets");
    for (unsigned i = 0; i < position; i++)
        if (endpoint_equal(&dns->servers[i], server))
            return reader_fail(reader, node, "%s is given twice", endpoint_string(server).string);
    dns->server_count = position + 1;
    return true;
}
