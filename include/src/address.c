#include <imsedge/address.h>

#include <arpa/inet.h>

const char *const transport_names[TRANSPORT_COUNT] = {"udp", "tcp", "tls"};

bool ip_is_unicast(const struct ip_address *address)
{
    if (ip_family(address) == FAMILY_IPV4) {
        uint8_t first = address->bytes[12];
        return first != 0 && first != 127 && first < 224;
    }
    return address->bytes[0] != 0xff && address->bytes[0] != 0;
}

bool ip_prefix_contains(const struct ip_prefix *prefix, const struct ip_address *address)
{
    enum family family = ip_family(address);
    if (ip_family(&prefix->address) != family)
        return false;
    unsigned bits = prefix->length + (family == FAMILY_IPV4 ? 96U : 0U);
    for (unsigned word = 0; word<2; word++, bits = bits> 64 ? bits - 64 : 0) {
        uint64_t ours, theirs;
        memcpy(&ours, prefix->address.bytes + (size_t)8 * word, 8);
        memcpy(&theirs, address->bytes + (size_t)8 * word, 8);
        if (bits && be64toh(ours ^ theirs) >> (bits >= 64 ? 0 : 64 - bits))
            return false;
    }
    return true;
}

/* On the path of every request, where inet_pton would first need a copy with a NUL. */
static bool parse_ipv4(struct text text, struct ip_address *address)
{
    uint8_t bytes[4];
    size_t at = 0;
    for (size_t part = 0; part < 4; part++) {
        if (part && (at == text.length || text.data[at++] != '.'))
            return false;
        size_t start = at;
        unsigned value = 0;
        while (at < text.length && at - start < 3 && ascii_is_digit(text.data[at]))
            value = value * 10 + (unsigned)(text.data[at++] - '0');
        if (at == start || value > 255)
            return false;
        bytes[part] = (uint8_t)value;
    }
    if (at != text.length)
        return false;
    *address = ip_from_ipv4(bytes);
    return true;
}

bool ip_parse(struct text text, struct ip_address *address)
{
    if (parse_ipv4(text, address))
        return true;
    if (text.length > 2 && text.data[0] == '[' && text.data[text.length - 1] == ']')
        text = (struct text){text.data + 1, text.length - 2};
    char string[INET6_ADDRSTRLEN];
    if (!text.length || text.length >= sizeof string || memchr(text.data, 0, text.length))
        return false;
    memcpy(string, text.data, text.length);
    string[text.length] = 0;
    return inet_pton(AF_INET6, string, address->bytes) == 1;
}

bool ip_prefix_parse(struct text text, struct ip_prefix *prefix)
{
    struct text rest = text;
    struct text address = text_split(&rest, '/');
    if (!ip_parse(address, &prefix->address))
        return false;
    uint32_t length = ip_family(&prefix->address) == FAMILY_IPV4 ? 32 : 128;
    if (address.length < text.length && !text_to_number(rest, length, &length))
        return false;
    prefix->length = (uint8_t)length;
    return true;
}

void put_address(struct builder *builder, const struct ip_address *address)
{
    if (ip_family(address) == FAMILY_IPV6) {
        char string[INET6_ADDRSTRLEN];
        put_string(builder, inet_ntop(AF_INET6, address->bytes, string, sizeof string));
        return;
    }
    for (size_t i = 12; i < 16; i++) {
        put_number(builder, address->bytes[i]);
        if (i < 15)
            PUT(builder, ".");
    }
}

void put_host(struct builder *builder, const struct ip_address *address)
{
    bool bracketed = ip_family(address) == FAMILY_IPV6;
    if (bracketed)
        PUT(builder, "[");
    put_address(builder, address);
    if (bracketed)
        PUT(builder, "]");
}

void put_endpoint(struct builder *builder, const struct endpoint *endpoint)
{
    put_host(builder, &endpoint->address);
    PUT(builder, ":");
    put_number(builder, endpoint->port);
}

struct address_string ip_string(const struct ip_address *address)
{
    struct address_string result = {{0}};
    put_address(&BUILDER_OVER(result.string), address);
    return result;
}

struct address_string endpoint_string(const struct endpoint *endpoint)
{
    struct address_string result = {{0}};
    put_endpoint(&BUILDER_OVER(result.string), endpoint);
    return result;
}

bool endpoint_parse(struct text text, uint16_t default_port, struct endpoint *endpoint)
{
    const char *colon = memrchr(text.data, ':', text.length);
    uint32_t port = default_port;
    bool good = ip_parse(text, &endpoint->address) ||
                (colon && ip_parse(text_between(text.data, colon), &endpoint->address) &&
                 text_to_number(text_between(colon + 1, text_end(text)), UINT16_MAX, &port));
    endpoint->port = (uint16_t)port;
    return good && port;
}
