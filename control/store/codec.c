#include "store/codec.h"

#include <endian.h>

#include <imsedge/base/fingerprint.h>

#include "store/state_store.h"

static uint64_t malformed(struct codec *codec)
{
    codec->is_malformed = true;
    codec->in.length = 0;
    return 0;
}

uint64_t code_number(struct codec *codec, uint64_t number, uint64_t limit)
{
    if (codec->out) {
        uint64_t rest = number;
        do
            put_text(codec->out,
                     (struct text){&(char){(char)((rest & 127) | (rest > 127 ? 128 : 0))}, 1});
        while (rest >>= 7);
        return number;
    }
    number = 0;
    for (unsigned shift = 0; shift < 64 && codec->in.length; shift += 7) {
        uint8_t byte = (uint8_t)codec->in.data[0];
        codec->in = text_skip(codec->in, 1);
        number |= (uint64_t)(byte & 127) << shift;
        if (byte < 128)
            return number <= limit ? number : malformed(codec);
    }
    return malformed(codec);
}

void code_flag(struct codec *codec, bool *flag)
{
    *flag = code_number(codec, *flag, 1);
}

void code_8(struct codec *codec, uint8_t *number, uint8_t limit)
{
    *number = (uint8_t)code_number(codec, *number, limit);
}

void code_16(struct codec *codec, uint16_t *number)
{
    *number = (uint16_t)code_number(codec, *number, UINT16_MAX);
}

void code_32(struct codec *codec, uint32_t *number)
{
    *number = (uint32_t)code_number(codec, *number, UINT32_MAX);
}

void code_64(struct codec *codec, uint64_t *number)
{
    *number = code_number(codec, *number, UINT64_MAX);
}

void code_time(struct codec *codec, uint64_t *time)
{
    bool is_special = *time + 1 <= 1;
    uint64_t stored =
        code_number(codec, is_special ? *time : *time + codec->clock_offset, UINT64_MAX);
    if (codec->out)
        return;
    int64_t own = (int64_t)(stored - codec->clock_offset);
    *time = stored + 1 <= 1 ? stored : own > 0 ? (uint64_t)own : 1;
}

void code_bytes(struct codec *codec, void *bytes, size_t size)
{
    if (codec->out) {
        put_text(codec->out, (struct text){bytes, size});
    } else if (codec->in.length < size) {
        malformed(codec);
    } else {
        memcpy(bytes, codec->in.data, size);
        codec->in = text_skip(codec->in, size);
    }
}

void code_text(struct codec *codec, struct text *text)
{
    size_t length = code_number(codec, text->length, UINT32_MAX);
    if (codec->out) {
        put_text(codec->out, *text);
        return;
    }
    if (length > codec->in.length)
        length = malformed(codec);
    *text = (struct text){codec->in.data, length};
    codec->in = text_skip(codec->in, length);
}

void code_string(struct codec *codec, char *string, size_t size)
{
    struct text text = text_of(string);
    code_text(codec, &text);
    if (codec->out)
        return;
    if (text.length >= size)
        text.length = malformed(codec);
    *(char *)mempcpy(string, text.data, text.length) = 0;
}

void code_endpoint(struct codec *codec, struct endpoint *endpoint)
{
    code_bytes(codec, endpoint->address.bytes, sizeof endpoint->address.bytes);
    code_16(codec, &endpoint->port);
}

/* Only the core is ever stored. */
void code_destination(struct codec *codec, struct destination *destination)
{
    code_endpoint(codec, &destination->endpoint);
    code_8(codec, &destination->transport, TRANSPORT_COUNT - 1);
}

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
