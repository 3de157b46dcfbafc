/* Puts an IP header on a datagram, and cuts it into fragments where it must. */
#include <netinet/in.h>

#include "net/checksum.h"
#include "net/ip.h"
#include "net/transport_checksum.h"

enum { DEFAULT_HOP_LIMIT = 64, PATH_MTU_LIFETIME = 600000 };

static struct path_mtu *path_mtu_slot(struct stack *stack, const struct ip_address *destination)
{
    return &stack->path_mtus[fingerprint_address(&stack->key, 0, destination) % PATH_MTU_SLOTS];
}

static uint32_t path_mtu(struct stack *stack, const struct ip_address *destination)
{
    if (stack->now >= stack->path_mtus_expire)
        return UINT32_MAX;
    const struct path_mtu *slot = path_mtu_slot(stack, destination);
    return stack->now < slot->expires && ip_equal(&slot->destination, destination) ? slot->mtu
                                                                                   : UINT32_MAX;
}

void ip_lower_path_mtu(struct stack *stack, const struct ip_address *destination, uint32_t mtu)
{
    uint32_t floor = ip_family(destination) == FAMILY_IPV4 ? 576 : 1280;
    mtu = RTE_MAX(mtu, floor);
    if (mtu > path_mtu(stack, destination))
        return;
    stack->path_mtus_expire = stack->now + PATH_MTU_LIFETIME;
    *path_mtu_slot(stack, destination) =
        (struct path_mtu){*destination, mtu, stack->path_mtus_expire};
}

size_t ip_payload_room(struct stack *stack, unsigned interface,
                       const struct ip_address *destination)
{
    uint32_t link_mtu = network_mtu(stack->network, interface);
    return RTE_MIN(link_mtu, path_mtu(stack, destination)) -
           (ip_family(destination) == FAMILY_IPV4 ? IPV4_HEADER_SIZE : IPV6_HEADER_SIZE);
}

/* DF stays clear, so that a router can fragment where ICMP would not reach us. */
static void push_ipv4(struct rte_mbuf *packet, const struct datagram *datagram)
{
    uint8_t *header = packet_push(packet, IPV4_HEADER_SIZE);
    /* Summed before they are stored, as a load from several fresh stores stalls. */
    uint32_t words[IPV4_HEADER_SIZE / 4] = {
        htobe32(0x45U << 24 | packet->data_len),
        htobe32(datagram->fragment_id << 16 | datagram->fragment_offset >> 3 |
                (datagram->more_fragments ? IPV4_MORE_FRAGMENTS : 0U)),
        htobe32((uint32_t)datagram->hop_limit << 24 | (uint32_t)datagram->protocol << 16)};
    memcpy(&words[3], datagram->source.bytes + 12, sizeof *words);
    memcpy(&words[4], datagram->destination.bytes + 12, sizeof *words);
    uint64_t sum = 0;
    for (size_t i = 0; i < LENGTH_OF(words); sum += words[i++])
        memcpy(header + i * sizeof *words, &words[i], sizeof *words);
    if (!(packet->ol_flags & RTE_MBUF_F_TX_IP_CKSUM))
        checksum_store(header + 10, sum);
    packet->l3_len = IPV4_HEADER_SIZE;
}

void ipv4_tunnel_push(struct rte_mbuf *packet)
{
    struct datagram inner = *datagram_of(packet);
    inner.hop_limit = DEFAULT_HOP_LIMIT;
    push_ipv4(packet, &inner);
    datagram_of(packet)->protocol = IPPROTO_IPIP;
}

static void push_ipv6(struct rte_mbuf *packet, const struct datagram *datagram)
{
    if (datagram->is_fragment) {
        uint8_t *fragment = packet_push(packet, IPV6_FRAGMENT_HEADER_SIZE);
        write_16(fragment, (size_t)datagram->protocol << 8);
        write_16(fragment + 2, (size_t)datagram->fragment_offset | datagram->more_fragments);
        write_32(fragment + 4, datagram->fragment_id);
    }
    size_t length = packet->data_len;
    uint8_t *header = packet_push(packet, IPV6_HEADER_SIZE);
    write_32(header, 6U << 28);
    write_16(header + 4, length);
    header[6] = datagram->is_fragment ? IPPROTO_FRAGMENT : datagram->protocol;
    header[7] = datagram->hop_limit;
    memcpy(header + 8, &datagram->source, sizeof datagram->source);
    memcpy(header + 24, &datagram->destination, sizeof datagram->destination);
    packet->l3_len = IPV6_HEADER_SIZE;
}

