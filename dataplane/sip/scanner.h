/* The vector pass: finds the lines of a message's head and names its headers. Three variants share
 * one body (scanner_body.h) and differ in how they look at 64 bytes. */
#pragma once

#include <imsedge/base/cause.h>
#include <imsedge/policy/settings.h>

#include "sip/header_names.h"
#include "sip/syntax.h"

enum { SIP_HEADER_LIMIT = 250, SIP_SIZE_LIMIT = UINT16_MAX };

/* Room for any message, with its padding. */
struct sip_buffer {
    char data[SIP_SIZE_LIMIT + SIP_PADDING];
};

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
    uint16_t line_count;  /* a folded header has several, and the limit is on these */
    uint8_t header_count;
    sip_header_set present;
    uint8_t
        first[(HEADER_COUNT + 31) / 32 * 32]; /* by id. 0 for none: headers are numbered from 1 */
    struct sip_header headers[SIP_HEADER_LIMIT + 1];
};

enum { SIP_NAME_SIZE = 32, SIP_LONGEST_NAME = SIP_NAME_SIZE - 3, SIP_NAME_SLOTS = 1024 };

struct sip_spelling {
    _Alignas(
        SIP_NAME_SIZE) char text[SIP_NAME_SIZE - 1]; /* in lower case, with its colon and a NUL */
    uint8_t id;
};

/* A variant, and its perfect hash of the known names. Immutable once initialised. */
struct sip_scanner {
    /* After a fault `head` still has what headers there are, for the reply, unless its
     * `headers_start` is 0. */
    enum cause (*scan)(const struct sip_scanner *scanner, struct text message,
                       struct sip_head *head);
    const char *name;
    uint32_t multiplier;
    uint8_t slots[SIP_NAME_SLOTS];                   /* positions among the spellings */
    struct sip_spelling spellings[2 * HEADER_COUNT]; /* the first is empty */
};

/* False if this processor lacks the chosen variant. */
bool sip_scanner_init(struct sip_scanner *scanner, enum parser_choice choice);

/* In full. Empty for HEADER_OTHER. */
const char *sip_name_of(enum sip_header_id id);

/* Whether it could be a header's value: it has no line end but folding, and no stray control. */
bool sip_value_is_legal(struct text value);
