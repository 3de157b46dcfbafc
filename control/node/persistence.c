/* The running node's use of its state store. */
#include "node/node.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include <imsedge/base/clock.h>

#include "cdr/writer.h"
#include "runtime/bounded_job.h"
#include "store/state_dir.h"

enum { RESTORE_POLL = 200 }; /* microseconds */

uint32_t node_disk_patience(const struct node *node)
{
    const struct state_store *store = node->ha.recovery.writer.store;
    return store ? store->lease / 2 : 0;
}

bool node_open_store(struct node *node, struct failure *failure)
{
    const struct config *config = node->config;
    struct store_writer *writer = &node->ha.recovery.writer;
    if (!state_dir_token_key(node->state_dir, config->state_dir, node->ha.recovery.token_key,
                             failure))
        return false;
    node->ha.recovery.highest_epoch = state_dir_epoch(node->state_dir);
    if (config->store.backend == STORE_REDIS)
        writer->store = redis_store_open(&config->store.redis, failure);
    else if (config->store.backend == STORE_LMDB && config->policy.pcscf.access)
        writer->store = lmdb_store_open(node->state_dir, config->state_dir, failure);
    else
        return true; /* an IBCF's open calls have files of their own */
    return writer->store;
}

bool node_read_key(struct node *node, struct failure *failure)
{
    struct state_store *store = node->ha.recovery.writer.store;
    return !store || recovery_begin(&node->ha.recovery, store, failure) == STORE_DONE;
}

static uint32_t read_progress(void *node, uint32_t sa_set, struct sa_progress *progress)
{
    return dataplane_sa_progress(((struct node *)node)->dataplane, sa_set, progress);
}

static bool workers_are_done(const struct node *node)
{
    for (unsigned worker = 0; worker < node->config->settings.workers; worker++) {
        const struct outbox *outbox = &node->control.command_queue.outboxes[worker];
        if (atomic_load(&outbox->channel->commands_applied) != outbox->sent)
            return false;
    }
    return true;
}

static bool shares_calls(const struct node *node)
{
    const struct state_store *store = node->ha.recovery.writer.store;
    return node->cdr_writer && store && store->lease;
}

/* The runs that share a state store on this machine get the same name, and no others. */
static uint64_t replay_file_name(const struct node *node)
{
    const struct fingerprint_key *key = &node->control.registry.key;
    const struct store_settings *store = &node->config->store;
    struct stat directory = {0};
    if (store->backend == STORE_REDIS)
        return signer_disguise(&node->control.registry.signer,
                               fingerprint_text(key, 0, text_of(store->redis.node)));
    fstat(node->state_dir, &directory);
    return signer_disguise(&node->control.registry.signer, directory.st_ino);
}

struct epoch_job {
    int state_dir;
    uint32_t epoch;
    int error;
};

static void write_epoch(void *state)
{
    struct epoch_job *job = state;
    job->error = state_dir_save_epoch(job->state_dir, job->epoch) ? 0 : errno;
}

/* The store has it already. The file only shows up a store that has gone back in time. */
static void save_epoch(const struct node *node)
{
    struct epoch_job job = {node->state_dir, node->ha.recovery.epoch, 0};
    const char *path = node->config->state_dir;
    if (!bounded_job_run(write_epoch, &job, sizeof job, node_disk_patience(node)))
        log_line(LOG_LEVEL_WARNING, "%s/epoch: the disk hangs, and is not waited for", path);
    else if (job.error)
        log_line(LOG_LEVEL_WARNING, "%s/epoch: %s", path, strerror(job.error));
}

static bool load(struct node *node, struct failure *failure)
{
    struct recovery *recovery = &node->ha.recovery;
    struct state_store *store = recovery->writer.store;
    struct command run = {.kind = COMMAND_RUN, .run.epoch = recovery->epoch};
    memcpy(run.run.token_key, recovery->token_key, TOKEN_KEY_SIZE);
    for (unsigned worker = 0; worker < node->config->settings.workers; worker++)
        outbox_send(&node->control.command_queue.outboxes[worker], &run);
    explicit_bzero(&run, sizeof run);

    atomic_store(&dataplane_watch(node->dataplane)->phones, recovery_count_records(store));
    recovery->registry = &node->control.registry;
    recovery->qos = &node->control.qos;
    recovery->read_progress = read_progress;
    recovery->context = node;
    recovery->writer.doorbell = node->doorbell;
    struct replica *replica = &recovery->replica;
    /* A shortage may have passed since a standby met it. */
    if (clock_has_stepped(replica->clock_offset) || replica->outcomes[RESTORE_NO_ROOM] ||
        memcmp(replica->token_key, recovery->token_key, TOKEN_KEY_SIZE) != 0)
        replica_destroy(replica);
    recovery->writer.clock_offset = replica->registry ? replica->clock_offset : clock_offset();
    if (shares_calls(node))
        cdr_reserve_store_records(&recovery->writer);
    recovery->registry->replay_file = &node->replay_file;
    if (node->config->policy.pcscf.access)
        replay_file_open(&node->replay_file, replay_file_name(node),
                         limits_sa_sets(&node->config->settings.limits) + 1);
    if (recovery_load(recovery, failure) != STORE_DONE)
        return false;
    save_epoch(node);
    while (!recovery_resume(recovery)) {
        if (store_keep_lease(store, failure) != STORE_DONE)
            return false;
        usleep(RESTORE_POLL);
    }
    return true;
}

