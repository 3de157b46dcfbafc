/* What a standby does beforehand, so that its takeover is short: it reads the registrations, and
 * follows their changes. */
#include "ha/ha.h"

#include <event2/event.h>

#include <imsedge/base/clock.h>

#include "cdr/writer.h"

enum { RECORDS_PER_BREATH = 4096 };

struct reader {
    struct ha *ha;
    unsigned records;
};

/* Millions take seconds, in which the operator and signals are heard. */
static bool take(void *context, struct record_key key, struct text value, struct failure *failure)
{
    struct reader *reader = context;
    struct ha *ha = reader->ha;
    if (++reader->records % RECORDS_PER_BREATH == 0)
        event_base_loop(ha->loop, EVLOOP_NONBLOCK);
    return !*ha->is_stopping && replica_take(&ha->recovery.replica, key, value, failure);
}

static enum store_result catch_up(struct ha *ha, struct failure *failure)
{
    struct replica *replica = &ha->recovery.replica;
    struct state_store *store = ha->recovery.writer.store;
    replica->registry->now = clock_milliseconds();
    return clock_has_stepped(replica->clock_offset)
               ? STORE_BEHIND
               : store->operations->follow(store, take, &(struct reader){.ha = ha}, failure);
}

/* The load may see later changes than we have followed. Until those have been too, a store that
 * lost them would go unnoticed. */
static void read_all(struct ha *ha, struct failure *failure)
{
    struct recovery *recovery = &ha->recovery;
    struct state_store *store = recovery->writer.store;
    if (store->operations->follow(store, NULL, NULL, failure) != STORE_DONE ||
        recovery_begin(recovery, store, failure) != STORE_DONE || !recovery->stored_epoch)
        return;
    if (!replica_init_apart(&recovery->replica, ha->config, recovery->token_key, clock_offset()) ||
        store->operations->load(store, RECORD_REGISTRATION, take, &(struct reader){.ha = ha},
                                failure) != STORE_DONE ||
        catch_up(ha, failure) != STORE_DONE)
        replica_destroy(&recovery->replica);
}

/* That is to show now, and not when we are needed. */
static void warn_of_losses(struct ha *ha)
{
    const uint32_t *outcomes = ha->recovery.replica.outcomes;
    const char *loss = NULL;
    if (outcomes[RESTORE_NO_ROOM])
        loss = "a takeover would fail: the active node has more phones than memory or "
               "limits.phones allows here";
    else if (outcomes[RESTORE_MISFIT])
        loss = "a takeover would drop registrations: their interface, its address or the "
               "protected port is not configured here";
    if (loss && !ha->foreseen_loss)
        log_line(LOG_LEVEL_ERROR, "%s", loss);
    ha->foreseen_loss = loss;
}

/* A replica whose profiles the new policy changes is read anew. */
void standby_take_config(struct ha *ha, const struct config *config)
{
    struct registry *registry = ha->recovery.replica.own;
    if (!registry)
        return;
    registry->settings = &config->settings;
    registry_take_policy(registry, &config->policy);
    if (registry->outdated)
        replica_destroy(&ha->recovery.replica);
}

void standby_follow(struct ha *ha, bool is_vacant)
{
    struct replica *replica = &ha->recovery.replica;
    struct failure failure;
    enum store_result result = replica->registry ? catch_up(ha, &failure) : STORE_DONE;
    if (result && (result != STORE_FAILED || is_vacant))
        replica_destroy(replica);
    if (!replica->registry && !is_vacant && !*ha->is_stopping)
        read_all(ha, &failure);
    warn_of_losses(ha);
    if (!is_vacant)
        cdr_writer_stand_by(ha->cdr_writer, ha->recovery.writer.store);
}
