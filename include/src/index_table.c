#include <imsedge/index_table.h>

#include <assert.h>

#include <imsedge/pool.h>

static size_t table_size(const struct index_table *table)
{
    return ((size_t)table->mask + 1) * sizeof *table->slots;
}

bool index_table_init(struct index_table *table, uint32_t capacity)
{
    uint64_t slots = 16;
    while (slots < (uint64_t)capacity * 2)
        slots *= 2;
    table->mask = (uint32_t)(slots - 1);
    table->slots = region_reserve(table_size(table));
    return table->slots != NULL;
}

void index_table_destroy(struct index_table *table)
{
    region_release(table->slots, table_size(table));
    table->slots = NULL;
}

void index_table_insert(struct index_table *table, uint64_t hash, uint32_t index)
{
    uint32_t position = (uint32_t)hash & table->mask;
    while (table->slots[position].index)
        position = (position + 1) & table->mask;
    table->slots[position] = (struct index_slot){(uint32_t)hash, index};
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
}
