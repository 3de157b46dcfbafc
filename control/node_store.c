/* The running node's use of its state store. */
#include "node.h"

#include <errno.h>
#include <unistd.h>

#include <imsedge/base/clock.h>

#include "store/state_dir.h"

enum { RESTORE_POLL = 200 }; /* microseconds */

bool node_open_store(struct node *node, struct failure *failure)
{
    const struct config *config = node->config;
    struct keeper *keeper = &node->recovery.keeper;
    if (!state_dir_token_key(node->state_dir, config->state_dir, node->recovery.token_key, failure))
        return false;
    node->recovery.highest_epoch = state_dir_epoch(node->state_dir);
    if (config->store.backend == STORE_REDIS)
        keeper->store = redis_store_open(&config->store.redis, failure);
    else if (config->store.backend == STORE_LMDB && config->policy.pcscf.access)
        keeper->store = lmdb_store_open(node->state_dir, config->state_dir, failure);
    else
        return true; /* an IBCF has nothing to keep */
    return keeper->store;
}

bool node_read_key(struct node *node, struct failure *failure)
{
    struct state_store *store = node->recovery.keeper.store;
    return !store || recovery_begin(&node->recovery, store, failure) == STORE_DONE;
}

static uint32_t read_progress(void *node, uint32_t sa_set, struct sa_progress *progress)
{
    return dataplane_sa_progress(((struct node *)node)->dataplane, sa_set, progress);
}

static bool workers_are_done(const struct node *node)
{
    for (unsigned worker = 0; worker < node->config->settings.workers; worker++) {
        const struct outbox *outbox = &node->control.courier.outboxes[worker];
        if (atomic_load(&outbox->channel->commands_applied) != outbox->sent)
            return false;
    }
    return true;
}

static bool load(struct node *node, struct failure *failure)
{
    struct recovery *recovery = &node->recovery;
    struct state_store *store = recovery->keeper.store;
    struct command run = {.kind = COMMAND_RUN, .run.epoch = recovery->epoch};
    memcpy(run.run.token_key, recovery->token_key, TOKEN_KEY_SIZE);
    for (unsigned worker = 0; worker < node->config->settings.workers; worker++)
        outbox_send(&node->control.courier.outboxes[worker], &run);
    explicit_bzero(&run, sizeof run);

    atomic_store(&dataplane_watch(node->dataplane)->phones, recovery_count_records(store));
    recovery->plane = &node->control;
    recovery->read_progress = read_progress;
    recovery->context = node;
    recovery->keeper.doorbell = node->doorbell;
    struct draft *draft = &recovery->draft;
    /* A shortage may have passed since a standby met it. */
    if (clock_has_stepped(draft->clock_offset) || draft->outcomes[RESTORE_NO_ROOM] ||
        memcmp(draft->token_key, recovery->token_key, TOKEN_KEY_SIZE) != 0)
        draft_destroy(draft);
    recovery->keeper.clock_offset = draft->registrar ? draft->clock_offset : clock_offset();
    if (recovery_load(recovery, failure) != STORE_DONE)
        return false;
    if (!state_dir_save_epoch(node->state_dir, recovery->epoch))
        log_line(LOG_LEVEL_WARNING, "%s/epoch: %s", node->config->state_dir, strerror(errno));
    while (!recovery_resume(recovery)) {
        if (store_keep_lease(store, failure) != STORE_DONE)
            return false;
        usleep(RESTORE_POLL);
    }
    return true;
}

/* No worker serves before it has all its phones: the core would hear that a flow has failed. */
bool node_restore(struct node *node, struct failure *failure)
{
    struct keeper *keeper = &node->recovery.keeper;
    if (keeper->store && !load(node, failure))
        return false;
    while (!workers_are_done(node))
        usleep(RESTORE_POLL);
    return duty_begin(node, failure) && (!keeper->store || keeper_start(keeper) ||
                                         fail(failure, "no thread for the state store"));
}

void node_hear_store(struct node *node)
{
    if (node->recovery.keeper.store)
        keeper_collect(&node->recovery.keeper);
}

void node_feed_store(struct node *node)
{
    struct registrar *registrar = &node->control.registrar;
    struct keeper *keeper = registrar->keeper;
    if (!keeper)
        return;
    for (unsigned worker = 0; worker < node->config->settings.workers; worker++) {
        uint32_t set = dataplane_thirsty_set(node->dataplane, worker);
        if (set && registrar_set(registrar, set))
            sequences_extend(registrar, set, read_progress(node, set, &(struct sa_progress){0}));
    }
    if (clock_has_stepped(keeper->clock_offset)) {
        keeper->clock_offset = clock_offset();
        keeper_rewrite(keeper);
    }
    checkpoint_tick(&node->recovery);
    keeper_flush(keeper, registrar->now);
    if (keeper->saved < keeper->awaited || registrar->first_held < registrar->end_held)
        node->last_event = registrar->now;
}

void node_save_last(struct node *node)
{
    struct keeper *keeper = &node->recovery.keeper;
    if (!keeper->is_running)
        return;
    checkpoint_all(&node->recovery);
    if (!keeper_stop(keeper) && !node->is_deposed)
        log_line(LOG_LEVEL_ERROR, "the latest changes are lost: %s", keeper->problem.message);
}
