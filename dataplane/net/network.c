#include "net/network.h"

#include <rte_eal.h>
#include <rte_errno.h>

#include <imsedge/base/pool.h>
#include <imsedge/policy/overload.h>

#include "net/devices/environment.h"
#include "net/devices/pci.h"
#include "net/devices/port.h"
#include "net/tcp/tcp.h"

enum { HANDOVER_RING_SIZE = 2048, POOL_CACHE_SIZE = 512 };

/* Locally administered, and the same after a restart, so that neighbours' caches stay right. */
static struct rte_ether_addr derived_mac(const struct interface_settings *settings)
{
    enum family family = interface_has(settings, FAMILY_IPV4) ? FAMILY_IPV4 : FAMILY_IPV6;
    struct rte_ether_addr mac = {{0x02, 0x1e}};
    memcpy(mac.addr_bytes + 2, settings->addresses[family].address.bytes + 12, 4);
    return mac;
}

static void plan_ports(struct network *network)
{
    const struct settings *settings = network->settings;
    for (unsigned i = 0; i < settings->interface_count; i++) {
        const struct interface_settings *interface = &settings->interfaces[i];
        unsigned number = 0;
        while (number < network->port_count &&
               !device_name_equal(&network->ports[number].device, &interface->device))
            number++;
        struct port *port = &network->ports[number];
        if (number == network->port_count) {
            network->port_count++;
            *port = (struct port){.device = interface->device,
                                  .options = &interface->device_options,
                                  .mac = derived_mac(interface),
                                  .memif_client = interface->memif_client};
        }
        unsigned usual = interface->device.kind == DEVICE_PCI ? settings->workers : 1;
        unsigned queues = interface->queues ? interface->queues : usual;
        port->queues = (uint16_t)RTE_MAX((unsigned)port->queues, queues);
        port->are_queues_stated |= interface->queues && interface->queues == port->queues;
        port->mtu = RTE_MAX(port->mtu, interface->mtu);
        network->interfaces[i] = (struct interface){interface, (uint8_t)number};
    }
}

void network_plan(struct network *network, const struct settings *settings)
{
    memset(network, 0, sizeof *network);
    network->settings = settings;
    shard_table_init(&network->shards);
    plan_ports(network);
}

static bool uses(const struct network *network, enum device_kind kind)
{
    for (unsigned number = 0; number < network->port_count; number++)
        if (network->ports[number].device.kind == kind)
            return true;
    return false;
}

static bool is_received_into(const struct network *network, enum buffer_class kind)
{
    for (unsigned number = 0; number < network->port_count; number++)
        if (port_buffer_class(&network->ports[number]) == kind)
            return true;
    return false;
}

/* One segment that fills a gap brings a whole window of messages. Each needs a buffer while it
 * waits for another worker, and a few more are needed to send them on. */
static unsigned reserve_of(const struct network *network, enum buffer_class kind)
{
    enum { FOR_SENDING = 4 };
    unsigned workers = network->settings->workers;
    if (workers == 1 || kind == BUFFER_SMALL)
        return 0;
    return workers * (TCP_WINDOW_LIMIT / (unsigned)buffer_class_size(kind - 1) + FOR_SENDING);
}

bool network_is_down_to_reserve(const struct network *network, enum buffer_class kind)
{
    const struct rte_mempool *pool = network->pools[kind];
    bool is_plentiful = pool->cache_size; /* and slow to count */
    return !is_plentiful && rte_mempool_avail_count(pool) < reserve_of(network, kind);
}

static unsigned pool_size(const struct network *network, enum buffer_class kind)
{
    static const unsigned divisors[BUFFER_CLASS_COUNT] = {1, 16, 64};
    unsigned buffers = network->settings->buffers;
    unsigned per_worker = buffers / divisors[kind], held = 0;
    bool joins_segments = kind == BUFFER_MEDIUM && uses(network, DEVICE_AF_PACKET);
    if (kind == BUFFER_SMALL || is_received_into(network, kind) || joins_segments)
        per_worker = buffers + backlog_buffers(buffers);
    for (const struct port *port = network->ports; port < network->ports + network->port_count;
         port++)
        held += port->queues * port_buffers_held(port, kind);
    return per_worker * network->settings->workers + held + reserve_of(network, kind);
}

static uint16_t buffer_room(enum buffer_class kind)
{
    return (uint16_t)(RTE_PKTMBUF_HEADROOM + buffer_class_size(kind) + BUFFER_SLACK);
}

size_t network_memory(const struct network *network)
{
    size_t workers = network->settings->workers;
    size_t memory = workers * workers * (HANDOVER_RING_SIZE + 128) * sizeof(void *);
    for (enum buffer_class kind = 0; kind < BUFFER_CLASS_COUNT; kind++)
        memory +=
            pool_size(network, kind) * (RTE_ALIGN((size_t)buffer_room(kind) + 448, 4096) + 64);
    return memory;
}

