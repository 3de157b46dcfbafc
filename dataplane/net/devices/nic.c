#include "net/devices/nic.h"

#include <net/if.h>

#include <rte_dev.h>
#include <rte_devargs.h>
#include <rte_ethdev.h>

#include "net/devices/environment.h"
#include "net/devices/groups.h"
#include "net/devices/pci.h"
#include "net/devices/port.h"

#define TRANSMIT_CHECKSUMS \
    (RTE_ETH_TX_OFFLOAD_IPV4_CKSUM | RTE_ETH_TX_OFFLOAD_UDP_CKSUM | RTE_ETH_TX_OFFLOAD_TCP_CKSUM)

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

/* Of two arguments with one name the later counts, so the file's come last. */
static bool make_virtual(struct nic *nic, const struct port *port, unsigned number,
                         struct failure *failure)
{
    const struct device_name *device = nic->device;
    const char *stated = port->options->arguments;
    bool is_tap = device->kind == DEVICE_TAP;
    char name[32], queues[48] = "", arguments[2 * DEVICE_ARGUMENTS_SIZE];
    snprintf(name, sizeof name, "net_%s%u", device_kind_name(device->kind), number);
    if (!has_driver(name))
        return fail(failure, "DPDK's driver for it is missing. Install librte-net-%s%d",
                    is_tap ? "tap" : "af-xdp", environment_abi());
    if (!is_tap)
        snprintf(queues, sizeof queues, ",queue_count=%u,busy_budget=0", port->queues);
    snprintf(arguments, sizeof arguments, "iface=%s%s%s%s", device->target, queues,
             stated[0] ? "," : "", stated);
    /* Given an argument that it does not know, the tap driver ignores all, and makes up a name. */
    if (rte_eal_hotplug_add("vdev", name, arguments) == 0 &&
        rte_eth_dev_get_port_by_name(name, &nic->id) == 0 && if_nametoindex(device->target))
        return true;
    return fail(failure, "its driver did not start. %s that nothing else holds the link",
                stated[0] ? "Compare device_arguments with the driver's guide, and see" : "See");
}

static bool fit_queues(const struct nic *nic, const struct rte_eth_dev_info *info,
                       struct port *port, struct failure *failure)
{
    unsigned queues = RTE_MIN((unsigned)info->max_rx_queues, (unsigned)info->max_tx_queues);
    if (queues > port->queues)
        queues = port->queues;
    if (nic->quirks->has_one_queue)
        queues = 1;
    if (nic->quirks->needs_power_of_two)
        queues = rte_align32prevpow2(queues);
    if (queues < port->queues && port->are_queues_stated)
        return fail(failure, "it cannot have %u queues. Set 'queues' to %u, or leave it out",
                    port->queues, queues);
    port->queues = (uint16_t)queues;
    return true;
}

static bool fit_checksums(const struct nic *nic, const struct rte_eth_dev_info *info,
                          struct port *port, struct failure *failure)
{
    bool is_offered = (info->tx_offload_capa & TRANSMIT_CHECKSUMS) == TRANSMIT_CHECKSUMS;
    if (port->options->checksum_offload == CHECKSUM_ALWAYS)
        return is_offered || fail(failure, "it cannot compute the checksums of IPv4, UDP and TCP. "
                                           "Leave checksum_offload out");
    if (!is_offered || !nic->quirks->sums_right)
        port->checksum_offload = false;
    return true;
}

static bool sets_mtu(const struct nic *nic)
{
    return nic->device->kind != DEVICE_AF_XDP;
}

static bool fit(struct nic *nic, struct port *port, struct failure *failure)
{
    struct rte_eth_dev_info info;
    int error = rte_eth_dev_info_get(nic->id, &info);
    if (error)
        return fail(failure, "its driver does not answer: %s. Bind it anew", rte_strerror(-error));
    nic->driver = info.driver_name;
    nic->quirks = quirks_of(nic->driver);
    if (sets_mtu(nic) && port->mtu > info.max_mtu)
        return fail(failure, "its MTU is %u at most. Lower 'mtu', or raise that on its host",
                    info.max_mtu);
    return fit_queues(nic, &info, port, failure) && fit_checksums(nic, &info, port, failure);
}

