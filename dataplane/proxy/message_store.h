/* Texts that outlive their packet: messages kept for retransmission, route sets. They are chains
 * of equal chunks, so the memory cannot fragment. A store belongs to one worker. */
#pragma once

#include <imsedge/base/pool.h>

#include "proxy/overload/shares.h"
#include "sip/scanner.h"

enum { STORE_CHUNK_SIZE = 256 };

struct message_store {
    struct pool chunks;
    struct store_link *links; /* one per chunk */
    struct ledger ledger;     /* a text is charged under its first chunk */
};

/* Zeroed, it is the empty text. Whoever holds it drops it. */
struct stored {
    uint32_t first;
};

bool store_init(struct message_store *store, size_t bytes);
/* From now on its texts count towards their payers' shares. */
bool store_open_ledger(struct message_store *store, struct shares *shares);
void store_destroy(struct message_store *store);
size_t store_bytes_used(const struct message_store *store);

/* Replaces what `stored` holds. False, leaving it empty, if the store is full. */
bool store_put(struct message_store *store, struct stored *stored, struct text text);
/* `stored` has a text. */
void store_release(struct message_store *store, struct stored *stored);

static inline void store_drop(struct message_store *store, struct stored *stored)
{
    if (stored->first)
        store_release(store, stored);
}

/* Overwrites a text that has held keys. */
void store_wipe(struct message_store *store, struct stored stored);
/* For store_get; and of what store_drop reads first. */
void store_prefetch(const struct message_store *store, struct stored stored);
void store_prefetch_links(const struct message_store *store, struct stored stored);
/* All that store_drop reads, of several texts side by side. It uses up their `firsts`. */
void store_prefetch_chains(const struct message_store *store, uint32_t *firsts, size_t count);
/* The text is padded, and lasts until `stored` or `buffer` changes. */
struct text store_get(const struct message_store *store, struct stored stored,
                      struct sip_buffer *buffer);

size_t store_length(const struct message_store *store, struct stored stored);
/* Copies the last `length` bytes, which are one at least, and touches no others. */
void store_copy_end(const struct message_store *store, struct stored stored, size_t length,
                    char *to);
/* The text with no copy: a view of each of its chunks. Returns how many there are. */
unsigned store_view(const struct message_store *store, struct stored stored, struct text *chunks);

/* Several texts as one: the length of each, and then each. Together they may have `limit` bytes.
 * They may be views of what `stored` holds, which stays as it is after a failure. */
enum { STORE_FIELD_LIMIT = 16 };
enum cause store_put_fields(struct message_store *store, struct stored *stored,
                            const struct text *fields, size_t count, size_t limit);
/* They are empty if nothing is stored, and last as store_get's text does. */
void store_get_fields(const struct message_store *store, struct stored stored, struct text *fields,
                      size_t count, struct sip_buffer *buffer);

/* The fields of a text that store_get has returned, or a copy of that. False if it is damaged. */
bool store_split_fields(struct text whole, struct text *fields, size_t count);
