#include "diameter/message.h"

#include <arpa/inet.h>

enum { VERSION = 1, LOW_BYTES = 0xffffff };

enum { ADDRESS_IPV4 = 1, ADDRESS_IPV6 = 2 };

static uint32_t word_at(const char *bytes)
{
    uint32_t word;
    memcpy(&word, bytes, sizeof word);
    return ntohl(word);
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
    char *bytes = builder_claim(out, DIAMETER_HEADER_SIZE);
    if (!bytes)
        return start;
    diameter_set_word(bytes, 0);
    diameter_set_word(bytes + 4, (uint32_t)header.flags << 24 | header.command);
    diameter_set_word(bytes + 8, header.application);
    diameter_set_word(bytes + 12, header.hop_by_hop);
    diameter_set_word(bytes + 16, header.end_to_end);
    return start;
}

void diameter_end(struct builder *out, size_t start)
{
    if (!out->overflowed)
        diameter_set_word(out->data + start, VERSION << 24 | (uint32_t)(out->length - start));
}

void avp_put_address(struct builder *out, enum avp_name name, const struct ip_address *address)
{
    bool is_ipv4 = ip_family(address) == FAMILY_IPV4;
    size_t start = avp_start(out, name), skipped = is_ipv4 ? 12 : 0;
    put_text(out, (struct text){(char[]){0, is_ipv4 ? ADDRESS_IPV4 : ADDRESS_IPV6}, 2});
    put_text(out, (struct text){(const char *)address->bytes + skipped, 16 - skipped});
    avp_end(out, start);
}
