/* Finds pool indexes by a 64-bit hash, nearly always within one cache line: linear probing over
 * slots of (half the hash, index), at most half full. It stores no keys; the caller checks each
 * candidate. A table belongs to one thread. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include <imsedge/base/prefetch.h>

struct index_slot {
    uint32_t signature;
    uint32_t index; /* 0 in an empty slot */
};

struct index_table {
    struct index_slot *slots;
    uint32_t mask;
    uint32_t count;
    uint32_t grows_at; /* this count; 0 once it has its full size */
    uint32_t full_mask;
    struct index_slot *region; /* the full size, and then the smaller ones */
};

struct index_search {
    const struct index_table *table;
    uint32_t signature;
    uint32_t position;
};

/* The caller never holds more than `capacity` entries in it, so an insertion cannot fail. */
bool index_table_init(struct index_table *table, uint32_t capacity);
/* For a table that is mostly far below its capacity: it starts small enough to stay in the cache.
 * It grows three times at most, moving 16,384 entries at most, and that ends any search in it. */
bool index_table_init_small(struct index_table *table, uint32_t capacity);
/* Has the kernel back the slots in use now. Entries land at random, so the first few would
 * otherwise each wait for a page, which in a virtual machine can take milliseconds. */
void index_table_back(const struct index_table *table);
/* Safe on a zeroed table. */
void index_table_destroy(struct index_table *table);
void index_table_insert(struct index_table *table, uint64_t hash, uint32_t index);
void index_table_remove(struct index_table *table, uint64_t hash, uint32_t index);

static inline void index_table_prefetch(const struct index_table *table, uint64_t hash)
{
    rte_prefetch0(&table->slots[(uint32_t)hash & table->mask]);
}

static inline struct index_search index_table_search(const struct index_table *table, uint64_t hash)
{
    return (struct index_search){table, (uint32_t)hash, (uint32_t)hash};
}

/* The next candidate, or 0. */
static inline uint32_t index_search_next(struct index_search *search)
{
    for (;;) {
        struct index_slot slot = search->table->slots[search->position++ & search->table->mask];
        if (!slot.index || slot.signature == search->signature)
            return slot.index;
    }
}
