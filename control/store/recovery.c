#include "store/recovery.h"

#include "log.h"
#include "qos/session.h"

static void code_node(struct codec *codec, struct recovery *recovery)
{
    code_32(codec, &recovery->epoch);
    code_32(codec, &recovery->sessions_since);
    code_bytes(codec, recovery->token_key, sizeof recovery->token_key);
}

static bool write_record(void *context, struct record_key key, struct codec *codec)
{
    struct recovery *recovery = context;
    switch (key.kind) {
    case RECORD_NODE:
        code_node(codec, recovery);
        return true;
    case RECORD_REGISTRATION:
        checkpoint_read(recovery, key.index);
        return registration_write(&recovery->plane->registrar, key.index, codec);
    case RECORD_PROGRESS:
        return checkpoint_write(recovery, key.index, codec);
    default:
        return session_write(&recovery->plane->qos, key.index, codec);
    }
}

static bool visit_node(void *context, struct record_key key, struct text value,
                       struct failure *failure)
{
    struct recovery *recovery = context;
    struct codec codec = {0};
    uint8_t format = 0;
    if (record_open(value, &key, &format, &codec.in) && format > STORE_FORMAT)
        return fail(failure, "%.800s is from a later version of imsedge",
                    recovery->keeper.store->name);
    code_node(&codec, recovery);
    return (codec_is_done(&codec) && recovery->epoch && recovery->epoch < UINT32_MAX) ||
           fail(failure,
                "%.800s is damaged in its first record. Remove it to start with no registrations, "
                "which has every phone register again",
                recovery->keeper.store->name);
}

enum store_result recovery_begin(struct recovery *recovery, struct state_store *store,
                                 struct failure *failure)
{
    recovery->keeper.store = store;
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
    struct codec codec = {0};
    (void)failure;
    if (record_open(value, &key, &(uint8_t){0}, &codec.in))
        code_32(&codec, count);
    return true;
}

uint32_t recovery_count_records(struct state_store *store)
{
    uint32_t count = 0;
    store->operations->load(store, RECORD_TALLY, visit_tally, &count, &(struct failure){0});
    return count;
}

/* Returns whether it is to stay in the store. */
static bool restore(struct recovery *recovery, struct record_key key, struct codec *codec)
{
    struct control_plane *plane = recovery->plane;
    bool stays = true;
    if (key.kind == RECORD_TALLY)
        code_64(codec, &recovery->tally);
    else if (key.kind == RECORD_PROGRESS)
        checkpoint_restore(recovery, codec);
    else
        stays = session_read(&plane->qos, key.index, codec);
    recovery->outcomes[RESTORE_DAMAGED] += codec->is_malformed;
    recovery->forsaken += !stays && !codec->is_malformed;
    return stays && !codec->is_malformed;
}

static bool visit(void *context, struct record_key key, struct text value, struct failure *failure)
{
    struct recovery *recovery = context;
    struct keeper *keeper = &recovery->keeper;
    struct codec codec = {.clock_offset = keeper->clock_offset};
    uint64_t checksum = record_open(value, &key, &(uint8_t){0}, &codec.in);
    (void)failure;
    if (key.index >= keeper->kinds[key.kind].capacity) {
        recovery->outcomes[RESTORE_DAMAGED]++;
        return true;
    }
    if (!keeper_note(keeper, key, checksum))
        return true;
    recovery->met += key.kind > RECORD_TALLY;
    recovery->outcomes[RESTORE_DAMAGED] += !checksum;
    if (!checksum || !restore(recovery, key, &codec))
        keeper_mark(keeper, key.kind, key.index);
    return true;
}

static void adopt(struct recovery *recovery, uint32_t index, struct draft_entry entry)
{
    struct registrar *registrar = &recovery->plane->registrar;
    enum restoration outcome = entry.outcome;
    /* With no node's record, nothing says which sequence numbers have been used. */
    if (!recovery->stored_epoch)
        outcome = RESTORE_DAMAGED;
    else if (outcome == RESTORED)
        outcome = registration_adopt(registrar, index);
    keeper_note(&recovery->keeper, (struct record_key){RECORD_REGISTRATION, index}, entry.checksum);
    recovery->met++;
    recovery->outcomes[outcome]++;
    if (outcome != RESTORED) {
        registration_unread(registrar, index);
        keeper_mark(&recovery->keeper, RECORD_REGISTRATION, index);
    }
}

