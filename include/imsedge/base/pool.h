/* Memory that is reserved once, at start. The kernel backs a page on first use, so a generous
 * limit costs address space only. A pool belongs to one thread. */
#pragma once

#include <assert.h>
#include <sanitizer/asan_interface.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Zeroed memory, on transparent huge pages if it is large. NULL on failure. */
void *region_reserve(size_t size);
/* The same on small pages, for what is mostly left untouched. */
void *region_reserve_sparse(size_t size);
void region_release(void *region, size_t size);
/* Has the kernel back its start now, if it can. */
void region_back(void *region, size_t size);

/* Objects of one size, named by index. Index 0 is never handed out, and means "none".
 * A free object keeps its contents, so a stale index can be detected by a field of its own. Under
 * ASan the rest of it can be poisoned. */
struct pool {
    char *objects;
    uint32_t *free_indexes; /* a stack: the object freed last is still in the cache */
    size_t object_size;
    size_t unpoisoned; /* how much of a free object may be read */
    uint32_t capacity;
    uint32_t highest; /* no index above this has been handed out */
    uint32_t free_count;
};

bool pool_init(struct pool *pool, uint32_t capacity, size_t object_size);
/* Safe on a zeroed pool. */
void pool_destroy(struct pool *pool);

/* Under ASan, only the first `offset` bytes of a free object may be touched from now on. */
static inline void pool_poison_from(struct pool *pool, size_t offset)
{
    pool->unpoisoned = offset;
}

static inline void *pool_at(const struct pool *pool, uint32_t index)
{
    assert(index <= pool->capacity + 1);
    return pool->objects + index * pool->object_size;
}

/* For an index that came from outside: NULL unless it has ever been handed out. */
static inline void *pool_find(const struct pool *pool, uint32_t index)
{
    return index && index <= pool->highest ? pool_at(pool, index) : NULL;
}

static inline uint32_t pool_used(const struct pool *pool)
{
    return pool->highest - pool->free_count;
}

/* Returns 0 when the pool is full. */
static inline uint32_t pool_take(struct pool *pool)
{
    uint32_t index = 0;
    if (pool->free_count)
        index = pool->free_indexes[--pool->free_count];
    else if (pool->highest < pool->capacity)
        index = ++pool->highest;
    ASAN_UNPOISON_MEMORY_REGION(pool_at(pool, index), pool->object_size);
    return index;
}

/* The object that will be taken next, for a prefetch. */
static inline const void *pool_upcoming(const struct pool *pool)
{
    return pool_at(pool,
                   pool->free_count ? pool->free_indexes[pool->free_count - 1] : pool->highest + 1);
}

static inline void pool_give(struct pool *pool, uint32_t index)
{
    assert(index && index <= pool->highest && pool->free_count < pool->highest);
    pool->free_indexes[pool->free_count++] = index;
    ASAN_POISON_MEMORY_REGION((char *)pool_at(pool, index) + pool->unpoisoned,
                              pool->object_size - pool->unpoisoned);
}

/* For restoring a new pool: takes this very index, with every one below it. False if it has none.
 * The caller then gives back those that it does not want. */
static inline bool pool_take_up_to(struct pool *pool, uint32_t index)
{
    if (!index || index > pool->capacity)
        return false;
    pool->highest = index > pool->highest ? index : pool->highest;
    return true;
}
