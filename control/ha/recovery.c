#include "ha/recovery.h"

#include "qos/session.h"
#include "runtime/log.h"

static void serialize_node(struct serializer *serializer, struct recovery *recovery)
{
    serialize_32(serializer, &recovery->epoch);
    serialize_32(serializer, &recovery->sessions_since);
    serialize_bytes(serializer, recovery->token_key, sizeof recovery->token_key);
}

static bool write_record(void *context, struct record_key key, struct serializer *serializer)
{
    struct recovery *recovery = context;
    switch (key.kind) {
    case RECORD_NODE:
        serialize_node(serializer, recovery);
        return true;
    case RECORD_REGISTRATION:
        checkpoint_read(recovery, key.index);
        return registration_write(recovery->registry, key.index, serializer);
    case RECORD_PROGRESS:
        return checkpoint_write(recovery, key.index, serializer);
    default:
        return session_write(recovery->qos, key.index, serializer);
    }
}

static bool visit_node(void *context, struct record_key key, struct text value,
                       struct failure *failure)
{
    struct recovery *recovery = context;
    struct serializer serializer = {0};
    uint8_t format = 0;
    if (record_open(value, &key, &format, &serializer.in) && format > STORE_FORMAT)
        return fail(failure, "%.800s is from a later version of imsedge",
                    recovery->writer.store->name);
    serialize_node(&serializer, recovery);
    return (serializer_is_done(&serializer) && recovery->epoch && recovery->epoch < UINT32_MAX) ||
           fail(failure,
                "%.800s is damaged in its first record. Remove it to start with no registrations, "
                "which has every phone register again",
                recovery->writer.store->name);
}

enum store_result recovery_begin(struct recovery *recovery, struct state_store *store,
                                 struct failure *failure)
{
    recovery->writer.store = store;
    uint32_t highest = recovery->highest_epoch;
    recovery->epoch = 0;
    enum store_result result =
        store->operations->load(store, RECORD_NODE, visit_node, recovery, failure);
    recovery->stored_epoch = recovery->epoch;
    recovery->highest_epoch = recovery->epoch > highest ? recovery->epoch : highest;
    recovery->epoch = recovery->highest_epoch + 1;
    return result;
}

static bool visit_tally(void *count, struct record_key key, struct text value,
                        struct failure *failure)
{
    struct serializer serializer = {0};
    (void)failure;
    if (record_open(value, &key, &(uint8_t){0}, &serializer.in))
        serialize_32(&serializer, count);
    return true;
}

uint32_t recovery_count_records(struct state_store *store)
{
    uint32_t count = 0;
    store->operations->load(store, RECORD_TALLY, visit_tally, &count, &(struct failure){0});
    return count;
}

/* Returns whether it is to stay in the store. */
static bool restore(struct recovery *recovery, struct record_key key, struct serializer *serializer)
{
    bool stays = true;
    if (key.kind == RECORD_TALLY)
        serialize_64(serializer, &recovery->tally);
    else if (key.kind == RECORD_PROGRESS)
        checkpoint_restore(recovery, serializer);
    else
        stays = session_read(recovery->qos, key.index, serializer);
    recovery->outcomes[RESTORE_DAMAGED] += serializer->is_malformed;
    recovery->forsaken += !stays && !serializer->is_malformed;
    return stays && !serializer->is_malformed;
}

static bool visit(void *context, struct record_key key, struct text value, struct failure *failure)
{
    struct recovery *recovery = context;
    struct store_writer *writer = &recovery->writer;
    struct serializer serializer = {.clock_offset = writer->clock_offset};
    uint64_t checksum = record_open(value, &key, &(uint8_t){0}, &serializer.in);
    (void)failure;
    if (key.index >= writer->kinds[key.kind].capacity) {
        recovery->outcomes[RESTORE_DAMAGED]++;
        return true;
    }
    if (!store_writer_record_loaded(writer, key, checksum))
        return true;
    recovery->met += key.kind > RECORD_TALLY;
    recovery->outcomes[RESTORE_DAMAGED] += !checksum;
    if (!checksum || !restore(recovery, key, &serializer))
        store_writer_mark(writer, key.kind, key.index);
    return true;
}

static void adopt(struct recovery *recovery, uint32_t index, struct replica_entry entry)
{
    struct registry *registry = recovery->registry;
    enum restoration outcome = entry.outcome;
    /* With no node's record, nothing says which sequence numbers have been used. */
    if (!recovery->stored_epoch)
        outcome = RESTORE_DAMAGED;
    else if (outcome == RESTORED)
        outcome = registration_adopt(registry, index);
    store_writer_record_loaded(&recovery->writer, (struct record_key){RECORD_REGISTRATION, index},
                               entry.checksum);
    recovery->met++;
    recovery->outcomes[outcome]++;
    if (outcome != RESTORED) {
        registration_unread(registry, index);
        store_writer_mark(&recovery->writer, RECORD_REGISTRATION, index);
    }
}

static enum store_result load_registrations(struct recovery *recovery, struct failure *failure)
{
    enum { BETWEEN_RENEWALS = 4096 };
    struct state_store *store = recovery->writer.store;
    struct registry *registry = recovery->registry;
    struct replica *replica = &recovery->replica;
    enum store_result result = STORE_DONE;
    if (replica->own)
        replica_hand_over(replica, registry);
    else
        result =
            store->operations->load(store, RECORD_REGISTRATION, replica_take, replica, failure);
    for (uint32_t index = 0; !result && index < replica->end; index++) {
        if (replica->entries[index].exists)
            adopt(recovery, index, replica->entries[index]);
        if (index % BETWEEN_RENEWALS == 0)
            result = store_keep_lease(store, failure);
    }
    recovery->outcomes[RESTORE_DAMAGED] += replica->strays;
    replica_destroy(replica);
    if (result || !recovery->outcomes[RESTORE_NO_ROOM])
        return result;
    fail(failure,
         "%.700s needs larger tables than memory or the limits allow. Raise limits.phones to "
         "what it was, or remove the store to have every phone register again",
         store->name);
    return STORE_UNUSABLE;
}

