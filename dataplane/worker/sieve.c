/* Triage for ESP while its frames still lie in the device's memory, where a copy would cost more
 * than all the rest of a drop. It reads only the usual headers, and checks none: what it does not
 * drop goes the ordinary way. */
#include "worker/glimpse.h"

#include "net/ip.h"
#include "net/udp.h"

/* What the headers say. A frame that is not understood has no protocol. */
struct outline {
    struct ip_address source;
    struct text payload;
    uint32_t fragment_id;
    uint8_t protocol;
    bool is_first; /* or whole */
    bool is_last;  /* likewise */
};

static void outline_ipv4(struct text packet, struct outline *outline)
{
    const uint8_t *header = (const uint8_t *)packet.data;
    uint16_t fragment = read_16(header + 6);
    if (header[0] == (4 << 4 | IPV4_HEADER_SIZE / 4))
        *outline = (struct outline){.source = ip_from_ipv4(header + 12),
                                    .payload = text_skip(packet, IPV4_HEADER_SIZE),
                                    .fragment_id = read_16(header + 4),
                                    .protocol = header[9],
                                    .is_first = !(fragment & (IPV4_MORE_FRAGMENTS - 1)),
                                    .is_last = !(fragment & IPV4_MORE_FRAGMENTS)};
}

static void outline_ipv6(struct text packet, struct outline *outline)
{
    const uint8_t *header = (const uint8_t *)packet.data, *next = header + IPV6_HEADER_SIZE;
    *outline = (struct outline){.source = ip_from_ipv6(header + 8),
                                .payload = text_skip(packet, IPV6_HEADER_SIZE),
                                .protocol = header[6],
                                .is_first = true,
                                .is_last = true};
    if (outline->protocol != IPPROTO_FRAGMENT)
        return;
    outline->payload = text_skip(outline->payload, IPV6_FRAGMENT_HEADER_SIZE);
    outline->fragment_id = read_32(next + 4);
    outline->protocol = next[0];
    outline->is_first = !(read_16(next + 2) & 0xfff8);
    outline->is_last = !(next[3] & 1);
}

static void outline_frame(struct text frame, struct outline *outline)
{
    size_t start = RTE_ETHER_HDR_LEN;
    outline->protocol = 0;
    if (frame.length < start + RTE_VLAN_HLEN + IPV4_HEADER_SIZE)
        return;
    if (read_16((const uint8_t *)frame.data + start - 2) == RTE_ETHER_TYPE_VLAN)
        start += RTE_VLAN_HLEN;
    uint16_t type = read_16((const uint8_t *)frame.data + start - 2);
    struct text packet = text_skip(frame, start);
    if (type == RTE_ETHER_TYPE_IPV4)
        outline_ipv4(packet, outline);
    else if (type == RTE_ETHER_TYPE_IPV6 &&
             packet.length >= IPV6_HEADER_SIZE + IPV6_FRAGMENT_HEADER_SIZE)
        outline_ipv6(packet, outline);
}

/* From its SPI on; empty for any other packet, or a later fragment. */
static struct text esp_of(const struct outline *outline)
{
    if (!outline->protocol || !outline->is_first)
        return TEXT("");
    if (outline->protocol == IPPROTO_ESP)
        return outline->payload;
    bool is_encapsulated = outline->protocol == IPPROTO_UDP &&
                           outline->payload.length >= UDP_HEADER_SIZE &&
                           read_16((const uint8_t *)outline->payload.data + 2) == ESP_NAT_PORT;
    return is_encapsulated ? text_skip(outline->payload, UDP_HEADER_SIZE) : TEXT("");
}

static bool is_end_of(const struct outline *first, const struct outline *other)
{
    return other->protocol == first->protocol && !other->is_first && other->is_last &&
           other->fragment_id == first->fragment_id && ip_equal(&other->source, &first->source);
}

uint64_t sieve(struct worker *worker, unsigned port, const struct text *frames, unsigned count)
{
    struct outline outlines[BURST];
    struct suspects suspects;
    suspects.count = 0;
    for (unsigned i = 0; i < count; i++) {
        outline_frame(frames[i], &outlines[i]);
        glimpse_add(worker, &suspects, i, esp_of(&outlines[i]));
    }
    struct shedding shedding = glimpse_judge(worker, &suspects);
    uint64_t unwanted = shedding.calls | shedding.rests;
    for (uint64_t left = unwanted; left; left &= left - 1) {
        unsigned position = (unsigned)__builtin_ctzll(left);
        const struct outline *outline = &outlines[position];
        if (shedding.calls >> position & 1)
            admission_drop(&worker->proxy, &outline->source, NULL);
        if (outline->is_last)
            continue;
        if (position + 1 < count && is_end_of(outline, outline + 1))
            unwanted |= UINT64_C(1) << (position + 1);
        else
            triage_expect_rest(worker, port, &outline->source, outline->fragment_id);
    }
    return unwanted;
}
