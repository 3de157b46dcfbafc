#include "net/bytes.h"

/* Copies use memmove: GCC turns a memcpy with a known bound into a slow string instruction. */

static size_t chunks_for(size_t length)
{
    return (length + CHUNK_CAPACITY - 1) / CHUNK_CAPACITY;
}

bool bytes_append(struct pool *chunks, struct bytes *bytes, struct text text)
{
    size_t end = (size_t)bytes->start + bytes->length;
    if (chunks_for(end + text.length) - chunks_for(end) > chunks->capacity - pool_used(chunks))
        return false;
    bytes->length += (uint32_t)text.length;
    for (size_t used = end % CHUNK_CAPACITY; text.length; used = 0) {
        if (!used) {
            uint32_t index = pool_take(chunks);
            *(bytes->first ? &chunk_at(chunks, bytes->last)->next : &bytes->first) = index;
            bytes->last = index;
        }
        size_t size = text.length < CHUNK_CAPACITY - used ? text.length : CHUNK_CAPACITY - used;
        memmove(chunk_at(chunks, bytes->last)->data + used, text.data, size);
        text = text_skip(text, size);
    }
    return true;
}

void bytes_drop(struct pool *chunks, struct bytes *bytes, size_t length)
{
    size_t start = bytes->start + length;
    bytes->length -= (uint32_t)length;
    for (size_t spent = bytes->length ? start / CHUNK_CAPACITY : chunks_for(start); spent;
         spent--) {
        pool_give(chunks, bytes->first);
        bytes->first = bytes->first == bytes->last ? 0 : chunk_at(chunks, bytes->first)->next;
    }
    bytes->start = bytes->length ? (uint32_t)(start % CHUNK_CAPACITY) : 0;
}

void bytes_read(const struct pool *chunks, struct bytes_cursor *cursor, void *to, size_t length)
{
    for (char *out = to; length;) {
        for (; cursor->offset >= CHUNK_CAPACITY; cursor->offset -= CHUNK_CAPACITY)
            cursor->chunk = chunk_at(chunks, cursor->chunk)->next;
        size_t room = CHUNK_CAPACITY - cursor->offset, size = length < room ? length : room;
        memmove(out, chunk_at(chunks, cursor->chunk)->data + cursor->offset, size);
        cursor->offset += (uint32_t)size;
        out += size;
        length -= size;
    }
}

void bytes_take(struct pool *chunks, struct bytes *bytes, void *to, size_t length)
{
    struct bytes_cursor cursor = bytes_at(bytes, 0);
    bytes_read(chunks, &cursor, to, length);
    bytes_drop(chunks, bytes, length);
}
