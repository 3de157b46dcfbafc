/* What holds for every frame and message from the node, however strange its input has been. */
#include <stdio.h>
#include <stdlib.h>

#include "net/checksum.h"
#include "net/ip.h"
#include "net/udp.h"
#include "sip/authentication.h"
#include "sip/security.h"
#include "sip/stun.h"
#include "testbed.h"

struct heard {
    struct ip_address source;
    struct ip_address destination;
    uint32_t id;
    struct packet packet;
};

static const uint8_t *bytes_of(struct text text)
{
    return (const uint8_t *)text.data;
}

/* The party's SAs are the node's, seen from the other end. */
static void learn_set(struct testbed *bed, struct party *party, const struct sip_message *message)
{
    struct sip_values values = sip_values_of(message, HEADER_SECURITY_SERVER);
    struct sip_offer offer;
    for (struct text value; sip_values_next(&values, &value);) {
        const struct sa_slot *slot = sip_offer_parse(value, &offer) == OFFER_IPSEC
                                         ? sa_find(&bed->worker.flows, offer.party.spi[PORT_SERVER])
                                         : NULL;
        if (!slot)
            continue;
        party->set = (struct esp_set){
            .agreement = slot->set.agreement, .limit = UINT32_MAX, .keys = slot->set.keys};
        if (slot->set.keys.table)
            party->set.keys.table =
                memcpy(&party->table, slot->set.keys.table, sizeof party->table);
        party->set.agreement.local = slot->set.agreement.remote;
        party->set.agreement.remote = slot->set.agreement.local;
    }
}

/* We pass on without reading them: a Via that the core has changed, and the To of a failure in its
 * ACK. A refusal gives back the headers that it is about. */
static bool may_be_malformed(const struct sip_message *message, enum cause cause)
{
    if (message->is_request)
        return cause == CAUSE_BAD_TO && message->method == METHOD_ACK;
    return cause == CAUSE_BAD_VIA ||
           memmem(message->text.data, message->text.length, "Warning: 399 imsedge", 20);
}

static void check_secrets(const struct party *party, const struct sip_message *message)
{
    struct sip_auth auth;
    if (party->interface == 0) {
        REQUIRE(!sip_has(message, HEADER_P_CHARGING_VECTOR));
        SIP_FOR_EACH_HEADER (header, message, HEADER_WWW_AUTHENTICATE)
            if (message->method == METHOD_REGISTER &&
                sip_auth_parse(sip_header_value(message, header), &auth))
                REQUIRE(!sip_auth_value(&auth, TEXT("ck")).length &&
                        !sip_auth_value(&auth, TEXT("ik")).length);
    }
    if (party->name == AGENT_CARRIER)
        REQUIRE(!(message->head.present & (HEADERS(P_CHARGING_VECTOR) | HEADERS(P_SERVED_USER) |
                                           HEADERS(P_ACCESS_NETWORK_INFO))));
    if (party->name != AGENT_CORE)
        REQUIRE(!sip_has(message, HEADER_P_CHARGING_FUNCTION_ADDRESSES));
}

static void hear_message(struct testbed *bed, struct party *party, struct text payload,
                         bool is_whole)
{
    struct sip_message message;
    struct text text = copy_of(payload, SIP_PADDING);
    enum cause cause = sip_parse(best_scanner(), text, &message);
    if (getenv("FUZZ_SHOW"))
        printf("==== to party %d\n%.*s\n", party->name, TEXT_ARGUMENTS(text));
    if (cause) {
        REQUIRE(!is_whole || may_be_malformed(&message, cause));
        copy_free(text);
        return;
    }
    REQUIRE(!is_whole || message.text.length == text.length);
    check_secrets(party, &message);
    learn_set(bed, party, &message);
    bed->outcome += fingerprint_mix(party->name + 1, message.status * 256U + message.method);
    memmove(party->messages + 1, party->messages, RECALLED_MESSAGES * sizeof text);
    copy_free(party->messages[RECALLED_MESSAGES]);
    party->messages[0] = text;
    party->message_count++;
}

static void hear_segment(struct testbed *bed, struct party *party, struct text bytes)
{
    struct tcp_segment segment;
    if (!read_16(bytes_of(bytes))) /* the reset of a segment to port 0 */
        return;
    REQUIRE(tcp_segment_read(bytes, &segment));
    bool is_dialled = segment.destination_port == SIP_DEFAULT_PORT ||
                      segment.destination_port == party->set.agreement.local.port[PORT_SERVER];
    if (!(segment.flags & TCP_RST))
        party->conversations[is_dialled] = (struct conversation){
            segment.source_port, segment.destination_port,
            segment.sequence + tcp_segment_length(&segment), segment.acknowledgement};
    if (party->stream)
        put_text(party->stream, segment.payload);
    else if (segment.payload.length)
        hear_message(bed, party, segment.payload, false);
}

