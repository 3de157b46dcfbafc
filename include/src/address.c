#include <imsedge/base/address.h>

#include <arpa/inet.h>
#ifdef __SSSE3__
#include <tmmintrin.h>
#endif

const char *const transport_names[TRANSPORT_COUNT] = {"udp", "tcp", "tls"};

bool ip_is_for_private_use(const struct ip_address *address)
{
    const uint8_t *bytes = address->bytes + sizeof address->bytes - 4;
    if (ip_family(address) == FAMILY_IPV6)
        return (address->bytes[0] & 0xfe) == 0xfc;
    return bytes[0] == 10 || (bytes[0] == 172 && bytes[1] >> 4 == 1) ||
           (bytes[0] == 192 && bytes[1] == 168) || (bytes[0] == 100 && bytes[1] >> 6 == 1);
}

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
    uint64_t high = be64toh(ip_half(&prefix->address, 0) ^ ip_half(address, 0));
    uint64_t low = be64toh(ip_half(&prefix->address, 1) ^ ip_half(address, 1));
    if (ip_family(&prefix->address) == FAMILY_IPV4)
        return !(high | low >> (32 - prefix->length));
    int shared = high ? __builtin_clzll(high) : low ? 64 + __builtin_clzll(low) : 128;
    return shared >= prefix->length && ip_family(address) == FAMILY_IPV6;
}

/* One to three digits. */
static inline const char *scan_octet(const char *at, const char *end, uint32_t *so_far)
{
    unsigned value, digit;
    if (at == end || (value = (uint8_t)*at++ - (unsigned)'0') > 9)
        return NULL;
    for (int more = 0; more < 2 && at < end && (digit = (uint8_t)*at - (unsigned)'0') <= 9;
         more++, at++)
        value = value * 10 + digit;
    *so_far = *so_far << 8 | value;
    return value <= UINT8_MAX ? at : NULL;
}

/* On the path of every request, where inet_pton would first need a copy with a NUL. */
static bool parse_ipv4(struct text text, struct ip_address *address)
{
    const char *at = text.data, *end = text_end(text);
    uint32_t value = 0;
    for (int dots = 0; dots < 3; dots++)
        if (!(at = scan_octet(at, end, &value)) || at == end || *at++ != '.')
            return false;
    if (scan_octet(at, end, &value) != end)
        return false;
    *address = ip_from_ipv4(&(uint32_t){htobe32(value)});
    return true;
}

#ifdef __SSSE3__
/* The same for 9 to 15 bytes, with each number's digits shuffled into a lane of their own. */
static bool parse_ipv4_at_once(struct text text, struct ip_address *address)
{
    uint64_t low, high;
    memcpy(&low, text.data, sizeof low);
    memcpy(&high, text_end(text) - sizeof high, sizeof high);
    high >>= 8 * (16 - text.length);
    __m128i bytes = _mm_set_epi64x((long long)high, (long long)low);
    __m128i values = _mm_sub_epi8(bytes, _mm_set1_epi8('0'));
    __m128i are_digits = _mm_cmpeq_epi8(_mm_min_epu8(values, _mm_set1_epi8(9)), values);
    unsigned dots = (unsigned)_mm_movemask_epi8(_mm_cmpeq_epi8(bytes, _mm_set1_epi8('.')));
    unsigned digits = (unsigned)_mm_movemask_epi8(are_digits), past = 1U << text.length;
    unsigned ends = dots | past, pairs = digits & digits >> 1;
    bool has_empty_number = ends & (ends << 1 | 1), has_long_number = pairs & pairs >> 2;
    if ((dots | digits) != past - 1 || __builtin_popcount(dots) != 3 || has_empty_number ||
        has_long_number)
        return false;

    uint32_t places = 0; /* of the four ends, a byte each */
    for (unsigned i = 0; i < 4; i++, ends &= ends - 1)
        places |= (uint32_t)__builtin_ctz(ends) << 8 * i;
    const __m128i spread = _mm_setr_epi8(0, 0, 0, 0, 1, 1, 1, 1, 2, 2, 2, 2, 3, 3, 3, 3);
    __m128i own_end = _mm_shuffle_epi8(_mm_cvtsi32_si128((int)places), spread);
    __m128i start = _mm_shuffle_epi8(_mm_cvtsi32_si128((int)((places + 0x01010101) << 8)), spread);
    __m128i wanted = _mm_sub_epi8(own_end, _mm_set1_epi32(0x01020304));
    __m128i lanes = _mm_shuffle_epi8(values, _mm_or_si128(wanted, _mm_cmpgt_epi8(start, wanted)));
    __m128i numbers =
        _mm_madd_epi16(_mm_maddubs_epi16(lanes, _mm_set1_epi32(0x010a6400)), _mm_set1_epi16(1));
    if (_mm_movemask_epi8(_mm_cmpgt_epi32(numbers, _mm_set1_epi32(UINT8_MAX))))
        return false;
    int octets = _mm_cvtsi128_si32(_mm_shuffle_epi8(numbers, _mm_set1_epi32(0x0c080400)));
    *address = ip_from_ipv4(&octets);
    return true;
}
#endif

__attribute__((noinline)) static bool parse_ipv6(struct text text, struct ip_address *address)
{
    if (text.length > 2 && text.data[0] == '[' && text.data[text.length - 1] == ']')
        text = (struct text){text.data + 1, text.length - 2};
    char string[INET6_ADDRSTRLEN];
    if (text.length >= sizeof string || memchr(text.data, 0, text.length))
        return false;
    memcpy(string, text.data, text.length);
    string[text.length] = 0;
    return inet_pton(AF_INET6, string, address->bytes) == 1;
}

__attribute__((noinline)) bool ip_parse(struct text text, struct ip_address *address)
{
#ifdef __SSSE3__
    if (text.length > 8 && text.length < 16 && parse_ipv4_at_once(text, address))
        return true;
#endif
    return text.length && (parse_ipv4(text, address) ||
                           (memchr(text.data, ':', text.length) && parse_ipv6(text, address)));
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
    size_t length = strlen("0.0.0.0");
    for (size_t i = 12; i < 16; i++)
        length += (size_t)(address->bytes[i] >= 10) + (address->bytes[i] >= 100);
    char *at = builder_claim(builder, length);
    for (size_t i = 12; at && i < 16; i++) {
        size_t octet = address->bytes[i];
        if (i > 12)
            *at++ = '.';
        if (octet >= 100)
            *at++ = octet >= 200 ? '2' : '1';
        if (octet >= 10)
            at = mempcpy(at, &digit_pairs[octet % 100 * 2], 2);
        else
            *at++ = (char)('0' + octet);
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
