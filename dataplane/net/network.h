/* DPDK's environment, the devices and the buffer pools: all that the workers' stacks have in
 * common. It is immutable from network_open to network_close, both of which run on the main
 * thread while no worker does. */
#pragma once

#include <rte_ether.h>

#include <imsedge/base/shard.h>
#include <imsedge/dataplane.h>

#include "net/datagram.h"
#include "net/devices/sharing/sharing.h"
#include "net/driver.h"

enum { BURST = 64, FRAME_OVERHEAD = RTE_ETHER_HDR_LEN + RTE_VLAN_HLEN + RTE_ETHER_CRC_LEN };

/* A device. Several interfaces may share one. */
struct port {
    struct device_name device;
    const struct device_options *options;
    const struct driver *driver;
    void *state; /* the driver's */
    bool is_started;
    uint16_t queues;
    bool are_queues_stated; /* by the file, so that fewer will not do */
    uint32_t mtu; /* the largest of its interfaces', or the kernel link's if that is less */
    unsigned kernel_index; /* of that link */
    int claim;             /* on an AF_XDP link, for port_may_be_in_use; 0 for none */
    int membership;        /* a socket by which that link is in our multicast groups; likewise */
    struct rte_ether_addr mac;
    bool rss;
    bool checksum_offload;
    bool kernel_backed; /* its frames may come from a local stack, with unfinished checksums */
    bool memif_client;
    uint8_t memif_ring_order; /* of the ring that a client receives on; 0 for the usual */
};

static inline unsigned port_receive(const struct port *port, unsigned queue,
                                    struct rte_mbuf **frames, unsigned limit)
{
    return port->driver->receive(port, queue, frames, limit);
}

static inline unsigned port_send(const struct port *port, unsigned queue, struct rte_mbuf **frames,
                                 unsigned count)
{
    return port->driver->send(port, queue, frames, count);
}

struct interface {
    const struct interface_settings *settings;
    uint8_t port;
};

enum buffer_class { BUFFER_SMALL, BUFFER_MEDIUM, BUFFER_LARGE, BUFFER_CLASS_COUNT };

/* After any payload there is this much more: for ESP's trailer, and for vector reads. */
enum { BUFFER_SLACK = 128, PAYLOAD_LIMIT = UINT16_MAX - RTE_PKTMBUF_HEADROOM - BUFFER_SLACK };

struct network {
    const struct settings *settings;
    bool environment_started;
    unsigned port_count;
    struct port ports[INTERFACE_LIMIT];
    struct interface interfaces[INTERFACE_LIMIT];
    struct rte_mempool *pools[BUFFER_CLASS_COUNT];
    struct rte_ring *handover[WORKER_LIMIT][WORKER_LIMIT]; /* [to][from] */
    struct shard_table shards;
    struct sharing sharing;
};

/* Fills in the ports and interfaces that `settings` ask for, and touches nothing. */
void network_plan(struct network *network, const struct settings *settings);
/* What a planned network's pools and rings will take, and what its devices will pin, in bytes. */
size_t network_memory(const struct network *network);
size_t network_locked_memory(const struct network *network);

/* Plans it, and starts DPDK. Worker n is to run on lcore n + 1. Close the network after a failure
 * too. */
bool network_prepare(struct network *network, const struct settings *settings,
                     struct failure *failure);
/* Whether another process on this machine may have a device that cannot be shared. */
bool network_may_be_in_use(const struct network *network);
/* Then this opens the devices. */
bool network_open(struct network *network, struct failure *failure);
void network_close(struct network *network);
struct link_status network_link(const struct network *network, unsigned interface);

static inline unsigned network_mtu(const struct network *network, unsigned interface)
{
    const struct interface *own = &network->interfaces[interface];
    return RTE_MIN(own->settings->mtu, network->ports[own->port].mtu);
}

/* Whether this port of UDP or TCP is Linux's, so that what comes to it gets no answer from us. */
static inline bool network_leaves_port(const struct network *network, unsigned interface,
                                       uint8_t protocol, uint16_t port)
{
    const struct interface_settings *settings = network->interfaces[interface].settings;
    return settings->device.is_shared &&
           !sharing_has_port(&network->sharing, settings, protocol, port);
}

/* The payload that a buffer of this class holds. */
static inline size_t buffer_class_size(enum buffer_class kind)
{
    /* Small fits a VoLTE INVITE and one page, which AF_XDP needs. Medium fits the TCP segments
     * that the kernel joins for af_packet. */
    static const size_t sizes[BUFFER_CLASS_COUNT] = {3392, 20480, PAYLOAD_LIMIT};
    return sizes[kind];
}

/* The smallest class for this payload, or BUFFER_CLASS_COUNT. */
static inline enum buffer_class buffer_class_for(size_t size)
{
    enum buffer_class kind = BUFFER_SMALL;
    while (kind < BUFFER_CLASS_COUNT && size > buffer_class_size(kind))
        kind++;
    return kind;
}

/* The larger buffers are few. Whether this pool is down to those that are kept for what TCP has
 * acknowledged already. */
bool network_is_down_to_reserve(const struct network *network, enum buffer_class kind);

/* An empty packet with room for `size` bytes and BUFFER_SLACK, or NULL. */
static inline struct rte_mbuf *network_allocate(const struct network *network, size_t size)
{
    struct rte_mbuf *packet = NULL;
    for (enum buffer_class kind = buffer_class_for(size); !packet && kind < BUFFER_CLASS_COUNT;
         kind++)
        packet = rte_pktmbuf_alloc(network->pools[kind]);
    return packet;
}

/* Queue n of a port belongs to this worker. With a queue each, that is worker n, as RSS needs. */
static inline unsigned network_queue_owner(const struct network *network, unsigned port,
                                           unsigned queue)
{
    unsigned workers = network->settings->workers, queues = network->ports[port].queues;
    return (port * queues + queue) % workers;
}
