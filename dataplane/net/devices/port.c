#include "net/devices/port.h"

#include <fcntl.h>
#include <limits.h>
#include <linux/capability.h>
#include <linux/ethtool.h>
#include <linux/sockios.h>
#include <net/if.h>
#include <sys/file.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#include <rte_dev.h>
#include <rte_devargs.h>
#include <rte_ethdev.h>

#include "net/devices/environment.h"
#include "net/devices/interrupts.h"

enum { FRAME_OVERHEAD = RTE_ETHER_HDR_LEN + RTE_VLAN_HLEN + RTE_ETHER_CRC_LEN };

enum buffer_class port_buffer_class(const struct port *port)
{
    /* DPDK's af_packet driver has the kernel join IPv4 fragments, and cannot be told not to. */
    return port->device.kind == DEVICE_AF_PACKET ? BUFFER_MEDIUM
                                                 : buffer_class_for(port->mtu + FRAME_OVERHEAD);
}

unsigned port_buffers_held(const struct port *port)
{
    static const unsigned held[] = {[DEVICE_PCI] = 2 * PORT_DESCRIPTORS,
                                    [DEVICE_AF_XDP] = 8 * PORT_DESCRIPTORS,
                                    [DEVICE_TAP] = PORT_DESCRIPTORS + 1,
                                    [DEVICE_MEMIF] = 0};
    return held[port->device.kind];
}

/* A server that was killed leaves its socket behind, and the driver will not bind over it. A lock
 * tells that from a live one: a trial connection would make the driver abort its process. */
