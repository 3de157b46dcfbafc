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

struct hop_list {
    unsigned count;
    struct configured_hop hops[HOP_GROUP_LIMIT];
};

/* Neighbours in the list that have weights share a rank. A weight of 0 stands for none so far. */
static bool read_hop(struct reader *reader, const yaml_node_t *node, unsigned position, void *field)
{
    struct hop_list *list = field;
    struct configured_hop *hop = &list->hops[list->count++];
    if (!(node->type == YAML_MAPPING_NODE ? read_section : read_uri)(
            reader, node, &(struct key){.detail = hop_keys}, hop))
        return false;
    hop->share.rank =
        position && hop->share.weight && hop[-1].share.weight ? hop[-1].share.rank : position;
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
    return text_equal(hop_name_bytes(&a->name), hop_name_bytes(&b->name)) &&
           destination_equal(&a->destination, &b->destination) && a->share.rank == b->share.rank &&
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
    for (struct configured_hop *hop = list.hops; hop < list.hops + list.count; hop++) {
        hop->share.weight += !hop->share.weight;
        memcpy(hop->route + (ending ? strlen(hop->route) - 1 : 0), ending ? ending : "",
               ending ? strlen(ending) + 1 : 1);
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
    return read_group(reader, node, ">", field);
}

bool read_originating_hops(struct reader *reader, const yaml_node_t *node, const struct key *key,
                           void *field)
{
    (void)key;
    return read_group(reader, node, ";orig>", field);
}

bool read_hops(struct reader *reader, const yaml_node_t *node, const struct key *key, void *field)
{
    (void)key;
    return read_group(reader, node, NULL, field);
}

bool read_dns_server(struct reader *reader, const yaml_node_t *node, unsigned position, void *field)
{
    struct dns_settings *dns = field;
    dns->server_count = position + 1;
    return endpoint_parse(reader_text(node), 53, &dns->servers[position]) ||
           reader_refuse(reader, node, "an address, like 192.0.2.53 or [2001:db8::53]:5353");
}
