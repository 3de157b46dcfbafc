#include "cli/capture.h"

#include <netinet/in.h>
#include <sys/socket.h>

enum { PACKET_SIZE = TRACED_SIZE_LIMIT + 256, LINKTYPE_RAW = 101 };
enum { SECTION_BLOCK = 0x0a0d0d0a, INTERFACE_BLOCK = 1, PACKET_BLOCK = 6, COMMENT_OPTION = 1 };

/* Big-endian, which a pcapng section may choose. */
static void put_integer(struct builder *out, uint64_t value, size_t size)
{
    while (size--)
        put_text(out, (struct text){&(char){(char)(value >> 8 * size)}, 1});
}

static void set_integer(struct builder *out, size_t at, uint64_t value, size_t size)
{
    put_integer(&(struct builder){.data = out->data + at, .capacity = size}, value, size);
}

static void put_padded(struct builder *out, struct text bytes)
{
    put_text(out, bytes);
    put_integer(out, 0, -bytes.length % 4);
}

static struct text bytes_of(const struct ip_address *address)
{
    size_t size = ip_family(address) == FAMILY_IPV4 ? 4 : 16;
    return (struct text){(const char *)address->bytes + 16 - size, size};
}

static bool write_block(struct capture *capture, uint32_t type, const struct builder *body)
{
    char storage[8];
    struct builder frame = BUILDER_OVER(storage);
    put_integer(&frame, type, 4);
    put_integer(&frame, body->length + 12, 4);
    fwrite(storage, 1, 8, capture->file);
    fwrite(body->data, 1, body->length, capture->file);
    fwrite(storage + 4, 1, 4, capture->file);
    return fflush(capture->file) == 0 && !ferror(capture->file);
}

bool capture_start(struct capture *capture)
{
    char storage[16];
    struct builder section = BUILDER_OVER(storage), interface = BUILDER_OVER(storage);
    put_integer(&section, 0x1a2b3c4d, 4);
    put_integer(&section, 0x00010000, 4);
    put_integer(&section, UINT64_MAX, 8);
    if (!write_block(capture, SECTION_BLOCK, &section))
        return false;
    put_integer(&interface, LINKTYPE_RAW << 16, 4);
    put_integer(&interface, UINT16_MAX, 4);
    return write_block(capture, INTERFACE_BLOCK, &interface);
}

static uint32_t add_words(uint32_t sum, struct text bytes)
{
    for (size_t i = 0; i < bytes.length; i++)
        /* NOLINTNEXTLINE(clang-analyzer-core.NullDereference): a builder always has storage */
        sum += (uint32_t)(uint8_t)bytes.data[i] << (i % 2 ? 0 : 8);
    return sum;
}

/* RFC 1071. Of its two forms of zero, UDP needs this one. */
static uint32_t checksum_of(uint32_t sum)
{
    return UINT16_MAX - sum % UINT16_MAX;
}

static void put_ip(struct builder *out, const struct endpoint *from, const struct endpoint *to,
                   unsigned protocol, size_t length)
{
    bool is_ipv4 = ip_family(&from->address) == FAMILY_IPV4;
    if (is_ipv4) {
        put_integer(out, 0x45000000 | (20 + length), 4);
        put_integer(out, 64U << 24 | protocol << 16, 8);
    } else {
        put_integer(out, UINT64_C(6) << 60 | length << 16 | protocol << 8 | 64, 8);
    }
    put_text(out, bytes_of(&from->address));
    put_text(out, bytes_of(&to->address));
    if (is_ipv4)
        set_integer(out, 10, checksum_of(add_words(0, builder_text(out))), 2);
}

static void put_packet(struct builder *out, struct capture *capture,
                       const struct trace_record *record, struct text message)
{
    const struct endpoint *from = record->is_outgoing ? &record->local : &record->remote,
                          *to = record->is_outgoing ? &record->remote : &record->local;
    bool is_udp = record->kind == TRACED_SIP;
    unsigned protocol = is_udp ? IPPROTO_UDP : IPPROTO_TCP;
    size_t length = message.length + (is_udp ? 8 : 20);
    put_ip(out, from, to, protocol, length);
    size_t start = out->length;
    put_integer(out, (uint32_t)from->port << 16 | to->port, 4);
    if (is_udp) {
        put_integer(out, length << 16, 4);
    } else {
        put_integer(out, capture->sequences[record->is_outgoing], 4);
        put_integer(out, capture->sequences[!record->is_outgoing], 4);
        put_integer(out, UINT64_C(0x5018ffff) << 32, 8); /* PSH and ACK, and a whole window */
        capture->sequences[record->is_outgoing] += (uint32_t)message.length;
    }
    put_text(out, message);
    uint32_t sum = add_words(add_words(protocol + (uint32_t)length, bytes_of(&from->address)),
                             bytes_of(&to->address));
    set_integer(out, start + (is_udp ? 6 : 16),
                checksum_of(add_words(sum, text_skip(builder_text(out), start))), 2);
}

