#include "proxy/store.h"

#include <imsedge/base/prefetch.h>

enum { CHUNK_SIZE = 256 };

/* Apart from the chunks, so that dropping a text does not bring it back into the cache. */
struct store_link {
    uint32_t next;
    uint32_t length; /* of the text from this chunk on */
};

static size_t links_size(const struct store *store)
{
    return ((size_t)store->chunks.capacity + 1) * sizeof *store->links;
}

bool store_init(struct store *store, size_t bytes)
{
    return pool_init(&store->chunks, (uint32_t)(bytes / CHUNK_SIZE), CHUNK_SIZE) &&
           (store->links = region_reserve(links_size(store)));
}

void store_destroy(struct store *store)
{
    region_release(store->links, links_size(store));
    pool_destroy(&store->chunks);
}

size_t store_bytes_used(const struct store *store)
{
    return (size_t)pool_used(&store->chunks) * CHUNK_SIZE;
}

bool store_put(struct store *store, struct stored *stored, struct text text)
{
    store_drop(store, stored);
    size_t needed = (text.length + CHUNK_SIZE - 1) / CHUNK_SIZE;
    if (text.length > SIP_SIZE_LIMIT || needed > store->chunks.capacity - pool_used(&store->chunks))
        return false;
    for (uint32_t *next = &stored->first; text.length;) {
        uint32_t index = *next = pool_take(&store->chunks);
        size_t size = text.length < CHUNK_SIZE ? text.length : CHUNK_SIZE;
        store->links[index] = (struct store_link){0, (uint32_t)text.length};
        /* Not memcpy, which GCC turns into a slow string instruction once it knows a bound. */
        memmove(pool_at(&store->chunks, index), text.data, size);
        text = text_skip(text, size);
        next = &store->links[index].next;
    }
    return true;
}

void store_drop(struct store *store, struct stored *stored)
{
    for (; stored->first; stored->first = store->links[stored->first].next)
        pool_give(&store->chunks, stored->first);
}

void store_prefetch(const struct store *store, struct stored stored)
{
    for (uint32_t index = stored.first; index; index = store->links[index].next)
        prefetch_range(pool_at(&store->chunks, index), CHUNK_SIZE);
}

void store_prefetch_links(const struct store *store, struct stored stored)
{
    rte_prefetch0(&store->links[stored.first]);
}

struct text store_get(const struct store *store, struct stored stored, struct store_buffer *buffer)
{
    /* Index 0 is never handed out, so it reads as an empty text. */
    uint32_t index = stored.first;
    if (!store->links[index].next)
        return (struct text){pool_at(&store->chunks, index), store->links[index].length};
    store_prefetch(store, stored);
    struct builder whole = BUILDER_OVER(buffer->data);
    for (; store->links[index].next; index = store->links[index].next)
        put_text(&whole, (struct text){pool_at(&store->chunks, index), CHUNK_SIZE});
    put_text(&whole, (struct text){pool_at(&store->chunks, index), store->links[index].length});
    return builder_text(&whole);
}

enum cause store_put_fields(struct store *store, struct stored *stored, const struct text *fields,
                            size_t count, struct store_buffer *buffer, size_t limit)
{
    struct builder out = {.data = buffer->data, .capacity = limit};
    for (size_t i = 0; i < count; i++)
        put_text(&out, (struct text){(const char *)&(uint16_t){(uint16_t)fields[i].length},
                                     sizeof(uint16_t)});
    for (size_t i = 0; i < count; i++)
        put_text(&out, fields[i]);
    if (out.overflowed)
        return CAUSE_MESSAGE_TOO_LARGE;
    return store_put(store, stored, builder_text(&out)) ? CAUSE_NONE : CAUSE_MESSAGE_MEMORY_FULL;
}

void store_get_fields(const struct store *store, struct stored stored, struct text *fields,
                      size_t count, struct store_buffer *buffer)
{
    struct text whole = store_get(store, stored, buffer);
    const char *at = whole.data + (whole.length ? count * sizeof(uint16_t) : 0);
    for (size_t i = 0; i < count; at += fields[i++].length) {
        uint16_t length = 0;
        if (whole.length)
            memcpy(&length, whole.data + i * sizeof length, sizeof length);
        fields[i] = (struct text){at, length};
    }
}
