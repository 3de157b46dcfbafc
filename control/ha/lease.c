/* Taking the lease, and keeping the workers within it. */
#include "ha/ha.h"

#include <event2/event.h>

#include <imsedge/base/clock.h>

#include "runtime/totals.h"

enum { PROBES = 5, PROBE_POLL = 5, LOOKS_PER_LEASE = 20, HEARTBEATS_PER_LEASE = 10 };

enum finding { FINDING_OPEN, FINDING_NOBODY, FINDING_RIVAL };

static struct state_store *store_of(const struct ha *ha)
{
    return ha->recovery.writer.store;
}

/* A node that is cut off from the store serves on only while it has not paused for the grace. That
 * is shorter than a standby probes for, so it has either answered or fallen silent. */
static uint32_t probing_time(const struct ha *ha)
{
    return store_of(ha)->lease / 2;
}

static uint32_t grace(const struct ha *ha)
{
    return store_of(ha)->lease * 7 / 20;
}

/* A phone could claim our address on its own link. */
static unsigned trusted_interface(const struct ha *ha)
{
    const struct policy *policy = &ha->config->policy;
    return policy->pcscf.access ? policy->pcscf.core : policy->ibcf.inside;
}

static bool has_link(const struct ha *ha)
{
    return dataplane_link(ha->dataplane, trusted_interface(ha)).state == LINK_UP;
}

/* How often any worker has heard another node use our address. */
static uint64_t count_rivals(const struct ha *ha)
{
    struct all_counters all = {ha->counters, ha->dataplane, ha->config->settings.workers};
    return counter_total(all, &ha->counters->rivals[trusted_interface(ha)]);
}

static uint64_t slowest_turn(const struct ha *ha)
{
    uint64_t slowest = UINT64_MAX;
    for (unsigned worker = 0; worker < ha->config->settings.workers; worker++) {
        uint64_t turn = counter_read(&dataplane_counters(ha->dataplane, worker)->latest_turn);
        slowest = turn < slowest ? turn : slowest;
    }
    return slowest;
}

/* Silence counts only if each probe has left in its time, and the workers have listened to the end.
 * A standby gives way to another's probes too. */
static enum finding probe(struct ha *ha, uint64_t now)
{
    struct watch *watch = dataplane_watch(ha->dataplane);
    struct probing *probing = &ha->probing;
    uint32_t interval = probing_time(ha) / PROBES;
    uint64_t turn = slowest_turn(ha);
    if (!probing->began || !has_link(ha))
        *probing =
            (struct probing){now, 0, atomic_load(&watch->claims), atomic_load(&watch->questions)};
    bool is_heard = atomic_load(&watch->claims) != probing->claims ||
                    (!ha->is_serving && atomic_load(&watch->questions) != probing->questions);
    if (!is_heard && (atomic_load(&watch->wants_probe) || !has_link(ha))) {
        probing->began = now;
        return FINDING_OPEN;
    }
    if (!is_heard && probing->sent && turn < probing->began + interval)
        return FINDING_OPEN;
    if (is_heard || probing->sent++ == PROBES) {
        probing->began = 0;
        return is_heard ? FINDING_RIVAL : FINDING_NOBODY;
    }
    probing->began = now;
    atomic_store(&watch->wants_probe, true);
    return FINDING_OPEN;
}

static bool pause_for(struct ha *ha, uint32_t time)
{
    event_base_loopexit(ha->loop, &(struct timeval){time / 1000, time % 1000 * 1000L});
    event_base_dispatch(ha->loop);
    ha->while_waiting(ha->context);
    return !*ha->is_stopping;
}

static void stand_by(struct ha *ha, const char *reason)
{
    if (strcmp(ha->reason, reason) != 0)
        log_line(LOG_LEVEL_WARNING, "standby: %s", reason);
    snprintf(ha->reason, sizeof ha->reason, "%s", reason);
}

static void stand_by_in_vain(struct ha *ha, const char *reason)
{
    if (!ha->is_blocked)
        log_line(LOG_LEVEL_ERROR, "nobody is active, and this node cannot take over: %s", reason);
    ha->is_blocked = true;
    stand_by(ha, reason);
}

/* While it has a heartbeat, a standby is at least its probing time away from taking over. */
static void set_heartbeat(struct ha *ha, bool beats)
{
    atomic_store(&dataplane_watch(ha->dataplane)->heartbeat_interval,
                 beats ? store_of(ha)->lease / HEARTBEATS_PER_LEASE : 0);
}