static enum store_result load_registrations(struct recovery *recovery, struct failure *failure)
{
    enum { BETWEEN_RENEWALS = 4096 };
    struct state_store *store = recovery->keeper.store;
    struct registrar *registrar = &recovery->plane->registrar;
    struct draft *draft = &recovery->draft;
    enum store_result result = STORE_DONE;
    if (draft->own)
        draft_hand_over(draft, registrar);
    else
        result = store->operations->load(store, RECORD_REGISTRATION, draft_take, draft, failure);
    for (uint32_t index = 0; !result && index < draft->end; index++) {
        if (draft->entries[index].exists)
            adopt(recovery, index, draft->entries[index]);
        if (index % BETWEEN_RENEWALS == 0)
            result = store_keep_lease(store, failure);
    }
    recovery->outcomes[RESTORE_DAMAGED] += draft->strays;
    draft_destroy(draft);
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
    struct registrar *registrar = &recovery->plane->registrar;
    struct qos *qos = &recovery->plane->qos;
    sessions_end_reading(qos);
    for (uint32_t index = 1; index <= qos->sessions.highest; index++) {
        struct session *session = pool_at(&qos->sessions, index);
        if (!session->backend)
            continue;
        if (session->call_key && session->flow.index)
            session_inherit(session, registrar->now + registrar->policy->dialog_timeout);
        else if (session->inherited_until || !signalling_adopt(registrar, session))
            session_disown(session);
    }
}

static void report(struct recovery *recovery)
{
    uint32_t *outcomes = recovery->outcomes;
    const char *name = recovery->keeper.store->name;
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

/* The keeper has room for the indexes of any configuration, as an earlier run may have had it. */
static bool make_keeper(struct recovery *recovery)
{
    struct keeper *keeper = &recovery->keeper;
    uint32_t sessions = recovery->plane->qos.sessions.capacity + 1;
    keeper->write = write_record;
    keeper->context = recovery;
    keeper->kinds[RECORD_NODE].capacity = keeper->kinds[RECORD_TALLY].capacity = 1;
    keeper->kinds[RECORD_REGISTRATION].capacity = DRAFT_CAPACITY;
    keeper->kinds[RECORD_PROGRESS].capacity = DRAFT_CAPACITY / PROGRESS_PAGE;
    keeper->kinds[RECORD_SESSION].capacity =
        sessions > SPI_INDEX_LIMIT ? sessions : SPI_INDEX_LIMIT;
    return keeper_init(keeper);
}

enum store_result recovery_load(struct recovery *recovery, struct failure *failure)
{
    struct control_plane *plane = recovery->plane;
    struct keeper *keeper = &recovery->keeper;
    if (!make_keeper(recovery) ||
        (!recovery->draft.own &&
         !draft_init(&recovery->draft, &plane->registrar, keeper->clock_offset))) {
        fail(failure, "no memory for the state store");
        return STORE_UNUSABLE;
    }
    plane->registrar.epoch = recovery->epoch;
    /* RFC 6733 8.16: with a later Origin-State-Id, servers would forget our sessions. */
    if (recovery->sessions_since)
        plane->qos.started = recovery->sessions_since;
    recovery->sessions_since = plane->qos.started;

    enum store_result result = STORE_DONE;
    for (enum record_kind kind = RECORD_TALLY; !result && kind < RECORD_KINDS; kind++)
        result =
            kind == RECORD_REGISTRATION
                ? load_registrations(recovery, failure)
                : keeper->store->operations->load(keeper->store, kind, visit, recovery, failure);
    if (result)
        return result;
    registrar_end_reading(&plane->registrar);
    report(recovery);
    plane->qos.keeper = plane->registrar.keeper = keeper;
    settle_sessions(recovery);
    keeper_mark(keeper, RECORD_NODE, 0);
    return keeper_save_now(keeper, failure);
}

bool recovery_resume(struct recovery *recovery)
{
    struct registrar *registrar = &recovery->plane->registrar;
    courier_collect(registrar->courier);
    for (; recovery->resumed < registrar->registrations.highest; recovery->resumed++)
        if (!registration_resume(registrar, recovery->resumed + 1))
            return false;

    recovery->round_began = registrar->now;
    return true;
}

void recovery_destroy(struct recovery *recovery)
{
    draft_destroy(&recovery->draft);
    if (recovery->keeper.store) {
        keeper_destroy(&recovery->keeper);
        recovery->keeper.store->operations->close(recovery->keeper.store);
    }
    explicit_bzero(recovery->token_key, sizeof recovery->token_key);
}
