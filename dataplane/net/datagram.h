/* A packet on its way through the stack: an mbuf of one segment, whose data is the payload of the
 * last layer that saw it, and whose private area says the rest. Whoever is passed an mbuf owns it,
 * unless the function says otherwise. */
#pragma once

#include <netinet/in.h>

#include <rte_mbuf.h>

#include <imsedge/base/address.h>

/* What the receiver of a hand-over is to do with a packet. */
enum stage {
    STAGE_IP,        /* its IP header is off: reassemble, and go on by protocol */
    STAGE_PAYLOAD,   /* its transport header is off */
    STAGE_STREAM,    /* a message to send on a connection that the receiver owns */
    STAGE_TRANSMIT,  /* a finished frame, for a device that the sender has no queue on */
    STAGE_NEIGHBOUR, /* news: the data is a neighbour_news about `source` */
    STAGE_PATH_MTU,  /* news: the path to `source` has the MTU in the data */
};

struct datagram {
    struct ip_address source;
    struct ip_address destination;
    uint16_t source_port;
    uint16_t destination_port;
    uint8_t interface;
    uint8_t protocol;
    uint8_t stage; /* enum stage */
    uint8_t hop_limit;
    bool checksum_verified; /* by the device, or made needless by ESP */
    bool checksum_pending;  /* on the way out: that of UDP or TCP is left to ip_output */
    bool is_refusal; /* made from ICMP: the start of our own TCP or UDP, with the ends swapped */
    bool is_fragment;
    bool more_fragments;
    uint16_t fragment_offset;
    uint32_t fragment_id;
    uint32_t sa_set; /* that protected it, or 0 */
    /* Of a message that was cut from a connection. */
    uint32_t connection; /* tells apart the connections that have had these ports */
    bool is_tls;
    uint8_t realm;  /* of the peer whose certificate it has shown, or 0 */
    uint16_t fault; /* enum cause: it is only the head of a message that ends the connection */
};

static inline struct datagram *datagram_of(struct rte_mbuf *packet)
{
    return rte_mbuf_to_priv(packet);
}

static inline uint8_t *packet_data(struct rte_mbuf *packet)
{
    return rte_pktmbuf_mtod(packet, uint8_t *);
}

static inline struct text packet_text(struct rte_mbuf *packet)
{
    return (struct text){(const char *)packet_data(packet), packet->data_len};
}

/* Makes `length` bytes at `data`, which lie in the packet's buffer, its data. */
static inline void packet_set(struct rte_mbuf *packet, const uint8_t *data, size_t length)
{
    packet->data_off = (uint16_t)(data - (const uint8_t *)packet->buf_addr);
    packet->pkt_len = packet->data_len = (uint16_t)length;
}

/* Room for a header. Every buffer starts with enough for all of ours together. */
static inline void *packet_push(struct rte_mbuf *packet, size_t size)
{
    packet_set(packet, packet_data(packet) - size, packet->data_len + size);
    return packet_data(packet);
}

static inline void packet_pull(struct rte_mbuf *packet, size_t size)
{
    packet_set(packet, packet_data(packet) + size, packet->data_len - size);
}

/* Wire fields, at any alignment. */
static inline uint16_t read_16(const uint8_t *at)
{
    return (uint16_t)(at[0] << 8 | at[1]);
}

static inline uint32_t read_32(const uint8_t *at)
{
    return (uint32_t)read_16(at) << 16 | read_16(at + 2);
}

static inline void write_16(uint8_t *at, size_t value)
{
    memcpy(at, &(uint16_t){htobe16((uint16_t)value)}, sizeof(uint16_t));
}

static inline void write_32(uint8_t *at, uint32_t value)
{
    write_16(at, value >> 16);
    write_16(at + 2, value);
}
