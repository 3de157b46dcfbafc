#include "net/devices/port.h"

#include <fcntl.h>
#include <limits.h>
#include <linux/capability.h>
#include <linux/ethtool.h>
#include <linux/sockios.h>
#include <net/if.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "net/devices/environment.h"
#include "net/devices/ethdev.h"
#include "net/devices/memif/memif.h"
#include "net/devices/packet_socket.h"

enum buffer_class port_buffer_class(const struct port *port)
{
    return buffer_class_for(port->mtu + FRAME_OVERHEAD);
}

unsigned port_buffers_held(const struct port *port)
{
    static const unsigned held[] = {[DEVICE_PCI] = 2 * PORT_DESCRIPTORS,
                                    [DEVICE_AF_XDP] = 8 * PORT_DESCRIPTORS,
                                    [DEVICE_TAP] = PORT_DESCRIPTORS + 1,
                                    [DEVICE_MEMIF] = 0};
    return held[port->device.kind];
}

static bool ask_kernel(const struct port *port, unsigned long question, struct ifreq *answer)
{
    int any = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    memcpy(answer->ifr_name, port->device.target, IFNAMSIZ - 1);
    bool answered = any >= 0 && ioctl(any, question, answer) == 0;
    if (any >= 0)
        close(any);
    return answered;
}

enum link_state port_link_state(const struct port *port)
{
    struct ifreq answer = {.ifr_data = (void *)&(struct ethtool_value){.cmd = ETHTOOL_GLINK}};
    /* The drivers for the kernel's links say "up" whatever happens. */
    if (!port->kernel_backed)
        return port->is_started && port->driver->is_up(port) ? LINK_UP : LINK_DOWN;
    if (if_nametoindex(port->device.target) != port->kernel_index)
        return LINK_GONE;
    /* Linux may take a second to call a link running, unless it is asked for its carrier. */
    ask_kernel(port, SIOCETHTOOL, &answer);
    return ask_kernel(port, SIOCGIFFLAGS, &answer) && answer.ifr_flags & IFF_RUNNING ? LINK_UP
                                                                                     : LINK_DOWN;
}

static bool check_capabilities(enum device_kind kind, struct failure *failure)
{
    static const struct {
        unsigned number;
        const char *name;
        unsigned kinds;
    } needs[] = {
        {CAP_NET_ADMIN, " CAP_NET_ADMIN", 1 << DEVICE_AF_XDP | 1 << DEVICE_TAP},
        {CAP_NET_RAW, " CAP_NET_RAW", 1 << DEVICE_AF_PACKET | 1 << DEVICE_AF_XDP},
        /* libxdp opens its program by number, for which CAP_BPF is not enough. */
        {CAP_SYS_ADMIN, " CAP_SYS_ADMIN", 1 << DEVICE_AF_XDP},
    };
    char names[64];
    struct builder missing = BUILDER_OVER(names);
    for (size_t i = 0; i < LENGTH_OF(needs); i++)
        if (needs[i].kinds >> kind & 1 && !environment_has_capability(needs[i].number))
            put_string(&missing, needs[i].name);
    return !missing.length ||
           fail(failure,
                "this process lacks%.*s. Grant that with the unit's AmbientCapabilities and "
                "CapabilityBoundingSet, or run as root",
                TEXT_ARGUMENTS(builder_text(&missing)));
}

static bool check_link(struct port *port, struct failure *failure)
{
    struct ifreq answer = {0};
    if (!(port->kernel_index = if_nametoindex(port->device.target)) ||
        !ask_kernel(port, SIOCGIFMTU, &answer))
        return fail(failure, "this network namespace has no such link. Name one that 'ip link' "
                             "lists, or make it first");
    if (answer.ifr_mtu < MTU_MINIMUM)
        return fail(failure, "its MTU is below %d. Raise it: ip link set %s mtu 1500", MTU_MINIMUM,
                    port->device.target);
    return true;
}

static bool check_tap(struct failure *failure)
{
    int tun = open("/dev/net/tun", O_RDWR | O_CLOEXEC);
    if (tun < 0)
        return fail(
            failure,
            "/dev/net/tun: %s. Run modprobe tun, and give this user or container the device",
            strerror(errno));
    close(tun);
    return true;
}

/* The last part of where a link in the device's sysfs directory leads; NULL if it has no such. */
static const char *pci_attribute(const char *address, const char *link, char target[PATH_MAX])
{
    char path[PATH_MAX];
    snprintf(path, sizeof path, "/sys/bus/pci/devices/%s%s", address, link);
    return realpath(path, target) ? strrchr(target, '/') + 1 : NULL;
}