/* VFIO pins all our memory once, and AF_XDP a pool for each queue. */
size_t network_locked_memory(const struct network *network)
{
    size_t memory = uses(network, DEVICE_PCI) ? network_memory(network) : 0;
    for (unsigned number = 0; number < network->port_count; number++)
        if (network->ports[number].device.kind == DEVICE_AF_XDP)
            memory +=
                (size_t)network->ports[number].queues * pool_size(network, BUFFER_SMALL) * 4096;
    return memory;
}

/* The AF_XDP driver takes a pool's objects to lie back to back. A pool leaves a gap at the end of
 * each page unless they fill it exactly. */
static struct rte_mempool *make_pool_of_pages(const char *name, unsigned size, unsigned cache,
                                              uint16_t room)
{
    struct rte_pktmbuf_pool_private layout = {.mbuf_data_room_size = room,
                                              .mbuf_priv_size = RTE_CACHE_LINE_SIZE};
    struct rte_mempool *pool =
        rte_mempool_create_empty(name, size, 4096 - RTE_MEMPOOL_ALIGN, cache, sizeof layout,
                                 (int)rte_socket_id(), RTE_MEMPOOL_F_NO_SPREAD);
    if (!pool)
        return NULL;
    rte_pktmbuf_pool_init(pool, &layout);
    if (rte_mempool_populate_default(pool) < 0)
        return NULL;
    rte_mempool_obj_iter(pool, rte_pktmbuf_init, NULL);
    return pool;
}

/* Without hugepages DPDK's memory has small pages, whose misses in the TLB every packet would pay
 * for. A device that copies its frames can use any memory, so this has transparent huge pages.
 * Those would back the larger buffers' unused ends too. */
static struct rte_mempool *make_pool_in_region(const char *name, unsigned size, unsigned cache,
                                               uint16_t room)
{
    enum { PAGE = 4096 };
    struct rte_pktmbuf_pool_private layout = {.mbuf_data_room_size = room,
                                              .mbuf_priv_size = RTE_CACHE_LINE_SIZE};
    struct rte_mempool *pool = rte_mempool_create_empty(
        name, size, (unsigned)sizeof(struct rte_mbuf) + RTE_CACHE_LINE_SIZE + room, cache,
        sizeof layout, (int)rte_socket_id(), RTE_MEMPOOL_F_NO_IOVA_CONTIG);
    if (!pool)
        return NULL;
    rte_pktmbuf_pool_init(pool, &layout);
    size_t length = (size_t)(size + 1) * (pool->header_size + pool->elt_size + pool->trailer_size);
    char *region = region_reserve(length); /* it goes with the process, as DPDK's does */
    if (!region || rte_mempool_populate_virt(pool, region, length, PAGE, NULL, NULL) != (int)size)
        return NULL;
    rte_mempool_obj_iter(pool, rte_pktmbuf_init, NULL);
    return pool;
}

static struct rte_mempool *make_pool(const struct network *network, enum buffer_class kind)
{
    char name[16];
    snprintf(name, sizeof name, "buffers%d", kind);
    unsigned size = pool_size(network, kind);
    unsigned cache = RTE_MIN((unsigned)POOL_CACHE_SIZE, size / network->settings->workers / 4);
    /* A worker's cache would keep the few large buffers from the others. */
    if (kind != BUFFER_SMALL && !is_received_into(network, kind))
        cache = 0;
    if (kind == BUFFER_SMALL && uses(network, DEVICE_AF_XDP))
        return make_pool_of_pages(name, size, cache, buffer_room(kind));
    if (kind == BUFFER_SMALL && !network->settings->hugepages && !uses(network, DEVICE_AF_XDP) &&
        !uses(network, DEVICE_PCI))
        return make_pool_in_region(name, size, cache, buffer_room(kind));
    return rte_pktmbuf_pool_create(name, size, cache, RTE_CACHE_LINE_SIZE, buffer_room(kind),
                                   (int)rte_socket_id());
}

static bool has_pool_driver(void)
{
    for (unsigned i = 0; i < rte_mempool_ops_table.num_ops; i++)
        if (strcmp(rte_mempool_ops_table.ops[i].name, RTE_MBUF_DEFAULT_MEMPOOL_OPS) == 0)
            return true;
    return false;
}

