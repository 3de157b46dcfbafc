#include "hops/directory.h"

#include "log.h"

enum {
    SHORTEST_TTL = 1,
    LONGEST_TTL = 3600,
    NOTHING_LIFE = 5000,
    /* While DNS fails, only the first request waits for it: the next look-ups are made ahead. */
    FAILURE_RETRY = 2000,
    FAILURE_LIFE = 30000,
    STALE_LIFE = 24 * 3600 * 1000, /* RFC 8767 */
};

bool directory_init(struct directory *directory)
{
    return pool_init(&directory->listings, DIRECTORY_LIMIT, sizeof(struct listing)) &&
           index_table_init(&directory->index, DIRECTORY_LIMIT);
}

void directory_destroy(struct directory *directory)
{
    index_table_destroy(&directory->index);
    pool_destroy(&directory->listings);
}

static uint32_t evict(struct directory *directory)
{
    for (unsigned step = 0; step < DIRECTORY_LIMIT; step++) {
        directory->hand = directory->hand % DIRECTORY_LIMIT + 1;
        const struct listing *listing = pool_at(&directory->listings, directory->hand);
        if (!listing->is_looking) {
            index_table_remove(&directory->index, listing->key, directory->hand);
            return directory->hand;
        }
    }
    return 0;
}

struct listing *directory_find(struct directory *directory, const struct hop_name *name)
{
    uint64_t key = fingerprint_text(directory->key, 0, hop_name_bytes(name));
    struct index_search search = index_table_search(&directory->index, key);
    struct listing *listing = NULL;
    uint32_t index;
    while ((index = index_search_next(&search)) &&
           (listing = pool_at(&directory->listings, index))->key != key)
        continue;
    if (!index) {
        if (!(index = pool_take(&directory->listings)) && !(index = evict(directory)))
            return NULL;
        listing = pool_at(&directory->listings, index);
        *listing = (struct listing){.key = key, .directory = directory, .name = *name};
        index_table_insert(&directory->index, key, index);
    }
    if (!listing->is_looking && directory->now >= listing->resolution.refresh_at) {
        listing->is_looking = true;
        count(directory->counters, COUNTER_NAMES_LOOKED_UP);
        directory->look_up(directory->resolver, listing);
    }
    return listing;
}

static void answer(struct directory *directory, struct name_query *query,
                   const struct resolution *resolution)
{
    query->answer = *resolution;
    query->next = directory->answered;
    directory->answered = query;
}

void directory_tick(struct directory *directory)
{
    for (struct name_query **link = &directory->answered; *link;) {
        struct name_query *query = *link;
        struct outbox *outbox = &directory->courier->outboxes[query->worker];
        if (outbox_has_room(outbox)) {
            *link = query->next;
            outbox_send(outbox, &(struct command){.kind = COMMAND_RESOLVED, .name = query});
        } else {
            link = &query->next;
        }
    }
}

void directory_ask(struct directory *directory, struct name_query *query)
{
    struct listing *listing = directory_find(directory, &query->name);
    uint64_t retry = directory->now + FAILURE_RETRY;
    if (listing && listing->is_looking) {
        query->next = listing->askers;
        listing->askers = query;
    } else {
        answer(directory, query,
               listing ? &listing->resolution
                       : &(struct resolution){.refresh_at = retry, .expires = retry});
        directory_tick(directory);
    }
}

/* A name has only letters, digits, dots, dashes and underscores. */
static void log_change(const struct listing *listing)
{
    if (listing->outcome == LOOKUP_FOUND)
        log_line(LOG_LEVEL_INFO, "DNS has an address for %s again", listing->name.host);
    else if (listing->outcome == LOOKUP_NOTHING)
        log_line(LOG_LEVEL_WARNING, "DNS has no usable address for %s", listing->name.host);
    else
        log_line(LOG_LEVEL_WARNING, "no DNS server answers for %s%s", listing->name.host,
                 listing->resolution.count ? ", so its last addresses stay in use" : "");
}

void directory_take(struct listing *listing, enum lookup_outcome outcome,
                    const struct resolution *found, uint32_t ttl)
{
    struct directory *directory = listing->directory;
    struct resolution *resolution = &listing->resolution;
    uint64_t now = directory->now, life = outcome == LOOKUP_NOTHING ? NOTHING_LIFE : FAILURE_LIFE;
    if (outcome == LOOKUP_FOUND) {
        *resolution = *found;
        listing->found_at = now;
        life = (ttl < SHORTEST_TTL  ? SHORTEST_TTL
                : ttl > LONGEST_TTL ? LONGEST_TTL
                                    : ttl) *
               UINT64_C(1000);
    } else if (outcome == LOOKUP_NOTHING || now - listing->found_at > STALE_LIFE) {
        resolution->count = 0;
    }
    resolution->expires = now + life;
    resolution->refresh_at = now + (outcome == LOOKUP_FAILED ? FAILURE_RETRY : life - life / 4);
    listing->is_looking = false;
    if (outcome != listing->outcome) {
        listing->outcome = outcome;
        log_change(listing);
    }
    while (listing->askers) {
        struct name_query *query = listing->askers;
        listing->askers = query->next;
        answer(directory, query, resolution);
    }
}
