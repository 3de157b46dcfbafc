#include "store/serializer.h"

#include <endian.h>

#include <imsedge/base/fingerprint.h>

#include "store/state_store.h"

static uint64_t checksum_of(struct text text, const struct record_key *key)
{
    return XXH3_64bits_withSeed(text.data, text.length, (uint64_t)key->kind << 32 | key->index) | 2;
}

uint64_t record_finish(struct builder *out, size_t start, const struct record_key *key)
{
    uint64_t checksum = checksum_of(text_skip(builder_text(out), start), key);
    put_text(out,
             (struct text){(const char *)&(uint64_t){htobe64(checksum)}, RECORD_CHECKSUM_SIZE});
    return checksum;
}

uint64_t record_open(struct text value, const struct record_key *key, uint8_t *format,
                     struct text *fields)
{
    uint64_t stored;
    if (value.length <= RECORD_CHECKSUM_SIZE)
        return 0;
    value.length -= RECORD_CHECKSUM_SIZE;
    memcpy(&stored, text_end(value), sizeof stored);
    if (be64toh(stored) != checksum_of(value, key))
        return 0;
    *format = (uint8_t)value.data[0];
    *fields = text_skip(value, 1);
    return be64toh(stored);
}
