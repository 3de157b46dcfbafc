#include "device.h"

#include <stdlib.h>

#include "fuzz.h"

enum { HEAD_SIZE = sizeof(struct rte_mbuf) + RTE_CACHE_LINE_SIZE, RING_SIZE = 256 };

/* Not by malloc, which the tests make fail. */
static void *new_block(size_t size)
{
    void *block;
    REQUIRE(posix_memalign(&block, RTE_CACHE_LINE_SIZE, size) == 0);
    return block;
}

static struct rte_mbuf *new_buffer(struct rte_mempool *pool)
{
    struct device *device = pool->pool_data;
    struct rte_mbuf *buffer = memset(new_block(pool->elt_size), 0, HEAD_SIZE);
    buffer->buf_addr = (char *)buffer + HEAD_SIZE;
    buffer->buf_len = (uint16_t)(pool->elt_size - HEAD_SIZE);
    buffer->priv_size = RTE_CACHE_LINE_SIZE;
    buffer->pool = pool;
    rte_mbuf_refcnt_set(buffer, 1);
    rte_pktmbuf_reset(buffer);
    device->buffers_out++;
    return buffer;
}

static int take_buffers(struct rte_mempool *pool, void **buffers, unsigned count)
{
    struct device *device = pool->pool_data;
    device->is_dry |= ++device->buffers_asked == device->failing_request;
    if (device->is_dry)
        return -ENOBUFS;
    for (unsigned i = 0; i < count; i++)
        buffers[i] = new_buffer(pool);
    return 0;
}

static int give_buffers(struct rte_mempool *pool, void *const *buffers, unsigned count)
{
    struct device *device = pool->pool_data;
    device->buffers_out -= count;
    for (unsigned i = 0; i < count; i++)
        free(buffers[i]);
    return 0;
}

static unsigned count_buffers(const struct rte_mempool *pool)
{
    const struct device *device = pool->pool_data;
    return pool->size - RTE_MIN(pool->size, device->buffers_out);
}

static int prepare_pool(struct rte_mempool *pool)
{
    (void)pool;
    return 0;
}

static struct rte_mempool *new_pool(struct device *device, enum buffer_class kind)
{
    static const struct rte_mempool_ops heap = {.name = "heap",
                                                .alloc = prepare_pool,
                                                .enqueue = give_buffers,
                                                .dequeue = take_buffers,
                                                .get_count = count_buffers};
    static int registered = -1;
    REQUIRE(registered >= 0 || (registered = rte_mempool_register_ops(&heap)) >= 0);
    struct rte_mempool *pool = memset(new_block(sizeof *pool), 0, sizeof *pool);
    pool->pool_data = device;
    pool->ops_index = registered;
    pool->size = device->network.settings->buffers;
    pool->elt_size =
        (uint32_t)(HEAD_SIZE + RTE_PKTMBUF_HEADROOM + buffer_class_size(kind) + BUFFER_SLACK);
    return pool;
}

static unsigned receive(const struct port *port, unsigned queue, struct rte_mbuf **frames,
                        unsigned limit)
{
    struct device *device = port->state;
    (void)queue;
    if (!device->incoming || !limit)
        return 0;
    frames[0] = device->incoming;
    device->incoming = NULL;
    return 1;
}

static unsigned transmit(const struct port *port, unsigned queue, struct rte_mbuf **frames,
                         unsigned count)
{
    struct device *device = port->state;
    (void)queue;
    unsigned taken = 0;
    while (taken < count && device->sent_count < DEVICE_QUEUE_SIZE)
        device->sent[device->sent_count++] = frames[taken++];
    return taken;
}

void device_open(struct device *device, const struct settings *settings)
{
    static const struct driver driver = {.receive = receive, .send = transmit};
    struct network *network = &device->network;
    network->settings = settings;
    network->port_count = 1;
    network->ports[0] = (struct port){.device = settings->interfaces[0].device,
                                      .driver = &driver,
                                      .state = device,
                                      .queues = 1,
                                      .mtu = settings->interfaces[0].mtu,
                                      .mac = {{2, 0, 0, 0, 0, 1}}};
    for (unsigned i = 0; i < settings->interface_count; i++)
        network->interfaces[i].settings = &settings->interfaces[i];
    for (enum buffer_class kind = 0; kind < BUFFER_CLASS_COUNT; kind++)
        network->pools[kind] = new_pool(device, kind);
    network->handover[0][0] = new_block((size_t)rte_ring_get_memsize(RING_SIZE));
    rte_ring_init(network->handover[0][0], "handover", RING_SIZE, RING_F_SP_ENQ | RING_F_SC_DEQ);
    shard_table_init(&network->shards);
}

void device_close(struct device *device)
{
    for (enum buffer_class kind = 0; kind < BUFFER_CLASS_COUNT; kind++)
        free(device->network.pools[kind]);
    free(device->network.handover[0][0]);
}

void device_put(struct device *device, struct text frame, uint64_t offload_flags)
{
    enum buffer_class kind = buffer_class_for(frame.length);
    REQUIRE(!device->incoming);
    if (kind == BUFFER_CLASS_COUNT)
        return;
    struct rte_mbuf *buffer = device->incoming = new_buffer(device->network.pools[kind]);
    packet_set(buffer, memcpy(packet_data(buffer), frame.data, frame.length), frame.length);
    buffer->ol_flags = offload_flags;
}
