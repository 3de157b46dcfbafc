/* A record of the state store, around its fields. */
#pragma once

#include <imsedge/base/serializer.h>

/* A stored value is the format (1 byte), the fields, and a checksum over its key and those (8). */
enum { RECORD_CHECKSUM_SIZE = 8 };

struct record_key;

/* The value starts at `start` in `out`. Returns the checksum, which is above 1. */
uint64_t record_finish(struct builder *out, size_t start, const struct record_key *key);
/* Returns the checksum, or 0 if the value is damaged. `fields` is then left alone. */
uint64_t record_open(struct text value, const struct record_key *key, uint8_t *format,
                     struct text *fields);
