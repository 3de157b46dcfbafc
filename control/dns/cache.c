#include "dns/cache.h"

#include <stdlib.h>

#include "runtime/log.h"

enum {
    SHORTEST_TTL = 1,
    LONGEST_TTL = 3600,
    NOTHING_LIFE = 5000,
    /* While DNS fails, only the first request waits for it: the next look-ups are made ahead. */
    FAILURE_RETRY = 2000,
    FAILURE_LIFE = 30000,
};

bool dns_cache_init(struct dns_cache *dns_cache)
{
    return pool_init(&dns_cache->entries, DNS_CACHE_LIMIT, sizeof(struct dns_entry)) &&
           index_table_init(&dns_cache->index, DNS_CACHE_LIMIT);
}

void dns_cache_destroy(struct dns_cache *dns_cache)
{
    for (uint32_t index = 1; index <= dns_cache->entries.highest; index++)
        free(((struct dns_entry *)pool_at(&dns_cache->entries, index))->memory);
    index_table_destroy(&dns_cache->index);
    pool_destroy(&dns_cache->entries);
}

static uint32_t evict(struct dns_cache *dns_cache)
{
    for (unsigned step = 0; step < DNS_CACHE_LIMIT; step++) {
        dns_cache->hand = dns_cache->hand % DNS_CACHE_LIMIT + 1;
        const struct dns_entry *entry = pool_at(&dns_cache->entries, dns_cache->hand);
        if (!entry->is_looking) {
            free(entry->memory);
            index_table_remove(&dns_cache->index, entry->key, dns_cache->hand);
            return dns_cache->hand;
        }
    }
    return 0;
}

struct dns_entry *dns_cache_find(struct dns_cache *dns_cache, const struct hop_name *name)
{
    uint64_t key = fingerprint_text(dns_cache->key, 0, hop_name_bytes(name));
    struct index_search search = index_table_search(&dns_cache->index, key);
    struct dns_entry *entry = NULL;
    uint32_t index;
    while ((index = index_search_next(&search)) &&
           (entry = pool_at(&dns_cache->entries, index))->key != key)
        continue;
    if (!index) {
        if (!(index = pool_take(&dns_cache->entries)) && !(index = evict(dns_cache)))
            return NULL;
        entry = pool_at(&dns_cache->entries, index);
        *entry = (struct dns_entry){.key = key, .dns_cache = dns_cache, .name = *name};
        index_table_insert(&dns_cache->index, key, index);
    }
    if (!entry->is_looking && dns_cache->now >= entry->resolution.refresh_at) {
        entry->is_looking = true;
        count(dns_cache->counters, COUNTER_NAMES_LOOKED_UP);
        dns_cache->look_up(dns_cache->resolver, entry);
    }
    return entry;
}

static void answer(struct dns_cache *dns_cache, struct name_query *query,
                   const struct resolution *resolution)
{
    query->answer = *resolution;
    query->next = dns_cache->answered;
    dns_cache->answered = query;
}

void dns_cache_tick(struct dns_cache *dns_cache)
{
    for (struct name_query **link = &dns_cache->answered; *link;) {
        struct name_query *query = *link;
        struct outbox *outbox = &dns_cache->command_queue->outboxes[query->worker];
        if (outbox_has_room(outbox)) {
            *link = query->next;
            outbox_send(outbox, &(struct command){.kind = COMMAND_RESOLVED, .name = query});
        } else {
            link = &query->next;
        }
    }
}

void dns_cache_ask(struct dns_cache *dns_cache, struct name_query *query)
{
    struct dns_entry *entry = dns_cache_find(dns_cache, &query->name);
    uint64_t retry = dns_cache->now + FAILURE_RETRY;
    if (entry && entry->is_looking) {
        query->next = entry->askers;
        entry->askers = query;
    } else {
        answer(dns_cache, query,
               entry ? &entry->resolution
                     : &(struct resolution){.refresh_at = retry, .expires = retry});
        dns_cache_tick(dns_cache);
    }
}

static bool is_failure(enum lookup_outcome outcome)
{
    return outcome == LOOKUP_STALE || outcome == LOOKUP_FAILED;
}

const char *dns_cache_failing_name(const struct dns_cache *dns_cache)
{
    const struct dns_entry *entry = dns_cache->failing;
    if (entry && is_failure(entry->outcome) && dns_cache->now < entry->resolution.expires)
        return entry->name.host;
    return NULL;
}

/* A name has only letters, digits, dots, dashes and underscores. */
static void log_change(const struct dns_entry *entry)
{
    if (entry->outcome == LOOKUP_FOUND)
        log_line(LOG_LEVEL_INFO, "DNS has an address for %s again", entry->name.host);
    else if (entry->outcome == LOOKUP_NOTHING)
        log_line(LOG_LEVEL_WARNING, "DNS has no usable address for %s", entry->name.host);
    else
        log_line(LOG_LEVEL_WARNING, "no DNS server answers for %s%s", entry->name.host,
                 entry->resolution.count ? ", so its last addresses stay in use" : "");
}

void dns_cache_take(struct dns_entry *entry, enum lookup_outcome outcome,
                    const struct resolution *found, uint32_t ttl)
{
    struct dns_cache *dns_cache = entry->dns_cache;
    struct resolution *resolution = &entry->resolution;
    uint64_t now = dns_cache->now, life = outcome == LOOKUP_NOTHING ? NOTHING_LIFE : FAILURE_LIFE;
    if (outcome == LOOKUP_FOUND) {
        *resolution = *found;
        entry->found_at = now;
        uint32_t bounded = ttl < LONGEST_TTL ? ttl : LONGEST_TTL;
        life = (bounded > SHORTEST_TTL ? bounded : SHORTEST_TTL) * UINT64_C(1000);
    } else if (outcome == LOOKUP_STALE) {
        *resolution = *found;
    } else if (outcome == LOOKUP_NOTHING || now - entry->found_at > DNS_STALE_LIFE) {
        resolution->count = 0;
    }
    resolution->expires = now + life;
    resolution->refresh_at = now + (is_failure(outcome) ? FAILURE_RETRY : life - life / 4);
    entry->is_looking = false;
    bool is_news =
        outcome != entry->outcome && !(is_failure(outcome) && is_failure(entry->outcome));
    entry->outcome = outcome;
    if (is_news)
        log_change(entry);
    if (is_failure(outcome))
        dns_cache->failing = entry;
    while (entry->askers) {
        struct name_query *query = entry->askers;
        entry->askers = query->next;
        answer(dns_cache, query, resolution);
    }
}
