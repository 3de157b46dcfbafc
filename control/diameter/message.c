#include "diameter/message.h"

#include <arpa/inet.h>

enum { VERSION = 1, AVP_HAS_VENDOR = 0x80, AVP_IS_MANDATORY = 0x40, LOW_BYTES = 0xffffff };

enum { ADDRESS_IPV4 = 1, ADDRESS_IPV6 = 2 };

static uint32_t word_at(const char *bytes)
{
    uint32_t word;
    memcpy(&word, bytes, sizeof word);
    return ntohl(word);
}

static void set_word(char *bytes, uint32_t word)
{
    word = htonl(word);
    memcpy(bytes, &word, sizeof word);
}

static void put_word(struct builder *out, uint32_t word)
{
    char *bytes = builder_claim(out, sizeof word);
    if (bytes)
        set_word(bytes, word);
}

bool diameter_read_header(const char *bytes, struct diameter_header *header)
{
    *header = (struct diameter_header){
        word_at(bytes) & LOW_BYTES, (uint8_t)bytes[4],   word_at(bytes + 4) & LOW_BYTES,
        word_at(bytes + 8),         word_at(bytes + 12), word_at(bytes + 16)};
    return bytes[0] == VERSION && header->length >= DIAMETER_HEADER_SIZE;
}

static enum avp_name name_of(uint32_t code, uint32_t vendor)
{
    if (code > LOW_BYTES)
        return AVP_UNKNOWN;
    if (vendor == VENDOR_3GPP)
        return OF_3GPP + code;
    return vendor ? AVP_UNKNOWN : code;
}

/* The last of a group may lack its padding. */
bool avp_next(struct avps *avps, struct avp *avp)
{
    struct text rest = avps->rest;
    if (!rest.length)
        return false;
    size_t length = rest.length >= 8 ? word_at(rest.data + 4) & LOW_BYTES : 0;
    size_t header = length && rest.data[4] & AVP_HAS_VENDOR ? 12 : 8;
    if (length < header || length > rest.length) {
        *avps->is_malformed = true;
        return false;
    }
    uint32_t code = word_at(rest.data), vendor = header == 12 ? word_at(rest.data + 8) : 0;
    avp->name = name_of(code, vendor);
    avp->data = text_between(rest.data + header, rest.data + length);
    length += -length % 4;
    avps->rest = text_skip(rest, length < rest.length ? length : rest.length);
    return true;
}

uint32_t avp_number(const struct avps *avps, const struct avp *avp)
{
    if (avp->data.length == sizeof(uint32_t))
        return word_at(avp->data.data);
    *avps->is_malformed = true;
    return 0;
}

struct ip_address avp_address(const struct avps *avps, const struct avp *avp)
{
    const char *data = avp->data.data;
    int family = avp->data.length >= 2 && !data[0] ? data[1] : 0;
    if (family == ADDRESS_IPV4 && avp->data.length == 2 + 4)
        return ip_from_ipv4(data + 2);
    if (family == ADDRESS_IPV6 && avp->data.length == 2 + 16)
        return ip_from_ipv6(data + 2);
    *avps->is_malformed |= family == ADDRESS_IPV4 || family == ADDRESS_IPV6;
    return (struct ip_address){{0}};
}

struct text avp_find(struct avps avps, enum avp_name name)
{
    for (struct avp avp; avp_next(&avps, &avp);)
        if (avp.name == name)
            return avp.data;
    return TEXT("");
}

size_t diameter_start(struct builder *out, struct diameter_header header)
{
    size_t start = out->length;
    put_word(out, 0);
    put_word(out, (uint32_t)header.flags << 24 | header.command);
    put_word(out, header.application);
    put_word(out, header.hop_by_hop);
    put_word(out, header.end_to_end);
    return start;
}

void diameter_end(struct builder *out, size_t start)
{
    if (!out->overflowed)
        set_word(out->data + start, VERSION << 24 | (uint32_t)(out->length - start));
}

/* A server must refuse a mandatory AVP that it does not know, so those of later releases are not.
 */
static bool is_mandatory(enum avp_name name)
{
    return name != AVP_PRODUCT_NAME && name < AVP_MPS_IDENTIFIER;
}

size_t avp_start(struct builder *out, enum avp_name name)
{
    size_t start = out->length;
    uint32_t flags =
        (name >= (int)OF_3GPP ? AVP_HAS_VENDOR : 0U) | (is_mandatory(name) ? AVP_IS_MANDATORY : 0U);
    put_word(out, name & LOW_BYTES);
    put_word(out, flags << 24);
    if (flags & AVP_HAS_VENDOR)
        put_word(out, name >= (int)OF_ETSI ? VENDOR_ETSI : VENDOR_3GPP);
    return start;
}

void avp_end(struct builder *out, size_t start)
{
    size_t length = out->length - start;
    if (out->overflowed)
        return;
    set_word(out->data + start + 4, word_at(out->data + start + 4) | (uint32_t)length);
    for (; length % 4; length++)
        put_text(out, (struct text){"", 1});
}

void avp_put(struct builder *out, enum avp_name name, struct text data)
{
    size_t start = avp_start(out, name);
    put_text(out, data);
    avp_end(out, start);
}

void avp_put_number(struct builder *out, enum avp_name name, uint32_t number)
{
    size_t start = avp_start(out, name);
    put_word(out, number);
    avp_end(out, start);
}

void avp_put_address(struct builder *out, enum avp_name name, const struct ip_address *address)
{
    bool is_ipv4 = ip_family(address) == FAMILY_IPV4;
    size_t start = avp_start(out, name), skipped = is_ipv4 ? 12 : 0;
    put_text(out, (struct text){(char[]){0, is_ipv4 ? ADDRESS_IPV4 : ADDRESS_IPV6}, 2});
    put_text(out, (struct text){(const char *)address->bytes + skipped, 16 - skipped});
    avp_end(out, start);
}
