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

/* Tunnel mode comes and goes on this UDP port (RFC 3948). */

/* Opens every packet, and leaves in the queue those that are authentic and between the SA's own
 * ports: UDP as payloads, and TCP with its header. The caller takes them and sets `count` to 0.
 * A packet that came inside UDP has its outer source port in its datagram. */
void esp_queue_open(struct esp_queue *queue, struct esp_engine *engine, struct stack *stack);

/* Queues an addressed UDP datagram or TCP segment, which is from our port with this role. */
void esp_queue_send(struct esp_queue *queue, struct esp_engine *engine, struct stack *stack,
                    struct rte_mbuf *packet, struct esp_set *set, enum port_role role);
/* Queues an addressed payload, to go from our client port to the peer's server port. */
void esp_queue_send_udp(struct esp_queue *queue, struct esp_engine *engine, struct stack *stack,
                        struct rte_mbuf *packet, struct esp_set *set);
/* The most that a set adds to what it carries. */
size_t esp_overhead(const struct esp_set *set);

/* Seals and sends what is queued. */
void esp_queue_flush(struct esp_queue *queue, struct esp_engine *engine, struct stack *stack);
