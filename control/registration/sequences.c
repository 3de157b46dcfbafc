/* No ESP sequence number is sent twice, however a run ends.
 *
 * In each run a set sends from block (epoch - first_epoch), and the epoch is saved before a run
 * sends anything. So a restart moves every set on without writing any of them. A set that needs a
 * further block has its first_epoch lowered, and gets the block once that is saved.
 *
 * Nor is one accepted twice on this machine: each set has a mark in the replay file. */
#include "registration/internal.h"
#include "store/replay_file.h"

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
                                   .progress = set->progress};
    return block < SEQUENCE_BLOCKS;
}

uint32_t set_stamp(const struct registry *registry, const struct sa_record *set)
{
    return (uint32_t)fingerprint_text(&registry->key, 0,
                                      (struct text){(const char *)&set->keys, sizeof set->keys});
}

static uint32_t stamp_in_mark(const struct registry *registry, const struct sa_record *set)
{
    return (set_stamp(registry, set) ^ set_name(set)) | 1;
}

struct sa_mark *sequences_mark(const struct registry *registry, const struct sa_record *set)
{
    const struct sa_progress *progress = &set->progress;
    struct sa_mark *mark = replay_file_mark(registry->replay_file, spi_index(set_name(set)));
    if (mark)
        *mark = (struct sa_mark){{progress->received[PORT_CLIENT], progress->received[PORT_SERVER]},
                                 progress->nat_port,
                                 (uint16_t)registry->epoch,
                                 stamp_in_mark(registry, set)};
    return mark;
}

/* The store is ahead of the mark if another machine has served since. */
static void catch_up(struct sa_progress *progress, const struct sa_mark *mark)
{
    bool is_mark_behind = false;
    for (enum port_role role = 0; role < PORT_ROLE_COUNT; role++) {
        if (mark->received[role] < progress->received[role])
            is_mark_behind = true;
        else
            progress->received[role] = mark->received[role];
    }
    if (!is_mark_behind && mark->nat_port)
        progress->nat_port = mark->nat_port;
}

void sequences_recall(struct registry *registry, uint32_t index, uint32_t last_epoch)
{
    struct registration *registration = pool_at(&registry->registrations, index);
    for (size_t kind = SET_NEW; registration->id.generation && kind <= SET_OLD; kind++) {
        struct sa_record *set = &registration->sets[kind];
        const struct sa_mark *mark =
            set_name(set) ? replay_file_mark(registry->replay_file, spi_index(set_name(set)))
                          : NULL;
        if (!mark || !mark->stamp)
            continue;
        if (mark->stamp == stamp_in_mark(registry, set)) {
            catch_up(&set->progress, mark);
        } else if (mark->epoch == (uint16_t)last_epoch) {
            /* It was deleted too late for the store, and its mark has gone to another. */
            set->expires = registry->now;
            registration->is_as_saved = false;
        }
    }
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
