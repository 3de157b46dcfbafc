/* IP addresses of both families in one type. IPv4 is held in its IPv4-mapped form. */
#pragma once

#include <endian.h>

#include <imsedge/base/builder.h>

enum family { FAMILY_IPV4, FAMILY_IPV6, FAMILY_COUNT };

struct ip_address {
    uint8_t bytes[16];
};

struct ip_prefix {
    struct ip_address address;
    uint8_t length; /* in bits of the family's own address */
};

struct endpoint {
    struct ip_address address;
    uint16_t port;
};

enum transport_kind { TRANSPORT_UDP, TRANSPORT_TCP, TRANSPORT_TLS, TRANSPORT_COUNT };
/* In lower case, three letters each. */
extern const char *const transport_names[TRANSPORT_COUNT];

/* Whose network a neighbour is in, which says how it is reached. Further numbers are the IBCF's
 * peers. */
enum realm { REALM_CORE, REALM_INSIDE, REALM_FIRST_PEER };

/* Where a request is to go, and how. */
struct destination {
    struct endpoint endpoint;
    uint8_t transport; /* enum transport_kind */
    uint8_t realm;
};

/* An address or endpoint as a C string, returned by value for use in a printf argument. */
struct address_string {
    char string[56];
};

/* In one store: it is soon loaded in wider pieces, and a load from several fresh stores stalls. */
static inline struct ip_address ip_from_ipv4(const void *four_bytes)
{
    struct ip_address address;
    uint32_t own;
    memcpy(&own, four_bytes, sizeof own);
    uint32_t __attribute__((vector_size(16))) words = {0, 0, htobe32(0xffff), own};
    memcpy(address.bytes, &words, sizeof words);
    return address;
}

static inline struct ip_address ip_from_ipv6(const void *sixteen_bytes)
{
    struct ip_address address;
    memcpy(address.bytes, sixteen_bytes, 16);
    return address;
}

/* In memory order. Not memcmp, which GCC leaves to the library wherever it expects few calls. */
static inline uint64_t ip_half(const struct ip_address *address, size_t half)
{
    uint64_t word;
    memcpy(&word, address->bytes + half * sizeof word, sizeof word);
    return word;
}

static inline enum family ip_family(const struct ip_address *address)
{
    uint32_t mark;
    memcpy(&mark, address->bytes + 8, sizeof mark);
    return ip_half(address, 0) | (mark ^ htobe32(0xffff)) ? FAMILY_IPV6 : FAMILY_IPV4;
}

static inline bool ip_equal(const struct ip_address *a, const struct ip_address *b)
{
    return !((ip_half(a, 0) ^ ip_half(b, 0)) | (ip_half(a, 1) ^ ip_half(b, 1)));
}

/* False for the all-zero value, which stands for "none". */
static inline bool ip_is_set(const struct ip_address *address)
{
    return !ip_equal(address, &(struct ip_address){{0}});
}

static inline bool endpoint_equal(const struct endpoint *a, const struct endpoint *b)
{
    return a->port == b->port && ip_equal(&a->address, &b->address);
}

/* 0.0.0.0 or ::. */
static inline bool ip_is_unspecified(const struct ip_address *address)
{
    const struct ip_address zeros = ip_from_ipv4("\0\0\0\0");
    return !ip_is_set(address) || ip_equal(address, &zeros);
}

/* False for unspecified, loopback, multicast and limited broadcast addresses. */
bool ip_is_unicast(const struct ip_address *address);
/* RFC 1918, 6598 and 4193. */
bool ip_is_for_private_use(const struct ip_address *address);
bool ip_prefix_contains(const struct ip_prefix *prefix, const struct ip_address *address);

/* Reads an address; IPv6 may be in brackets. */
bool ip_parse(struct text text, struct ip_address *address);
/* Reads ADDRESS/LENGTH, or a bare address as a prefix of full length. */
bool ip_prefix_parse(struct text text, struct ip_prefix *prefix);
/* Reads ADDRESS or ADDRESS:PORT. */
bool endpoint_parse(struct text text, uint16_t default_port, struct endpoint *endpoint);

void put_address(struct builder *builder, const struct ip_address *address);
/* The host of a URI: IPv6 in brackets. */
void put_host(struct builder *builder, const struct ip_address *address);
void put_endpoint(struct builder *builder, const struct endpoint *endpoint);
struct address_string ip_string(const struct ip_address *address);
struct address_string endpoint_string(const struct endpoint *endpoint);
