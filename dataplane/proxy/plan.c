#include "proxy/proxy.h"

/* So that one dead name leaves room for the requests of others. */
enum { WAITERS_PER_NAME = WAITER_LIMIT / 8 };

struct draft {
    struct proxy *proxy;
    struct known_name *asking; /* the first name that may yet give a first candidate */
    bool must_wait;            /* nothing is known about that name */
    bool is_crowded;
    bool is_for_sips;
    unsigned count;
    struct candidate candidates[(1 + HOP_GROUP_LIMIT) * TARGET_LIMIT];
};

/* Takes the next of those not yet `taken`: by rank, and within that at random by weight. */
static unsigned draw(struct random_stream *random, const struct share *shares, unsigned count,
                     uint32_t *taken)
{
    unsigned chosen = count;
    uint64_t total = 0;
    for (unsigned i = 0; i < count; i++) {
        if (*taken >> i & 1 || (chosen < count && shares[i].rank > shares[chosen].rank))
            continue;
        bool is_first = chosen == count || shares[i].rank < shares[chosen].rank;
        total = (is_first ? 0 : total) + shares[i].weight;
        if (is_first || random_number(random) % total < shares[i].weight)
            chosen = i;
    }
    *taken |= 1U << chosen;
    return chosen;
}

static void add(struct draft *draft, const struct destination *destination, unsigned entry)
{
    draft->candidates[draft->count++] = (struct candidate){*destination, (uint16_t)entry};
}

static void add_name(struct draft *draft, const struct hop_name *name, unsigned entry)
{
    struct proxy *proxy = draft->proxy;
    struct hop_name secure;
    if (draft->is_for_sips && name->transport_is_open &&
        proxy->settings->interfaces[realm_interface(proxy->policy, name->realm)].tls.ca[0]) {
        secure = *name;
        secure.transport = TRANSPORT_TLS;
        name = &secure;
    }
    struct known_name *known = names_look_up(&proxy->hops, name, proxy->now);
    const struct resolution *resolution =
        known && proxy->now < known->resolution.expires ? &known->resolution : NULL;
    uint32_t taken = 0;
    for (unsigned i = 0; resolution && i < resolution->count; i++)
        add(draft,
            &resolution
                 ->targets[draw(proxy->random, resolution->shares, resolution->count, &taken)],
            entry);
    if (draft->count || draft->must_wait)
        return;
    if (known && known->is_asking && known->waiters < WAITERS_PER_NAME &&
        proxy->waiter_count < WAITER_LIMIT) {
        draft->asking = known;
        draft->must_wait = !resolution;
    } else {
        draft->is_crowded |= !resolution;
    }
}

static void add_group(struct draft *draft, struct hop_group group)
{
    const struct configured_hop *hops = &draft->proxy->policy->hops[group.first];
    struct share shares[HOP_GROUP_LIMIT];
    uint32_t taken = 0;
    for (unsigned i = 0; i < group.count; i++)
        shares[i] = hops[i].share;
    for (unsigned i = 0; i < group.count; i++) {
        unsigned next = draw(draft->proxy->random, shares, group.count, &taken);
        if (hops[next].name.length)
            add_name(draft, &hops[next].name, group.first + next + 1);
        else
            add(draft, &hops[next].destination, group.first + next + 1);
    }
}

enum standing { STANDING_KNOWN, STANDING_HEALTHY, STANDING_AILING, STANDING_COUNT };

static enum standing standing_of(const struct proxy *proxy, const struct course *course,
                                 const struct destination *destination)
{
    if (names_health_of(&proxy->hops, destination) != HOP_UP)
        return STANDING_AILING;
    return destination_equal(destination, &course->known) ? STANDING_KNOWN : STANDING_HEALTHY;
}

static bool all_are_lost(const struct draft *draft)
{
    for (unsigned i = 0; i < draft->count; i++)
        if (names_health_of(&draft->proxy->hops, &draft->candidates[i].destination) != HOP_LOST)
            return false;
    return true;
}

static enum cause make(struct proxy *proxy, const struct course *course, bool is_for_sips,
                       struct plan *plan)
{
    struct draft draft;
    draft.proxy = proxy;
    draft.asking = NULL;
    draft.must_wait = draft.is_crowded = false;
    draft.is_for_sips = plan->is_for_sips = is_for_sips;
    draft.count = 0;
    if (course->name.length)
        add_name(&draft, &course->name, 0);
    if (course->is_direct || (course->name.length && !draft.count && course->known.endpoint.port))
        add(&draft, &course->known, 0);
    add_group(&draft, course->group);

    plan->count = 0;
    plan->needs_protection = false;
    plan->awaited = draft.must_wait || !draft.count ? draft.asking : NULL;
    if (plan->awaited)
        return CAUSE_NONE;
    if (!draft.count)
        return draft.is_crowded ? CAUSE_NAMES_BUSY : CAUSE_NAME_UNRESOLVED;
    if (course->spares_the_dead && all_are_lost(&draft))
        return CAUSE_SERVICE_ROUTE_DEAD;
    for (enum standing standing = 0; standing < STANDING_COUNT; standing++)
        for (unsigned i = 0; i < draft.count && plan->count < ATTEMPT_LIMIT; i++)
            if (standing_of(proxy, course, &draft.candidates[i].destination) == standing)
                plan->candidates[plan->count++] = draft.candidates[i];
    return CAUSE_NONE;
}

enum cause plan_make(struct proxy *proxy, const struct course *course, struct plan *plan)
{
    return make(proxy, course, false, plan);
}

enum cause plan_make_for_sips(struct proxy *proxy, const struct course *course, struct plan *plan)
{
    return make(proxy, course, true, plan);
}

void plan_prefer_protection(struct plan *plan)
{
    struct candidate *candidates = plan->candidates;
    for (unsigned i = 0, front = 0; i < plan->count; i++) {
        struct candidate candidate = candidates[i];
        if (candidate.destination.transport != TRANSPORT_TLS)
            continue;
        memmove(&candidates[front + 1], &candidates[front], (i - front) * sizeof candidate);
        candidates[front++] = candidate;
    }
}

enum cause plan_demand_protection(struct plan *plan)
{
    unsigned kept = 0;
    while (kept < plan->count && plan->candidates[kept].destination.transport == TRANSPORT_TLS)
        kept++;
    plan->count = kept;
    plan->needs_protection = true;
    return kept || plan->awaited ? CAUSE_NONE : CAUSE_SECURE_ROUTE_MISSING;
}
