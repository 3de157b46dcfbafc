/* Lists of next hops, and the DNS servers that place those with names. */
#include "config/sections.h"
#include "sip/uri.h"

enum { URI_LIMIT = 256 };

static bool check_address(struct reader *reader, const yaml_node_t *node,
                          const struct interface_settings *core, const struct ip_address *address)
{
    enum family family = ip_family(address);
    if (!interface_reaches(core, address) && !ip_is_set(&core->gateways[family]))
        return reader_fail(reader, node, "interface '%s' cannot reach %s: it needs an address%s",
                           core->name, ip_string(address).string,
                           interface_has(core, family) ? " on that subnet, or a gateway"
                                                       : " of that family");
    return !ip_equal(address, &core->addresses[family].address) ||
           reader_fail(reader, node, "that is this node's own address");
}

bool host_is_name(const char *host)
{
    const char *dot = strrchr(host, '.');
    return !ascii_is_digit(*(dot ? dot + 1 : host)) && host[0] != '.' && !strstr(host, "..");
}

static bool read_uri(struct reader *reader, const yaml_node_t *node, const struct key *key,
                     void *field)
{
    struct configured_hop *hop = field;
    const struct interface_settings *core =
        &reader->config->settings
             .interfaces[realm_interface(&reader->config->policy, reader->realm)];
    struct text text = reader_text(node);
    char padded[URI_LIMIT + SIP_PADDING] = {0};
    struct sip_uri uri;
    (void)key;
    if (text.length > URI_LIMIT ||
        !sip_uri_parse((struct text){memcpy(padded, text.data, text.length), text.length}, &uri) ||
        uri.headers.length ||
        !(sip_uri_destination(&uri, &hop->destination)
              ? ip_is_unicast(&hop->destination.endpoint.address)
              : sip_uri_hop_name(&uri, &hop->name) && host_is_name(hop->name.host)))
        return reader_refuse(reader, node,
                             "a SIP URI for UDP, TCP or TLS, like sip:icscf.example.org or "
                             "sip:192.0.2.2:5060;transport=tcp");
    if (sip_uri_transport(&uri) == TRANSPORT_TLS && !core->tls.ca[0])
        return reader_fail(reader, node,
                           "for TLS, interface '%s' needs a 'tls' section with a 'ca'", core->name);
    hop->name.realm = hop->destination.realm = reader->realm;
    struct builder route = BUILDER_OVER(hop->route);
    PUT(&route, "<");
    put_text(&route, uri.text);
    put_string(&route, sip_uri_parameter(&uri, TEXT("lr"), NULL) ? ">" : ";lr>");
    return hop->name.length ||
           check_address(reader, node, core, &hop->destination.endpoint.address);
}

static const struct key hop_keys[] = {
    {"uri", read_uri, .required = true},
    {"weight", read_number, offsetof(struct configured_hop, share.weight), .minimum = 1,
     .maximum = UINT16_MAX},
    {0},
};

/* Neighbours in the list that have weights share a rank. A weight of 0 stands for none so far. */
static bool read_hop(struct reader *reader, const yaml_node_t *node, unsigned position, void *field)
{
    struct policy *policy = &reader->config->policy;
    if (policy->hop_count == CONFIGURED_HOP_LIMIT)
        return reader_fail(reader, node, "there may be %d hops in all", CONFIGURED_HOP_LIMIT);
    struct configured_hop *hop = &policy->hops[policy->hop_count++];
    ((struct hop_group *)field)->count++;
    if (!(node->type == YAML_MAPPING_NODE ? read_section : read_uri)(
            reader, node, &(struct key){.detail = hop_keys}, hop))
        return false;
    hop->share.rank =
        position && hop->share.weight && hop[-1].share.weight ? hop[-1].share.rank : position;
    return true;
}

bool read_routed_hops(struct reader *reader, const yaml_node_t *node, const struct key *key,
                      void *field)
{
    struct policy *policy = &reader->config->policy;
    struct hop_group *group = field;
    (void)key;
    group->first = (uint16_t)policy->hop_count;
    if (!reader_list(reader, node, &(struct key){.minimum = 1, .maximum = HOP_GROUP_LIMIT},
                     read_hop, group))
        return false;
    for (uint32_t i = group->first; i < policy->hop_count; i++)
        policy->hops[i].share.weight += !policy->hops[i].share.weight;
    return true;
}

bool read_hops(struct reader *reader, const yaml_node_t *node, const struct key *key, void *field)
{
    struct policy *policy = &reader->config->policy;
    if (!read_routed_hops(reader, node, key, field))
        return false;
    for (uint32_t i = ((const struct hop_group *)field)->first; i < policy->hop_count; i++)
        policy->hops[i].route[0] = 0;
    return true;
}

bool read_dns_server(struct reader *reader, const yaml_node_t *node, unsigned position, void *field)
{
    struct dns_settings *dns = field;
    struct endpoint *server = &dns->servers[position];
    struct text text = reader_text(node);
    const char *colon = memrchr(text.data, ':', text.length);
    uint32_t port = 53;
    dns->server_count = position + 1;
    bool good =
        ip_parse(text, &server->address) ||
        (colon && ip_parse(text_between(text.data, colon), &server->address) &&
         text_to_number(text_between(colon + 1, text_end(text)), UINT16_MAX, &port) && port);
    server->port = (uint16_t)port;
    return good ||
           reader_refuse(reader, node, "an address, like 192.0.2.53 or [2001:db8::53]:5353");
}
