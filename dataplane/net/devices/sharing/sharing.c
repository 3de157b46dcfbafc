#include "net/devices/sharing/sharing.h"

#include <errno.h>
#include <ifaddrs.h>
#include <libmnl/libmnl.h>
#include <netinet/in.h>
#include <unistd.h>

#include "net/devices/sharing/checks.h"

union socket_address {
    struct sockaddr any;
    struct sockaddr_in four;
    struct sockaddr_in6 six;
};

static union socket_address socket_address_of(const struct ip_address *address, uint16_t port)
{
    union socket_address result = {.six = {.sin6_family = AF_INET6, .sin6_port = htobe16(port)}};
    if (ip_family(address) == FAMILY_IPV6) {
        memcpy(&result.six.sin6_addr, address->bytes, sizeof address->bytes);
    } else {
        result.four.sin_family = AF_INET;
        memcpy(&result.four.sin_addr, address->bytes + 12, sizeof result.four.sin_addr);
    }
    return result;
}

static void set_option(int held, int level, int option, int value)
{
    setsockopt(held, level, option, &value, sizeof value);
}

/* The socket is kept, or -1 is returned. */
static int keep_socket(struct sharing *sharing, int domain, int type)
{
    int held = socket(domain, type | SOCK_CLOEXEC, 0);
    if (held >= 0)
        sharing->held[sharing->held_count++] = held;
    return held;
}

static void release_down_to(struct sharing *sharing, unsigned count)
{
    while (sharing->held_count > count)
        close(sharing->held[--sharing->held_count]);
}

/* Neither kind of socket takes anything, so a sender on this host, whose packets never cross the
 * link, is refused and not ignored. False with errno set. */
static bool hold_port(struct sharing *sharing, const struct ip_address *address, uint16_t port,
                      int type)
{
    union socket_address own = socket_address_of(address, port);
    int held = keep_socket(sharing, own.any.sa_family, type);
    if (held < 0)
        return false;
    set_option(held, IPPROTO_IP, IP_FREEBIND, true); /* IPv6's may still be tentative */
    /* Connections of the port's last owner may linger. Nobody may join us afterwards. */
    set_option(held, SOL_SOCKET, SO_REUSEADDR, type == SOCK_STREAM);
    if (bind(held, &own.any, sizeof own) != 0)
        return false;
    set_option(held, SOL_SOCKET, SO_REUSEADDR, false);
    if (type == SOCK_DGRAM && connect(held, &own.any, sizeof own) != 0)
        errno = 0; /* the port is held all the same */
    return true;
}

static const char *cure_for_port(int error)
{
    if (error == EADDRINUSE)
        return "Stop the program that 'ss -tulpn' shows there, or choose another port";
    if (error == EACCES)
        return "Grant CAP_NET_BIND_SERVICE, or choose a port above 1023";
    return "Raise the limit on open files, and allow sockets of that family";
}

static bool hold_ports(struct sharing *sharing, const struct interface_settings *interface,
                       enum family family, struct failure *failure)
{
    for (uint32_t i = 0; i < interface->sharing.port_count; i++) {
        struct endpoint own = {interface->addresses[family].address, interface->sharing.ports[i]};
        if (hold_port(sharing, &own.address, own.port, SOCK_DGRAM) &&
            hold_port(sharing, &own.address, own.port, SOCK_STREAM))
            continue;
        int error = errno;
        return fail(failure, "device %s: Linux does not give us %s: %s. %s",
                    interface->device.target, endpoint_string(&own).string, strerror(error),
                    cure_for_port(error));
    }
    return true;
}

/* For TCP, at every address of both families. False with errno set. */
static bool hold_everywhere(struct sharing *sharing, uint16_t port)
{
    union socket_address any = {.six = {.sin6_family = AF_INET6, .sin6_port = htobe16(port)}};
    int held = keep_socket(sharing, AF_INET6, SOCK_STREAM);
    if (held >= 0)
        set_option(held, IPPROTO_IPV6, IPV6_V6ONLY, false);
    else if (errno == EAFNOSUPPORT)
        held = keep_socket(sharing, any.any.sa_family = AF_INET, SOCK_STREAM);
    return held >= 0 && bind(held, &any.any, sizeof any) == 0;
}

/* The highest block that is free. By default Linux's own connections stay below 61000. */
static bool hold_dialling_ports(struct sharing *sharing, struct failure *failure)
{
    enum { LOWEST = 1024 };
    const unsigned before = sharing->held_count;
    int error = EADDRINUSE;
    for (unsigned first = UINT16_MAX + 1 - SHARED_DIALLING_PORTS;
         first >= LOWEST && error == EADDRINUSE; first -= SHARED_DIALLING_PORTS) {
        unsigned count = 0;
        while (count < SHARED_DIALLING_PORTS && hold_everywhere(sharing, (uint16_t)(first + count)))
            count++;
        if (count == SHARED_DIALLING_PORTS) {
            sharing->first_dialling_port = (uint16_t)first;
            return true;
        }
        error = errno;
        release_down_to(sharing, before);
    }
    return fail(
        failure,
        "Linux does not give us %d TCP ports in a row, to connect from: %s. Raise the limit "
        "on open files, or narrow net.ipv4.ip_local_port_range",
        SHARED_DIALLING_PORTS, strerror(error));
}

