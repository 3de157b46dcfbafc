#include "net/devices/ethdev.h"

#include <rte_dev.h>
#include <rte_devargs.h>
#include <rte_ethdev.h>

#include "net/devices/environment.h"
#include "net/devices/port.h"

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
    const struct device_name *device = &port->device;
    if (device->kind == DEVICE_PCI)
        return rte_eth_dev_get_port_by_name(device->target, &port->id) == 0 ||
               fail(failure, "no DPDK driver took it. Install the NIC's (librte-meta-net has them "
                             "all), and stop any other process that holds it");

    bool is_tap = device->kind == DEVICE_TAP;
    char name[32], arguments[256];
    snprintf(name, sizeof name, "net_%s%u", device_kind_name(device->kind), number);
    if (!has_driver(name))
        return fail(failure, "DPDK's driver for it is missing. Install librte-net-%s%d",
                    is_tap ? "tap" : "af-xdp", environment_abi());
    if (is_tap)
        snprintf(arguments, sizeof arguments, "iface=%s", device->target);
    else
        snprintf(arguments, sizeof arguments, "iface=%s,queue_count=%u,busy_budget=0",
                 device->target, port->queues);
    return (rte_eal_hotplug_add("vdev", name, arguments) == 0 &&
            rte_eth_dev_get_port_by_name(name, &port->id) == 0) ||
           fail(failure, "its driver did not start. See that nothing else holds the link");
}

static const char *start_advice(const struct port *port)
{
    if (port->device.kind == DEVICE_AF_XDP)
        return "Set 'queues' to the link's channels (ethtool -l), let this user write to /run/xdp, "
               "and remove any other XDP program (ip link set LINK xdp off)";
    return "Try fewer queues, or a smaller mtu";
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

static bool start(struct port *port, unsigned number, const struct network *network,
                  struct failure *failure)
{
    struct rte_eth_dev_info info;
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
        error = make_queues(port, network->pools[port_buffer_class(port)]);
    if (!error)
        error = rte_eth_dev_start(port->id);
    if (error) {
        rte_eth_dev_close(port->id);
        return fail(failure, "it did not start with %u queue(s) and MTU %u: %s. %s", port->queues,
                    port->mtu, rte_strerror(-error), start_advice(port));
    }
    if (port->rss)
        direct_shards(port, info.reta_size, network->settings->workers);

    /* A tap's own address is the kernel's end, so that keeps ours. */
    if (port->device.kind == DEVICE_PCI)
        rte_eth_macaddr_get(port->id, &port->mac);

    /* For neighbour solicitations. A driver that cannot do it filters nothing, or needs this. */
    if (rte_eth_allmulticast_enable(port->id) != 0 && port->kernel_backed)
        rte_eth_promiscuous_enable(port->id);
    return true;
}

static void stop(struct port *port)
{
    if (port->kernel_backed && rte_eth_promiscuous_get(port->id) == 1)
        rte_eth_promiscuous_disable(port->id);
    rte_eth_dev_stop(port->id);
    rte_eth_dev_close(port->id);
}

static unsigned receive_frames(const struct port *port, unsigned queue, struct rte_mbuf **frames,
                               unsigned limit)
{
    unsigned count = rte_eth_rx_burst(port->id, (uint16_t)queue, frames, (uint16_t)limit);
    for (unsigned i = 0; i < count; i++)
        rte_prefetch0(packet_data(frames[i]));
    return count;
}

static unsigned send_frames(const struct port *port, unsigned queue, struct rte_mbuf **frames,
                            unsigned count)
{
    return rte_eth_tx_burst(port->id, (uint16_t)queue, frames, (uint16_t)count);
}

static bool is_up(const struct port *port)
{
    struct rte_eth_link link;
    return rte_eth_link_get_nowait(port->id, &link) == 0 && link.link_status;
}

static uint64_t missed(const struct port *port)
{
    struct rte_eth_stats counts;
    return rte_eth_stats_get(port->id, &counts) == 0 ? counts.imissed + counts.rx_nombuf : 0;
}

const struct driver ethdev_driver = {start, stop, receive_frames, send_frames, is_up, missed};