/* The larger buffers are few, and a NIC may keep one until a thousand more frames have left. */
static struct rte_mbuf *move_to_least_buffer(const struct network *network, struct rte_mbuf *packet)
{
    struct rte_mempool *least = network->pools[buffer_class_for(packet->data_len)];
    struct rte_mbuf *copy = packet->pool == least ? NULL : rte_pktmbuf_alloc(least);
    if (!copy)
        return packet;
    packet_set(copy, memcpy(packet_data(copy), packet_data(packet), packet->data_len),
               packet->data_len);
    *datagram_of(copy) = *datagram_of(packet);
    copy->ol_flags = packet->ol_flags;
    copy->tx_offload = packet->tx_offload;
    rte_pktmbuf_free(packet);
    return copy;
}

static void send_packet(struct stack *stack, struct rte_mbuf *packet,
                        const struct ip_address *next_hop)
{
    if (unlikely(packet->pool != stack->network->pools[BUFFER_SMALL]))
        packet = move_to_least_buffer(stack->network, packet);
    const struct datagram *datagram = datagram_of(packet);
    if (ip_family(next_hop) == FAMILY_IPV4)
        push_ipv4(packet, datagram);
    else
        push_ipv6(packet, datagram);
    if (next_hop->bytes[0] != 0xff) {
        neighbour_output(stack, packet, next_hop);
        return;
    }
    struct rte_ether_addr group = {{0x33, 0x33}};
    memcpy(group.addr_bytes + 2, next_hop->bytes + 12, 4);
    ethernet_output(stack, packet, RTE_ETHER_TYPE_IPV6, &group);
}

/* The first fragment stays in place; the others are copied out before any is sent. */
static void send_fragments(struct stack *stack, struct rte_mbuf *packet,
                           const struct ip_address *next_hop, size_t step)
{
    struct rte_mbuf *fragments[UINT16_MAX / 512] = {packet};
    const size_t length = packet->data_len;
    unsigned made = 1;
    datagram_of(packet)->is_fragment = datagram_of(packet)->more_fragments = true;
    for (size_t offset = step; offset < length; offset += step) {
        size_t size = RTE_MIN(step, length - offset);
        struct rte_mbuf *fragment = stack_allocate(stack, size);
        if (!fragment) {
            rte_pktmbuf_free_bulk(fragments, made);
            return;
        }
        packet_set(fragment, memcpy(packet_data(fragment), packet_data(packet) + offset, size),
                   size);
        *datagram_of(fragment) = *datagram_of(packet);
        datagram_of(fragment)->fragment_offset = (uint16_t)offset;
        datagram_of(fragment)->more_fragments = offset + size < length;
        fragments[made++] = fragment;
    }
    packet_set(packet, packet_data(packet), step);
    count(stack->counters, COUNTER_DATAGRAMS_FRAGMENTED);
    for (unsigned i = 0; i < made; i++)
        send_packet(stack, fragments[i], next_hop);
}

/* IPv4's 16 bits are dealt out among the workers, so that two never use one number at a time. */
static uint32_t next_identification(struct stack *stack, enum family family)
{
    if (family == FAMILY_IPV6)
        return (uint32_t)random_number(&stack->random);
    unsigned workers = stack->network->settings->workers;
    if (stack->next_ipv4_id + workers > UINT16_MAX)
        stack->next_ipv4_id = stack->worker;
    else
        stack->next_ipv4_id += workers;
    return stack->next_ipv4_id;
}

static const struct ip_address *next_hop_to(const struct interface_settings *interface,
                                            const struct ip_address *destination)
{
    return destination->bytes[0] == 0xff ? destination : interface_next_hop(interface, destination);
}

void ip_output(struct stack *stack, struct rte_mbuf *packet)
{
    struct datagram *datagram = datagram_of(packet);
    const struct interface_settings *interface = stack_interface(stack, datagram->interface);
    if (interface_owns(interface, &datagram->destination)) {
        datagram->checksum_verified = true;
        stack_hand_over(stack, stack->worker, packet, STAGE_IP);
        return;
    }
    const struct ip_address *route = next_hop_to(interface, &datagram->destination);
    if (!route) {
        stack_discard(stack, packet, CAUSE_NO_ROUTE);
        return;
    }
    struct ip_address next_hop = *route;
    enum family family = ip_family(&next_hop);
    size_t room = ip_payload_room(stack, datagram->interface, &datagram->destination);
    bool fits = packet->data_len <= room;
    if (!datagram->hop_limit)
        datagram->hop_limit = DEFAULT_HOP_LIMIT;
    if (family == FAMILY_IPV4 || !fits)
        datagram->fragment_id = next_identification(stack, family);
    if (datagram->checksum_pending) {
        if (fits && stack_port_of(stack, datagram->interface)->checksum_offload)
            transport_checksum_offload(packet);
        else
            transport_checksum_finish(packet);
    }
    if (fits)
        send_packet(stack, packet, &next_hop);
    else
        send_fragments(stack, packet, &next_hop,
                       (room - (family == FAMILY_IPV6 ? IPV6_FRAGMENT_HEADER_SIZE : 0)) &
                           ~(size_t)7);
}
