/* The fields of a record. One function describes a structure for both writing and reading, so the
 * two cannot disagree. Numbers are unsigned LEB128, and a text is its length and then its bytes. */
#pragma once

#include <imsedge/base/address.h>

struct codec {
    struct builder *out; /* NULL while reading */
    struct text in;
    bool is_malformed;
    uint64_t clock_offset; /* the calendar less the monotonic clock */
};

/* A number above `limit` is malformed, and is read as 0. */
uint64_t code_number(struct codec *codec, uint64_t number, uint64_t limit);
void code_flag(struct codec *codec, bool *flag);
void code_8(struct codec *codec, uint8_t *number, uint8_t limit);
void code_16(struct codec *codec, uint16_t *number);
void code_32(struct codec *codec, uint32_t *number);
void code_64(struct codec *codec, uint64_t *number);
/* A time of the monotonic clock, stored by the calendar. 0 and UINT64_MAX stay as they are, and
 * what is before this machine's start is read as 1. */
void code_time(struct codec *codec, uint64_t *time);
void code_bytes(struct codec *codec, void *bytes, size_t size);
/* What is read is a view into the record. */
void code_text(struct codec *codec, struct text *text);
void code_string(struct codec *codec, char *string, size_t size);
void code_endpoint(struct codec *codec, struct endpoint *endpoint);
void code_destination(struct codec *codec, struct destination *destination);

static inline bool codec_is_done(const struct codec *codec)
{
    return !codec->is_malformed && !codec->in.length;
}

/* A stored value is the format (1 byte), the fields, and a checksum over its key and those (8). */
enum { RECORD_CHECKSUM_SIZE = 8 };

struct record_key;

/* The value starts at `start` in `out`. Returns the checksum, which is above 1. */
uint64_t record_finish(struct builder *out, size_t start, const struct record_key *key);
/* Returns the checksum, or 0 if the value is damaged. `fields` is then left alone. */
uint64_t record_open(struct text value, const struct record_key *key, uint8_t *format,
                     struct text *fields);