static int hear_of_reset(uint16_t id, enum rte_eth_event_type event, void *nic, void *unused)
{
    (void)id;
    (void)event;
    (void)unused;
    atomic_store(&((struct nic *)nic)->wants_reset, true);
    return 0;
}

bool nic_open(struct nic *nic, struct port *port, unsigned number, struct failure *failure)
{
    if (nic->device->kind != DEVICE_PCI) {
        if (!make_virtual(nic, port, number, failure))
            return false;
    } else if (rte_eth_dev_get_port_by_name(nic->device->target, &nic->id) != 0) {
        return pci_explain_refusal(nic->device->target, port->options, failure);
    }
    if (!fit(nic, port, failure)) {
        rte_eth_dev_close(nic->id);
        return false;
    }
    rte_eth_dev_callback_register(nic->id, RTE_ETH_EVENT_INTR_RESET, hear_of_reset, nic);
    return true;
}

void nic_close(struct nic *nic, const struct port *port)
{
    while (rte_eth_dev_callback_unregister(nic->id, RTE_ETH_EVENT_INTR_RESET, hear_of_reset, nic) ==
           -EAGAIN)
        rte_pause();
    if (port->kernel_backed && rte_eth_promiscuous_get(nic->id) == 1)
        rte_eth_promiscuous_disable(nic->id);
    rte_eth_dev_stop(nic->id);
    rte_eth_dev_close(nic->id);
}

/* The settings of an interface, or NULL if it is another port's. */
static const struct interface_settings *interface_on(const struct network *network,
                                                     const struct port *port, unsigned number)
{
    const struct interface *interface = &network->interfaces[number];
    return &network->ports[interface->port] == port ? interface->settings : NULL;
}

static void plan_steering(struct steering *steering, const struct rte_eth_dev_info *info,
                          const struct network *network, const struct port *port)
{
    struct ip_address addresses[INTERFACE_LIMIT * FAMILY_COUNT];
    unsigned count = 0;
    for (unsigned number = 0; number < network->settings->interface_count; number++) {
        const struct interface_settings *interface = interface_on(network, port, number);
        for (enum family family = 0; interface && family < FAMILY_COUNT; family++)
            if (interface_has(interface, family))
                addresses[count++] = interface->addresses[family].address;
    }
    steering_plan(steering, info->flow_type_rss_offloads, addresses, count);
}

static bool must_admit_vlans(const struct nic *nic, const struct rte_eth_dev_info *info,
                             const struct network *network, const struct port *port)
{
    if (!nic->quirks->filters_vlans || !(info->rx_offload_capa & RTE_ETH_RX_OFFLOAD_VLAN_FILTER))
        return false;
    for (unsigned number = 0; number < network->settings->interface_count; number++) {
        const struct interface_settings *interface = interface_on(network, port, number);
        if (interface && interface->vlan)
            return true;
    }
    return false;
}

/* Without RSS it still works: every worker checks ownership in software. */
static int configure(struct nic *nic, const struct rte_eth_dev_info *info,
                     const struct network *network, const struct port *port)
{
    struct rte_eth_conf plain = {
        .rxmode.mtu = sets_mtu(nic) ? port->mtu : 0,
        .txmode.offloads = port->checksum_offload ? TRANSMIT_CHECKSUMS : 0,
    };
    if (port->options->checksum_offload != CHECKSUM_NEVER)
        plain.rxmode.offloads |= info->rx_offload_capa & RTE_ETH_RX_OFFLOAD_CHECKSUM;
    if (must_admit_vlans(nic, info, network, port))
        plain.rxmode.offloads |= RTE_ETH_RX_OFFLOAD_VLAN_FILTER;

    plan_steering(&nic->steering, info, network, port);
    struct rte_eth_conf hashing = plain;
    hashing.rxmode.mq_mode = RTE_ETH_MQ_RX_RSS;
    hashing.rx_adv_conf.rss_conf = (struct rte_eth_rss_conf){
        .rss_key = nic->steering.key,
        .rss_key_len = info->hash_key_size ? info->hash_key_size : SHARD_KEY_SIZE,
        .rss_hf = nic->steering.types};
    nic->has_rss = port->queues > 1 && nic->steering.types &&
                   rte_eth_dev_configure(nic->id, port->queues, port->queues, &hashing) == 0;
    return nic->has_rss ? 0 : rte_eth_dev_configure(nic->id, port->queues, port->queues, &plain);
}

