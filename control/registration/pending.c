/* Anyone can start a registration or an emergency call, so neither table may be had by one source,
 * and a challenge that is not answered must not keep out a phone that would. */
#include "registration/internal.h"

/* A source may have one part in this many of a table, or the least share. */
enum { SHARES = 8, LEAST_SHARE = 1024 };

/* A pending registration is safe for this many T1 of a radio. */
enum { SAFE_T1S = 4, CANDIDATES = 16 };

/* By a hash of its address, or in IPv6 of its /64. Sources that collide share their limit. */
static uint32_t *count_of_source(const struct registry *registry,
                                 const struct registration *registration)
{
    struct ip_address source = registration->phone.address;
    if (ip_family(&source) == FAMILY_IPV6)
        memset(source.bytes + 8, 0, 8);
    return &registry->sources[fingerprint_address(&registry->key, 0, &source) % SOURCE_BUCKETS +
                              (registration->mechanism == MECHANISM_NONE ? SOURCE_BUCKETS : 0)];
}

static bool make_room(struct registry *registry, bool is_emergency)
{
    uint64_t safe_for =
        is_emergency ? 0 : (uint64_t)SAFE_T1S * registry->policy->timers[LEG_RADIO].t1;
    struct registration *oldest = TAILQ_FIRST(&registry->newcomers);
    for (unsigned tried = 0; oldest && oldest->open_requests && tried < CANDIDATES; tried++)
        oldest = TAILQ_NEXT(oldest, in_pending);
    if (!oldest || oldest->open_requests || registry->now - oldest->created < safe_for ||
        !outbox_has_room(outbox_for(registry, oldest->shard)))
        return false;
    oldest->kept_until = oldest->sets[SET_TEMPORARY].expires = 0;
    registration_settle(registry, oldest);
    return true;
}

/* Most callers of an earlier run have long hung up. They go, unless their worker knows of a call.
 */
static void question_survivors(struct registry *registry)
{
    struct registration *caller;
    for (unsigned asked = 0; asked < 2 && (caller = TAILQ_FIRST(&registry->survivors)) &&
                             outbox_has_room(outbox_for(registry, caller->shard));
         asked++) {
        TAILQ_REMOVE(&registry->survivors, caller, in_pending);
        caller->is_restored = false;
        caller->kept_until = 0;
        registration_settle(registry, caller);
    }
}

/* Emergency registrations beyond limits.phones, which have taken the places of pending ones. */
static uint32_t excess_of(const struct registry *registry)
{
    uint32_t limit = registry->settings->limits.phones;
    return registry->accepted > limit ? registry->accepted - limit : 0;
}

bool pending_may_be_accepted(struct registry *registry, bool is_emergency)
{
    const struct limits *limits = &registry->settings->limits;
    bool has_room = registry->accepted < limits->phones ||
                    (is_emergency && excess_of(registry) < limits->pending_registrations / SHARES);
    if (!has_room)
        registry->refusals_when_full++;
    return has_room;
}

bool pending_admits(struct registry *registry, const struct registration *wanted, bool is_emergency)
{
    const struct limits *limits = &registry->settings->limits;
    bool is_caller = wanted->mechanism == MECHANISM_NONE;
    uint32_t limit = is_caller ? limits->emergency_callers : limits->pending_registrations,
             from_source = *count_of_source(registry, wanted);
    if (from_source >= LEAST_SHARE && from_source >= limit / SHARES)
        return false;
    if (is_caller && registry->unregistered >= limit - limit / SHARES)
        question_survivors(registry);
    if (is_caller)
        return registry->unregistered < limit;
    return pending_may_be_accepted(registry, is_emergency) &&
           (registry->pending + excess_of(registry) < limit || make_room(registry, is_emergency));
}

void pending_enter(struct registry *registry, struct registration *registration)
{
    *count_of_source(registry, registration) += 1;
    if (registration->mechanism == MECHANISM_NONE) {
        registry->unregistered++;
        if (registration->is_restored)
            TAILQ_INSERT_TAIL(&registry->survivors, registration, in_pending);
        return;
    }
    registry->pending++;
    registration->created = registry->now;
    TAILQ_INSERT_TAIL(&registry->newcomers, registration, in_pending);
}

void pending_leave(struct registry *registry, struct registration *registration)
{
    *count_of_source(registry, registration) -= 1;
    if (registration->mechanism == MECHANISM_NONE) {
        registry->unregistered--;
        if (registration->is_restored)
            TAILQ_REMOVE(&registry->survivors, registration, in_pending);
        return;
    }
    registry->pending--;
    TAILQ_REMOVE(&registry->newcomers, registration, in_pending);
}
