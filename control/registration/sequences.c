/* No ESP sequence number is sent twice, however a run ends.
 *
 * In each run a set sends from block (epoch - first_epoch), and the epoch is saved before a run
 * sends anything. So a restart moves every set on without writing any of them. A set that needs a
 * further block has its first_epoch lowered, and gets the block once that is saved. */
#include "registration/internal.h"

static uint32_t block_of(const struct registry *registry, const struct sa_record *set)
{
    return registry->epoch - set->first_epoch;
}

bool sequences_start(const struct registry *registry, const struct sa_record *set,
                     struct sa_start *start)
{
    uint32_t block = block_of(registry, set);
    if (registry->epoch)
        *start = (struct sa_start){block << SEQUENCE_BLOCK_BITS, (block + 1) << SEQUENCE_BLOCK_BITS,
                                   set->progress};
    return block < SEQUENCE_BLOCKS;
}

static struct registration *holder_of(const struct registry *registry, uint32_t sa_set)
{
    const struct sa_index *index = pool_find(&registry->sa_indexes, spi_index(sa_set));
    return index ? pool_find(&registry->registrations, index->holder) : NULL;
}

struct sa_record *registry_set(const struct registry *registry, uint32_t sa_set)
{
    struct registration *holder = holder_of(registry, sa_set);
    struct sa_record *set = holder && holder->id.generation ? set_named(holder, sa_set) : NULL;
    return set && set != &holder->sets[SET_TEMPORARY] ? set : NULL;
}

void sequences_extend(struct registry *registry, uint32_t sa_set, uint32_t sent)
{
    struct sa_record *set = registry_set(registry, sa_set);
    uint32_t block = block_of(registry, set);
    if (registry->extension_count == EXTENSION_LIMIT || block + 1 >= SEQUENCE_BLOCKS ||
        sent < (block << SEQUENCE_BLOCK_BITS) + SEQUENCE_BLOCK / 2)
        return;
    struct flow_id flow = holder_of(registry, sa_set)->id;
    set->first_epoch--;
    store_writer_mark(registry->writer, RECORD_REGISTRATION, flow.index);
    registry->extensions[registry->extension_count++] = (struct extension){
        flow, sa_set, (block + 2) << SEQUENCE_BLOCK_BITS, store_writer_await(registry->writer)};
}

void sequences_tick(struct registry *registry)
{
    for (unsigned i = registry->extension_count; i--;) {
        struct extension *extension = &registry->extensions[i];
        const struct registration *holder = registration_find(registry, extension->flow);
        struct outbox *outbox = holder ? outbox_for(registry, holder->shard) : NULL;
        if (outbox && (registry->writer->saved < extension->position || !outbox_has_room(outbox)))
            continue;
        if (outbox)
            outbox_send(outbox, &(struct command){.kind = COMMAND_SA_EXTEND,
                                                  .extend = {extension->sa_set, extension->limit}});
        *extension = registry->extensions[--registry->extension_count];
    }
}