bool capture_write(struct capture *capture, const struct trace_record *record, struct text message)
{
    char storage[2][PACKET_SIZE], comment[32];
    struct builder packet = BUILDER_OVER(storage[0]), block = BUILDER_OVER(storage[1]);
    if (record->kind == TRACED_CAUSE)
        return true;
    put_packet(&packet, capture, record, message);
    snprintf(comment, sizeof comment, "%s%s",
             record->kind == TRACED_HTTP ? "HTTP/2" : transport_names[record->transport],
             record->is_in_esp ? " inside ESP" : "");
    put_integer(&block, 0, 4);
    put_integer(&block, record->time, 8);
    put_integer(&block, packet.length, 4);
    put_integer(&block, packet.length, 4);
    put_padded(&block, builder_text(&packet));
    put_integer(&block, COMMENT_OPTION << 16 | strlen(comment), 4);
    put_padded(&block, text_of(comment));
    put_integer(&block, 0, 4);
    return write_block(capture, PACKET_BLOCK, &block);
}

/* HEP version 3. */
enum chunk_type {
    CHUNK_FAMILY = 1,
    CHUNK_PROTOCOL,
    CHUNK_SOURCE_4,
    CHUNK_DESTINATION_4,
    CHUNK_SOURCE_6,
    CHUNK_DESTINATION_6,
    CHUNK_SOURCE_PORT,
    CHUNK_DESTINATION_PORT,
    CHUNK_SECONDS,
    CHUNK_MICROSECONDS,
    CHUNK_CONTENT,
    CHUNK_AGENT,
    CHUNK_PAYLOAD = 15
};

enum { CHUNK_HEAD_SIZE = 6, CONTENT_SIP = 1, USUAL_AGENT = 2001 };

static void put_chunk(struct builder *out, enum chunk_type type, struct text bytes)
{
    put_integer(out, (uint64_t)type << 16 | (CHUNK_HEAD_SIZE + bytes.length), CHUNK_HEAD_SIZE);
    put_text(out, bytes);
}

static void put_number_chunk(struct builder *out, enum chunk_type type, uint64_t value, size_t size)
{
    put_integer(out, (uint64_t)type << 16 | (CHUNK_HEAD_SIZE + size), CHUNK_HEAD_SIZE);
    put_integer(out, value, size);
}

bool hep_send(int socket, const struct trace_record *record, struct text message)
{
    const struct endpoint *from = record->is_outgoing ? &record->local : &record->remote,
                          *to = record->is_outgoing ? &record->remote : &record->local;
    bool is_ipv4 = ip_family(&from->address) == FAMILY_IPV4;
    char storage[PACKET_SIZE];
    struct builder out = BUILDER_OVER(storage);
    if (record->kind != TRACED_SIP)
        return true;
    PUT(&out, "HEP3\0\0");
    put_number_chunk(&out, CHUNK_FAMILY, is_ipv4 ? AF_INET : AF_INET6, 1);
    put_number_chunk(&out, CHUNK_PROTOCOL,
                     record->transport == TRANSPORT_UDP ? IPPROTO_UDP : IPPROTO_TCP, 1);
    put_number_chunk(&out, CHUNK_SOURCE_PORT, from->port, 2);
    put_number_chunk(&out, CHUNK_DESTINATION_PORT, to->port, 2);
    put_number_chunk(&out, CHUNK_SECONDS, record->time / 1000000, 4);
    put_number_chunk(&out, CHUNK_MICROSECONDS, record->time % 1000000, 4);
    put_number_chunk(&out, CHUNK_CONTENT, CONTENT_SIP, 1);
    put_number_chunk(&out, CHUNK_AGENT, USUAL_AGENT, 4);
    put_chunk(&out, is_ipv4 ? CHUNK_SOURCE_4 : CHUNK_SOURCE_6, bytes_of(&from->address));
    put_chunk(&out, is_ipv4 ? CHUNK_DESTINATION_4 : CHUNK_DESTINATION_6, bytes_of(&to->address));
    put_chunk(&out, CHUNK_PAYLOAD, message);
    set_integer(&out, strlen("HEP3"), out.length, 2);
    return send(socket, storage, out.length, 0) >= 0;
}
