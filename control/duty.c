#include "duty.h"

#include <event2/event.h>

#include <imsedge/base/clock.h>

#include "admin/reports.h"
#include "service_manager.h"

enum { PROBES = 5, PROBE_POLL = 5, LOOKS_PER_LEASE = 20 };

enum finding { FINDING_OPEN, FINDING_NOBODY, FINDING_RIVAL };

static struct state_store *store_of(const struct node *node)
{
    return node->recovery.keeper.store;
}

/* A node that is cut off from the store serves on only while it has not paused for the grace. That
 * is shorter than a standby probes for, so it has either answered or fallen silent. */
static uint32_t probing_time(const struct node *node)
{
    return store_of(node)->lease / 2;
}

static uint32_t grace(const struct node *node)
{
    return store_of(node)->lease * 7 / 20;
}

/* A phone could claim our address on its own link. */
static unsigned trusted_interface(const struct node *node)
{
    const struct policy *policy = &node->config->policy;
    return policy->pcscf.access ? policy->pcscf.core : policy->ibcf.inside;
}

static bool has_link(const struct node *node)
{
    return dataplane_link(node->dataplane, trusted_interface(node)).state == LINK_UP;
}

static uint64_t slowest_turn(const struct node *node)
{
    uint64_t slowest = UINT64_MAX;
    for (unsigned worker = 0; worker < node->config->settings.workers; worker++) {
        uint64_t turn = counter_read(&dataplane_counters(node->dataplane, worker)->latest_turn);
        slowest = turn < slowest ? turn : slowest;
    }
    return slowest;
}

/* Silence counts only if each probe has left in its time, and the workers have listened to the end.
 * A standby gives way to another's probes too. */
