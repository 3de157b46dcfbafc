/* Packets that wait for one crypto burst: where ESP meets the network stack. */
#pragma once

#include "esp/esp.h"
#include "net/stack.h"

struct esp_queue {
    unsigned count;
    struct rte_mbuf *packets[ESP_BURST];
    struct esp_job jobs[ESP_BURST];
};

/* The queue is not full, and `set` lasts until the queue is emptied. */
static inline void esp_queue_add(struct esp_queue *queue, struct rte_mbuf *packet,
                                 struct esp_set *set, enum port_role role)
{
    queue->packets[queue->count] = packet;
    queue->jobs[queue->count++] = (struct esp_job){.set = set,
                                                   .role = role,
                                                   .protocol = datagram_of(packet)->protocol,
                                                   .data = packet_data(packet),
                                                   .length = packet->data_len};
}

/* Opens every packet, and leaves in the queue those that are authentic UDP between the SA's own
 * ports, as payloads. The caller takes them and sets `count` to 0. */
void esp_queue_open(struct esp_queue *queue, struct esp_engine *engine, struct stack *stack);

/* Queues an addressed payload, to go from our client port to the peer's server port. */
void esp_queue_send_udp(struct esp_queue *queue, struct esp_engine *engine, struct stack *stack,
                        struct rte_mbuf *packet, struct esp_set *set);
/* Seals and sends what is queued. */
void esp_queue_flush(struct esp_queue *queue, struct esp_engine *engine, struct stack *stack);
