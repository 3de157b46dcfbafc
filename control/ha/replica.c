#include "ha/replica.h"

#include <stdlib.h>

#include "config/config.h"
#include "regevent/regevent.h"
#include "store/serializer.h"

bool replica_init(struct replica *replica, struct registry *registry, uint64_t clock_offset)
{
    if (!(replica->entries = region_reserve_sparse(REPLICA_CAPACITY * sizeof *replica->entries)))
        return false;
    replica->registry = registry;
    replica->clock_offset = clock_offset;
    return true;
}

bool replica_init_apart(struct replica *replica, const struct config *config,
                        const uint8_t token_key[TOKEN_KEY_SIZE], uint64_t clock_offset)
{
    struct registry *own = replica->own = calloc(1, sizeof *own);
    if (!own)
        return false;
    own->settings = &config->settings;
    own->policy = &config->policy;
    own->subscriptions = &regevent_hooks;
    own->now = clock_milliseconds();
    memcpy(replica->token_key, token_key, sizeof replica->token_key);
    return registry_init(own, token_key) && replica_init(replica, own, clock_offset);
}

void replica_destroy(struct replica *replica)
{
    if (replica->own)
        registry_destroy(replica->own);
    free(replica->own);
    region_release(replica->entries, REPLICA_CAPACITY * sizeof *replica->entries);
    explicit_bzero(replica, sizeof *replica);
}

bool replica_take(void *context, struct record_key key, struct text value, struct failure *failure)
{
    struct replica *replica = context;
    struct serializer serializer = {.clock_offset = replica->clock_offset};
    (void)failure;
    if (key.index >= REPLICA_CAPACITY) {
        replica->strays++;
        return true;
    }
    struct replica_entry *entry = &replica->entries[key.index];
    replica->end = key.index < replica->end ? replica->end : key.index + 1;
    replica->outcomes[entry->outcome] -= entry->exists;
    registration_unread(replica->registry, key.index);
    *entry = (struct replica_entry){record_open(value, &key, &(uint8_t){0}, &serializer.in),
                                    RESTORE_DAMAGED, value.data != NULL};
    if (entry->checksum)
        entry->outcome = (uint8_t)registration_read(replica->registry, key.index, &serializer);
    replica->outcomes[entry->outcome] += entry->exists;
    return true;
}

void replica_hand_over(struct replica *replica, struct registry *registry)
{
    struct pool unused = registry->registrations;
    registry->registrations = replica->registry->registrations;
    replica->registry->registrations = unused;
    replica->registry = registry;
}
