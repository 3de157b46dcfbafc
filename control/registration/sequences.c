/* No ESP sequence number is sent twice, however a run ends.
 *
 * In each run a set sends from block (epoch - first_epoch), and the epoch is saved before a run
 * sends anything. So a restart moves every set on without writing any of them. A set that needs a
 * further block has its first_epoch lowered, and gets the block once that is saved. */
#include "registration/internal.h"

static uint32_t block_of(const struct registrar *registrar, const struct sa_record *set)
{
    return registrar->epoch - set->first_epoch;
}

bool sequences_start(const struct registrar *registrar, const struct sa_record *set,
                     struct sa_start *start)
{
    uint32_t block = block_of(registrar, set);
    if (registrar->epoch)
        *start = (struct sa_start){block << SEQUENCE_BLOCK_BITS, (block + 1) << SEQUENCE_BLOCK_BITS,
                                   set->progress};
    return block < SEQUENCE_BLOCKS;
}

static struct registration *holder_of(const struct registrar *registrar, uint32_t sa_set)
{
    const struct sa_index *index = pool_find(&registrar->sa_indexes, spi_index(sa_set));
    return index ? pool_find(&registrar->registrations, index->holder) : NULL;
}

struct sa_record *registrar_set(const struct registrar *registrar, uint32_t sa_set)
{
    struct registration *holder = holder_of(registrar, sa_set);
    struct sa_record *set = holder && holder->id.generation ? set_named(holder, sa_set) : NULL;
    return set && set != &holder->sets[SET_TEMPORARY] ? set : NULL;
}

void sequences_extend(struct registrar *registrar, uint32_t sa_set, uint32_t sent)
{
    struct sa_record *set = registrar_set(registrar, sa_set);
    uint32_t block = block_of(registrar, set);
    if (registrar->extension_count == EXTENSION_LIMIT || block + 1 >= SEQUENCE_BLOCKS ||
        sent < (block << SEQUENCE_BLOCK_BITS) + SEQUENCE_BLOCK / 2)
        return;
    struct flow_id flow = holder_of(registrar, sa_set)->id;
    set->first_epoch--;
    keeper_mark(registrar->keeper, RECORD_REGISTRATION, flow.index);
    registrar->extensions[registrar->extension_count++] = (struct extension){
        flow, sa_set, (block + 2) << SEQUENCE_BLOCK_BITS, keeper_await(registrar->keeper)};
}

void sequences_tick(struct registrar *registrar)
{
    for (unsigned i = registrar->extension_count; i--;) {
        struct extension *extension = &registrar->extensions[i];
        const struct registration *holder = registration_find(registrar, extension->flow);
        struct outbox *outbox = holder ? outbox_for(registrar, holder->shard) : NULL;
        if (outbox && (registrar->keeper->saved < extension->position || !outbox_has_room(outbox)))
            continue;
        if (outbox)
            outbox_send(outbox, &(struct command){.kind = COMMAND_SA_EXTEND,
                                                  .extend = {extension->sa_set, extension->limit}});
        *extension = registrar->extensions[--registrar->extension_count];
    }
}
