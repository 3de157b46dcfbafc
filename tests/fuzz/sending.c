/* The parties' frames, with what it takes to get past lengths, checksums and ICVs. */
#include "net/checksum.h"
#include "net/ip.h"
#include "net/udp.h"
#include "testbed.h"

enum { ADDRESSES_SIZE = 2 * RTE_ETHER_ADDR_LEN, ROOM = UINT16_MAX + 256 };

static void put_16(struct builder *out, size_t number)
{
    put_text(out, (struct text){(char[]){(char)(number >> 8), (char)number}, 2});
}

static void put_bytes(struct builder *out, const void *bytes, size_t size)
{
    put_text(out, (struct text){bytes, size});
}

void mend_checksum(const struct party *party, uint8_t protocol, uint8_t *payload, size_t length)
{
    static const uint8_t fields[UINT8_MAX + 1] = {
        [IPPROTO_ICMP] = 2, [IPPROTO_ICMPV6] = 2, [IPPROTO_UDP] = 6, [IPPROTO_TCP] = 16};
    if (!fields[protocol] || length < fields[protocol] + 2U)
        return;
    write_16(payload + fields[protocol], 0);
    uint64_t sum = protocol == IPPROTO_ICMP
                       ? 0
                       : checksum_pseudo_header(&party->address, &party->node, protocol, length);
    checksum_store(payload + fields[protocol], checksum_add(sum, payload, length));
}

static void mend_payload(const struct party *ends, uint8_t protocol, uint8_t *payload,
                         size_t length, unsigned choices)
{
    if (choices & MENDS_LENGTHS && protocol == IPPROTO_UDP && length >= UDP_HEADER_SIZE)
        write_16(payload + 4, length);
    if (choices & MENDS_CHECKSUMS)
        mend_checksum(ends, protocol, payload, length);
}

static void mend_ipv4(uint8_t *header, size_t length, unsigned choices)
{
    size_t size = (size_t)(header[0] & 15) * 4;
    if (size < IPV4_HEADER_SIZE || size > length)
        return;
    struct party ends = {.address = ip_from_ipv4(header + 12), .node = ip_from_ipv4(header + 16)};
    if (choices & MENDS_LENGTHS)
        write_16(header + 2, length);
    if (choices & MENDS_CHECKSUMS) {
        write_16(header + 10, 0);
        checksum_store(header + 10, checksum_add(0, header, size));
    }
    if (!(read_16(header + 6) & (2 * IPV4_MORE_FRAGMENTS - 1)))
        mend_payload(&ends, header[9], header + size, length - size, choices);
}

static void mend_ipv6(uint8_t *header, size_t length, unsigned choices)
{
    struct party ends = {.address = ip_from_ipv6(header + 8), .node = ip_from_ipv6(header + 24)};
    if (choices & MENDS_LENGTHS)
        write_16(header + 4, length - IPV6_HEADER_SIZE);
    mend_payload(&ends, header[6], header + IPV6_HEADER_SIZE, length - IPV6_HEADER_SIZE, choices);
}

void send_frame(struct testbed *bed, struct text frame, unsigned choices)
{
    static char storage[ROOM];
    struct builder out = BUILDER_OVER(storage);
    if (!(choices & HAS_OWN_ADDRESSES))
        put_bytes(&out, (uint8_t[ADDRESSES_SIZE]){2, 0, 0, 0, 0, 1, 2, 0, 0, 0, 0, 2},
                  ADDRESSES_SIZE);
    put_text(&out, frame);
    uint8_t *header = (uint8_t *)storage + RTE_ETHER_HDR_LEN;
    size_t length = out.length - RTE_MIN(out.length, (size_t)RTE_ETHER_HDR_LEN);
    if (read_16(header - 2) == RTE_ETHER_TYPE_IPV4)
        mend_ipv4(header, length, choices);
    else if (read_16(header - 2) == RTE_ETHER_TYPE_IPV6 && length >= IPV6_HEADER_SIZE)
        mend_ipv6(header, length, choices);
    struct text unpadded = copy_of(builder_text(&out), 0);
    sieve(&bed->worker, 0, &unpadded, 1); /* whose verdict is not followed, as nothing is shed */
    copy_free(unpadded);
    device_put(&bed->device, builder_text(&out),
               choices & IS_VERIFIED ? RTE_MBUF_F_RX_L4_CKSUM_GOOD : 0);
    testbed_run(bed);
}

