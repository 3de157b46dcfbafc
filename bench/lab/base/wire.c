#include "lab/base/wire.h"

#include <stdlib.h>

#include "net/devices/memif/memif.h"
#include "net/ethernet.h"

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
    return true;
}

void wire_destroy(struct wire *wire)
{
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
        memif_reconnect(port);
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
    struct stack *stack = wire->stack;
    unsigned received =
        port_receive(&stack->network->ports[port], (unsigned)wire->queues[port].device_queue,
                     burst->packets, BURST);
    for (unsigned i = 0; wire->tap.see && i < received; i++)
        wire->tap.see(wire->tap.context, port, burst->packets[i], false);

    struct port_queue *ours = &stack->ports[port];
    ours->queue = wire->queues[port].device_queue; /* answers to ARP are not lost or queued */
    burst->count = 0;
    for (unsigned i = 0; i < received; i++)
        if (ethernet_input(stack, port, burst->packets[i]) && !loses(wire, burst->packets[i]))
            burst->packets[burst->count++] = burst->packets[i];
    stack_send_queued(stack, port);
    ours->queue = -1;
    return received;
}

static void send_queued(struct wire *wire, unsigned port)
{
    struct wire_queue *queue = &wire->queues[port];
    for (uint32_t sent = 1; queue->count && sent;) {
        uint32_t length = RTE_MIN(queue->count, wire->capacity - queue->first);
        sent = port_send(&wire->stack->network->ports[port], (unsigned)queue->device_queue,
                         queue->frames + queue->first, RTE_MIN(length, (uint32_t)BURST));
        queue->first = (queue->first + sent) % wire->capacity;
        queue->count -= sent;
    }
}

static void enqueue(struct wire *wire, struct rte_mbuf *frame)
{
    if (datagram_of(frame)->stage != STAGE_TRANSMIT) {
        rte_pktmbuf_free(frame);
        return;
    }
    struct wire_queue *queue = &wire->queues[frame->port];
    wire->sent++;
    if (wire->tap.see)
        wire->tap.see(wire->tap.context, frame->port, frame, true);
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
