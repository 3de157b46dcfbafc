/* The value of From, To, Contact, Route and their kin (RFC 3261 20.10). */
#pragma once

#include "sip/uri.h"

struct sip_name_addr {
    struct text text;    /* the whole value */
    struct text display; /* with its quotes */
    struct text parameters;
    struct text tag;
    struct sip_uri uri;
};

/* Takes one value and its comma from a list. False if it is malformed. */
bool sip_name_addr_next(struct text *rest, struct sip_name_addr *value);

/* Reads a value that is all of `text`. */
static inline bool sip_name_addr_parse(struct text text, struct sip_name_addr *value)
{
    return sip_name_addr_next(&text, value) && !text.length;
}