static int make_queues(const struct nic *nic, const struct port *port, struct rte_mempool *pool)
{
    uint16_t receive = PORT_DESCRIPTORS, transmit = PORT_DESCRIPTORS;
    unsigned socket = (unsigned)rte_eth_dev_socket_id(nic->id);
    int error = rte_eth_dev_adjust_nb_rx_tx_desc(nic->id, &receive, &transmit);
    for (uint16_t queue = 0; !error && queue < port->queues; queue++) {
        error = rte_eth_rx_queue_setup(nic->id, queue, receive, socket, NULL, pool);
        if (!error)
            error = rte_eth_tx_queue_setup(nic->id, queue, transmit, socket, NULL);
    }
    return error;
}

/* For a bond's backup, and a virtual function that has made up another at its reset. A tap's own
 * address is that of the kernel's end. */
static bool give_mac(const struct nic *nic, const struct port *port, struct failure *failure)
{
    struct rte_ether_addr present, wanted = port->mac;
    if (nic->device->kind != DEVICE_PCI || rte_eth_macaddr_get(nic->id, &present) != 0 ||
        rte_is_same_ether_addr(&present, &wanted) ||
        rte_eth_dev_default_mac_addr_set(nic->id, &wanted) == 0)
        return true;
    return fail(failure,
                "it refuses the MAC address " RTE_ETHER_ADDR_PRT_FMT ". Give it that on its host: "
                "ip link set LINK vf NUMBER mac ADDRESS",
                RTE_ETHER_ADDR_BYTES(&wanted));
}

/* Failure costs hand-overs and nothing else. */
static void direct_shards(const struct nic *nic, unsigned table_size, const struct port *port,
                          unsigned workers)
{
    struct rte_eth_rss_reta_entry64 table[64] = {0};
    if (!table_size || table_size > LENGTH_OF(table) * RTE_ETH_RETA_GROUP_SIZE)
        return;
    for (unsigned entry = 0; entry < table_size; entry++) {
        struct rte_eth_rss_reta_entry64 *group = &table[entry / RTE_ETH_RETA_GROUP_SIZE];
        unsigned owner = shard_owner(steering_shard(&nic->steering, entry), workers);
        group->mask = UINT64_MAX;
        group->reta[entry % RTE_ETH_RETA_GROUP_SIZE] = (uint16_t)(owner % port->queues);
    }
    rte_eth_dev_rss_reta_update(nic->id, table, (uint16_t)table_size);
}

static bool admit_vlans(const struct nic *nic, const struct network *network,
                        const struct port *port, struct failure *failure)
{
    for (unsigned number = 0; number < network->settings->interface_count; number++) {
        const struct interface_settings *interface = interface_on(network, port, number);
        if (interface && interface->vlan &&
            rte_eth_dev_vlan_filter(nic->id, (uint16_t)interface->vlan, true) != 0)
            return fail(failure,
                        "it refuses VLAN %u. If its host tags its frames, leave 'vlan' out. Else "
                        "run there: ip link set LINK vf NUMBER trust on",
                        interface->vlan);
    }
    return true;
}

