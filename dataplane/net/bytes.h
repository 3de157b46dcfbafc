/* Queues of bytes, as chains of equal chunks from one worker's pool. An empty queue holds none. */
#pragma once

#include <imsedge/base/pool.h>
#include <imsedge/base/text.h>

enum { CHUNK_CAPACITY = 1012 };

struct chunk {
    uint32_t next;
    uint32_t sequence; /* these two are for TCP, which keeps lone chunks that came out of order */
    uint32_t length;
    char data[CHUNK_CAPACITY];
};

/* Zeroed, it is empty. Whoever holds it clears it. */
struct bytes {
    uint32_t first;
    uint32_t last;
    uint32_t length;
    uint32_t start; /* within the first chunk */
};

/* A place in a queue, good until something is removed from that. */
struct bytes_cursor {
    uint32_t chunk;
    uint32_t offset;
};

static inline struct chunk *chunk_at(const struct pool *chunks, uint32_t index)
{
    return (struct chunk *)chunks->objects + index;
}

/* False, with nothing added, if the pool is short. */
bool bytes_append(struct pool *chunks, struct bytes *bytes, struct text text);
/* Removes from the front. */
void bytes_drop(struct pool *chunks, struct bytes *bytes, size_t length);

static inline void bytes_clear(struct pool *chunks, struct bytes *bytes)
{
    bytes_drop(chunks, bytes, bytes->length);
}

static inline struct bytes_cursor bytes_at(const struct bytes *bytes, uint32_t offset)
{
    return (struct bytes_cursor){bytes->first, bytes->start + offset};
}

/* The queue has `length` bytes after the cursor, which moves past them. */
void bytes_read(const struct pool *chunks, struct bytes_cursor *cursor, void *to, size_t length);
/* Reads from the front, and removes what it read. */
void bytes_take(struct pool *chunks, struct bytes *bytes, void *to, size_t length);

/* As much of the front as lies in one piece. */
static inline struct text bytes_front(const struct pool *chunks, const struct bytes *bytes)
{
    uint32_t room = CHUNK_CAPACITY - bytes->start;
    return (struct text){chunk_at(chunks, bytes->first)->data + bytes->start,
                         bytes->length < room ? bytes->length : room};
}
