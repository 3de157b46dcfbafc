/* The fields of a record. One function describes a structure for both writing and reading, so the
 * two cannot disagree. Numbers are unsigned LEB128, and a text is its length and then its bytes. */
#pragma once

#include <imsedge/base/address.h>

struct serializer {
    struct builder *out; /* NULL while reading */
    struct text in;
    bool is_malformed;
    uint64_t clock_offset; /* the calendar less the monotonic clock */
};

/* For serialize_number. */
uint64_t serializer_read_number(struct serializer *serializer, uint64_t limit);

/* A number above `limit` is malformed, and is read as 0. */
static inline uint64_t serialize_number(struct serializer *serializer, uint64_t number,
                                        uint64_t limit)
{
    if (!serializer->out)
        return serializer_read_number(serializer, limit);
    size_t length = number > 127 ? (size_t)(63 - __builtin_clzll(number)) / 7 + 1 : 1;
    char *bytes = builder_claim(serializer->out, length);
    if (!bytes)
        return number;
    uint64_t rest = number;
    for (; rest > 127; rest >>= 7)
        *bytes++ = (char)(rest | 128);
    *bytes = (char)rest;
    return number;
}

static inline void serialize_flag(struct serializer *serializer, bool *flag)
{
    *flag = serialize_number(serializer, *flag, 1);
}

static inline void serialize_8(struct serializer *serializer, uint8_t *number, uint8_t limit)
{
    *number = (uint8_t)serialize_number(serializer, *number, limit);
}

static inline void serialize_16(struct serializer *serializer, uint16_t *number)
{
    *number = (uint16_t)serialize_number(serializer, *number, UINT16_MAX);
}

static inline void serialize_32(struct serializer *serializer, uint32_t *number)
{
    *number = (uint32_t)serialize_number(serializer, *number, UINT32_MAX);
}

static inline void serialize_64(struct serializer *serializer, uint64_t *number)
{
    *number = serialize_number(serializer, *number, UINT64_MAX);
}

/* A time of the monotonic clock, stored by the calendar. 0 and UINT64_MAX stay as they are, and
 * what is before this machine's start is read as 1. */
void serialize_time(struct serializer *serializer, uint64_t *time);
void serialize_bytes(struct serializer *serializer, void *bytes, size_t size);
/* What is read is a view into the record. */
void serialize_text(struct serializer *serializer, struct text *text);
void serialize_string(struct serializer *serializer, char *string, size_t size);
void serialize_endpoint(struct serializer *serializer, struct endpoint *endpoint);
/* Without its realm. */
void serialize_destination(struct serializer *serializer, struct destination *destination);

/* For a bit field of one bit. */
#define SERIALIZE_BIT(serializer, field) ((field) = serialize_number(serializer, field, 1))

/* Whether it reads, and all is well so far. */
static inline bool serializer_has_read(const struct serializer *serializer)
{
    return !serializer->out && !serializer->is_malformed;
}

/* Unless that holds the record is malformed, and all further numbers are read as 0. */
static inline bool serializer_require(struct serializer *serializer, bool holds)
{
    if (!holds) {
        serializer->is_malformed = true;
        serializer->in.length = 0;
    }
    return holds;
}

static inline bool serializer_is_done(const struct serializer *serializer)
{
    return !serializer->is_malformed && !serializer->in.length;
}
