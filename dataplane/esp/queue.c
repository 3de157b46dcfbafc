#include "esp/queue.h"

#include <netinet/in.h>

#include "net/ip.h"
#include "net/transport_checksum.h"
#include "net/udp.h"

_Static_assert(ESP_TAILROOM <= (int)BUFFER_SLACK, "a trailer fits after any payload");
_Static_assert(BURST <= (int)ESP_BURST, "a burst of packets fits a queue");

/* A NAT cannot translate what ESP protects, so in there we go by the address that the phone knows.
 */
static const struct ip_address *address_seen_by(const struct stack *stack,
                                                const struct datagram *datagram,
                                                const struct ip_address *phone,
                                                const struct ip_address *own)
{
    const struct settings *settings = stack->network->settings;
    return settings->advertises ? settings_address_seen_by(settings, datagram->interface, phone)
                                : own;
}

static bool pull_tunnel(const struct stack *stack, struct rte_mbuf *packet)
{
    const struct datagram *datagram = datagram_of(packet);
    return ipv4_tunnel_pull(
        packet, address_seen_by(stack, datagram, &datagram->source, &datagram->destination));
}

/* The checksum, and a tunnel's inner header. */
static void finish_as_seen(const struct stack *stack, struct rte_mbuf *packet, bool is_tunnel)
{
    struct datagram *datagram = datagram_of(packet);
    const struct ip_address own = datagram->source;
    datagram->source = *address_seen_by(stack, datagram, &datagram->destination, &own);
    transport_checksum_finish(packet);
    if (is_tunnel)
        ipv4_tunnel_push(packet);
    datagram->source = own;
}

/* RFC 4301 5.2: an authentic packet must still be one that its SA was made for. */
static bool fits_selectors(const struct stack *stack, struct rte_mbuf *packet,
                           const struct esp_job *job, bool came_in_udp)
{
    const struct sa_agreement *agreement = &job->set->agreement;
    if (agreement->is_tunnel != came_in_udp ||
        agreement->is_tunnel != (job->protocol == IPPROTO_IPIP) ||
        (agreement->is_tunnel && !pull_tunnel(stack, packet)))
        return false;
    uint8_t protocol = datagram_of(packet)->protocol;
    return (protocol == IPPROTO_UDP || protocol == IPPROTO_TCP) &&
           packet->data_len >= UDP_HEADER_SIZE &&
           read_16(packet_data(packet)) == esp_remote_port(job->set, job->role) &&
           read_16(packet_data(packet) + 2) == agreement->local.port[job->role];
}

static bool admit(struct stack *stack, struct rte_mbuf *packet, const struct esp_job *job)
{
    if (job->cause)
        return stack_drop(stack, packet, job->cause);
    if (job->protocol == IPPROTO_NONE) /* a dummy: RFC 4303 2.6 */
        return stack_drop(stack, packet, CAUSE_PROTOCOL_UNSUPPORTED);
    struct datagram *datagram = datagram_of(packet);
    uint16_t nat_port = datagram->source_port;
    bool is_latest = read_32(packet_data(packet) + 4) == job->set->received[job->role].highest;
    datagram->protocol = job->protocol;
    datagram->checksum_verified = true;
    datagram->sa_set = job->set->agreement.local.spi[PORT_SERVER];
    packet_set(packet, job->data, job->length);
    if (!fits_selectors(stack, packet, job, nat_port != 0))
        return stack_drop(stack, packet, CAUSE_ESP_SELECTOR_MISMATCH);
    /* TS 24.229 K.2.2.2.2. A NAT may give the phone another port later (RFC 3947 7). */
    if (nat_port && is_latest) {
        __atomic_store_n(&job->set->nat_port, nat_port, __ATOMIC_RELAXED);
        if (job->set->mark)
            __atomic_store_n(&job->set->mark->nat_port, nat_port, __ATOMIC_RELAXED);
    }
    return datagram->protocol == IPPROTO_TCP || udp_input(stack, packet);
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

void esp_queue_send(struct esp_queue *queue, struct esp_engine *engine, struct stack *stack,
                    struct rte_mbuf *packet, struct esp_set *set, enum port_role role)
{
    if (set->agreement.is_tunnel)
        finish_as_seen(stack, packet, true);
    esp_queue_add(queue, packet, set, role);
    if (queue->count == ESP_BURST)
        esp_queue_flush(queue, engine, stack);
}

void esp_queue_send_udp(struct esp_queue *queue, struct esp_engine *engine, struct stack *stack,
                        struct rte_mbuf *packet, struct esp_set *set)
{
    udp_push(packet, set->agreement.local.port[PORT_CLIENT], esp_remote_port(set, PORT_CLIENT));
    esp_queue_send(queue, engine, stack, packet, set, PORT_CLIENT);
}

size_t esp_overhead(const struct esp_set *set)
{
    const struct suite *suite = &suites[set->agreement.suite];
    size_t tunnel = set->agreement.is_tunnel ? UDP_HEADER_SIZE + IPV4_HEADER_SIZE : 0;
    return tunnel + ESP_HEADER_SIZE + suite->iv_size + (suite->block_size - 1U) + 2 +
           suite->icv_size;
}

void esp_queue_flush(struct esp_queue *queue, struct esp_engine *engine, struct stack *stack)
{
    const bool advertises = stack->network->settings->advertises;
    for (unsigned i = 0; i < queue->count; i++) {
        if (queue->jobs[i].set->agreement.is_tunnel)
            continue;
        if (advertises)
            finish_as_seen(stack, queue->packets[i], false);
        else
            transport_checksum_finish(queue->packets[i]);
    }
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
        if (job->set->agreement.is_tunnel) {
            udp_push(packet, ESP_NAT_PORT, job->set->nat_port);
            datagram_of(packet)->checksum_pending = false; /* RFC 3948 2.1 */
        }
        count(stack->counters, COUNTER_ESP_SENT);
        ip_output(stack, packet);
    }
    queue->count = 0;
}
