/* Texts that outlive their packet: messages kept for retransmission, route sets. They are chains
 * of equal chunks, so the memory cannot fragment. A store belongs to one worker. */
#pragma once

#include <imsedge/base/pool.h>

#include "sip/scanner.h"

struct store {
    struct pool chunks;
    struct store_link *links; /* one per chunk */
};

/* Zeroed, it is the empty text. Whoever holds it drops it. */
struct stored {
    uint32_t first;
};

/* Where a text of several chunks is put together again. */
struct store_buffer {
    char data[SIP_SIZE_LIMIT + SIP_PADDING];
};

bool store_init(struct store *store, size_t bytes);
void store_destroy(struct store *store);
size_t store_bytes_used(const struct store *store);

/* Replaces what `stored` holds. False, leaving it empty, if the store is full. */
bool store_put(struct store *store, struct stored *stored, struct text text);
void store_drop(struct store *store, struct stored *stored);
/* For store_get; and of what store_drop reads first. */
void store_prefetch(const struct store *store, struct stored stored);
void store_prefetch_links(const struct store *store, struct stored stored);
/* The text is padded, and lasts until `stored` or `buffer` changes. */
struct text store_get(const struct store *store, struct stored stored, struct store_buffer *buffer);

/* Several texts as one: the length of each, and then each. Together they may have `limit` bytes,
 * and none of them may be in `buffer`. */
enum cause store_put_fields(struct store *store, struct stored *stored, const struct text *fields,
                            size_t count, struct store_buffer *buffer, size_t limit);
/* They are empty if nothing is stored, and last as store_get's text does. */
void store_get_fields(const struct store *store, struct stored stored, struct text *fields,
                      size_t count, struct store_buffer *buffer);
