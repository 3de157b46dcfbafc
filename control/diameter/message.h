/* Diameter messages (RFC 6733 3 and 4), read as views and written in place. Pure. */
#pragma once

#include <endian.h>

#include <imsedge/base/address.h>

#include "diameter/avps.h"

enum { DIAMETER_HEADER_SIZE = 20, DIAMETER_SIZE_LIMIT = 65536 };

enum { FLAG_REQUEST = 0x80, FLAG_PROXIABLE = 0x40, FLAG_ERROR = 0x20, FLAG_REPEATED = 0x10 };

enum { AVP_HAS_VENDOR = 0x80, AVP_IS_MANDATORY = 0x40 };

struct diameter_header {
    uint32_t length; /* when writing, it is filled in at the end */
    uint8_t flags;
    uint32_t command;
    uint32_t application;
    uint32_t hop_by_hop;
    uint32_t end_to_end;
};

/* From DIAMETER_HEADER_SIZE bytes. False if they are no header. */
bool diameter_read_header(const char *bytes, struct diameter_header *header);

struct avp {
    enum avp_name name;
    struct text data;
};

/* A message's AVPs, or a group's. A fault in either, or in a value read from them, sets the flag.
 */
struct avps {
    struct text rest;
    bool *is_malformed;
};

/* Takes the next AVP, whose data is a view. False at the end, or at one that is malformed. */
bool avp_next(struct avps *avps, struct avp *avp);

static inline struct avps avp_group(const struct avps *outer, const struct avp *avp)
{
    return (struct avps){avp->data, outer->is_malformed};
}

/* An Unsigned32 or an Enumerated. One of another size is malformed, and reads as 0. */
uint32_t avp_number(const struct avps *avps, const struct avp *avp);
/* Unset for a family other than IP's. */
struct ip_address avp_address(const struct avps *avps, const struct avp *avp);
/* The data of the first with this name; empty if there is none. */
struct text avp_find(struct avps avps, enum avp_name name);

/* A message and a group each end with the position that their start has returned. */
size_t diameter_start(struct builder *out, struct diameter_header header);
void diameter_end(struct builder *out, size_t start);

/* The writers are inline, so that the header of an AVP with a constant name is a constant. */

static inline void diameter_set_word(char *bytes, uint32_t word)
{
    word = htobe32(word);
    memcpy(bytes, &word, sizeof word);
}

static inline size_t avp_header_size(enum avp_name name)
{
    return name >= (int)OF_3GPP ? 12 : 8;
}

/* A server must refuse a mandatory AVP that it does not know, so those of later releases are not.
 */
static inline bool avp_is_mandatory(enum avp_name name)
{
    return name != AVP_PRODUCT_NAME && name < AVP_MPS_IDENTIFIER;
}

/* `length` includes the header. */
static inline void avp_set_header(char *bytes, enum avp_name name, size_t length)
{
    uint32_t flags = avp_is_mandatory(name) ? AVP_IS_MANDATORY : 0;
    if (name >= (int)OF_3GPP) {
        flags |= AVP_HAS_VENDOR;
        diameter_set_word(bytes + 8, name >= (int)OF_ETSI ? VENDOR_ETSI : VENDOR_3GPP);
    }
    diameter_set_word(bytes, name % OF_3GPP);
    diameter_set_word(bytes + 4, flags << 24 | (uint32_t)length);
}

static inline size_t avp_start(struct builder *out, enum avp_name name)
{
    size_t start = out->length;
    char *bytes = builder_claim(out, avp_header_size(name));
    if (bytes)
        avp_set_header(bytes, name, 0);
    return start;
}

static inline void avp_end(struct builder *out, size_t start)
{
    size_t length = out->length - start;
    char *padding = builder_claim(out, -length % 4);
    if (!padding || out->overflowed)
        return;
    char *bytes = out->data + start;
    diameter_set_word(bytes + 4, (uint32_t)(uint8_t)bytes[4] << 24 | (uint32_t)length);
    if (length % 2)
        *padding++ = 0;
    if (-length % 4 >= 2)
        memset(padding, 0, 2);
}

/* Each writes a whole AVP with its flags and padding. If there is no room, `out` overflows. */
static inline void avp_put(struct builder *out, enum avp_name name, struct text data)
{
    size_t length = avp_header_size(name) + data.length, padded = length + -length % 4;
    char *bytes = builder_claim(out, padded);
    if (!bytes)
        return;
    diameter_set_word(bytes + padded - 4, 0);
    avp_set_header(bytes, name, length);
    if (data.length)
        memcpy(bytes + avp_header_size(name), data.data, data.length);
}

static inline void avp_put_number(struct builder *out, enum avp_name name, uint32_t number)
{
    size_t length = avp_header_size(name) + sizeof number;
    char *bytes = builder_claim(out, length);
    if (!bytes)
        return;
    avp_set_header(bytes, name, length);
    diameter_set_word(bytes + avp_header_size(name), number);
}

void avp_put_address(struct builder *out, enum avp_name name, const struct ip_address *address);