static bool check_vfio(const char *address, struct failure *failure)
{
    char target[PATH_MAX], node[64];
    const char *group = pci_attribute(address, "/iommu_group", target);
    if (!group)
        return fail(failure, "it has no IOMMU group. Turn the IOMMU on in the firmware, and boot "
                             "with intel_iommu=on iommu=pt");
    snprintf(node, sizeof node, "/dev/vfio/noiommu-%.16s", group);
    if (access(node, F_OK) != 0)
        snprintf(node, sizeof node, "/dev/vfio/%.16s", group);
    return faccessat(AT_FDCWD, node, R_OK | W_OK, AT_EACCESS) == 0 ||
           fail(failure, "%s: %s. Give it to the user that runs imsedge, by chown or a udev rule",
                node, strerror(errno));
}

static bool check_pci(const char *address, struct failure *failure)
{
    /* DPDK shares the last three with the kernel. */
    static const char *const others[] = {"igb_uio", "uio_pci_generic", "mlx4_core", "mlx5_core",
                                         "mana"};
    char target[PATH_MAX];
    if (!pci_attribute(address, "", target))
        return fail(failure, "this machine has no such PCI device. Name one that "
                             "'dpdk-devbind.py --status' lists");
    const char *driver = pci_attribute(address, "/driver", target);
    if (driver && strcmp(driver, "vfio-pci") == 0)
        return check_vfio(address, failure);
    for (size_t i = 0; driver && i < LENGTH_OF(others); i++)
        if (strcmp(driver, others[i]) == 0)
            return true;
    return fail(failure,
                "it is bound to %s. Run: modprobe vfio-pci && dpdk-devbind.py --bind vfio-pci %s",
                driver ? driver : "no driver", address);
}

bool port_check(struct port *port, struct failure *failure)
{
    if (!check_capabilities(port->device.kind, failure))
        return false;
    switch (port->device.kind) {
    case DEVICE_PCI:
        return check_pci(port->device.target, failure);
    case DEVICE_TAP:
        return check_tap(failure);
    case DEVICE_MEMIF:
        return true;
    default:
        return check_link(port, failure);
    }
}

/* Two processes cannot share a link's XDP queues. An abstract socket's name is in the network
 * namespace, as the link's is, and goes with its process. Returns 0 if it cannot be had. */
static int claim_link(const struct port *port)
{
    struct sockaddr_un name = {.sun_family = AF_UNIX};
    snprintf(name.sun_path + 1, sizeof name.sun_path - 1, "imsedge af_xdp %.*s", IFNAMSIZ,
             port->device.target);
    int claim = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    if (claim < 0)
        return 0;
    if (bind(claim, (struct sockaddr *)&name, sizeof name) == 0)
        return claim;
    close(claim);
    return 0;
}

bool port_may_be_in_use(const struct port *port)
{
    if (port->device.kind == DEVICE_TAP) /* it would take us on as a further queue */
        return if_nametoindex(port->device.target);
    if (port->device.kind == DEVICE_MEMIF)
        return port->memif_client || memif_is_served(port->device.target);
    if (port->device.kind != DEVICE_AF_XDP)
        return false;
    int claim = claim_link(port);
    if (claim)
        close(claim);
    return !claim;
}

/* A link of the kernel's has an MTU and a MAC address of its own. */
static void take_over_link(struct port *port)
{
    struct ifreq answer = {0};
    if (ask_kernel(port, SIOCGIFMTU, &answer))
        port->mtu = RTE_MIN(port->mtu, (uint32_t)answer.ifr_mtu);
    if (ask_kernel(port, SIOCGIFHWADDR, &answer))
        memcpy(&port->mac, answer.ifr_hwaddr.sa_data, sizeof port->mac);
}

bool port_start(struct port *port, unsigned number, const struct network *network,
                struct failure *failure)
{
    enum device_kind kind = port->device.kind;
    port->driver = kind == DEVICE_MEMIF       ? &memif_driver
                   : kind == DEVICE_AF_PACKET ? &packet_socket_driver
                                              : &ethdev_driver;
    port->kernel_backed = kind == DEVICE_AF_PACKET || kind == DEVICE_AF_XDP;
    if (port->kernel_backed)
        take_over_link(port);
    if (kind == DEVICE_AF_XDP)
        port->claim = claim_link(port);
    return port->is_started = port->driver->start(port, number, network, failure);
}

void port_stop(struct port *port)
{
    if (port->is_started)
        port->driver->stop(port);
    port->is_started = false;
    if (port->claim)
        close(port->claim);
    port->claim = 0;
}
