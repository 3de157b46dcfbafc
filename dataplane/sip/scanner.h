/* The vector pass: finds the lines of a message's head and names its headers. Three variants share
 * one body (scanner_body.h) and differ in how they look at 64 bytes. */
#pragma once

#include <imsedge/cause.h>
#include <imsedge/settings.h>

#include "sip/header_names.h"
#include "sip/syntax.h"

enum { SIP_HEADER_LIMIT = 250, SIP_SIZE_LIMIT = UINT16_MAX };

/* Offsets into the message. A folded header is one header. */
struct sip_header {
    uint16_t start;
    uint16_t value; /* just after the colon */
    uint16_t end;   /* just after its last CRLF */
    uint8_t id;     /* enum sip_header_id */
    uint8_t next;   /* the next header with this id, or 0 */
};

struct sip_head {
    uint16_t headers_start;
    uint16_t headers_end; /* where the empty line is */
    uint8_t header_count;
    uint64_t present;            /* a bit per id */
    uint64_t repeated;           /* likewise */
    uint8_t first[HEADER_COUNT]; /* 0 for none: headers are numbered from 1 */
    struct sip_header headers[SIP_HEADER_LIMIT + 1];
};

enum { SIP_NAME_SIZE = 32, SIP_NAME_SLOTS = 512 };

/* A variant, and its perfect hash of the known names. Immutable once initialised. */
struct sip_scanner {
    /* After a fault, `head` still has the headers that were whole before it, for the reply. */
    enum cause (*scan)(const struct sip_scanner *scanner, struct text message,
                       struct sip_head *head);
    const char *name;
    uint32_t multiplier;
    struct {
        uint8_t id;
        uint8_t spelling;
    } slots[SIP_NAME_SLOTS];
    _Alignas(SIP_NAME_SIZE) char spellings[2 * HEADER_COUNT][SIP_NAME_SIZE]; /* lower case */
};

/* False if this processor lacks the chosen variant. */
bool sip_scanner_init(struct sip_scanner *scanner, enum parser_choice choice);

static inline unsigned sip_name_slot(uint32_t multiplier, const char *name, size_t length)
{
    uint32_t sample = (uint32_t)(uint8_t)name[0] << 24 | (uint32_t)(uint8_t)name[length / 2] << 16 |
                      (uint32_t)(uint8_t)name[length - 1] << 8 | (uint32_t)length;
    return (sample | 0x20202000) * multiplier / (UINT32_MAX / SIP_NAME_SLOTS + 1);
}

/* For the variants: a bit per byte of a block. */
struct block_masks {
    uint64_t feeds;
    uint64_t returns;
    uint64_t controls;     /* below 0x20, or 0x7f */
    uint64_t before_space; /* the next byte is a space or a tab */
};

enum cause sip_scan_portable(const struct sip_scanner *, struct text, struct sip_head *);
enum cause sip_scan_avx2(const struct sip_scanner *, struct text, struct sip_head *);
enum cause sip_scan_avx512(const struct sip_scanner *, struct text, struct sip_head *);
