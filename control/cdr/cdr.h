/* A CDR as it leaves the process: with its peers' names, and by the calendar. */
#pragma once

#include <imsedge/base/builder.h>
#include <imsedge/messages/call_record.h>
#include <imsedge/policy/settings.h>

#include "sip/syntax.h"

enum { CAUSE_NAME_SIZE = 48 };

struct cdr {
    char from_peer[NAME_SIZE]; /* either is empty for our own network */
    char to_peer[NAME_SIZE];
    char cause[CAUSE_NAME_SIZE]; /* may be empty. The numbers of causes differ between versions */
    uint64_t resumed;            /* an earlier CDR has the call up to this time; or 0 */
    struct call_record call;
    char padding[SIP_PADDING];
};

/* Zeroed at first. It saves working out the same date again. */
struct date_cache {
    uint64_t second; /* its first millisecond */
    char text[24];
};

enum { CDR_LINE_SIZE = 4096 };

/* One line of JSON. `out` has room for CDR_LINE_SIZE. */
void put_cdr(struct builder *out, const struct cdr *cdr, struct date_cache *date);
