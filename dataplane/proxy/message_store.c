#include "proxy/message_store.h"

#include <endian.h>

#include <imsedge/base/prefetch.h>

/* Apart from the chunks, so that dropping a text does not bring it back into the cache. */
struct store_link {
    uint32_t next;
    uint32_t length; /* of the text from this chunk on */
};

static size_t links_size(const struct message_store *store)
{
    return ((size_t)store->chunks.capacity + 1) * sizeof *store->links;
}

bool store_init(struct message_store *store, size_t bytes)
{
    if (!pool_init(&store->chunks, (uint32_t)(bytes / STORE_CHUNK_SIZE), STORE_CHUNK_SIZE))
        return false;
    pool_poison_from(&store->chunks,
                     SIP_PADDING); /* its start is the padding of the chunk before */
    store->links = region_reserve(links_size(store));
    return store->links;
}

static uint32_t level_of(const struct ledger *ledger)
{
    return pool_used(&CONTAINER_OF(ledger, struct message_store, ledger)->chunks);
}

bool store_open_ledger(struct message_store *store, struct shares *shares)
{
    enum { LEAST_BYTES = 32 << 10 };
    return ledger_open(&store->ledger, shares,
                       (struct ledger_terms){.level = level_of,
                                             .capacity = store->chunks.capacity,
                                             .least = LEAST_BYTES / STORE_CHUNK_SIZE,
                                             .methods = ALL_METHODS,
                                             .when_full = CAUSE_MESSAGE_MEMORY_FULL});
}

static uint32_t chunks_for(size_t length)
{
    return (uint32_t)((length + STORE_CHUNK_SIZE - 1) / STORE_CHUNK_SIZE);
}

void store_destroy(struct message_store *store)
{
    ledger_close(&store->ledger);
    region_release(store->links, links_size(store));
    pool_destroy(&store->chunks);
}

size_t store_bytes_used(const struct message_store *store)
{
    return (size_t)pool_used(&store->chunks) * STORE_CHUNK_SIZE;
}

bool store_put(struct message_store *store, struct stored *stored, struct text text)
{
    store_drop(store, stored);
    if (!text.length)
        return true;
    uint32_t needed = chunks_for(text.length), level = pool_used(&store->chunks) + needed;
    if (text.length > SIP_SIZE_LIMIT || level > store->chunks.capacity)
        return false;
    for (uint32_t *next = &stored->first; text.length;) {
        uint32_t index = *next = pool_take(&store->chunks);
        size_t size = text.length < STORE_CHUNK_SIZE ? text.length : STORE_CHUNK_SIZE;
        store->links[index] = (struct store_link){0, (uint32_t)text.length};
        /* Not memcpy, which GCC turns into a slow string instruction once it knows a bound. */
        memmove(pool_at(&store->chunks, index), text.data, size);
        text = text_skip(text, size);
        next = &store->links[index].next;
    }
    ledger_note_taken(&store->ledger, level, stored->first, needed);
    return true;
}

void store_release(struct message_store *store, struct stored *stored)
{
    if (__builtin_expect(store->ledger.charges != 0, 0)) /* only then is its length worth a look */
        ledger_discharge(&store->ledger, stored->first, chunks_for(store_length(store, *stored)));
    for (; stored->first; stored->first = store->links[stored->first].next)
        pool_give(&store->chunks, stored->first);
}

void store_wipe(struct message_store *store, struct stored stored)
{
    for (uint32_t index = stored.first; index; index = store->links[index].next)
        explicit_bzero(pool_at(&store->chunks, index), STORE_CHUNK_SIZE);
}

void store_prefetch(const struct message_store *store, struct stored stored)
{
    for (uint32_t index = stored.first; index; index = store->links[index].next)
        prefetch_range(pool_at(&store->chunks, index), STORE_CHUNK_SIZE);
}

void store_prefetch_links(const struct message_store *store, struct stored stored)
{
    if (stored.first)
        rte_prefetch0(&store->links[stored.first]);
}

void store_prefetch_chains(const struct message_store *store, uint32_t *firsts, size_t count)
{
    for (size_t left = count; left; count = left) {
        left = 0;
        for (size_t i = 0; i < count; i++)
            if (firsts[i])
                firsts[left++] = store->links[firsts[i]].next;
    }
}

