#include "proxy/store.h"

enum { CHUNK_SIZE = 256, CHUNK_TEXT = CHUNK_SIZE - 8 };

struct chunk {
    uint32_t next;
    uint32_t length; /* of the text from here on */
    char data[CHUNK_TEXT];
};

bool store_init(struct store *store, size_t bytes)
{
    return pool_init(&store->chunks, (uint32_t)(bytes / CHUNK_SIZE), sizeof(struct chunk));
}

void store_destroy(struct store *store)
{
    pool_destroy(&store->chunks);
}

size_t store_bytes_used(const struct store *store)
{
    return (size_t)pool_used(&store->chunks) * CHUNK_SIZE;
}

bool store_put(struct store *store, struct stored *stored, struct text text)
{
    store_drop(store, stored);
    size_t needed = (text.length + CHUNK_TEXT - 1) / CHUNK_TEXT;
    if (text.length > SIP_SIZE_LIMIT || needed > store->chunks.capacity - pool_used(&store->chunks))
        return false;
    for (uint32_t *link = &stored->first; text.length;) {
        *link = pool_take(&store->chunks);
        struct chunk *chunk = pool_at(&store->chunks, *link);
        size_t size = text.length < CHUNK_TEXT ? text.length : CHUNK_TEXT;
        chunk->next = 0;
        chunk->length = (uint32_t)text.length;
        /* Not memcpy, which GCC turns into a slow string instruction once it knows a bound. */
        memmove(chunk->data, text.data, size);
        text = text_skip(text, size);
        link = &chunk->next;
    }
    return true;
}

void store_drop(struct store *store, struct stored *stored)
{
    while (stored->first) {
        const struct chunk *chunk = pool_at(&store->chunks, stored->first);
        pool_give(&store->chunks, stored->first);
        stored->first = chunk->next;
    }
}

struct text store_get(const struct store *store, struct stored stored, struct store_buffer *buffer)
{
    /* Index 0 is never handed out, so it reads as an empty chunk. */
    const struct chunk *chunk = pool_at(&store->chunks, stored.first);
    if (!chunk->next)
        return (struct text){chunk->data, chunk->length};
    struct builder whole = BUILDER_OVER(buffer->data);
    for (; chunk->next; chunk = pool_at(&store->chunks, chunk->next))
        put_text(&whole, (struct text){chunk->data, CHUNK_TEXT});
    put_text(&whole, (struct text){chunk->data, chunk->length});
    return builder_text(&whole);
}