static void hear_transport(struct testbed *bed, struct party *party, struct packet packet)
{
    if (packet.protocol == IPPROTO_TCP) {
        hear_segment(bed, party, packet.payload);
    } else if (packet.protocol == IPPROTO_UDP) {
        struct text payload = text_skip(packet.payload, UDP_HEADER_SIZE);
        REQUIRE(read_16(bytes_of(packet.payload) + 4) == packet.payload.length);
        if (!stun_is_message(payload) && text_trim(payload).length)
            hear_message(bed, party, payload, true);
    }
}

/* Only the party's latest set is known. */
static void hear_esp(struct testbed *bed, struct party *party, struct text packet)
{
    const struct sa_party *own = &party->set.agreement.local;
    struct esp_job job = {.set = &party->set,
                          .role = read_32(bytes_of(packet)) == own->spi[PORT_SERVER],
                          .data = (uint8_t *)packet.data,
                          .length = (uint32_t)packet.length};
    esp_open(&bed->worker.engine, &job, 1);
    if (job.cause)
        return;
    struct packet inner = {job.protocol, .payload = {(const char *)job.data, job.length}};
    if (inner.protocol == IPPROTO_IPIP)
        inner = (struct packet){job.data[9], .payload = text_skip(inner.payload, IPV4_HEADER_SIZE)};
    hear_transport(bed, party, inner);
}

static void hear_datagram(struct testbed *bed, const struct heard *heard)
{
    struct packet packet = heard->packet;
    const uint8_t *bytes = bytes_of(packet.payload);
    bool is_tunnel = packet.protocol == IPPROTO_UDP && read_16(bytes) == ESP_NAT_PORT;
    uint64_t sum = packet.protocol == IPPROTO_ICMP
                       ? 0
                       : checksum_pseudo_header(&heard->source, &heard->destination,
                                                packet.protocol, packet.payload.length);
    if (packet.protocol != IPPROTO_ESP && packet.protocol != IPPROTO_HOPOPTS && !is_tunnel)
        REQUIRE(checksum_is_right(checksum_add(sum, bytes, packet.payload.length)));
    for (struct party *party = bed->parties; party < bed->parties + AGENT_COUNT; party++) {
        if (!ip_equal(&party->address, &heard->destination) ||
            !ip_equal(&party->node, &heard->source))
            continue;
        if (is_tunnel || packet.protocol == IPPROTO_ESP)
            hear_esp(bed, party, text_skip(packet.payload, is_tunnel ? UDP_HEADER_SIZE : 0));
        else
            hear_transport(bed, party, packet);
    }
}

/* Fragments leave in order, though some may be lost while they wait for a neighbour. */
static void hear_packet(struct testbed *bed, struct heard heard)
{
    struct builder *datagram = &bed->datagram;
    if (!heard.packet.offset)
        datagram->length = 0;
    else if (heard.packet.offset != datagram->length || heard.id != bed->datagram_id)
        return;
    bed->datagram_id = heard.id;
    put_text(datagram, heard.packet.payload);
    heard.packet.payload = builder_text(datagram);
    if (!heard.packet.has_more)
        hear_datagram(bed, &heard);
}

static struct heard read_ipv4(struct text text)
{
    const uint8_t *header = bytes_of(text);
    REQUIRE(header[0] == 0x45 && read_16(header + 2) == text.length);
    REQUIRE(checksum_is_right(checksum_add(0, header, IPV4_HEADER_SIZE)));
    return (struct heard){ip_from_ipv4(header + 12), ip_from_ipv4(header + 16), read_16(header + 4),
                          .packet = {header[9], text_skip(text, IPV4_HEADER_SIZE),
                                     .has_more = read_16(header + 6) & IPV4_MORE_FRAGMENTS,
                                     .offset = (uint16_t)(read_16(header + 6) << 3)}};
}

static struct heard read_ipv6(struct text text)
{
    const uint8_t *header = bytes_of(text), *next = header + IPV6_HEADER_SIZE;
    struct heard heard = {ip_from_ipv6(header + 8), ip_from_ipv6(header + 24),
                          .packet = {header[6], .payload = text_skip(text, IPV6_HEADER_SIZE)}};
    REQUIRE(header[0] == 0x60 && read_16(header + 4) == heard.packet.payload.length);
    if (header[6] == IPPROTO_FRAGMENT) {
        heard.id = read_32(next + 4);
        heard.packet =
            (struct packet){next[0], text_skip(heard.packet.payload, IPV6_FRAGMENT_HEADER_SIZE),
                            .has_more = next[3] & 1, .offset = read_16(next + 2) & 0xfff8};
    }
    return heard;
}

void hear_frame(struct testbed *bed, struct rte_mbuf *frame)
{
    uint16_t type = read_16(packet_data(frame) + RTE_ETHER_HDR_LEN - 2);
    struct text packet = text_skip(packet_text(frame), RTE_ETHER_HDR_LEN);
    REQUIRE(packet.length <= bed->device.network.ports[0].mtu && !frame->next);
    if (type != RTE_ETHER_TYPE_ARP)
        hear_packet(bed, type == RTE_ETHER_TYPE_IPV4 ? read_ipv4(packet) : read_ipv6(packet));
    rte_pktmbuf_free(frame);
}
