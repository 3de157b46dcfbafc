#include "net/devices/port.h"

#include <fcntl.h>
#include <libgen.h>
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
#include "net/devices/groups.h"
#include "net/devices/memif/memif.h"
#include "net/devices/packet_socket.h"
#include "net/devices/pci.h"

enum buffer_class port_buffer_class(const struct port *port)
{
    return buffer_class_for(port->mtu + FRAME_OVERHEAD);
}

/* A NIC may free a sent buffer only when it uses that descriptor again. ip_output sees to it that
 * none is of a larger class than the device receives into. */
unsigned port_buffers_held(const struct port *port, enum buffer_class kind)
{
    static const struct {
        unsigned receiving, sending;
    } rings[] = {[DEVICE_PCI] = {PORT_DESCRIPTORS, PORT_DESCRIPTORS},
                 [DEVICE_AF_XDP] = {4 * PORT_DESCRIPTORS, 4 * PORT_DESCRIPTORS},
                 [DEVICE_TAP] = {PORT_DESCRIPTORS + 1, 0},
                 [DEVICE_MEMIF] = {0, 0}};
    unsigned held = 0;
    if (kind == port_buffer_class(port))
        held += rings[port->device.kind].receiving;
    if (kind <= port_buffer_class(port))
        held += rings[port->device.kind].sending;
    return port->options->backup.target[0] ? 2 * held : held;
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

void port_describe(const struct port *port, struct link_status *status)
{
    if (port->is_started && port->driver == &ethdev_driver)
        ethdev_describe(port, status);
}

void port_tend(const struct port *port, struct rte_rcu_qsbr *readers)
{
    struct ifreq answer = {0};
    if (!port->is_started || port->driver != &ethdev_driver)
        return;
    if (!port->kernel_backed)
        ethdev_tend(port, true, port->mtu, readers);
    else if (ask_kernel(port, SIOCGIFMTU, &answer))
        ethdev_tend(port, port_link_state(port) == LINK_UP, (unsigned)answer.ifr_mtu, readers);
    else if (errno == ENODEV) /* a lack of descriptors says nothing of the link */
        ethdev_tend(port, false, port->mtu, readers);
}

bool port_check_capabilities(const struct port *port, struct failure *failure)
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
        if (needs[i].kinds >> port->device.kind & 1 && !environment_has_capability(needs[i].number))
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

static bool check_socket_directory(const char *path, struct failure *failure)
{
    char storage[DEVICE_TARGET_SIZE];
    const char *directory = dirname(memcpy(storage, path, sizeof storage));
    return faccessat(AT_FDCWD, directory, W_OK | X_OK, AT_EACCESS) == 0 ||
           fail(failure, "%s: %s. Put it in a directory that this user may write to", directory,
                strerror(errno));
}

/* What arrives on a channel that has no queue of ours goes to the kernel. Whoever names the first
 * channel steers the traffic there himself. */
static bool check_channels(const struct port *port, struct failure *failure)
{
    struct ethtool_channels channels = {.cmd = ETHTOOL_GCHANNELS};
    if (strstr(port->options->arguments, "start_queue=") ||
        !ask_kernel(port, SIOCETHTOOL, &(struct ifreq){.ifr_data = (void *)&channels}))
        return true;
    unsigned count = channels.combined_count + channels.rx_count;
    if (!count || count == port->queues)
        return true;
    return fail(failure,
                "it receives on %u channel(s), and 'queues' is %u. Make them equal: ethtool -L %s "
                "%s %u",
                count, port->queues, port->device.target,
                channels.combined_count ? "combined" : "rx", port->queues);
}

static bool check_nics(const struct port *port, const struct settings *settings,
                       struct failure *failure)
{
    const char *backup = port->options->backup.target;
    struct failure reason;
    if (!pci_check(port->device.target, settings, failure))
        return false;
    return !backup[0] || pci_check(backup, settings, &reason) ||
           fail(failure, "its backup pci:%s: %s", backup, reason.message);
}

bool port_check_device(struct port *port, const struct settings *settings, struct failure *failure)
{
    switch (port->device.kind) {
    case DEVICE_PCI:
        return check_nics(port, settings, failure);
    case DEVICE_TAP:
        return check_tap(failure);
    case DEVICE_MEMIF:
        return port->memif_client || check_socket_directory(port->device.target, failure);
    case DEVICE_AF_XDP:
        return check_link(port, failure) && check_channels(port, failure);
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
    if (port->kernel_backed)
        port->membership = groups_join_on_link(network, port);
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
    if (port->membership)
        close(port->membership);
    port->claim = port->membership = 0;
}