static bool make_pools(struct network *network, struct failure *failure)
{
    if (!has_pool_driver())
        return fail(failure,
                    "DPDK's driver for buffer pools is missing. Install librte-mempool-ring%d",
                    environment_abi());
    for (enum buffer_class kind = 0; kind < BUFFER_CLASS_COUNT; kind++) {
        network->pools[kind] = make_pool(network, kind);
        if (!network->pools[kind])
            return fail(failure,
                        "no memory for packet buffers (%zu MiB): %s. Reserve more "
                        "hugepages, or lower dataplane.buffers",
                        network_memory(network) >> 20, rte_strerror(rte_errno));
    }
    _Static_assert(sizeof(struct datagram) <= RTE_CACHE_LINE_SIZE, "fits the private area");
    return true;
}

/* A ring per pair, so that no worker ever waits for another. One block, as memzones are few. */
static bool make_rings(struct network *network, struct failure *failure)
{
    unsigned workers = network->settings->workers;
    size_t size = (size_t)rte_ring_get_memsize(HANDOVER_RING_SIZE);
    const struct rte_memzone *zone =
        rte_memzone_reserve("handover", size * workers * workers, SOCKET_ID_ANY, 0);
    if (!zone)
        return fail(failure, "no memory for hand-over rings: %s", rte_strerror(rte_errno));
    char *next = zone->addr;
    for (unsigned to = 0; to < workers; to++) {
        for (unsigned from = 0; from < workers; from++, next += size) {
            network->handover[to][from] = (struct rte_ring *)next;
            rte_ring_init(network->handover[to][from], "handover", HANDOVER_RING_SIZE,
                          RING_F_SP_ENQ | RING_F_SC_DEQ);
        }
    }
    return true;
}

static bool blame(const struct port *port, const struct failure *reason, struct failure *failure)
{
    if (port->device.is_shared)
        return fail(failure, "device %s: %s", port->device.target, reason->message);
    return fail(failure, "device %s:%s: %s", device_kind_name(port->device.kind),
                port->device.target, reason->message);
}

/* DPDK's own account of a missing requirement is a page of log that names no cure. */
static bool check_ports(struct network *network, struct failure *failure)
{
    for (struct port *port = network->ports; port < network->ports + network->port_count; port++) {
        struct failure reason;
        if (!port_check_capabilities(port, &reason) ||
            !port_check_device(port, network->settings, &reason))
            return blame(port, &reason, failure);
    }
    return environment_may_lock(network_locked_memory(network), failure);
}

/* DPDK does not start if it cannot read a NIC's address, or if its drivers refuse every NIC. */
static bool start_environment(struct network *network, struct failure *failure)
{
    if (environment_start(network->settings, network_memory(network), failure))
        return network->environment_started = true;
    bool is_for_nics = rte_errno == ENODEV || rte_errno == ENOTSUP;
    for (unsigned number = 0; is_for_nics && number < network->port_count; number++) {
        const struct port *port = &network->ports[number];
        struct failure reason;
        if (port->device.kind == DEVICE_PCI) {
            pci_explain_refusal(port->device.target, port->options, &reason);
            return blame(port, &reason, failure);
        }
    }
    return false;
}

bool network_prepare(struct network *network, const struct settings *settings,
                     struct failure *failure)
{
    network_plan(network, settings);
    return check_ports(network, failure) && start_environment(network, failure) &&
           make_pools(network, failure) && make_rings(network, failure);
}

bool network_may_be_in_use(const struct network *network)
{
    for (unsigned number = 0; number < network->port_count; number++)
        if (port_may_be_in_use(&network->ports[number]))
            return true;
    return false;
}

bool network_open(struct network *network, struct failure *failure)
{
    if (!sharing_open(&network->sharing, network->settings, failure))
        return false;
    for (unsigned number = 0; number < network->port_count; number++) {
        struct port *port = &network->ports[number];
        struct failure reason;
        if (!port_start(port, number, network, &reason))
            return blame(port, &reason, failure);
    }
    return true;
}

void network_close(struct network *network)
{
    for (unsigned number = 0; number < network->port_count; number++)
        port_stop(&network->ports[number]);
    sharing_close(&network->sharing);
    if (network->environment_started)
        rte_eal_cleanup();
    network->environment_started = false;
}

struct link_status network_link(const struct network *network, unsigned interface)
{
    const struct port *port = &network->ports[network->interfaces[interface].port];
    struct link_status status = {
        .state = port_link_state(port),
        .mtu = network_mtu(network, interface),
        .rss = port->rss,
        .checksum_offload = port->checksum_offload,
        .queues = port->queues,
        .missed = port->is_started ? port->driver->missed(port) : 0,
    };
    port_describe(port, &status);
    if (port->device.is_shared && status.state == LINK_UP &&
        !sharing_has_addresses(network->interfaces[interface].settings))
        status.state = LINK_DOWN;
    memcpy(status.mac, port->mac.addr_bytes, sizeof status.mac);
    return status;
}