static enum finding probe(struct node *node, uint64_t now)
{
    struct watch *watch = dataplane_watch(node->dataplane);
    struct probing *probing = &node->duty.probing;
    uint32_t interval = probing_time(node) / PROBES;
    uint64_t turn = slowest_turn(node);
    if (!probing->began || !has_link(node))
        *probing =
            (struct probing){now, 0, atomic_load(&watch->claims), atomic_load(&watch->questions)};
    bool is_heard =
        atomic_load(&watch->claims) != probing->claims ||
        (!node->duty.is_serving && atomic_load(&watch->questions) != probing->questions);
    if (!is_heard && (atomic_load(&watch->wants_probe) || !has_link(node))) {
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

static bool pause_for(struct node *node, uint32_t time)
{
    event_base_loopexit(node->loop, &(struct timeval){time / 1000, time % 1000 * 1000L});
    event_base_dispatch(node->loop);
    return !node->is_stopping;
}

static void stand_by(struct node *node, const char *reason)
{
    if (!node->duty.reason[0])
        service_manager_tell("READY=1");
    if (strcmp(node->duty.reason, reason) != 0)
        log_line(LOG_LEVEL_WARNING, "standby: %s", reason);
    snprintf(node->duty.reason, sizeof node->duty.reason, "%s", reason);
}

bool duty_await_vacancy(struct node *node, struct failure *failure)
{
    struct state_store *store = store_of(node);
    bool is_checked = false;
    for (unsigned looks = 0; store && store->lease; looks++) {
        enum store_result result = store->operations->look(store, failure);
        /* A wrong key is to show now, and not when we are needed. */
        if (!is_checked && (result == STORE_DONE || result == STORE_TAKEN)) {
            struct failure problem;
            enum store_result check = recovery_begin(&node->recovery, store, &problem);
            if (check == STORE_UNUSABLE)
                return fail(failure, "%s", problem.message);
            is_checked = !check;
        }
        if (result != STORE_DONE && result != STORE_UNUSABLE)
            stand_by(node, failure->message);
        if (result == STORE_DONE || result == STORE_TAKEN)
            standby_follow(node, result == STORE_DONE);
        if (result == STORE_DONE || result == STORE_UNUSABLE)
            return !result && !node->is_stopping;
        if (result == STORE_TAKEN && looks % LOOKS_PER_LEASE == 0)
            dataplane_expect(node->dataplane, recovery_count_records(store));
        if (!pause_for(node, store->lease / LOOKS_PER_LEASE))
            return false;
    }
    return true;
}

bool duty_take(struct node *node, struct failure *failure)
{
    struct state_store *store = store_of(node);
    struct watch *watch = dataplane_watch(node->dataplane);
    if (!store || !store->lease)
        return true;
    atomic_store(&watch->interface, trusted_interface(node));
    atomic_store(&watch->mode, WATCH_LISTEN);
    log_line(LOG_LEVEL_INFO, "nobody holds the lease: probing for another node at our address");
    for (uint64_t began = clock_milliseconds(); pause_for(node, PROBE_POLL);) {
        uint64_t now = clock_milliseconds();
        enum finding finding = probe(node, now);
        if (now - began > store->lease && !has_link(node))
            stand_by(node, "the link towards the core is down");
        if (finding == FINDING_OPEN)
            continue;
        if (finding == FINDING_RIVAL) {
            stand_by(node, "nobody holds the lease, but another node has our address");
        } else {
            atomic_store(&watch->mode, WATCH_DEFEND);
            enum store_result result = store->operations->claim(store, failure);
            if (result == STORE_DONE || result == STORE_UNUSABLE)
                return !result;
            atomic_store(&watch->mode, WATCH_LISTEN);
        }
        /* Unevenly, so that two standbys do not go on giving way to each other. */
        if (!pause_for(node,
                       store->lease / 4 + (uint32_t)(clock_nanoseconds() / 1000 % store->lease)) ||
            !duty_await_vacancy(node, failure))
            return false;
    }
    return false;
}

bool duty_begin(struct node *node, struct failure *failure)
{
    struct state_store *store = store_of(node);
    struct watch *watch = dataplane_watch(node->dataplane);
    bool has_lease = store && store->lease;
    if (has_lease && store->operations->commit(store, TEXT(""), failure) != STORE_DONE)
        return false;
    atomic_store(&watch->mode, WATCH_LISTEN);
    atomic_store(&watch->permit, has_lease ? atomic_load(&store->lease_until) : UINT64_MAX);
    node->duty.is_serving = true;
    if (node->duty.reason[0]) /* the file may have changed while it stood by */
        reload_ask(&node->reload);
    return true;
}

/* With no lease to go by, it goes on asking the link, in case the two sides of a split have met. */
static bool hears_rival(struct node *node, uint64_t now)
{
    struct duty *duty = &node->duty;
    uint64_t before = duty->rivals;
    duty->rivals =
        (uint64_t)report_total(node, &node->control.counters.rivals[trusted_interface(node)]);
    if (duty->is_cut_off && now >= duty->next_probe) {
        duty->next_probe = now + store_of(node)->lease;
        atomic_store(&dataplane_watch(node->dataplane)->wants_probe, true);
    }
    return duty->is_cut_off && duty->rivals != before;
}

static uint64_t permit_for(const struct node *node, uint64_t lease_until)
{
    uint64_t by_link = slowest_turn(node) + grace(node);
    return node->config->store.redis.when_cut_off == CUT_OFF_SERVE && by_link > lease_until &&
                   has_link(node)
               ? by_link
               : lease_until;
}

/* Only the store can depose us: a host that has our address by mistake may go away. But so may a
 * successor, whose phones have moved on from our state, and only the store can tell the two apart.
 */
static void end_silence(struct node *node, uint64_t now, uint64_t permit)
{
    if (permit <= now || now < node->duty.next_probe ||
        (node->duty.has_rival && node->duty.is_cut_off)) {
        node->duty.probing.began = 0;
        return;
    }
    enum finding finding = probe(node, now);
    if (finding == FINDING_NOBODY) {
        log_milestone("serving again: no other node has our address");
        node->duty.is_silent = false;
        node->duty.rivals =
            (uint64_t)report_total(node, &node->control.counters.rivals[trusted_interface(node)]);
        atomic_store(&dataplane_watch(node->dataplane)->permit, permit);
    }
    if (finding == FINDING_RIVAL) {
        node->duty.next_probe = now + store_of(node)->lease;
        if (!node->duty.has_rival)
            log_line(
                LOG_LEVEL_ERROR,
                "another node has our address: silent until it has gone and we hold the lease");
    }
    node->duty.has_rival =
        finding == FINDING_OPEN ? node->duty.has_rival : finding == FINDING_RIVAL;
}

bool duty_tick(struct node *node, struct failure *failure)
{
    struct state_store *store = store_of(node);
    struct duty *duty = &node->duty;
    struct watch *watch = dataplane_watch(node->dataplane);
    if (!store || !store->lease)
        return true;
    if (node->recovery.keeper.is_taken) {
        atomic_store(&watch->permit, 0);
        return fail(failure, "another node has taken over: %.900s",
                    node->recovery.keeper.problem.message);
    }
    uint64_t lease_until = atomic_load(&store->lease_until), permit = permit_for(node, lease_until);
    uint64_t now = clock_milliseconds(); /* after those, so that a pause in between shows */
    duty->is_cut_off = lease_until <= now;
    if (duty->is_silent) {
        end_silence(node, now, permit);
        return true;
    }
    if (now < atomic_load(&watch->permit) && !hears_rival(node, now)) {
        atomic_store(&watch->permit, permit);
        return true;
    }
    atomic_store(&watch->permit, 0);
    duty->is_silent = true;
    duty->probing.began = duty->next_probe = 0;
    log_line(LOG_LEVEL_ERROR, "silent until it is clear that no other node has taken over");
    return true;
}
