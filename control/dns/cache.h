/* The control thread's cache of next hops' names. Workers ask it, and keep its answers until they
 * expire; one look-up serves them all. */
#pragma once

#include <imsedge/base/fingerprint.h>
#include <imsedge/base/index_table.h>
#include <imsedge/messages/counters.h>

#include "dns/memory.h"
#include "runtime/command_queue.h"

enum { DNS_CACHE_LIMIT = 4096 };

enum lookup_outcome {
    LOOKUP_FOUND,
    LOOKUP_STALE,   /* found, with an earlier answer in the place of one that DNS did not give */
    LOOKUP_NOTHING, /* DNS says that there is no usable address */
    LOOKUP_FAILED,  /* DNS did not say */
};

struct dns_entry {
    uint64_t key;
    struct dns_cache *dns_cache;
    struct hop_name name;
    bool is_looking;
    enum lookup_outcome outcome;
    uint64_t found_at; /* when DNS last gave addresses */
    struct resolution resolution;
    struct name_query *askers;
    struct dns_memory *memory; /* the resolver makes it, and the cache frees it; or NULL */
};

struct dns_cache {
    /* Set before dns_cache_init. */
    struct command_queue *command_queue;
    struct counters *counters;
    const struct fingerprint_key *key;
    /* Starts a look-up, which ends in dns_cache_take, at once or later. */
    void (*look_up)(void *resolver, struct dns_entry *entry);
    void *resolver;

    uint64_t now;
    struct pool entries;
    struct index_table index;
    uint32_t hand;                   /* the latest to be evicted */
    struct name_query *answered;     /* that wait for room in their outbox */
    const struct dns_entry *failing; /* whose look-up has failed last; or NULL */
};

/* False if memory is short. Destroy it after a failure too, once the resolver has stopped. */
bool dns_cache_init(struct dns_cache *dns_cache);
void dns_cache_destroy(struct dns_cache *dns_cache);
/* Sends the answers that have waited for room in their outboxes. */
void dns_cache_tick(struct dns_cache *dns_cache);

/* Answers a worker's query, from the cache or after a look-up. It holds the query until then. */
void dns_cache_ask(struct dns_cache *dns_cache, struct name_query *query);
/* Starts a look-up if one is due. NULL if every entry is being looked up. */
struct dns_entry *dns_cache_find(struct dns_cache *dns_cache, const struct hop_name *name);
/* Of `found`, the targets count, and only with LOOKUP_FOUND or LOOKUP_STALE. */
void dns_cache_take(struct dns_entry *entry, enum lookup_outcome outcome,
                    const struct resolution *found, uint32_t ttl);
/* A name for which DNS has lately failed, and not answered since; or NULL. */
const char *dns_cache_failing_name(const struct dns_cache *dns_cache);