static void put_ipv4(struct builder *out, const struct party *party, struct packet packet,
                     uint32_t id)
{
    put_16(out, 0x4500);
    put_16(out, IPV4_HEADER_SIZE + packet.payload.length);
    put_16(out, id);
    put_16(out, packet.offset / 8U | (packet.has_more ? IPV4_MORE_FRAGMENTS : 0U));
    put_16(out, 0xff00U | packet.protocol);
    put_16(out, 0);
    put_bytes(out, party->address.bytes + 12, 4);
    put_bytes(out, party->node.bytes + 12, 4);
    put_text(out, packet.payload);
}

static void put_ipv6(struct builder *out, const struct party *party, struct packet packet,
                     uint32_t id)
{
    put_bytes(out, "\x60\0\0", 4);
    put_16(out, 0);
    put_16(out, (packet.is_fragment ? IPPROTO_FRAGMENT : packet.protocol) * 0x100U | 0xff);
    put_bytes(out, &party->address, sizeof party->address);
    put_bytes(out, &party->node, sizeof party->node);
    if (packet.is_fragment) {
        put_16(out, (size_t)packet.protocol << 8);
        put_16(out, (size_t)packet.offset | packet.has_more);
        put_bytes(out, &id, sizeof id);
    }
    put_text(out, packet.payload);
}

void send_packet(struct testbed *bed, const struct party *party, struct packet packet)
{
    static char storage[ROOM];
    struct builder out = BUILDER_OVER(storage);
    bool is_ipv4 = ip_family(&party->address) == FAMILY_IPV4;
    put_16(&out, is_ipv4 ? RTE_ETHER_TYPE_IPV4 : RTE_ETHER_TYPE_IPV6);
    (is_ipv4 ? put_ipv4 : put_ipv6)(&out, party, packet, bed->next_id);
    send_frame(bed, builder_text(&out), MENDS_LENGTHS | MENDS_CHECKSUMS);
}

static struct packet in_udp(struct builder *out, size_t from, size_t to, struct text payload)
{
    put_16(out, from);
    put_16(out, to);
    put_16(out, UDP_HEADER_SIZE + payload.length);
    put_16(out, 0);
    put_text(out, payload);
    return (struct packet){.protocol = IPPROTO_UDP, .payload = builder_text(out)};
}

void send_esp(struct testbed *bed, const struct party *party, struct text packet)
{
    static char storage[ROOM];
    send_packet(bed, party,
                party->set.agreement.is_tunnel
                    ? in_udp(&BUILDER_OVER(storage), ESP_NAT_PORT, ESP_NAT_PORT, packet)
                    : (struct packet){.protocol = IPPROTO_ESP, .payload = packet});
}

void send_protected(struct testbed *bed, struct party *party, enum port_role role,
                    struct packet packet)
{
    static char storage[ESP_HEADROOM + ROOM + ESP_TAILROOM];
    struct builder out = {.data = storage + ESP_HEADROOM, .capacity = ROOM};
    bool is_tunnel = party->set.agreement.is_tunnel;
    if (!party->set.agreement.remote.spi[PORT_SERVER] ||
        packet.payload.length > PAYLOAD_LIMIT - 256)
        return;
    if (is_tunnel)
        put_ipv4(&out, party, packet, 0);
    else
        put_text(&out, packet.payload);
    struct esp_job job = {.set = &party->set,
                          .role = role,
                          .protocol = is_tunnel ? IPPROTO_IPIP : packet.protocol,
                          .data = (uint8_t *)out.data,
                          .length = (uint32_t)out.length};
    esp_seal(&bed->worker.engine, &job, 1);
    if (!job.cause)
        send_esp(bed, party, (struct text){(const char *)job.data, job.length});
}

void send_udp(struct testbed *bed, struct party *party, bool is_protected, struct text payload)
{
    static char storage[ROOM];
    struct builder out = BUILDER_OVER(storage);
    if (is_protected)
        send_protected(bed, party, PORT_CLIENT,
                       in_udp(&out, party->set.agreement.local.port[PORT_CLIENT],
                              esp_remote_port(&party->set, PORT_CLIENT), payload));
    else
        send_packet(bed, party, in_udp(&out, SIP_DEFAULT_PORT, SIP_DEFAULT_PORT, payload));
}
