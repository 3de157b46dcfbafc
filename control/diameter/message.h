/* Diameter messages (RFC 6733 3 and 4), read as views and written in place. Pure. */
#pragma once

#include <imsedge/base/address.h>

#include "diameter/avps.h"

enum { DIAMETER_HEADER_SIZE = 20, DIAMETER_SIZE_LIMIT = 65536 };

enum { FLAG_REQUEST = 0x80, FLAG_PROXIABLE = 0x40, FLAG_ERROR = 0x20, FLAG_REPEATED = 0x10 };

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
size_t avp_start(struct builder *out, enum avp_name name);
void avp_end(struct builder *out, size_t start);

/* Each writes a whole AVP with its flags and padding. If there is no room, `out` overflows. */
void avp_put(struct builder *out, enum avp_name name, struct text data);
void avp_put_number(struct builder *out, enum avp_name name, uint32_t number);
void avp_put_address(struct builder *out, enum avp_name name, const struct ip_address *address);
