#include "store/draft.h"

#include <stdlib.h>

#include "config/config.h"
#include "store/codec.h"

bool draft_init(struct draft *draft, struct registrar *registrar, uint64_t clock_offset)
{
    if (!(draft->entries = region_reserve_sparse(DRAFT_CAPACITY * sizeof *draft->entries)))
        return false;
    draft->registrar = registrar;
    draft->clock_offset = clock_offset;
    return true;
}

bool draft_init_apart(struct draft *draft, const struct config *config,
                      const uint8_t token_key[TOKEN_KEY_SIZE], uint64_t clock_offset)
{
    struct registrar *own = draft->own = calloc(1, sizeof *own);
    if (!own)
        return false;
    own->settings = &config->settings;
    own->policy = &config->policy;
    own->now = clock_milliseconds();
    memcpy(draft->token_key, token_key, sizeof draft->token_key);
    return registrar_init(own, token_key) && draft_init(draft, own, clock_offset);
}

void draft_destroy(struct draft *draft)
{
    if (draft->own)
        registrar_destroy(draft->own);
    free(draft->own);
    region_release(draft->entries, DRAFT_CAPACITY * sizeof *draft->entries);
    explicit_bzero(draft, sizeof *draft);
}

bool draft_take(void *context, struct record_key key, struct text value, struct failure *failure)
{
    struct draft *draft = context;
    struct codec codec = {.clock_offset = draft->clock_offset};
    (void)failure;
    if (key.index >= DRAFT_CAPACITY) {
        draft->strays++;
        return true;
    }
    struct draft_entry *entry = &draft->entries[key.index];
    draft->end = key.index < draft->end ? draft->end : key.index + 1;
    draft->outcomes[entry->outcome] -= entry->exists;
    registration_unread(draft->registrar, key.index);
    *entry = (struct draft_entry){record_open(value, &key, &(uint8_t){0}, &codec.in),
                                  RESTORE_DAMAGED, value.data != NULL};
    if (entry->checksum)
        entry->outcome = (uint8_t)registration_read(draft->registrar, key.index, &codec);
    draft->outcomes[entry->outcome] += entry->exists;
    return true;
}

void draft_hand_over(struct draft *draft, struct registrar *registrar)
{
    struct pool unused = registrar->registrations;
    registrar->registrations = draft->registrar->registrations;
    draft->registrar->registrations = unused;
    draft->registrar = registrar;
}
