#include "sip/stun.h"

enum { HEADER_SIZE = 20, COOKIE = 4 };
enum { BINDING_REQUEST = 0x0001, BINDING_SUCCESS = 0x0101, BINDING_ERROR = 0x0111 };
enum {
    ERROR_CODE = 0x0009,
    UNKNOWN_ATTRIBUTES = 0x000a,
    XOR_MAPPED_ADDRESS = 0x0020,
    FIRST_OPTIONAL = 0x8000
};

static size_t number_at(struct text text, size_t at)
{
    return (size_t)(uint8_t)text.data[at] << 8 | (uint8_t)text.data[at + 1];
}

static void put_numbers(struct builder *out, size_t first, size_t second)
{
    const char bytes[] = {(char)(first >> 8), (char)first, (char)(second >> 8), (char)second};
    put_text(out, (struct text){bytes, sizeof bytes});
}

bool stun_is_message(struct text datagram)
{
    return datagram.length >= HEADER_SIZE && (uint8_t)datagram.data[0] < 0x40 &&
           memcmp(datagram.data + COOKIE, "\x21\x12\xa4\x42", 4) == 0;
}

static void put_header(struct builder *out, struct text request, size_t type, size_t length)
{
    put_numbers(out, type, length);
    put_text(out, (struct text){request.data + COOKIE, HEADER_SIZE - COOKIE});
}

/* RFC 5389 15.2. The mask is the cookie and the transaction's id. */
static void put_success(struct builder *out, struct text request, const struct endpoint *source)
{
    bool is_ipv4 = ip_family(&source->address) == FAMILY_IPV4;
    size_t size = is_ipv4 ? 4 : 16;
    put_header(out, request, BINDING_SUCCESS, 8 + size);
    put_numbers(out, XOR_MAPPED_ADDRESS, 4 + size);
    put_numbers(out, is_ipv4 ? 1 : 2, source->port ^ number_at(request, COOKIE));
    char *address = builder_claim(out, size);
    for (size_t i = 0; address && i < size; i++)
        address[i] = (char)(source->address.bytes[16 - size + i] ^ request.data[COOKIE + i]);
}

/* RFC 5389 7.3.1: 420, naming the first attribute that we would have had to understand. */
static void put_unknown(struct builder *out, struct text request, size_t attribute)
{
    put_header(out, request, BINDING_ERROR, 16);
    put_numbers(out, ERROR_CODE, 4);
    put_numbers(out, 0, 4 << 8 | 20);
    put_numbers(out, UNKNOWN_ATTRIBUTES, 2);
    put_numbers(out, attribute, 0);
}

/* Those of RFC 5389 18.2. A keep-alive needs no credentials, so they are passed over. */
static bool is_known(size_t type)
{
    return type == 0x01 || type == 0x06 || (type >= 0x08 && type <= 0x0a) || type == 0x14 ||
           type == 0x15 || type == XOR_MAPPED_ADDRESS || type >= FIRST_OPTIONAL;
}

bool stun_put_answer(struct builder *out, struct text request, const struct endpoint *source)
{
    if (number_at(request, 0) != BINDING_REQUEST ||
        number_at(request, 2) != request.length - HEADER_SIZE)
        return false;
    size_t at = HEADER_SIZE, unknown = 0;
    for (; at + 4 <= request.length; at += 4 + (number_at(request, at + 2) + 3) / 4 * 4)
        if (!unknown && !is_known(number_at(request, at)))
            unknown = at;
    if (at != request.length)
        return false;
    if (unknown)
        put_unknown(out, request, number_at(request, unknown));
    else
        put_success(out, request, source);
    return true;
}