static void listen_to_link(struct ha *ha)
{
    struct watch *watch = dataplane_watch(ha->dataplane);
    atomic_store(&watch->interface, trusted_interface(ha));
    atomic_store(&watch->mode, WATCH_LISTEN);
}

/* One that cannot start is to show now, and not when we are needed. */
static bool prove_devices(struct ha *ha, struct failure *failure)
{
    if (ha->has_tried_devices || dataplane_has_started(ha->dataplane))
        return true;
    ha->has_tried_devices = true;
    listen_to_link(ha);
    if (!dataplane_may_be_in_use(ha->dataplane))
        return dataplane_start(ha->dataplane, ha->recovery.token_key, failure);
    log_line(LOG_LEVEL_WARNING,
             "the devices stay closed until a takeover, as the active node may be using them");
    return true;
}

bool lease_await_vacancy(struct ha *ha, struct failure *failure)
{
    struct state_store *store = store_of(ha);
    bool is_checked = false;
    for (unsigned looks = 0; store && store->lease; looks++) {
        enum store_result result = store->operations->look(store, failure);
        /* A wrong key is to show now, and not when we are needed. */
        if (!is_checked && (result == STORE_DONE || result == STORE_TAKEN)) {
            struct failure problem;
            enum store_result check = recovery_begin(&ha->recovery, store, &problem);
            if (check == STORE_UNUSABLE)
                return fail(failure, "%s", problem.message);
            is_checked = !check;
        }
        ha->is_blind = result == STORE_FAILED;
        if (result != STORE_DONE && result != STORE_UNUSABLE) {
            if (!prove_devices(ha, failure))
                return false;
            ha->is_blocked &= result != STORE_TAKEN;
            set_heartbeat(ha, true);
            stand_by(ha, failure->message);
        }
        if (result == STORE_DONE || result == STORE_TAKEN)
            standby_follow(ha, result == STORE_DONE);
        if (result == STORE_DONE || result == STORE_UNUSABLE)
            return !result && !*ha->is_stopping;
        if (result == STORE_TAKEN && looks % LOOKS_PER_LEASE == 0)
            dataplane_expect(ha->dataplane, recovery_count_records(store));
        if (!pause_for(ha, store->lease / LOOKS_PER_LEASE))
            return false;
    }
    return true;
}

bool lease_take(struct ha *ha, struct failure *failure)
{
    struct state_store *store = store_of(ha);
    struct watch *watch = dataplane_watch(ha->dataplane);
    if (!store || !store->lease)
        return true;
    listen_to_link(ha);
    log_line(LOG_LEVEL_INFO, "nobody holds the lease: probing for another node at our address");
    for (uint64_t began = clock_milliseconds(); pause_for(ha, PROBE_POLL);) {
        uint64_t now = clock_milliseconds();
        set_heartbeat(ha, false);
        enum finding finding = probe(ha, now);
        if (now - began > store->lease && !has_link(ha))
            stand_by_in_vain(ha, "the link towards the core is down");
        if (finding == FINDING_OPEN)
            continue;
        if (finding == FINDING_RIVAL) {
            ha->is_blocked = false;
            stand_by(ha, "nobody holds the lease, but another node has our address");
        } else {
            atomic_store(&watch->mode, WATCH_DEFEND);
            enum store_result result = store->operations->claim(store, failure);
            if (result == STORE_DONE || result == STORE_UNUSABLE)
                return !result;
            atomic_store(&watch->mode, WATCH_LISTEN);
            if (result == STORE_FAILED)
                stand_by_in_vain(ha, failure->message);
        }
        set_heartbeat(ha, true);
        /* Unevenly, so that two standbys do not go on giving way to each other. */
        if (!pause_for(ha,
                       store->lease / 4 + (uint32_t)(clock_nanoseconds() / 1000 % store->lease)) ||
            !lease_await_vacancy(ha, failure))
            return false;
    }
    return false;
}

bool lease_begin(struct ha *ha, struct failure *failure)
{
    struct state_store *store = store_of(ha);
    struct watch *watch = dataplane_watch(ha->dataplane);
    bool has_lease = store && store->lease;
    if (has_lease && store->operations->commit(store, TEXT(""), failure) != STORE_DONE)
        return false;
    atomic_store(&watch->mode, WATCH_LISTEN);
    atomic_store(&watch->standby_heard_at, 0); /* that may have been our own heartbeat */
    atomic_store(&watch->serving_deadline,
                 has_lease ? atomic_load(&store->lease_until) : UINT64_MAX);
    ha->is_serving = true;
    return true;
}

