#include <imsedge/base/serializer.h>

static uint64_t malformed(struct serializer *serializer)
{
    serializer->is_malformed = true;
    serializer->in.length = 0;
    return 0;
}

uint64_t serializer_read_number(struct serializer *serializer, uint64_t limit)
{
    uint64_t number = 0;
    for (unsigned shift = 0; shift < 64 && serializer->in.length; shift += 7) {
        uint8_t byte = (uint8_t)serializer->in.data[0];
        serializer->in = text_skip(serializer->in, 1);
        number |= (uint64_t)(byte & 127) << shift;
        if (byte < 128)
            return number <= limit ? number : malformed(serializer);
    }
    return malformed(serializer);
}

void serialize_time(struct serializer *serializer, uint64_t *time)
{
    bool is_special = *time == 0 || *time == UINT64_MAX;
    uint64_t stored = serialize_number(
        serializer, is_special ? *time : *time + serializer->clock_offset, UINT64_MAX);
    if (serializer->out)
        return;
    int64_t own = (int64_t)(stored - serializer->clock_offset);
    if (stored == 0 || stored == UINT64_MAX)
        *time = stored;
    else
        *time = own > 0 ? (uint64_t)own : 1;
}

void serialize_bytes(struct serializer *serializer, void *bytes, size_t size)
{
    if (serializer->out) {
        put_text(serializer->out, (struct text){bytes, size});
    } else if (serializer->in.length < size) {
        malformed(serializer);
    } else {
        memcpy(bytes, serializer->in.data, size);
        serializer->in = text_skip(serializer->in, size);
    }
}

void serialize_text(struct serializer *serializer, struct text *text)
{
    size_t length = serialize_number(serializer, text->length, UINT32_MAX);
    if (serializer->out) {
        put_text(serializer->out, *text);
        return;
    }
    if (length > serializer->in.length)
        length = malformed(serializer);
    *text = (struct text){serializer->in.data, length};
    serializer->in = text_skip(serializer->in, length);
}

void serialize_string(struct serializer *serializer, char *string, size_t size)
{
    struct text text = text_of(string);
    serialize_text(serializer, &text);
    if (serializer->out)
        return;
    if (text.length >= size)
        text.length = malformed(serializer);
    *(char *)mempcpy(string, text.data, text.length) = 0;
}

void serialize_endpoint(struct serializer *serializer, struct endpoint *endpoint)
{
    serialize_bytes(serializer, endpoint->address.bytes, sizeof endpoint->address.bytes);
    serialize_16(serializer, &endpoint->port);
}

void serialize_destination(struct serializer *serializer, struct destination *destination)
{
    serialize_endpoint(serializer, &destination->endpoint);
    serialize_8(serializer, &destination->transport, TRANSPORT_COUNT - 1);
}
