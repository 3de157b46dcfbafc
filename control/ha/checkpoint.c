/* What the SAs have received, and the ports of their NATs, saved once per store.checkpoint. That
 * bounds what can be replayed where the replay file is of no help. Workers do nothing for it: the
 * control thread reads their sets, a page of registrations at a time, and saves the pages that have
 * changed. */
#include "ha/recovery.h"
#include "qos/session.h"

enum { PAGES_PER_TICK = 512, SESSIONS_PER_TICK = 256 };

static struct registration *registration_at(const struct recovery *recovery, uint32_t index)
{
    struct registration *registration = pool_find(&recovery->registry->registrations, index);
    return registration && registration->id.generation ? registration : NULL;
}

bool checkpoint_read(struct recovery *recovery, uint32_t index)
{
    struct registration *registration = registration_at(recovery, index);
    bool has_moved = false;
    for (size_t kind = SET_NEW; registration && kind <= SET_OLD; kind++) {
        struct sa_record *set = &registration->sets[kind];
        struct sa_progress before = set->progress;
        if (set_name(set))
            recovery->read_progress(recovery->context, set_name(set), &set->progress);
        has_moved |= before.nat_port != set->progress.nat_port ||
                     memcmp(before.received, set->progress.received, sizeof before.received) != 0;
    }
    return has_moved;
}

static void serialize_entry(struct serializer *serializer, uint32_t *name, uint32_t *stamp,
                            struct sa_progress *progress)
{
    serialize_32(serializer, name);
    serialize_32(serializer, stamp);
    serialize_32(serializer, &progress->received[PORT_CLIENT]);
    serialize_32(serializer, &progress->received[PORT_SERVER]);
    serialize_16(serializer, &progress->nat_port);
}

bool checkpoint_write(struct recovery *recovery, uint32_t page, struct serializer *serializer)
{
    bool has_any = false;
    for (uint32_t index = page * PROGRESS_PAGE; index < (page + 1) * PROGRESS_PAGE; index++) {
        struct registration *registration = registration_at(recovery, index);
        for (size_t kind = SET_NEW; registration && kind <= SET_OLD; kind++) {
            struct sa_record *set = &registration->sets[kind];
            if (!set_name(set))
                continue;
            serialize_entry(serializer, &(uint32_t){set_name(set)},
                            &(uint32_t){set_stamp(recovery->registry, set)}, &set->progress);
            has_any = true;
        }
    }
    return has_any;
}

/* The registration's own record may be the newer. */
void checkpoint_restore(struct recovery *recovery, struct serializer *serializer)
{
    while (serializer->in.length) {
        uint32_t name = 0, stamp = 0;
        struct sa_progress progress = {0};
        serialize_entry(serializer, &name, &stamp, &progress);
        struct sa_record *set = registry_set(recovery->registry, name);
        if (set && !serializer->is_malformed && stamp == set_stamp(recovery->registry, set) &&
            progress.received[PORT_CLIENT] >= set->progress.received[PORT_CLIENT] &&
            progress.received[PORT_SERVER] >= set->progress.received[PORT_SERVER])
            set->progress = progress;
    }
}

static void check_page(struct recovery *recovery, uint32_t page)
{
    bool has_moved = false, is_empty = true;
    for (uint32_t index = page * PROGRESS_PAGE; index < (page + 1) * PROGRESS_PAGE; index++) {
        has_moved |= checkpoint_read(recovery, index);
        is_empty &= !registration_at(recovery, index);
    }
    if (has_moved || (is_empty && recovery->writer.kinds[RECORD_PROGRESS].checksums[page]))
        store_writer_mark(&recovery->writer, RECORD_PROGRESS, page);
}

static uint32_t page_count(const struct recovery *recovery)
{
    return recovery->registry->registrations.highest / PROGRESS_PAGE + 1;
}

void checkpoint_all(struct recovery *recovery)
{
    for (uint32_t page = 0; page < page_count(recovery); page++)
        check_page(recovery, page);
}

/* A call of an earlier run ends with its registration, or by time if no BYE has passed. */
static void check_inherited(struct recovery *recovery)
{
    struct qos *qos = recovery->qos;
    for (unsigned looked = 0; qos->inherited && looked < SESSIONS_PER_TICK; looked++) {
        recovery->next_inherited = recovery->next_inherited % qos->sessions.highest + 1;
        struct session *session = pool_at(&qos->sessions, recovery->next_inherited);
        if (!session->backend || !session->inherited_until)
            continue;
        const struct registration *registration = registration_at(recovery, session->flow.index);
        if (session->inherited_until <= qos->now || !registration ||
            !flow_id_equal(registration->id, session->flow))
            session_disown(session);
    }
}

void checkpoint_tick(struct recovery *recovery)
{
    const struct registry *registry = recovery->registry;
    uint64_t elapsed = registry->now - recovery->round_began,
             period = registry->store_settings->checkpoint;
    uint32_t pages = page_count(recovery);
    uint64_t due = elapsed < period ? pages * elapsed / period : pages;
    for (unsigned done = 0; recovery->next_page < due && done < PAGES_PER_TICK; done++)
        check_page(recovery, recovery->next_page++);
    if (recovery->next_page >= pages) {
        recovery->next_page = 0;
        recovery->round_began = registry->now;
    }
    check_inherited(recovery);
}