static void settle_sessions(struct recovery *recovery)
{
    struct registry *registry = recovery->registry;
    struct qos *qos = recovery->qos;
    sessions_end_reading(qos);
    for (uint32_t index = 1; index <= qos->sessions.highest; index++) {
        struct session *session = pool_at(&qos->sessions, index);
        if (!session->backend)
            continue;
        if (session->call_key && session->flow.index)
            session_inherit(session, registry->now + registry->policy->dialog_timeout);
        else if (session->inherited_until || !signalling_adopt(registry, session))
            session_disown(session);
    }
}

static void report(struct recovery *recovery)
{
    uint32_t *outcomes = recovery->outcomes;
    const char *name = recovery->writer.store->name;
    if (recovery->tally > recovery->met)
        outcomes[RESTORE_DAMAGED] += (uint32_t)(recovery->tally - recovery->met);
    if (recovery->stored_epoch < recovery->highest_epoch)
        log_line(LOG_LEVEL_ERROR,
                 "%s is empty or older than it has been: phones that it lacks must register again",
                 name);
    if (!recovery->stored_epoch)
        log_line(LOG_LEVEL_INFO, "%s is new", name);
    else
        log_milestone("restored %u registrations from %s; %u had expired", outcomes[RESTORED], name,
                      outcomes[RESTORE_EXPIRED]);
    if (outcomes[RESTORE_DAMAGED])
        log_line(LOG_LEVEL_ERROR,
                 "%s is damaged: %u records are lost, and their phones must register again", name,
                 outcomes[RESTORE_DAMAGED]);
    if (outcomes[RESTORE_MISFIT])
        log_line(LOG_LEVEL_WARNING,
                 "%u registrations are dropped: their interface, its address or the protected port "
                 "is configured no more",
                 outcomes[RESTORE_MISFIT]);
    if (recovery->forsaken)
        log_line(
            LOG_LEVEL_WARNING,
            "%u QoS sessions are left at their servers, for which the configuration has no place",
            recovery->forsaken);
}

/* The writer has room for the indexes of any configuration, as an earlier run may have had it. */
static bool make_writer(struct recovery *recovery)
{
    struct store_writer *writer = &recovery->writer;
    uint32_t sessions = recovery->qos->sessions.capacity + 1;
    for (enum record_kind kind = RECORD_NODE; kind < RECORD_CALL; kind++) {
        writer->kinds[kind].write = write_record;
        writer->kinds[kind].context = recovery;
    }
    writer->kinds[RECORD_NODE].capacity = writer->kinds[RECORD_TALLY].capacity = 1;
    writer->kinds[RECORD_REGISTRATION].capacity = REPLICA_CAPACITY;
    writer->kinds[RECORD_PROGRESS].capacity = REPLICA_CAPACITY / PROGRESS_PAGE;
    writer->kinds[RECORD_SESSION].capacity =
        sessions > SPI_INDEX_LIMIT ? sessions : SPI_INDEX_LIMIT;
    return store_writer_init(writer);
}

enum store_result recovery_load(struct recovery *recovery, struct failure *failure)
{
    struct store_writer *writer = &recovery->writer;
    if (!make_writer(recovery) ||
        (!recovery->replica.own &&
         !replica_init(&recovery->replica, recovery->registry, writer->clock_offset))) {
        fail(failure, "no memory for the state store");
        return STORE_UNUSABLE;
    }
    recovery->registry->epoch = recovery->epoch;
    /* RFC 6733 8.16: with a later Origin-State-Id, servers would forget our sessions. */
    if (recovery->sessions_since)
        recovery->qos->started = recovery->sessions_since;
    recovery->sessions_since = recovery->qos->started;

    enum store_result result = STORE_DONE;
    for (enum record_kind kind = RECORD_TALLY; !result && kind < RECORD_CALL; kind++)
        result =
            kind == RECORD_REGISTRATION
                ? load_registrations(recovery, failure)
                : writer->store->operations->load(writer->store, kind, visit, recovery, failure);
    if (result)
        return result;
    registry_end_reading(recovery->registry);
    for (uint32_t index = 1; index <= recovery->registry->registrations.highest; index++)
        sequences_recall(recovery->registry, index, recovery->stored_epoch);
    report(recovery);
    recovery->qos->writer = recovery->registry->writer = writer;
    settle_sessions(recovery);
    store_writer_mark(writer, RECORD_NODE, 0);
    return store_writer_save_now(writer, failure);
}

bool recovery_resume(struct recovery *recovery)
{
    struct registry *registry = recovery->registry;
    command_queue_collect(registry->command_queue);
    for (; recovery->resumed < registry->registrations.highest; recovery->resumed++)
        if (!registration_resume(registry, recovery->resumed + 1))
            return false;

    recovery->round_began = registry->now;
    return true;
}

void recovery_destroy(struct recovery *recovery)
{
    replica_destroy(&recovery->replica);
    if (recovery->writer.store) {
        store_writer_destroy(&recovery->writer);
        recovery->writer.store->operations->close(recovery->writer.store);
    }
    explicit_bzero(recovery->token_key, sizeof recovery->token_key);
}
