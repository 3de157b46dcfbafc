#include "proxy/overload/refused.h"

#include <imsedge/base/pool.h>

struct refused_request {
    uint64_t key;
    uint32_t deadline; /* the low half of the time */
    uint16_t cause;
};

bool refused_init(struct refused_requests *refused)
{
    refused->first = refused->count = 0;
    refused->ring = region_reserve(REFUSED_LIMIT * sizeof *refused->ring);
    return refused->ring && index_table_init_small(&refused->index, REFUSED_LIMIT);
}

void refused_destroy(struct refused_requests *refused)
{
    index_table_destroy(&refused->index);
    region_release(refused->ring, REFUSED_LIMIT * sizeof *refused->ring);
    refused->ring = NULL;
}

static void forget_oldest(struct refused_requests *refused)
{
    enum { PREFETCH_DISTANCE = 8 };
    uint32_t place = refused->first;
    if (refused->count > PREFETCH_DISTANCE)
        index_table_prefetch(&refused->index,
                             refused->ring[(place + PREFETCH_DISTANCE) % REFUSED_LIMIT].key);
    index_table_remove(&refused->index, refused->ring[place].key, place + 1);
    /* A quiet node keeps to the first page. */
    refused->first = --refused->count ? (place + 1) % REFUSED_LIMIT : 0;
}

/* Any other refusal follows from the request and the configuration, so a copy earns it again. */
static bool may_pass(enum cause cause)
{
    unsigned status = cause_describe(cause)->status;
    return status == 430 || status == 480 || status == 500 || status == 503;
}

void refused_note(struct refused_requests *refused, uint64_t key, enum cause cause, uint64_t until)
{
    if (!may_pass(cause) || refused_find(refused, key))
        return;
    if (refused->count == REFUSED_LIMIT)
        forget_oldest(refused);
    uint32_t place = (refused->first + refused->count++) % REFUSED_LIMIT;
    refused->ring[place] = (struct refused_request){key, (uint32_t)until, (uint16_t)cause};
    index_table_insert(&refused->index, key, place + 1);
}

enum cause refused_find(const struct refused_requests *refused, uint64_t key)
{
    struct index_search search = index_table_search(&refused->index, key);
    for (uint32_t index; (index = index_search_next(&search));)
        if (refused->ring[index - 1].key == key)
            return refused->ring[index - 1].cause;
    return CAUSE_NONE;
}

void refused_expire(struct refused_requests *refused, uint64_t now, unsigned limit)
{
    for (; limit && refused->count; limit--) {
        if ((int32_t)(refused->ring[refused->first].deadline - (uint32_t)now) > 0)
            return;
        forget_oldest(refused);
    }
}
