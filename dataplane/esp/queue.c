#include "esp/queue.h"

#include <netinet/in.h>

#include "net/ip.h"
#include "net/udp.h"

_Static_assert(ESP_TAILROOM <= (int)BUFFER_SLACK, "a trailer fits after any payload");
_Static_assert(BURST <= (int)ESP_BURST, "a burst of packets fits a queue");

/* RFC 4301 5.2: an authentic packet must still be one that its SA was made for. */
static bool admit(struct stack *stack, struct rte_mbuf *packet, const struct esp_job *job)
{
    if (job->cause)
        return stack_drop(stack, packet, job->cause);
    if (job->protocol != IPPROTO_UDP)
        return stack_drop(stack, packet, CAUSE_PROTOCOL_UNSUPPORTED);
    struct datagram *datagram = datagram_of(packet);
    datagram->protocol = job->protocol;
    datagram->checksum_verified = true;
    packet_set(packet, job->data, job->length);
    if (!udp_input(stack, packet))
        return false;
    return (datagram->destination_port == job->set->agreement.local.port[job->role] &&
            datagram->source_port == esp_remote_port(job->set, job->role)) ||
           stack_drop(stack, packet, CAUSE_ESP_SELECTOR_MISMATCH);
}

void esp_queue_open(struct esp_queue *queue, struct esp_engine *engine, struct stack *stack)
{
    esp_open(engine, queue->jobs, queue->count);
    unsigned kept = 0;
    for (unsigned i = 0; i < queue->count; i++) {
        if (admit(stack, queue->packets[i], &queue->jobs[i])) {
            queue->packets[kept] = queue->packets[i];
            queue->jobs[kept++] = queue->jobs[i];
        }
    }
    queue->count = kept;
    count_many(stack->counters, COUNTER_ESP_RECEIVED, kept);
}

void esp_queue_send_udp(struct esp_queue *queue, struct esp_engine *engine, struct stack *stack,
                        struct rte_mbuf *packet, struct esp_set *set)
{
    udp_push(packet, set->agreement.local.port[PORT_CLIENT], esp_remote_port(set, PORT_CLIENT));
    udp_finish_checksum(packet);
    esp_queue_add(queue, packet, set, PORT_CLIENT);
    if (queue->count == ESP_BURST)
        esp_queue_flush(queue, engine, stack);
}

void esp_queue_flush(struct esp_queue *queue, struct esp_engine *engine, struct stack *stack)
{
    esp_seal(engine, queue->jobs, queue->count);
    for (unsigned i = 0; i < queue->count; i++) {
        struct rte_mbuf *packet = queue->packets[i];
        const struct esp_job *job = &queue->jobs[i];
        if (job->cause) {
            stack_discard(stack, packet, job->cause);
            continue;
        }
        packet_set(packet, job->data, job->length);
        datagram_of(packet)->protocol = IPPROTO_ESP;
        count(stack->counters, COUNTER_ESP_SENT);
        ip_output(stack, packet);
    }
    queue->count = 0;
}
