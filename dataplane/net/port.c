#include "net/port.h"

#include <fcntl.h>
#include <net/if.h>
#include <sys/file.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#include <rte_dev.h>
#include <rte_ethdev.h>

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
    *answer = (struct ifreq){0};
    memcpy(answer->ifr_name, port->device.target, IFNAMSIZ - 1);
    bool answered = any >= 0 && ioctl(any, question, answer) == 0;
    if (any >= 0)
        close(any);
    return answered;
}

enum link_state port_link_state(const struct port *port)
{
    struct rte_eth_link link;
    struct ifreq answer;
    /* The drivers for the kernel's links say "up" whatever happens. */
    if (!port->kernel_backed)
        return rte_eth_link_get_nowait(port->id, &link) == 0 && link.link_status ? LINK_UP
                                                                                 : LINK_DOWN;
    if (if_nametoindex(port->device.target) != port->kernel_index)
        return LINK_GONE;
    return ask_kernel(port, SIOCGIFFLAGS, &answer) && answer.ifr_flags & IFF_RUNNING ? LINK_UP
                                                                                     : LINK_DOWN;
}

/* The driver maps its two rings as locked memory, which RLIMIT_MEMLOCK may allow little of. */
static unsigned lockable_frames(size_t frame)
{
    unsigned frames = 3 * PORT_DESCRIPTORS / 2;
    for (; frames > 3; frames /= 2) {
        void *trial = mmap(NULL, 2 * frame * frames, PROT_NONE,
                           MAP_PRIVATE | MAP_ANONYMOUS | MAP_LOCKED, -1, 0);
        if (trial != MAP_FAILED && munmap(trial, 2 * frame * frames) == 0)
            break;
    }
    return frames;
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

static bool attach(struct port *port, unsigned number, struct failure *failure)
{
    const struct device_name *device = &port->device;
    if (device->kind == DEVICE_PCI)
        return rte_eth_dev_get_port_by_name(device->target, &port->id) == 0 ||
               fail(failure, "no DPDK driver has it. Bind "
                             "the NIC with dpdk-devbind.py --bind vfio-pci");
    port->kernel_backed = device->kind == DEVICE_AF_PACKET || device->kind == DEVICE_AF_XDP;
    if (port->kernel_backed) {
        struct ifreq answer;
        if (!(port->kernel_index = if_nametoindex(device->target)) ||
            !ask_kernel(port, SIOCGIFMTU, &answer))
            return fail(failure, "this network namespace has no such link");
        if (answer.ifr_mtu < MTU_MINIMUM)
            return fail(failure, "its MTU is below %d", MTU_MINIMUM);
        port->mtu = RTE_MIN(port->mtu, (uint32_t)answer.ifr_mtu);
    }
    if (device->kind == DEVICE_MEMIF && !port->memif_client && !claim_socket(port))
        return fail(failure, "%s",
                    errno == EWOULDBLOCK ? "another imsedge serves it" : strerror(errno));

    char name[32], arguments[256];
    snprintf(name, sizeof name, "net_%s%u", device_kind_name(device->kind), number);
    describe(port, arguments, sizeof arguments);
    return (rte_eal_hotplug_add("vdev", name, arguments) == 0 &&
            rte_eth_dev_get_port_by_name(name, &port->id) == 0) ||
           fail(failure, "its driver did not start. It needs CAP_NET_ADMIN, CAP_NET_RAW, locked "
                         "memory (ulimit -l), and "
                         "a link or socket that nothing else holds");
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
        return fail(failure, "it did not start with %u queue(s) and MTU %u: %s", port->queues,
                    port->mtu, error == -1 ? "nothing serves it" : rte_strerror(-error));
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
    rte_eth_dev_stop(port->id);
    rte_eth_dev_close(port->id);
    port->started = false;
}
