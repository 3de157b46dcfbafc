/* An interface that shares a link with Linux: what it takes from there, and which ports are ours.
 */
#include <net/if.h>

#include "config/advice.h"
#include "config/sections.h"

static unsigned number_of(const struct reader *reader, const struct interface_settings *interface)
{
    return (unsigned)(interface - reader->config->settings.interfaces);
}

static struct linux_link *link_of(const struct reader *reader,
                                  const struct interface_settings *interface)
{
    return &reader->config->links[number_of(reader, interface)];
}

bool shared_link_is_named_by(struct text text)
{
    for (size_t i = 0; i < text.length; i++)
        if ((uint8_t)text.data[i] <= ' ' || (uint8_t)text.data[i] > '~' ||
            strchr(":/", text.data[i]))
            return false;
    return text.length && text.length < IFNAMSIZ;
}

bool shared_link_find(struct reader *reader, const yaml_node_t *node,
                      struct interface_settings *interface)
{
    struct linux_link *link = link_of(reader, interface);
    unsigned number = number_of(reader, interface);
    struct failure problem;
    interface->device.kind = DEVICE_AF_PACKET;
    interface->device.is_shared = true;
    memcpy(interface->device.target, reader_text(node).data, reader_text(node).length);
    /* The workers keep what the start has found, so a reload goes by that too. */
    const struct config *previous = reader->previous;
    if (previous &&
        device_name_equal(&previous->settings.interfaces[number].device, &interface->device))
        memcpy(link, &previous->links[number], sizeof *link);
    else if (!linux_link_read(link, interface->device.target, &problem))
        return reader_fail(reader, node, "%s", problem.message);
    if (!link->address_count)
        return reader_fail(reader, node,
                           "Linux has no address on '%s' to share. Give it one first, or write "
                           "af_packet:%s and addresses that are imsedge's alone",
                           interface->device.target, interface->device.target);
    for (uint32_t i = link->address_count; i-- > 0;)
        interface->addresses[ip_family(&link->addresses[i].address)] = link->addresses[i];
    memcpy(interface->sharing.routes, link->routes, sizeof link->routes);
    return true;
}

bool shared_link_choose_address(struct reader *reader, const yaml_node_t *node,
                                const struct interface_settings *interface,
                                struct ip_prefix *chosen)
{
    const struct linux_link *link = link_of(reader, interface);
    struct text text = reader_text(node);
    struct ip_prefix stated;
    if (!ip_prefix_parse(text, &stated))
        return reader_refuse(reader, node, "an address, like 192.0.2.1");
    for (uint32_t i = 0; i < link->address_count; i++) {
        if (!ip_equal(&link->addresses[i].address, &stated.address))
            continue;
        *chosen = link->addresses[i];
        return !text_holds(text, "/") || stated.length == chosen->length ||
               reader_fail(reader, node, "Linux has this address with /%u. Leave the length out",
                           chosen->length);
    }
    return reader_fail(reader, node,
                       "Linux does not have %s on '%s'. Name an address that it has, or write "
                       "af_packet:%s for one that is imsedge's alone",
                       ip_string(&stated.address).string, interface->device.target,
                       interface->device.target);
}

/* The file's gateway takes the place of all of Linux's routes. */
static bool settle_routes(struct reader *reader, const yaml_node_t *node,
                          struct interface_settings *interface, enum family family)
{
    struct link_routes *routes = &interface->sharing.routes[family];
    if (!interface_has(interface, family) || ip_is_set(&interface->gateways[family])) {
        routes->count = 0;
        return true;
    }
    if (link_of(reader, interface)->has_more_routes[family])
        return reader_fail(reader, node,
                           "Linux has over %d routes of one family on '%s'. Name the gateway to "
                           "use in 'gateways'",
                           LINK_ROUTE_LIMIT, interface->device.target);
    for (uint32_t i = routes->count; i-- > 0 && !routes->list[i].prefix.length;)
        interface->gateways[family] = routes->list[i].gateway;
    return true;
}

bool shared_link_complete(struct reader *reader, const yaml_node_t *node,
                          struct interface_settings *interface)
{
    uint32_t mtu = link_of(reader, interface)->mtu;
    if (interface->vlan)
        return reader_fail(reader, node,
                           "a shared link takes no vlan. Name Linux's link for that VLAN as the "
                           "device, like %s.%u",
                           interface->device.target, interface->vlan);
    if (!reader_pair(reader, node, TEXT("mtu")))
        interface->mtu = mtu < MTU_MAXIMUM ? mtu : MTU_MAXIMUM;
    return settle_routes(reader, node, interface, FAMILY_IPV4) &&
           settle_routes(reader, node, interface, FAMILY_IPV6);
}

static void add_port(struct sharing_settings *sharing, uint32_t port)
{
    for (uint32_t i = 0; i < sharing->port_count; i++)
        if (sharing->ports[i] == port)
            return;
    if (port)
        sharing->ports[sharing->port_count++] = (uint16_t)port;
}

void shared_links_list_ports(struct config *config)
{
    const struct pcscf_policy *pcscf = &config->policy.pcscf;
    _Static_assert(4 + SETS_PER_FLOW <= SHARED_PORT_LIMIT, "all these have room");
    for (unsigned i = 0; i < config->settings.interface_count; i++) {
        struct interface_settings *interface = &config->settings.interfaces[i];
        struct sharing_settings *sharing = &interface->sharing;
        if (!interface->device.is_shared)
            continue;
        add_port(sharing, interface->sip_port);
        add_port(sharing, interface->tls.port);
        sharing->takes_esp =
            pcscf->access >> i & 1 && interface->mechanisms >> MECHANISM_IMS_AKA & 1;
        if (!sharing->takes_esp)
            continue;
        add_port(sharing, ESP_NAT_PORT);
        add_port(sharing, pcscf->server_port);
        for (size_t set = 0; set < SETS_PER_FLOW; set++)
            add_port(sharing, pcscf->client_ports[set]);
    }
}

bool shared_links_allow_standby(struct reader *reader, const yaml_node_t *node)
{
    const struct settings *settings = &reader->config->settings;
    for (unsigned i = 0; i < settings->interface_count; i++) {
        const struct interface_settings *interface = &settings->interfaces[i];
        if (interface->device.is_shared)
            return reader_fail(reader, node,
                               "a standby could not take over the address of '%s', which is "
                               "Linux's. Use the backend lmdb, or af_packet:%s with an address "
                               "that is imsedge's alone",
                               interface->name, interface->device.target);
    }
    return true;
}
