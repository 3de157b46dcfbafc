#include "net/stack.h"

#include <netinet/in.h>

#include <imsedge/base/prefetch.h>

#include "net/ethernet.h"
#include "net/icmp.h"
#include "net/ip.h"

static void find_queues(struct stack *stack)
{
    const struct network *network = stack->network;
    for (unsigned port = 0; port < network->port_count; port++) {
        unsigned queues = network->ports[port].queues;
        stack->ports[port].queue = -1;
        stack->ports[port].proxy = network_queue_owner(network, port, stack->worker % queues);
        for (unsigned queue = 0; queue < queues; queue++)
            if (network_queue_owner(network, port, queue) == stack->worker)
                stack->ports[port].queue = (int)queue;
    }
}

bool stack_init(struct stack *stack, const struct network *network, unsigned worker,
                struct counters *counters, uint64_t now)
{
    stack->network = network;
    stack->worker = worker;
    stack->counters = counters;
    stack->now = now;
    stack->ipv6_prefix = 128;
    find_queues(stack);
    if (!random_init(&stack->random))
        return false;
    random_fill(&stack->random, &stack->key, sizeof stack->key);
    unsigned workers = network->settings->workers;
    stack->next_ipv4_id =
        (uint16_t)random_number(&stack->random) % (0x10000 / workers) * workers + worker;
    return neighbours_init(
               &stack->neighbours,
               network->settings->limits.neighbours * network->settings->interface_count, now) &&
           reassembly_init(&stack->reassembly, network->settings->buffers / 2);
}

/* Fragments and frames that it still holds go with their pools. */
void stack_destroy(struct stack *stack)
{
    reassembly_destroy(&stack->reassembly);
    neighbours_destroy(&stack->neighbours);
    random_destroy(&stack->random);
}

static void take_frames(struct stack *stack, unsigned port, struct burst *burst, unsigned count)
{
    for (unsigned i = 0; i < count; i++)
        if (ethernet_input(stack, port, burst->packets[i]))
            burst->packets[burst->count++] = burst->packets[i];
}

unsigned stack_receive(struct stack *stack, unsigned port, struct burst *burst)
{
    burst->count = 0;
    if (stack->ports[port].queue < 0)
        return 0;
    unsigned received = port_receive(&stack->network->ports[port],
                                     (unsigned)stack->ports[port].queue, burst->packets, BURST);
    count_many(stack->counters, COUNTER_PACKETS_RECEIVED, received);
    take_frames(stack, port, burst, received);
    return received;
}

unsigned stack_preview(const struct stack *stack, unsigned port, struct text frames[BURST])
{
    const struct port *device = &stack->network->ports[port];
    int queue = stack->ports[port].queue;
    return queue >= 0 && device->driver->preview
               ? device->driver->preview(device, (unsigned)queue, frames, BURST)
               : 0;
}

void stack_receive_except(struct stack *stack, unsigned port, struct burst *burst, unsigned count,
                          uint64_t unwanted)
{
    const struct port *device = &stack->network->ports[port];
    unsigned kept = device->driver->receive_except(device, (unsigned)stack->ports[port].queue,
                                                   burst->packets, count, unwanted);
    count_many(stack->counters, COUNTER_PACKETS_RECEIVED,
               kept + (unsigned)__builtin_popcountll(unwanted));
    burst->count = 0;
    take_frames(stack, port, burst, kept);
}

static void hear_news(struct stack *stack, struct rte_mbuf *packet)
{
    const struct datagram *about = datagram_of(packet);
    if (about->stage == STAGE_NEIGHBOUR)
        neighbour_update(stack, about->interface, &about->source,
                         (const struct neighbour_news *)packet_data(packet));
    else
        ip_lower_path_mtu(stack, &about->source, read_32(packet_data(packet)));
    rte_pktmbuf_free(packet);
}

