#include "proxy/routing/names.h"

bool names_init(struct names *names, struct channel *channel, const struct fingerprint_key *key,
                unsigned worker)
{
    names->channel = channel;
    names->key = key;
    names->worker = worker;
    return pool_init(&names->pool, NAME_LIMIT, sizeof(struct known_name)) &&
           index_table_init(&names->index, NAME_LIMIT);
}

void names_destroy(struct names *names)
{
    index_table_destroy(&names->index);
    pool_destroy(&names->pool);
}

/* In turn, among those that the control thread does not hold. Returns 0 if there is none. */
static uint32_t evict(struct names *names)
{
    for (unsigned step = 0; step < NAME_LIMIT; step++) {
        names->hand = names->hand % NAME_LIMIT + 1;
        const struct known_name *known = pool_at(&names->pool, names->hand);
        if (!known->is_asking) {
            index_table_remove(&names->index, known->key, names->hand);
            return names->hand;
        }
    }
    return 0;
}

static struct known_name *find_or_add(struct names *names, const struct hop_name *name)
{
    uint64_t key = fingerprint_text(names->key, 0, hop_name_bytes(name));
    struct index_search search = index_table_search(&names->index, key);
    uint32_t index;
    while ((index = index_search_next(&search))) {
        struct known_name *known = pool_at(&names->pool, index);
        if (known->key == key)
            return known;
    }
    if (!(index = pool_take(&names->pool)) && !(index = evict(names)))
        return NULL;
    struct known_name *known = pool_at(&names->pool, index);
    *known = (struct known_name){.key = key, .query = {.worker = names->worker, .name = *name}};
    index_table_insert(&names->index, key, index);
    return known;
}

struct known_name *names_look_up(struct names *names, const struct hop_name *name, uint64_t now)
{
    struct known_name *known = find_or_add(names, name);
    if (known && !known->is_asking && now >= known->resolution.refresh_at)
        known->is_asking = channel_send_event(
            names->channel, &(struct worker_event){.kind = EVENT_RESOLVE, .name = &known->query});
    return known;
}

struct parking_queue names_take_answer(struct name_query *query)
{
    struct known_name *known = CONTAINER_OF(query, struct known_name, query);
    known->resolution = query->answer;
    known->is_asking = false;
    struct parking_queue waiting = known->waiting;
    known->waiting = (struct parking_queue){0};
    return waiting;
}

void names_take_health(struct names *names, const struct hop_health *health)
{
    uint32_t at = 0;
    while (at < names->ailing_count &&
           !destination_equal(&names->ailing[at].destination, &health->destination))
        at++;
    if (at < names->ailing_count)
        names->ailing[at] = names->ailing[--names->ailing_count];
    if (health->state != HOP_UP && names->ailing_count < PROBED_HOP_LIMIT)
        names->ailing[names->ailing_count++] = *health;
}
