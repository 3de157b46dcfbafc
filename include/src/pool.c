#include <imsedge/base/pool.h>

#include <sys/mman.h>

enum { HUGE_PAGE_THRESHOLD = 8 << 20, SPARSE_OBJECT_SIZE = 16 << 10 };

void *region_reserve_sparse(size_t size)
{
    void *region = mmap(NULL, size, PROT_READ | PROT_WRITE,
                        MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    return region == MAP_FAILED ? NULL : region;
}

void *region_reserve(size_t size)
{
    void *region = region_reserve_sparse(size);
    if (region && size >= HUGE_PAGE_THRESHOLD)
        madvise(region, size, MADV_HUGEPAGE); /* advice: small pages work too */
    return region;
}

void region_release(void *region, size_t size)
{
    if (region)
        munmap(region, size);
}

void region_back(void *region, size_t size)
{
    madvise(region, size, MADV_POPULATE_WRITE);
}

static size_t objects_size(const struct pool *pool)
{
    /* One object more than is handed out, so that a vector read past the last one is harmless. */
    return ((size_t)pool->capacity + 2) * pool->object_size + 1;
}

static size_t stack_size(const struct pool *pool)
{
    return ((size_t)pool->capacity + 1) * sizeof *pool->free_indexes;
}

bool pool_init(struct pool *pool, uint32_t capacity, size_t object_size)
{
    *pool =
        (struct pool){.object_size = object_size, .unpoisoned = object_size, .capacity = capacity};
    /* A large object is room for the worst case, and mostly uses its first page. On huge pages a
     * burst would stall for their zeroing, and so grow and need more. */
    pool->objects = (object_size >= SPARSE_OBJECT_SIZE ? region_reserve_sparse
                                                       : region_reserve)(objects_size(pool));
    pool->free_indexes = region_reserve(stack_size(pool));
    return pool->objects && pool->free_indexes;
}

void pool_destroy(struct pool *pool)
{
    if (pool->objects)
        ASAN_UNPOISON_MEMORY_REGION(pool->objects, ((size_t)pool->highest + 1) * pool->object_size);
    region_release(pool->objects, objects_size(pool));
    region_release(pool->free_indexes, stack_size(pool));
    *pool = (struct pool){0};
}
