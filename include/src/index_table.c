#include <imsedge/base/index_table.h>

#include <assert.h>

#include <imsedge/base/pool.h>

/* Each small size is a quarter full at most. */
enum { SMALLEST = 1 << 10, GROWTH = 8, LARGEST_SMALL = 1 << 16 };

static size_t region_size(const struct index_table *table)
{
    size_t full = (size_t)table->full_mask + 1;
    return (full + (full > LARGEST_SMALL ? 2 * LARGEST_SMALL : 0)) * sizeof *table->slots;
}

bool index_table_init(struct index_table *table, uint32_t capacity)
{
    uint64_t slots = 16;
    while (slots < (uint64_t)capacity * 2)
        slots *= 2;
    *table =
        (struct index_table){.mask = (uint32_t)(slots - 1), .full_mask = (uint32_t)(slots - 1)};
    table->slots = table->region = region_reserve(region_size(table));
    return table->slots != NULL;
}

static void take_size(struct index_table *table, uint32_t slots)
{
    bool is_small = slots <= LARGEST_SMALL && table->full_mask >= LARGEST_SMALL;
    table->slots = table->region + (is_small ? (size_t)table->full_mask + 1 + slots : 0);
    table->mask = is_small ? slots - 1 : table->full_mask;
    table->grows_at = is_small ? slots / 4 : 0;
}

bool index_table_init_small(struct index_table *table, uint32_t capacity)
{
    if (!index_table_init(table, capacity))
        return false;
    take_size(table, SMALLEST);
    return true;
}

void index_table_back(const struct index_table *table)
{
    region_back(table->slots, ((size_t)table->mask + 1) * sizeof *table->slots);
}

void index_table_destroy(struct index_table *table)
{
    region_release(table->region, region_size(table));
    table->slots = table->region = NULL;
}

static void place(struct index_table *table, struct index_slot slot)
{
    uint32_t position = slot.signature & table->mask;
    while (table->slots[position].index)
        position = (position + 1) & table->mask;
    table->slots[position] = slot;
}

__attribute__((cold)) static void grow(struct index_table *table)
{
    const struct index_slot *slot = table->slots, *end = slot + table->mask + 1;
    take_size(table, (table->mask + 1) * GROWTH);
    for (; slot < end; slot++)
        if (slot->index)
            place(table, *slot);
}

void index_table_insert(struct index_table *table, uint64_t hash, uint32_t index)
{
    place(table, (struct index_slot){(uint32_t)hash, index});
    if (++table->count == table->grows_at)
        grow(table);
}

void index_table_remove(struct index_table *table, uint64_t hash, uint32_t index)
{
    uint32_t mask = table->mask;
    uint32_t hole = (uint32_t)hash & mask;
    while (table->slots[hole].index != index || table->slots[hole].signature != (uint32_t)hash) {
        assert(table->slots[hole].index);
        hole = (hole + 1) & mask;
    }
    /* Later entries of the run move back into the hole, so there are no tombstones. */
    for (uint32_t at = (hole + 1) & mask; table->slots[at].index; at = (at + 1) & mask) {
        uint32_t displacement = (at - table->slots[at].signature) & mask;
        if (displacement >= ((at - hole) & mask)) {
            table->slots[hole] = table->slots[at];
            hole = at;
        }
    }
    table->slots[hole].index = 0;
    table->count--;
}