/* For neighbour solicitations. A driver that can do neither filters nothing, or is the kernel's. */
static bool admit_multicast(const struct nic *nic, const struct network *network,
                            const struct port *port, struct failure *failure)
{
    struct groups groups = groups_of(network, port);
    bool has_joined =
        !groups.count || rte_eth_dev_set_mc_addr_list(nic->id, groups.list, groups.count) == 0;
    if (rte_eth_allmulticast_enable(nic->id) != 0 && port->kernel_backed)
        rte_eth_promiscuous_enable(nic->id);
    return has_joined || !nic->quirks->filters_multicast ||
           fail(failure, "it cannot join the multicast groups that IPv6 needs. Run on its host: ip "
                         "link set LINK vf NUMBER trust on");
}

static bool refuse_start(const struct port *port, int error, struct failure *failure)
{
    const char *advice = "Try fewer queues, or a smaller mtu";
    if (port->device.kind == DEVICE_AF_XDP)
        advice = "Set 'queues' to the link's channels (ethtool -l), let this user write to "
                 "/run/xdp, and remove any other XDP program (ip link set LINK xdp off)";
    return fail(failure, "it did not start with %u queue(s) and MTU %u: %s. %s", port->queues,
                port->mtu, rte_strerror(-error), advice);
}

/* Many drivers forget their table and filters when they stop. Some know the table's size only once
 * they have started. */
static bool launch(const struct nic *nic, const struct network *network, const struct port *port,
                   struct failure *failure)
{
    struct rte_eth_dev_info info;
    int error = rte_eth_dev_start(nic->id);
    if (!error)
        error = rte_eth_dev_info_get(nic->id, &info);
    if (error)
        return refuse_start(port, error, failure);
    if (nic->has_rss)
        direct_shards(nic, info.reta_size, port, network->settings->workers);
    if (must_admit_vlans(nic, &info, network, port) && !admit_vlans(nic, network, port, failure))
        return false;
    return admit_multicast(nic, network, port, failure);
}

bool nic_start(struct nic *nic, const struct network *network, const struct port *port,
               struct failure *failure)
{
    struct rte_eth_dev_info info;
    int error = rte_eth_dev_info_get(nic->id, &info);
    if (!error)
        error = configure(nic, &info, network, port);
    if (!error)
        error = make_queues(nic, port, network->pools[port_buffer_class(port)]);
    if (error)
        return refuse_start(port, error, failure);
    return give_mac(nic, port, failure) && launch(nic, network, port, failure);
}

bool nic_restart(struct nic *nic, const struct network *network, const struct port *port,
                 struct failure *failure)
{
    rte_eth_dev_stop(nic->id);
    return launch(nic, network, port, failure);
}

/* igb's virtual functions ask for a reset, and have none but a stop. */
bool nic_reset(struct nic *nic, const struct network *network, const struct port *port,
               struct failure *failure)
{
    int error = rte_eth_dev_reset(nic->id);
    if (error == -ENOTSUP)
        error = rte_eth_dev_stop(nic->id);
    if (error)
        return refuse_start(port, error, failure);
    return nic_start(nic, network, port, failure);
}

bool nic_flush(const struct nic *nic, const struct port *port)
{
    for (uint16_t queue = 0; queue < port->queues; queue++)
        if (rte_eth_dev_tx_queue_stop(nic->id, queue) != 0 ||
            rte_eth_dev_tx_queue_start(nic->id, queue) != 0)
            return false;
    return true;
}

void nic_drain(const struct nic *nic, const struct port *port)
{
    struct rte_mbuf *frames[BURST];
    for (uint16_t queue = 0; queue < port->queues; queue++) {
        unsigned count = 1;
        for (unsigned total = 0; count && total < PORT_DESCRIPTORS; total += count) {
            count = rte_eth_rx_burst(nic->id, queue, frames, BURST);
            rte_pktmbuf_free_bulk(frames, count);
        }
    }
}

bool nic_is_up(const struct nic *nic)
{
    struct rte_eth_link link;
    return rte_eth_link_get_nowait(nic->id, &link) == 0 && link.link_status;
}

bool nic_read_missed(const struct nic *nic, uint64_t *missed)
{
    struct rte_eth_stats counts;
    if (rte_eth_stats_get(nic->id, &counts) != 0)
        return false;
    *missed = counts.imissed + counts.rx_nombuf;
    return true;
}
