#include "net/icmp.h"

#include "net/checksum.h"
#include "net/ip.h"

enum { CHECKSUM = 2, HEADER_SIZE = 8 };

static const struct dialect {
    uint8_t echo_request;
    uint8_t echo_reply;
    uint8_t too_big;
    uint8_t too_big_code;
    uint8_t quoted_size; /* of the IP header that "too big" quotes, and the offsets within it */
    uint8_t quoted_source;
    uint8_t quoted_destination;
} dialects[FAMILY_COUNT] = {
    [FAMILY_IPV4] = {8, 0, 3, 4, IPV4_HEADER_SIZE, 12, 16},
    [FAMILY_IPV6] = {128, 129, 2, 0, IPV6_HEADER_SIZE, 8, 24},
};

static uint64_t sum_of(struct rte_mbuf *packet)
{
    const struct datagram *datagram = datagram_of(packet);
    uint64_t sum = ip_family(&datagram->destination) == FAMILY_IPV4
                       ? 0
                       : checksum_pseudo_header(&datagram->source, &datagram->destination,
                                                IPPROTO_ICMPV6, packet->data_len);
    return checksum_add(sum, packet_data(packet), packet->data_len);
}

bool icmp_check(struct stack *stack, struct rte_mbuf *packet)
{
    if (packet->data_len < HEADER_SIZE)
        return stack_drop(stack, packet, CAUSE_ICMP_MALFORMED);
    return checksum_is_right(sum_of(packet)) || stack_drop(stack, packet, CAUSE_BAD_CHECKSUM);
}

void icmp_add_checksum(struct rte_mbuf *packet)
{
    write_16(packet_data(packet) + CHECKSUM, 0);
    checksum_store(packet_data(packet) + CHECKSUM, sum_of(packet));
}

void icmp_output(struct stack *stack, struct rte_mbuf *packet)
{
    struct datagram *datagram = datagram_of(packet);
    datagram->protocol = icmp_protocol(ip_family(&datagram->destination));
    icmp_add_checksum(packet);
    ip_output(stack, packet);
}

/* In a new buffer: a driver may have left less room before the request than our headers need. */
static void answer_echo(struct stack *stack, struct rte_mbuf *request, uint8_t type)
{
    const struct datagram *asked = datagram_of(request);
    struct rte_mbuf *reply = stack_allocate(stack, request->data_len);
    if (!reply)
        return;
    packet_set(reply, memcpy(packet_data(reply), packet_data(request), request->data_len),
               request->data_len);
    packet_data(reply)[0] = type;
    *datagram_of(reply) = (struct datagram){
        .source = asked->destination, .destination = asked->source, .interface = asked->interface};
    icmp_output(stack, reply);
}

/* Reads where the quoted packet went. False unless it was from us. */
static bool read_quote(struct rte_mbuf *packet, enum family family, struct ip_address *destination)
{
    const struct dialect *dialect = &dialects[family];
    if (packet->data_len < HEADER_SIZE + dialect->quoted_size)
        return false;
    const uint8_t *quoted = packet_data(packet) + HEADER_SIZE;
    struct ip_address (*read)(const void *) = family == FAMILY_IPV4 ? ip_from_ipv4 : ip_from_ipv6;
    struct ip_address source = read(quoted + dialect->quoted_source);
    *destination = read(quoted + dialect->quoted_destination);
    return ip_equal(&source, &datagram_of(packet)->destination) && ip_family(destination) == family;
}

/* Protocol or port unreachable, or prohibited: not what a change of route may cure. */
static bool is_refusal(const uint8_t *message, enum family family)
{
    uint8_t type = message[0], code = message[1];
    if (family == FAMILY_IPV4)
        return type == 3 && (code == 2 || code == 3 || code == 9 || code == 10 || code == 13);
    return (type == 1 && (code == 1 || code == 4)) || (type == 4 && code == 1);
}

/* RFC 3261 18.4: any kind of "unreachable", or a parameter problem. */
static bool is_failure(const uint8_t *message, enum family family)
{
    uint8_t type = message[0];
    return family == FAMILY_IPV4 ? type == 3 || type == 12 : type == 1 || type == 4;
}

/* It then travels as the answer to our packet would, and so reaches the same worker. */
static bool turn_into_refusal(struct rte_mbuf *packet, enum family family, uint8_t protocol)
{
    enum { QUOTED_PAYLOAD = 8 }; /* TCP's ports and sequence number, or UDP's header */
    size_t start = (size_t)HEADER_SIZE + dialects[family].quoted_size;
    struct datagram *datagram = datagram_of(packet);
    struct ip_address peer;
    if (!read_quote(packet, family, &peer) || packet->data_len < start + QUOTED_PAYLOAD ||
        packet_data(packet)[HEADER_SIZE + (family == FAMILY_IPV4 ? 9 : 6)] != protocol)
        return false;
    packet_pull(packet, start);
    uint32_t ports = read_32(packet_data(packet));
    write_32(packet_data(packet), ports << 16 | ports >> 16);
    datagram->source = peer;
    datagram->protocol = protocol;
    return datagram->is_refusal = true;
}

static enum cause learn_path_mtu(struct stack *stack, struct rte_mbuf *packet, enum family family)
{
    const uint8_t *message = packet_data(packet);
    struct ip_address destination;
    if (!read_quote(packet, family, &destination))
        return CAUSE_ICMP_MALFORMED;

    uint8_t mtu[4];
    write_32(mtu, family == FAMILY_IPV4 ? read_16(message + 6) : read_32(message + 4));
    ip_lower_path_mtu(stack, &destination, read_32(mtu));
    stack_spread_news(stack, STAGE_PATH_MTU, 0, &destination, mtu, sizeof mtu);
    return CAUSE_NONE;
}

bool icmp_input(struct stack *stack, struct rte_mbuf *packet)
{
    if (!icmp_check(stack, packet))
        return false;
    enum family family = ip_family(&datagram_of(packet)->source);
    const struct dialect *dialect = &dialects[family];
    const uint8_t *message = packet_data(packet);
    enum cause cause = CAUSE_NONE;
    if (message[0] == dialect->echo_request &&
        !stack_is_shared(stack, datagram_of(packet)->interface))
        answer_echo(stack, packet, dialect->echo_reply);
    else if (message[0] == dialect->too_big && message[1] == dialect->too_big_code)
        cause = learn_path_mtu(stack, packet, family);
    else if ((is_refusal(message, family) && turn_into_refusal(packet, family, IPPROTO_TCP)) ||
             (is_failure(message, family) && turn_into_refusal(packet, family, IPPROTO_UDP)))
        return true;
    else
        cause = CAUSE_PROTOCOL_UNSUPPORTED;

    if (cause)
        stack_drop(stack, packet, cause);
    else
        rte_pktmbuf_free(packet);
    return false;
}
