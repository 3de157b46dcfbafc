#include "proxy/proxy.h"

struct search {
    struct proxy *proxy;
    struct known_name *asking; /* the first name that may yet give a first candidate */
    bool must_wait;            /* nothing is known about that name */
    bool is_crowded;
    bool is_for_sips;
    bool is_direct;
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

static void add(struct search *search, const struct destination *destination, unsigned entry)
{
    struct candidate *first = &search->candidates[0];
    if (search->count && search->is_direct && destination_equal(destination, &first->destination)) {
        first->entry = (uint16_t)entry; /* the request's own next hop is a configured one too */
        return;
    }
    search->candidates[search->count++] = (struct candidate){*destination, (uint16_t)entry};
}

static void add_name(struct search *search, const struct hop_name *name, unsigned entry)
{
    struct proxy *proxy = search->proxy;
    struct hop_name secure;
    if (search->is_for_sips && name->transport_is_open &&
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
        add(search,
            &resolution
                 ->targets[draw(proxy->random, resolution->shares, resolution->count, &taken)],
            entry);
    if (search->count || search->must_wait)
        return;
    if (known && known->is_asking && known->waiting.count < WAITERS_PER_NAME &&
        proxy->hops.waiting < WAITER_LIMIT) {
        search->asking = known;
        search->must_wait = !resolution;
    } else {
        search->is_crowded |= !resolution;
    }
}

static void add_group(struct search *search, struct hop_group group)
{
    const struct configured_hop *hops = &search->proxy->policy->hops[group.first];
    struct share shares[HOP_GROUP_LIMIT];
    uint32_t taken = 0;
    for (unsigned i = 0; i < group.count; i++)
        shares[i] = hops[i].share;
    for (unsigned i = 0; i < group.count; i++) {
        unsigned next = draw(search->proxy->random, shares, group.count, &taken);
        if (hops[next].name.length)
            add_name(search, &hops[next].name, group.first + next + 1);
        else
            add(search, &hops[next].destination, group.first + next + 1);
    }
}

enum standing { STANDING_KNOWN, STANDING_HEALTHY, STANDING_AILING, STANDING_COUNT };

/* A hop that asks for no new work still has the state of its dialogs and registrations. */
static enum standing standing_of(const struct proxy *proxy, const struct routing *routing,
                                 const struct destination *destination)
{
    enum hop_state state = names_health_of(&proxy->hops, destination);
    if ((state == HOP_UP || state == HOP_RESTING) &&
        destination_equal(destination, &routing->known))
        return STANDING_KNOWN;
    return state == HOP_UP ? STANDING_HEALTHY : STANDING_AILING;
}

static bool all_are_lost(const struct search *search)
{
    for (unsigned i = 0; i < search->count; i++)
        if (names_health_of(&search->proxy->hops, &search->candidates[i].destination) != HOP_LOST)
            return false;
    return true;
}

static enum cause make(struct proxy *proxy, const struct routing *routing, bool is_for_sips,
                       struct candidate_hops *hops)
{
    struct search search;
    search.proxy = proxy;
    search.asking = NULL;
    search.must_wait = search.is_crowded = false;
    search.is_for_sips = hops->is_for_sips = is_for_sips;
    search.is_direct = routing->is_direct && !routing->drops_routes;
    search.count = 0;
    if (routing->name.length)
        add_name(&search, &routing->name, 0);
    if (routing->is_direct ||
        (routing->name.length && !search.count && routing->known.endpoint.port))
        add(&search, &routing->known, 0);
    add_group(&search, routing->group);

    hops->count = 0;
    hops->needs_protection = false;
    hops->awaited = search.must_wait || !search.count ? search.asking : NULL;
    if (hops->awaited)
        return CAUSE_NONE;
    if (!search.count)
        return search.is_crowded ? CAUSE_NAMES_BUSY : CAUSE_NAME_UNRESOLVED;
    if (routing->spares_the_dead && all_are_lost(&search))
        return CAUSE_SERVICE_ROUTE_DEAD;
    for (enum standing standing = 0; standing < STANDING_COUNT; standing++)
        for (unsigned i = 0; i < search.count && hops->count < ATTEMPT_LIMIT; i++)
            if (standing_of(proxy, routing, &search.candidates[i].destination) == standing)
                hops->candidates[hops->count++] = search.candidates[i];
    return CAUSE_NONE;
}

enum cause candidates_make(struct proxy *proxy, const struct routing *routing,
                           struct candidate_hops *hops)
{
    return make(proxy, routing, false, hops);
}

enum cause candidates_make_for_sips(struct proxy *proxy, const struct routing *routing,
                                    struct candidate_hops *hops)
{
    return make(proxy, routing, true, hops);
}

void candidates_prefer_protection(struct candidate_hops *hops)
{
    struct candidate *candidates = hops->candidates;
    for (unsigned i = 0, front = 0; i < hops->count; i++) {
        struct candidate candidate = candidates[i];
        if (candidate.destination.transport != TRANSPORT_TLS)
            continue;
        memmove(&candidates[front + 1], &candidates[front], (i - front) * sizeof candidate);
        candidates[front++] = candidate;
    }
}

enum cause candidates_demand_protection(struct candidate_hops *hops)
{
    unsigned kept = 0;
    while (kept < hops->count && hops->candidates[kept].destination.transport == TRANSPORT_TLS)
        kept++;
    hops->count = kept;
    hops->needs_protection = true;
    return kept || hops->awaited ? CAUSE_NONE : CAUSE_SECURE_ROUTE_MISSING;
}