static bool raise_fence(struct sharing *sharing, const struct interface_settings *interface,
                        enum family family, struct failure *failure)
{
    const char *link = interface->device.target;
    if (!sharing->fence)
        sharing->fence = mnl_socket_open2(NETLINK_NETFILTER, SOCK_CLOEXEC);
    int error = sharing->fence ? fence_raise(sharing, interface, family) : errno;
    if (error == EPERM)
        return fail(failure,
                    "device %s: to share it, this process needs CAP_NET_ADMIN in its network "
                    "namespace. Grant that with --cap-add NET_ADMIN, or the unit's "
                    "AmbientCapabilities",
                    link);
    return !error ||
           fail(failure,
                "device %s: nftables does not take our table: %s. To share a link needs Linux 5.13 "
                "and 'modprobe nf_tables' on the host. Or write af_packet:%s, with an address that "
                "is imsedge's alone",
                link, strerror(error), link);
}

typedef bool address_step(struct sharing *sharing, const struct interface_settings *interface,
                          enum family family, struct failure *failure);

static bool for_each_address(struct sharing *sharing, const struct settings *settings,
                             address_step *step, struct failure *failure)
{
    for (unsigned i = 0; i < settings->interface_count; i++) {
        const struct interface_settings *interface = &settings->interfaces[i];
        for (enum family family = 0; interface->device.is_shared && family < FAMILY_COUNT; family++)
            if (interface_has(interface, family) && !step(sharing, interface, family, failure))
                return false;
    }
    return true;
}

bool sharing_open(struct sharing *sharing, const struct settings *settings, struct failure *failure)
{
    if (!for_each_address(sharing, settings, hold_ports, failure))
        return false;
    if (!sharing->held_count)
        return true;
    return hold_dialling_ports(sharing, failure) &&
           for_each_address(sharing, settings, raise_fence, failure);
}

void sharing_close(struct sharing *sharing)
{
    if (sharing->fence)
        mnl_socket_close(sharing->fence);
    sharing->fence = NULL;
    release_down_to(sharing, 0);
}

static bool try_step(const struct settings *settings, address_step *step, struct failure *failure)
{
    struct sharing trial = {0};
    bool has_passed = for_each_address(&trial, settings, step, failure);
    sharing_close(&trial);
    return has_passed;
}

bool sharing_check_ports(const struct settings *settings, struct failure *failure)
{
    return try_step(settings, hold_ports, failure);
}

bool sharing_check_fence(const struct settings *settings, struct failure *failure)
{
    return try_step(settings, raise_fence, failure);
}

static bool check_other_link(const struct interface_settings *interface,
                             const struct ifaddrs *entry, struct failure *failure)
{
    const union socket_address *found = (const void *)entry->ifa_addr;
    const char *link = interface->device.target;
    if (!found || (entry->ifa_addr->sa_family != AF_INET && entry->ifa_addr->sa_family != AF_INET6))
        return true;
    struct ip_address address = entry->ifa_addr->sa_family == AF_INET
                                    ? ip_from_ipv4(&found->four.sin_addr)
                                    : ip_from_ipv6(&found->six.sin6_addr);
    if (strcmp(entry->ifa_name, link) != 0 ||
        !ip_equal(&address, &interface->addresses[ip_family(&address)].address))
        return true;
    return fail(failure,
                "device af_packet:%s: Linux has %s on that link too, and would refuse our packets. "
                "Write 'device: %s' to share it, or take the address from Linux",
                link, ip_string(&address).string, link);
}

bool sharing_check_other_links(const struct settings *settings, struct failure *failure)
{
    struct ifaddrs *entries;
    bool is_good = true;
    if (getifaddrs(&entries) != 0) /* af_packet needs no netlink */
        return true;
    for (unsigned i = 0; i < settings->interface_count; i++) {
        const struct interface_settings *interface = &settings->interfaces[i];
        if (interface->device.kind != DEVICE_AF_PACKET || interface->device.is_shared ||
            interface->vlan)
            continue;
        for (const struct ifaddrs *entry = entries; is_good && entry; entry = entry->ifa_next)
            is_good = check_other_link(interface, entry, failure);
    }
    freeifaddrs(entries);
    return is_good;
}

bool sharing_has_port(const struct sharing *sharing, const struct interface_settings *interface,
                      uint8_t protocol, uint16_t port)
{
    for (uint32_t i = 0; i < interface->sharing.port_count; i++)
        if (interface->sharing.ports[i] == port)
            return true;
    return protocol == IPPROTO_TCP && port >= sharing->first_dialling_port &&
           port - sharing->first_dialling_port < SHARED_DIALLING_PORTS;
}

/* Only a clear no counts: a lack of descriptors says nothing about the address. */
static bool is_lost(const struct ip_address *address)
{
    union socket_address own = socket_address_of(address, 0);
    int probe = socket(own.any.sa_family, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (probe < 0)
        return false;
    set_option(probe, IPPROTO_IP, IP_BIND_ADDRESS_NO_PORT, true);
    bool is_refused = bind(probe, &own.any, sizeof own) != 0 && errno == EADDRNOTAVAIL;
    close(probe);
    return is_refused;
}

bool sharing_has_addresses(const struct interface_settings *interface)
{
    for (enum family family = 0; family < FAMILY_COUNT; family++)
        if (interface_has(interface, family) && is_lost(&interface->addresses[family].address))
            return false;
    return true;
}