static bool hand_to_worker(struct node *node, struct inherited_call *call, struct failure *failure)
{
    struct state_store *store = node->ha.recovery.writer.store;
    struct outbox *outbox = command_queue_outbox(&node->control.command_queue, call->record.shard);
    for (outbox_collect(outbox); !outbox_has_room(outbox); outbox_collect(outbox))
        usleep(RESTORE_POLL);
    outbox_send(outbox, &(struct command){.kind = COMMAND_INHERIT_CALL,
                                          .shard = call->record.shard,
                                          .inherited = call});
    outbox_retire(outbox, (struct retired){.memory = call, .release = free});
    return !store || store_keep_lease(store, failure) == STORE_DONE;
}

static bool restore_calls(struct node *node, struct failure *failure)
{
    struct store_writer *shared = shares_calls(node) ? &node->ha.recovery.writer : NULL;
    if (!cdr_writer_take_over(node->cdr_writer, shared, failure))
        return false;
    struct inherited_call *call;
    while ((call = cdr_writer_next_inherited(node->cdr_writer, &node->config->policy)))
        if (!hand_to_worker(node, call, failure))
            return false;

    struct channel *channels[WORKER_LIMIT];
    for (unsigned worker = 0; worker < node->config->settings.workers; worker++)
        channels[worker] = dataplane_channel(node->dataplane, worker);
    while (!workers_are_done(node))
        usleep(RESTORE_POLL);
    return cdr_writer_start(node->cdr_writer, channels, failure);
}

static void deliver_handover(void *context, struct handover_items *items)
{
    struct node *node = context;
    struct handover_item *item;
    STAILQ_FOREACH (item, items, in_list) {
        struct outbox *outbox = command_queue_outbox(&node->control.command_queue, item->shard);
        for (outbox_collect(outbox); !outbox_has_room(outbox); outbox_collect(outbox))
            usleep(RESTORE_POLL);
        outbox_send(outbox, &(struct command){.kind = COMMAND_TAKE_OVER, .item = item});
    }
    while (!workers_are_done(node))
        usleep(RESTORE_POLL);
}

/* No worker serves before it has all its phones and calls: the core would hear that a flow has
 * failed, and a peer could exceed its limits. */
bool node_restore(struct node *node, struct failure *failure)
{
    struct store_writer *writer = &node->ha.recovery.writer;
    if ((writer->store && !load(node, failure)) || !restore_calls(node, failure))
        return false;
    upgrade_take_over(node->upgrade, &node->control, deliver_handover, node);
    return lease_begin(&node->ha, failure) && (!writer->store || store_writer_start(writer) ||
                                               fail(failure, "no thread for the state store"));
}

void node_hear_store(struct node *node)
{
    node->ha.recovery.writer.patience = node->config->store.timeout;
    if (node->ha.recovery.writer.store)
        store_writer_collect(&node->ha.recovery.writer);
}

void node_feed_store(struct node *node)
{
    struct registry *registry = &node->control.registry;
    struct store_writer *writer = registry->writer;
    if (!writer)
        return;
    for (unsigned worker = 0; worker < node->config->settings.workers; worker++) {
        uint32_t set = dataplane_thirsty_set(node->dataplane, worker);
        if (set && registry_set(registry, set))
            sequences_extend(registry, set, read_progress(node, set, &(struct sa_progress){0}));
    }
    if (clock_has_stepped(writer->clock_offset)) {
        writer->clock_offset = clock_offset();
        store_writer_rewrite(writer);
    }
    checkpoint_tick(&node->ha.recovery);
    cdr_writer_feed_store(node->cdr_writer);
    store_writer_flush(writer, registry->now);
    if (writer->saved < writer->awaited || registry->first_held < registry->end_held)
        node->last_event = registry->now;
}

bool node_may_hand_over(const struct node *node)
{
    const struct state_store *store = node->ha.recovery.writer.store;
    return store ? !store->lease : !node->config->policy.pcscf.access;
}

static void hand_over(struct node *node)
{
    struct handover_items items = STAILQ_HEAD_INITIALIZER(items);
    if (!node->stop.stage || !atomic_load(&dataplane_drain(node->dataplane)->has_successor))
        return;
    dataplane_collect_handover(node->dataplane, &items);
    upgrade_hand_over(node->upgrade, &node->control, &items);
    handover_items_free(&items);
}

void node_save_last(struct node *node)
{
    struct store_writer *writer = &node->ha.recovery.writer;
    hand_over(node);
    if (!writer->is_running)
        return;
    checkpoint_all(&node->ha.recovery);
    if (store_writer_stop(writer)) {
        cdr_writer_save_last(node->cdr_writer);
        if (!node->ha.is_silent && !node->is_deposed) /* or else it may be a successor's */
            replay_file_remove(&node->replay_file);
    } else if (!node->is_deposed) {
        log_line(LOG_LEVEL_ERROR, "the latest changes are lost: %s", writer->problem.message);
    }
}
