/* What the scanner's variants have in common, apart from their body. */
#pragma once

#include <endian.h>

#include "sip/scanner.h"

/* A bit per byte of a block. */
struct block_masks {
    uint64_t feeds;
    uint64_t controls; /* below 0x20, or 0x7f */
};

/* The start line, the headers and the empty line. */
enum { SIP_LINE_LIMIT = SIP_HEADER_LIMIT + 2 };

struct sip_lines {
    unsigned count;
    bool complete; /* the last one is the empty line */
    /* Just after each line feed. A block may add 64 before the limit is checked. */
    uint16_t ends[SIP_LINE_LIMIT + 64 + 2];
};

/* Any value for 0. */
static inline size_t lowest_bit(uint64_t bits)
{
#ifdef __BMI__
    return __builtin_ia32_tzcnt_u64(bits);
#else
    return (size_t)__builtin_ctzll(bits | UINT64_C(1) << 63);
#endif
}

/* By its length, its last three letters and one early one. A short name has its CRLF among the
 * last. The early one is the third from 8 letters to 15, as Refer-To and Reply-To need. */
static inline unsigned sip_name_slot(uint32_t multiplier, const char *name, size_t length)
{
    uint32_t last;
    memcpy(&last, name + length - 3, sizeof last);
    uint32_t letters = le32toh(last) << 8 | (uint8_t)name[length / 4 & 2] | 0x20202020;
    return (letters + (uint32_t)length * 4) * multiplier / (UINT32_MAX / SIP_NAME_SLOTS + 1);
}

/* The byte-by-byte paths, for what phones do not usually send. */

struct sip_usual_name {
    char text[2 + SIP_NAME_SIZE];
};

/* A copy between CRLF and a colon. NULL if it is empty, or longer than any that we know. */
const char *sip_name_as_usual(struct sip_usual_name *storage, struct text name);
/* Checks line ends and control characters, and joins folded lines. */
enum cause sip_lines_tidy(const char *data, struct sip_lines *lines);
/* For a name that is long, or has space before its colon. Returns its length, and sets the header's
 * value; to the header's end if there is no name. */
size_t sip_name_unusual_header(const char *data, struct sip_header *header);

enum cause sip_scan_portable(const struct sip_scanner *, struct text, struct sip_head *);
enum cause sip_scan_avx2(const struct sip_scanner *, struct text, struct sip_head *);
enum cause sip_scan_avx512(const struct sip_scanner *, struct text, struct sip_head *);
enum cause sip_scan_avx512_emulated(const struct sip_scanner *, struct text, struct sip_head *);