unsigned stack_take_over(struct stack *stack, unsigned from, struct burst *burst)
{
    unsigned taken = rte_ring_sc_dequeue_burst(stack->network->handover[stack->worker][from],
                                               (void **)burst->packets, BURST, NULL);
    burst->count = 0;
    for (unsigned i = 0; i < taken; i++) {
        struct rte_mbuf *packet = burst->packets[i];
        enum stage stage = datagram_of(packet)->stage;
        if (stage == STAGE_TRANSMIT)
            stack_transmit(stack, packet->port, packet);
        else if (stage == STAGE_NEIGHBOUR || stage == STAGE_PATH_MTU)
            hear_news(stack, packet);
        else
            burst->packets[burst->count++] = packet;
    }
    return taken;
}

/* A datagram comes again, so it must not take the last large buffers to a worker that is behind. */
static bool would_use_reserve(const struct stack *stack, struct rte_mbuf *packet)
{
    enum buffer_class kind = buffer_class_for(packet->data_len);
    return kind != BUFFER_SMALL && kind != BUFFER_CLASS_COUNT &&
           datagram_of(packet)->protocol == IPPROTO_UDP &&
           network_is_down_to_reserve(stack->network, kind);
}

bool stack_hand_over(struct stack *stack, unsigned to, struct rte_mbuf *packet, enum stage stage)
{
    datagram_of(packet)->stage = (uint8_t)stage;
    if ((to != stack->worker && would_use_reserve(stack, packet)) ||
        rte_ring_sp_enqueue(stack->network->handover[to][stack->worker], packet) != 0)
        return stack_drop(stack, packet, CAUSE_HANDOVER_FULL);
    count(stack->counters, COUNTER_PACKETS_HANDED_OVER);
    return true;
}

bool stack_hand_over_is_congested(const struct stack *stack)
{
    const struct network *network = stack->network;
    for (unsigned to = 0; to < network->settings->workers; to++) {
        const struct rte_ring *ring = network->handover[to][stack->worker];
        if (rte_ring_count(ring) > rte_ring_get_capacity(ring) / 4)
            return true;
    }
    return network->settings->workers > 1 && (network_is_down_to_reserve(network, BUFFER_MEDIUM) ||
                                              network_is_down_to_reserve(network, BUFFER_LARGE));
}

void stack_spread_news(struct stack *stack, enum stage stage, unsigned interface,
                       const struct ip_address *subject, const void *news, size_t size)
{
    for (unsigned worker = 0; worker < stack->network->settings->workers; worker++) {
        struct rte_mbuf *packet = worker == stack->worker ? NULL : stack_allocate(stack, size);
        if (!packet)
            continue;
        *datagram_of(packet) =
            (struct datagram){.source = *subject, .interface = (uint8_t)interface};
        packet_set(packet, memcpy(packet_data(packet), news, size), size);
        stack_hand_over(stack, worker, packet, stage);
    }
}

struct rte_mbuf *stack_complete(struct stack *stack, struct rte_mbuf *packet)
{
    if (datagram_of(packet)->is_fragment && !(packet = reassembly_add(stack, packet)))
        return NULL;
    const struct datagram *datagram = datagram_of(packet);
    if (datagram->protocol != icmp_protocol(ip_family(&datagram->source)))
        return packet;
    return icmp_input(stack, packet) ? packet : NULL;
}

void stack_flush(struct stack *stack)
{
    neighbours_expire(stack);
    reassembly_expire(stack);
    for (unsigned port = 0; port < stack->network->port_count; port++)
        stack_send_queued(stack, port);
}

/* Its head, and the start of its data. The pool's cache is a stack. */
static void prefetch_next_buffer(struct rte_mempool *pool)
{
    const struct rte_mempool_cache *cache = rte_mempool_default_cache(pool, rte_lcore_id());
    if (cache && cache->len)
        prefetch_range(cache->objs[cache->len - 1], 512);
}

struct rte_mbuf *stack_allocate(struct stack *stack, size_t size)
{
    struct rte_mbuf *packet = network_allocate(stack->network, size);
    if (packet)
        prefetch_next_buffer(packet->pool);
    else
        count_cause(stack->counters,
                    size > PAYLOAD_LIMIT ? CAUSE_MESSAGE_TOO_LARGE : CAUSE_BUFFERS_EXHAUSTED, NULL);
    return packet;
}
