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

/* Takes one value and its comma from a list. False if its URI or its end cannot be found. An odd
 * display name, malformed parameters and empty values do not matter, but leave it with no tag. */
bool sip_name_addr_next(struct text *rest, struct sip_name_addr *value);

/* Reads a well-formed value that is all of `text`, as From and To must be. */
bool sip_name_addr_parse(struct text text, struct sip_name_addr *value);

/* Reads the tag alone, from the usual form: "<URI>" and at most ";tag=TOKEN". False for any other.
 */
static inline bool sip_name_addr_skim(struct text text, struct sip_name_addr *value)
{
    const char *end = text_end(text);
    if (!text.length || text.data[0] != '<')
        return false;
    const char *close = sip_span(text.data + 1, end, &sip_uri_chars);
    if (close == end || *close != '>')
        return false;
    struct text rest = text_between(close + 1, end);
    value->tag = text_starts_with(rest, TEXT(";tag=")) ? text_skip(rest, strlen(";tag=")) : rest;
    return sip_span(value->tag.data, end, &sip_token_chars) == end &&
           (!rest.length || (value->tag.length && value->tag.data != rest.data));
}
