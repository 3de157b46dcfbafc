#include "lab/base/wire.h"

#include <stdlib.h>

#include <rte_ethdev.h>

#include "net/devices/unmap_guard.h"

/* A stack with no queue on a port puts its frames on a ring, for whoever has one. That is us. */
bool wire_init(struct wire *wire, struct stack *stack, const struct lab_options *options)
{
    *wire = (struct wire){.stack = stack,
                          .chance = chance_seeded(options->seed, CHANCE_LOSS),
                          .loss = options->loss / 100,
                          .capacity = options->queue};
    for (unsigned port = 0; port < stack->network->port_count; port++) {
        struct wire_queue *queue = &wire->queues[port];
        queue->device_queue = stack->ports[port].queue;
        stack->ports[port].queue = -1;
        if (!(queue->frames = calloc(wire->capacity, sizeof(struct rte_mbuf *))))
            return false;
    }
    if (!(wire->turns = aligned_alloc(RTE_CACHE_LINE_SIZE, rte_rcu_qsbr_get_memsize(1))))
        return false;
    rte_rcu_qsbr_init(wire->turns, 1);
    rte_rcu_qsbr_thread_register(wire->turns, 0);
    unmap_guard_set(wire->turns);
    return true;
}

/* The devices are closed, so that no other thread looks at `turns`. */
void wire_destroy(struct wire *wire)
{
    unmap_guard_set(NULL);
    free(wire->turns);
    for (size_t port = 0; port < LENGTH_OF(wire->queues); port++)
        free(wire->queues[port].frames);
}

void wire_reconnect(struct wire *wire)
{
    const struct network *network = wire->stack->network;
    for (unsigned interface = 0; interface < network->settings->interface_count; interface++) {
        unsigned number = network->interfaces[interface].port;
        const struct port *port = &network->ports[number];
        if (port->device.kind != DEVICE_MEMIF || network_link(network, interface).state == LINK_UP)
            continue;
        struct wire_queue *queue = &wire->queues[number];
        for (; queue->count; queue->count--)
            rte_pktmbuf_free(queue->frames[(queue->first + queue->count - 1) % wire->capacity]);
        rte_eth_dev_stop(port->id);
        rte_eth_dev_start(port->id);
    }
}

static bool loses(struct wire *wire, struct rte_mbuf *frame)
{
    if (wire->loss == 0 || chance_fraction(&wire->chance) >= wire->loss)
        return false;
    wire->lost++;
    rte_pktmbuf_free(frame);
    return true;
}

unsigned wire_receive(struct wire *wire, unsigned port, struct burst *burst)
{
    struct port_queue *ours = &wire->stack->ports[port];
    ours->queue = wire->queues[port].device_queue;
    rte_rcu_qsbr_thread_online(wire->turns, 0);
    unsigned received = stack_receive(wire->stack, port, burst), kept = 0;
    if (ours->transmit.count) /* answers to ARP */
        stack_flush(wire->stack);
    rte_rcu_qsbr_thread_offline(wire->turns, 0);
    ours->queue = -1;
    for (unsigned i = 0; i < burst->count; i++)
        if (!loses(wire, burst->packets[i]))
            burst->packets[kept++] = burst->packets[i];
    burst->count = kept;
    return received;
}

static void send_queued(struct wire *wire, unsigned port)
{
    struct wire_queue *queue = &wire->queues[port];
    rte_rcu_qsbr_thread_online(wire->turns, 0);
    for (uint32_t sent = 1; queue->count && sent;) {
        uint32_t length = RTE_MIN(queue->count, wire->capacity - queue->first);
        sent = rte_eth_tx_burst(wire->stack->network->ports[port].id, (uint16_t)queue->device_queue,
                                queue->frames + queue->first,
                                (uint16_t)RTE_MIN(length, (uint32_t)BURST));
        queue->first = (queue->first + sent) % wire->capacity;
        queue->count -= sent;
    }
    rte_rcu_qsbr_thread_offline(wire->turns, 0);
}

static void enqueue(struct wire *wire, struct rte_mbuf *frame)
{
    if (datagram_of(frame)->stage != STAGE_TRANSMIT) {
        rte_pktmbuf_free(frame);
        return;
    }
    struct wire_queue *queue = &wire->queues[frame->port];
    wire->sent++;
    if (loses(wire, frame))
        return;
    if (queue->count < wire->capacity) {
        queue->frames[(queue->first + queue->count++) % wire->capacity] = frame;
    } else {
        wire->overflowed++;
        rte_pktmbuf_free(frame);
    }
}

void wire_flush(struct wire *wire)
{
    const struct network *network = wire->stack->network;
    struct rte_mbuf *frames[BURST];
    for (unsigned taken = BURST; taken == BURST;) {
        taken = rte_ring_sc_dequeue_burst(network->handover[0][0], (void **)frames, BURST, NULL);
        for (unsigned i = 0; i < taken; i++)
            enqueue(wire, frames[i]);
        for (unsigned port = 0; port < network->port_count; port++)
            send_queued(wire, port);
    }
}
