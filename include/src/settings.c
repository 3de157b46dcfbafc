#include <imsedge/policy/settings.h>

#include <net/if.h>

const char *const mechanism_names[MECHANISM_COUNT + 1] = {"ims-aka",    "giba", "digest",
                                                          "digest-tls", "nass", NULL};

static const struct {
    const char *name;
    size_t target_size;
    uint32_t mtu_limit;
} kinds[] = {
    [DEVICE_PCI] = {"pci", 32, MTU_MAXIMUM},
    [DEVICE_AF_XDP] = {"af_xdp", IFNAMSIZ, 3000},
    [DEVICE_AF_PACKET] = {"af_packet", IFNAMSIZ, MTU_MAXIMUM},
    [DEVICE_TAP] = {"tap", IFNAMSIZ, 1500},
    [DEVICE_MEMIF] = {"memif", DEVICE_TARGET_SIZE, MTU_MAXIMUM},
};

/* DPDK knows a device by its full address in lower case, such as 0000:3b:00.0. */
static bool normalise_pci_address(struct text address, char *target)
{
    const struct text form = TEXT("0000:00:00.0");
    if (address.length != form.length && address.length != strlen("00:00.0"))
        return false;
    memcpy(target, form.data, form.length);
    for (size_t from = 0, to = form.length - address.length; from < address.length; from++, to++) {
        if (form.data[to] == '0' ? ascii_hex_value(address.data[from]) < 0
                                 : address.data[from] != form.data[to])
            return false;
        target[to] = ascii_lower(address.data[from]);
    }
    return true;
}

bool device_name_parse(struct text text, struct device_name *device)
{
    struct text kind = text_split(&text, ':');
    for (size_t i = 0; i < LENGTH_OF(kinds); i++) {
        if (!text_equal_nocase(kind, text_of(kinds[i].name)))
            continue;
        if (!text.length || text.length >= kinds[i].target_size)
            return false;
        *device = (struct device_name){.kind = (enum device_kind)i};
        if (device->kind == DEVICE_PCI)
            return normalise_pci_address(text, device->target);
        memcpy(device->target, text.data, text.length);
        /* These would be read as further arguments by the driver. */
        return strlen(device->target) == text.length && !strpbrk(device->target, ",=[]");
    }
    return false;
}

bool device_name_equal(const struct device_name *a, const struct device_name *b)
{
    return a->kind == b->kind && a->is_shared == b->is_shared && strcmp(a->target, b->target) == 0;
}

const char *device_kind_name(enum device_kind kind)
{
    return kinds[kind].name;
}

uint32_t device_kind_mtu_limit(enum device_kind kind)
{
    return kinds[kind].mtu_limit;
}

/* Linux may have a gateway, or more hosts, on link beyond an address's own subnet. */
static bool is_routed_on_link(const struct interface_settings *interface,
                              const struct ip_address *address)
{
    const struct link_routes *routes = &interface->sharing.routes[ip_family(address)];
    for (const struct link_route *route = routes->list; route < routes->list + routes->count;
         route++)
        if (ip_is_set(&route->gateway) ? ip_equal(&route->gateway, address)
                                       : ip_prefix_contains(&route->prefix, address))
            return true;
    return ip_equal(&interface->gateways[ip_family(address)], address);
}

bool interface_reaches(const struct interface_settings *interface, const struct ip_address *address)
{
    enum family family = ip_family(address);
    bool link_local = address->bytes[0] == 0xfe && (address->bytes[1] & 0xc0) == 0x80;
    if (!interface_has(interface, family) || !ip_is_unicast(address))
        return false;
    return link_local || ip_prefix_contains(&interface->addresses[family], address) ||
           (interface->device.is_shared && is_routed_on_link(interface, address));
}

/* NULL if none of Linux's routes fits. */
static const struct ip_address *follow_routes(const struct interface_settings *interface,
                                              const struct ip_address *destination)
{
    const struct link_routes *routes = &interface->sharing.routes[ip_family(destination)];
    for (const struct link_route *route = routes->list; route < routes->list + routes->count;
         route++)
        if (ip_prefix_contains(&route->prefix, destination))
            return ip_is_set(&route->gateway) ? &route->gateway : destination;
    return NULL;
}

const struct ip_address *interface_next_hop(const struct interface_settings *interface,
                                            const struct ip_address *destination)
{
    if (interface->device.is_shared && ip_is_unicast(destination)) {
        const struct ip_address *routed = follow_routes(interface, destination);
        if (routed)
            return routed;
    }
    if (interface_reaches(interface, destination))
        return destination;
    const struct ip_address *gateway = &interface->gateways[ip_family(destination)];
    return ip_is_set(gateway) && ip_is_unicast(destination) ? gateway : NULL;
}

bool settings_is_local(const struct settings *settings, unsigned interface,
                       const struct ip_address *neighbour)
{
    const struct advertised *advertised = &settings->interfaces[interface].advertised;
    for (uint32_t i = 0; i < advertised->local_count; i++)
        if (ip_prefix_contains(&advertised->local[i], neighbour))
            return true;
    return settings_interface_with(settings, neighbour) >= 0;
}

static const struct ip_address *address_of(const struct interface_settings *interface,
                                           enum family family, bool is_local)
{
    const struct ip_address *advertised = &interface->advertised.addresses[family];
    return !is_local && ip_is_set(advertised) ? advertised : &interface->addresses[family].address;
}

const struct ip_address *settings_address_seen_by(const struct settings *settings,
                                                  unsigned interface,
                                                  const struct ip_address *neighbour)
{
    return address_of(&settings->interfaces[interface], ip_family(neighbour),
                      !settings->advertises || settings_is_local(settings, interface, neighbour));
}

void put_interface_name(struct builder *out, const struct interface_settings *interface,
                        enum family family, bool is_local, uint32_t port)
{
    if (!is_local && interface->advertised.name[0])
        put_string(out, interface->advertised.name);
    else
        put_host(out, address_of(interface, family, is_local));
    PUT(out, ":");
    put_number(out, port);
}

bool interface_advertises(const struct interface_settings *interface, struct text host)
{
    const struct advertised *advertised = &interface->advertised;
    struct ip_address address;
    if (ip_parse(host, &address))
        return ip_is_set(&address) &&
               ip_equal(&address, &advertised->addresses[ip_family(&address)]);
    if (host.length && text_end(host)[-1] == '.')
        host.length--;
    return host.length && text_equal_nocase(host, text_of(advertised->name));
}