struct text store_get(const struct message_store *store, struct stored stored,
                      struct sip_buffer *buffer)
{
    /* Index 0 is never handed out, so it reads as an empty text. */
    uint32_t index = stored.first;
    if (!store->links[index].next)
        return (struct text){pool_at(&store->chunks, index), store->links[index].length};
    store_prefetch(store, stored);
    struct builder whole = BUILDER_OVER(buffer->data);
    for (; store->links[index].next; index = store->links[index].next)
        put_text(&whole, (struct text){pool_at(&store->chunks, index), STORE_CHUNK_SIZE});
    put_text(&whole, (struct text){pool_at(&store->chunks, index), store->links[index].length});
    return builder_text(&whole);
}

size_t store_length(const struct message_store *store, struct stored stored)
{
    return store->links[stored.first].length;
}

void store_copy_end(const struct message_store *store, struct stored stored, size_t length,
                    char *to)
{
    assert(length <= store_length(store, stored));
    while (store->links[store->links[stored.first].next].length >= length)
        stored.first = store->links[stored.first].next;
    store_prefetch(store, stored);
    for (; length; stored.first = store->links[stored.first].next) {
        const struct store_link *link = &store->links[stored.first];
        size_t size = length - store->links[link->next].length;
        memmove(to, (char *)pool_at(&store->chunks, stored.first) + link->length - length, size);
        to += size;
        length -= size;
    }
}

unsigned store_view(const struct message_store *store, struct stored stored, struct text *chunks)
{
    unsigned count = 0;
    for (uint32_t index = stored.first; index; index = store->links[index].next) {
        const struct store_link *link = &store->links[index];
        chunks[count++] = (struct text){pool_at(&store->chunks, index),
                                        link->next ? STORE_CHUNK_SIZE : link->length};
    }
    return count;
}

/* Fills a new chain of chunks, for which there is room. */
struct filler {
    struct message_store *store;
    uint32_t *next;
    char *at;
    size_t room;     /* in the present chunk */
    uint32_t length; /* of all that has no chunk yet */
};

static inline void fill(struct filler *filler, struct text text)
{
    while (text.length > filler->room) {
        struct message_store *store = filler->store;
        uint32_t index = *filler->next = pool_take(&store->chunks);
        if (filler->room)
            memmove(filler->at, text.data, filler->room);
        text = text_skip(text, filler->room);
        store->links[index] = (struct store_link){0, filler->length};
        filler->length -= STORE_CHUNK_SIZE;
        filler->next = &store->links[index].next;
        filler->at = pool_at(&store->chunks, index);
        filler->room = STORE_CHUNK_SIZE;
    }
    memmove(filler->at, text.data, text.length);
    filler->at += text.length;
    filler->room -= text.length;
}

enum cause store_put_fields(struct message_store *store, struct stored *stored,
                            const struct text *fields, size_t count, size_t limit)
{
    uint16_t lengths[STORE_FIELD_LIMIT];
    size_t total = count * sizeof *lengths;
    assert(count && count <= STORE_FIELD_LIMIT && limit <= SIP_SIZE_LIMIT);
    for (size_t i = 0; i < count; i++) {
        lengths[i] = htole16((uint16_t)fields[i].length);
        total += fields[i].length;
    }
    if (total > limit)
        return CAUSE_MESSAGE_TOO_LARGE;
    uint32_t needed = chunks_for(total), level = pool_used(&store->chunks) + needed;
    if (level > store->chunks.capacity)
        return CAUSE_MESSAGE_MEMORY_FULL;
    struct stored fresh = {0};
    struct filler filler = {store, &fresh.first, store->chunks.objects, 0, (uint32_t)total};
    fill(&filler, (struct text){(const char *)lengths, count * sizeof *lengths});
    for (size_t i = 0; i < count; i++)
        if (fields[i].length)
            fill(&filler, fields[i]);
    ledger_note_taken(&store->ledger, level, fresh.first, needed);
    store_drop(store, stored);
    *stored = fresh;
    return CAUSE_NONE;
}

bool store_split_fields(struct text whole, struct text *fields, size_t count)
{
    size_t at = count * sizeof(uint16_t);
    if (whole.length < at) {
        for (size_t i = 0; i < count; i++)
            fields[i] = (struct text){whole.data, 0};
        return !whole.length;
    }
    for (size_t i = 0; i < count; i++) {
        uint16_t length;
        memcpy(&length, whole.data + i * sizeof length, sizeof length);
        fields[i] = (struct text){whole.data + at, le16toh(length)};
        at += fields[i].length;
    }
    return at == whole.length;
}

void store_get_fields(const struct message_store *store, struct stored stored, struct text *fields,
                      size_t count, struct sip_buffer *buffer)
{
    store_split_fields(store_get(store, stored, buffer), fields, count);
}