static bool claim_socket(struct port *port)
{
    char path[DEVICE_TARGET_SIZE + sizeof ".lock"];
    struct stat status;
    snprintf(path, sizeof path, "%s.lock", port->device.target);
    int lock = open(path, O_RDONLY | O_CREAT | O_CLOEXEC, 0600);
    if (lock < 0)
        return false;
    port->lock = lock;
    if (flock(lock, LOCK_EX | LOCK_NB) != 0)
        return false;
    if (lstat(port->device.target, &status) == 0 && S_ISSOCK(status.st_mode))
        unlink(port->device.target);
    return true;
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
    struct rte_eth_link link;
    struct ifreq answer = {.ifr_data = (void *)&(struct ethtool_value){.cmd = ETHTOOL_GLINK}};
    /* The drivers for the kernel's links say "up" whatever happens. */
    if (!port->kernel_backed)
        return rte_eth_link_get_nowait(port->id, &link) == 0 && link.link_status ? LINK_UP
                                                                                 : LINK_DOWN;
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
        {CAP_NET_ADMIN, " CAP_NET_ADMIN",
         1 << DEVICE_AF_PACKET | 1 << DEVICE_AF_XDP | 1 << DEVICE_TAP},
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

/* The driver maps its two rings as locked memory, which RLIMIT_MEMLOCK may allow little of.
 * 0 if not even a block of each. */
static unsigned lockable_frames(size_t frame)
{
    for (unsigned frames = 3 * PORT_DESCRIPTORS / 2; frames >= 3; frames /= 2) {
        void *trial = mmap(NULL, 2 * frame * frames, PROT_NONE,
                           MAP_PRIVATE | MAP_ANONYMOUS | MAP_LOCKED, -1, 0);
        if (trial != MAP_FAILED && munmap(trial, 2 * frame * frames) == 0)
            return frames;
    }
    return 0;
}

static void describe(const struct port *port, char *arguments, size_t size)
{
    const char *target = port->device.target;
    size_t frame = buffer_class_size(BUFFER_MEDIUM);
    switch (port->device.kind) {
    case DEVICE_AF_PACKET:
        /* With the bypass, tcpdump would not see what we send. */
        snprintf(arguments, size,
                 "iface=%s,qpairs=%u,framesz=%zu,blocksz=%zu,framecnt=%u,qdisc_bypass=0", target,
                 port->queues, frame, 3 * frame, lockable_frames(frame));
        break;
    case DEVICE_AF_XDP:
        snprintf(arguments, size, "iface=%s,queue_count=%u,busy_budget=0", target, port->queues);
        break;
    case DEVICE_MEMIF:
        snprintf(arguments, size, "socket=%s,socket-abstract=no,role=%s,rsize=9,bsize=%u", target,
                 port->memif_client ? "client" : "server",
                 rte_align32pow2(port->mtu + FRAME_OVERHEAD));
        break;
    default:
        snprintf(arguments, size, "iface=%s", target);
    }
}

/* Drivers are plug-ins, each in a package of its own. A name parses if one of them claims it. */
static bool has_driver(const char *name)
{
    struct rte_devargs parsed = {0};
    int level = rte_log_get_level(RTE_LOGTYPE_EAL);
    rte_log_set_level(RTE_LOGTYPE_EAL, RTE_LOG_CRIT);
    bool found = rte_devargs_parse(&parsed, name) == 0;
    rte_log_set_level(RTE_LOGTYPE_EAL, (uint32_t)level);
    free(parsed.data);
    return found;
}

static bool attach(struct port *port, unsigned number, struct failure *failure)
{
    static const char *const packages[] = {[DEVICE_AF_XDP] = "af-xdp",
                                           [DEVICE_AF_PACKET] = "af-packet",
                                           [DEVICE_TAP] = "tap",
                                           [DEVICE_MEMIF] = "memif"};
    const struct device_name *device = &port->device;
    if (device->kind == DEVICE_PCI)
        return rte_eth_dev_get_port_by_name(device->target, &port->id) == 0 ||
               fail(failure, "no DPDK driver took it. Install the NIC's (librte-meta-net has them "
                             "all), and stop any other process that holds it");

    char name[32], arguments[256];
    snprintf(name, sizeof name, "net_%s%u", device_kind_name(device->kind), number);
    if (!has_driver(name))
        return fail(failure, "DPDK's driver for it is missing. Install librte-net-%s%d",
                    packages[device->kind], environment_abi());
    port->kernel_backed = device->kind == DEVICE_AF_PACKET || device->kind == DEVICE_AF_XDP;
    struct ifreq answer = {0};
    if (port->kernel_backed && ask_kernel(port, SIOCGIFMTU, &answer))
        port->mtu = RTE_MIN(port->mtu, (uint32_t)answer.ifr_mtu);
    if (device->kind == DEVICE_AF_PACKET && !lockable_frames(buffer_class_size(BUFFER_MEDIUM)))
        return fail(failure, "no memory may be locked for its rings. Raise the limit (ulimit -l "
                             "unlimited, or LimitMEMLOCK=infinity), or grant CAP_IPC_LOCK");
    if (device->kind == DEVICE_MEMIF && !port->memif_client && !claim_socket(port))
        return errno == EWOULDBLOCK
                   ? fail(failure, "another imsedge serves it. Stop that, or name another path")
                   : fail(failure, "%s. Name a path in a directory that this user may write to",
                          strerror(errno));

    describe(port, arguments, sizeof arguments);
    return (rte_eal_hotplug_add("vdev", name, arguments) == 0 &&
            rte_eth_dev_get_port_by_name(name, &port->id) == 0) ||
           fail(failure, "its driver did not start. See that nothing else holds the link or "
                         "socket, and that ulimit -l allows 60 MB per queue");
}

static const char *start_advice(const struct port *port)
{
    if (port->device.kind == DEVICE_AF_XDP)
        return "Set 'queues' to the link's channels (ethtool -l), let this user write to /run/xdp, "
               "and remove any other XDP program (ip link set LINK xdp off)";
    return port->memif_client ? "Start the server first" : "Try fewer queues, or a smaller mtu";
}

static struct rte_eth_conf wanted_configuration(struct port *port,
                                                const struct rte_eth_dev_info *info)
{
    const uint64_t transmit_checksums =
        RTE_ETH_TX_OFFLOAD_IPV4_CKSUM | RTE_ETH_TX_OFFLOAD_UDP_CKSUM | RTE_ETH_TX_OFFLOAD_TCP_CKSUM;
    port->checksum_offload = (info->tx_offload_capa & transmit_checksums) == transmit_checksums;
    return (struct rte_eth_conf){
        .rxmode.mtu =
            port->device.kind == DEVICE_PCI || port->device.kind == DEVICE_TAP ? port->mtu : 0,
        .rxmode.offloads = info->rx_offload_capa & RTE_ETH_RX_OFFLOAD_CHECKSUM,
        .txmode.offloads = port->checksum_offload ? transmit_checksums : 0,
    };
}

/* Hashes the source address alone where the NIC can. Where it cannot, packets still spread, and
 * most then cross a ring to their owner. */
static int configure(struct port *port, const struct rte_eth_dev_info *info)
{
    uint8_t key[UINT8_MAX] = {0};
    memcpy(key, shard_rss_key, sizeof shard_rss_key);
    uint64_t types = info->flow_type_rss_offloads & RTE_ETH_RSS_IP;
    const uint64_t attempts[] = {types | RTE_ETH_RSS_L3_SRC_ONLY, types};

    struct rte_eth_conf configuration = wanted_configuration(port, info);
    for (size_t i = 0; i < LENGTH_OF(attempts) && port->queues > 1 && types && info->reta_size;
         i++) {
        struct rte_eth_conf hashing = configuration;
        hashing.rxmode.mq_mode = RTE_ETH_MQ_RX_RSS;
        hashing.rx_adv_conf.rss_conf = (struct rte_eth_rss_conf){
            .rss_key = key,
            .rss_key_len = info->hash_key_size ? info->hash_key_size : SHARD_KEY_SIZE,
            .rss_hf = attempts[i]};
        port->rss = rte_eth_dev_configure(port->id, port->queues, port->queues, &hashing) == 0;
        if (port->rss)
            return 0;
    }
    return rte_eth_dev_configure(port->id, port->queues, port->queues, &configuration);
}

/* Failure costs hand-overs and nothing else: every worker checks ownership in software. */
static void direct_shards(const struct port *port, unsigned table_size, unsigned workers)
{
    struct rte_eth_rss_reta_entry64 table[64] = {0};
    if (table_size > LENGTH_OF(table) * RTE_ETH_RETA_GROUP_SIZE)
        return;
    for (unsigned i = 0; i < table_size; i++) {
        struct rte_eth_rss_reta_entry64 *group = &table[i / RTE_ETH_RETA_GROUP_SIZE];
        group->mask = UINT64_MAX;
        group->reta[i % RTE_ETH_RETA_GROUP_SIZE] =
            (uint16_t)(shard_owner(i % SHARD_COUNT, workers) % port->queues);
    }
    rte_eth_dev_rss_reta_update(port->id, table, (uint16_t)table_size);
}

static int make_queues(const struct port *port, struct rte_mempool *pool)
{
    uint16_t receive = PORT_DESCRIPTORS, transmit = PORT_DESCRIPTORS;
    unsigned socket = (unsigned)rte_eth_dev_socket_id(port->id);
    int error = rte_eth_dev_adjust_nb_rx_tx_desc(port->id, &receive, &transmit);
    for (uint16_t queue = 0; !error && queue < port->queues; queue++) {
        error = rte_eth_rx_queue_setup(port->id, queue, receive, socket, NULL, pool);
        if (!error)
            error = rte_eth_tx_queue_setup(port->id, queue, transmit, socket, NULL);
    }
    return error;
}

bool port_start(struct port *port, unsigned number, const struct network *network,
                struct failure *failure)
{
    struct rte_eth_dev_info info;
    struct rte_mempool *pool = network->pools[port_buffer_class(port)];
    if (!attach(port, number, failure))
        return false;
    int error = rte_eth_dev_info_get(port->id, &info);
    if (!error) {
        if (port->queues > info.max_rx_queues)
            port->queues = info.max_rx_queues;
        if (port->queues > info.max_tx_queues)
            port->queues = info.max_tx_queues;
        error = configure(port, &info);
    }
    if (!error)
        error = make_queues(port, pool);
    if (!error)
        error = rte_eth_dev_start(port->id);
    if (error) {
        rte_eth_dev_close(port->id);
        return fail(failure, "it did not start with %u queue(s) and MTU %u: %s. %s", port->queues,
                    port->mtu,
                    error == -1 && port->memif_client ? "nothing serves it" : rte_strerror(-error),
                    start_advice(port));
    }
    port->started = true;
    if (port->rss)
        direct_shards(port, info.reta_size, network->settings->workers);

    /* A tap's own address is the kernel's end, and a memif's is random: those keep ours. */
    enum device_kind kind = port->device.kind;
    if (kind != DEVICE_TAP && kind != DEVICE_MEMIF)
        rte_eth_macaddr_get(port->id, &port->mac);

    /* For neighbour solicitations. A driver that cannot do it filters nothing, or needs this. */
    if (rte_eth_allmulticast_enable(port->id) != 0 && port->kernel_backed)
        rte_eth_promiscuous_enable(port->id);
    return true;
}

void port_stop(struct port *port)
{
    if (port->lock)
        close(port->lock);
    port->lock = 0;
    if (!port->started)
        return;
    if (port->kernel_backed && rte_eth_promiscuous_get(port->id) == 1)
        rte_eth_promiscuous_disable(port->id);
    /* A NIC's driver may need its interrupts to close. */
    bool is_memif = port->device.kind == DEVICE_MEMIF;
    if (is_memif)
        interrupts_hold();
    rte_eth_dev_stop(port->id);
    rte_eth_dev_close(port->id);
    if (is_memif)
        interrupts_release();
    port->started = false;
}