/* With no lease to go by, it goes on asking the link, in case the two sides of a split have met. */
static bool hears_rival(struct ha *ha, uint64_t now)
{
    uint64_t before = ha->rivals;
    ha->rivals = count_rivals(ha);
    if (ha->is_cut_off && now >= ha->next_probe) {
        ha->next_probe = now + store_of(ha)->lease;
        atomic_store(&dataplane_watch(ha->dataplane)->wants_probe, true);
    }
    return ha->is_cut_off && ha->rivals != before;
}

/* As far as this node's own state goes. */
static uint64_t serving_deadline_for(const struct ha *ha, uint64_t lease_until)
{
    uint64_t by_link = slowest_turn(ha) + grace(ha);
    bool may_serve_when_cut_off = ha->config->store.redis.when_cut_off != CUT_OFF_STOP;
    if (may_serve_when_cut_off && by_link > lease_until && has_link(ha))
        return by_link;
    return lease_until;
}

/* 0 where no standby has a say. */
static uint64_t standby_heard_at(const struct ha *ha)
{
    return ha->config->store.redis.when_cut_off == CUT_OFF_QUORUM
               ? atomic_load(&dataplane_watch(ha->dataplane)->standby_heard_at)
               : 0;
}

/* Of the node, its standby and the store, two must agree. A standby that is not heard may be on the
 * store's side of a split. */
static uint64_t quorum_until(const struct ha *ha, uint64_t lease_until)
{
    uint64_t heard_at = standby_heard_at(ha);
    if (!heard_at)
        return UINT64_MAX;
    return heard_at + grace(ha) > lease_until ? heard_at + grace(ha) : lease_until;
}

bool lease_misses_standby(const struct ha *ha, uint64_t now)
{
    enum { LEASES = 3 };
    uint64_t heard_at = store_of(ha) && store_of(ha)->lease ? standby_heard_at(ha) : 0;
    return heard_at && heard_at + (uint64_t)LEASES * store_of(ha)->lease < now;
}

static uint64_t earlier(uint64_t a, uint64_t b)
{
    return a < b ? a : b;
}

/* Only the store can depose us: a host that has our address by mistake may go away. But so may a
 * successor, whose phones have moved on from our state, and only the store can tell the two apart.
 */
static void end_silence(struct ha *ha, uint64_t now, uint64_t serving_deadline, uint64_t quorum)
{
    if (serving_deadline <= now || now < ha->next_probe || (ha->has_rival && ha->is_cut_off)) {
        ha->probing.began = 0;
        return;
    }
    enum finding finding = probe(ha, now);
    if (finding == FINDING_NOBODY && now < quorum) {
        log_milestone("serving again: no other node has our address");
        ha->is_silent = false;
        ha->rivals = count_rivals(ha);
        atomic_store(&dataplane_watch(ha->dataplane)->serving_deadline,
                     earlier(serving_deadline, quorum));
    }
    if (finding == FINDING_RIVAL) {
        ha->next_probe = now + store_of(ha)->lease;
        if (!ha->has_rival)
            log_line(
                LOG_LEVEL_ERROR,
                "another node has our address: silent until it has gone and we hold the lease");
    }
    if (finding != FINDING_OPEN)
        ha->has_rival = finding == FINDING_RIVAL;
}

bool lease_tick(struct ha *ha, struct failure *failure)
{
    struct state_store *store = store_of(ha);
    struct watch *watch = dataplane_watch(ha->dataplane);
    if (!store || !store->lease)
        return true;
    if (ha->recovery.writer.is_taken) {
        atomic_store(&watch->serving_deadline, 0);
        return fail(failure, "another node has taken over: %.900s",
                    ha->recovery.writer.problem.message);
    }
    uint64_t lease_until = atomic_load(&store->lease_until);
    uint64_t serving_deadline = serving_deadline_for(ha, lease_until);
    uint64_t quorum = quorum_until(ha, lease_until);
    uint64_t now = clock_milliseconds(); /* after those, so that a pause in between shows */
    ha->is_cut_off = lease_until <= now;
    if (ha->is_silent) {
        end_silence(ha, now, serving_deadline, quorum);
        return true;
    }
    if (now < atomic_load(&watch->serving_deadline) && !hears_rival(ha, now)) {
        atomic_store(&watch->serving_deadline, earlier(serving_deadline, quorum));
        return true;
    }
    atomic_store(&watch->serving_deadline, 0);
    ha->is_silent = true;
    ha->probing.began = ha->next_probe = 0;
    log_line(LOG_LEVEL_ERROR, "silent until it is clear that no other node has taken over%s",
             quorum <= now ? ": neither Redis nor the standby is heard" : "");
    return true;
}
