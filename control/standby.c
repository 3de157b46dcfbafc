/* What a standby does beforehand, so that its takeover is short: it reads the registrations, and
 * follows their changes. */
#include "node.h"

#include <event2/event.h>

#include <imsedge/base/clock.h>

enum { RECORDS_PER_BREATH = 4096 };

struct reader {
    struct node *node;
    unsigned records;
};

/* Millions take seconds, in which the operator and signals are heard. */
static bool take(void *context, struct record_key key, struct text value, struct failure *failure)
{
    struct reader *reader = context;
    struct node *node = reader->node;
    if (++reader->records % RECORDS_PER_BREATH == 0)
        event_base_loop(node->loop, EVLOOP_NONBLOCK);
    return !node->is_stopping && draft_take(&node->recovery.draft, key, value, failure);
}

static enum store_result catch_up(struct node *node, struct failure *failure)
{
    struct draft *draft = &node->recovery.draft;
    struct state_store *store = node->recovery.keeper.store;
    draft->registrar->now = clock_milliseconds();
    return clock_has_stepped(draft->clock_offset)
               ? STORE_BEHIND
               : store->operations->follow(store, take, &(struct reader){.node = node}, failure);
}

/* The load may see later changes than we have followed. Until those have been too, a store that
 * lost them would go unnoticed. */
static void read_all(struct node *node, struct failure *failure)
{
    struct recovery *recovery = &node->recovery;
    struct state_store *store = recovery->keeper.store;
    if (store->operations->follow(store, NULL, NULL, failure) != STORE_DONE ||
        recovery_begin(recovery, store, failure) != STORE_DONE || !recovery->stored_epoch)
        return;
    if (!draft_init_apart(&recovery->draft, node->config, recovery->token_key, clock_offset()) ||
        store->operations->load(store, RECORD_REGISTRATION, take, &(struct reader){.node = node},
                                failure) != STORE_DONE ||
        catch_up(node, failure) != STORE_DONE)
        draft_destroy(&recovery->draft);
}

/* That is to show now, and not when we are needed. */
static void warn_of_losses(struct node *node)
{
    const uint32_t *outcomes = node->recovery.draft.outcomes;
    bool foresees_loss = outcomes[RESTORE_NO_ROOM] || outcomes[RESTORE_MISFIT];
    if (foresees_loss && !node->duty.foresees_loss)
        log_line(LOG_LEVEL_ERROR,
                 outcomes[RESTORE_NO_ROOM]
                     ? "a takeover would fail: the active node has more phones than memory or "
                       "limits.phones allows here"
                     : "a takeover would drop registrations: their interface, its address or the "
                       "protected port is not configured here");
    node->duty.foresees_loss = foresees_loss;
}

void standby_follow(struct node *node, bool is_vacant)
{
    struct draft *draft = &node->recovery.draft;
    struct failure failure;
    enum store_result result = draft->registrar ? catch_up(node, &failure) : STORE_DONE;
    if (result && (result != STORE_FAILED || is_vacant))
        draft_destroy(draft);
    if (!draft->registrar && !is_vacant && !node->is_stopping)
        read_all(node, &failure);
    warn_of_losses(node);
}
