/* What one worker knows about next hops: the addresses that the control thread has found for
 * names, and the hops that fail its health checks. */
#pragma once

#include <imsedge/base/fingerprint.h>
#include <imsedge/base/index_table.h>
#include <imsedge/base/pool.h>
#include <imsedge/messages/channel.h>

#include "proxy/parking.h"

enum { NAME_LIMIT = 1024 };
/* So that one dead name leaves room for the requests of others. */
enum { WAITER_LIMIT = 8192, WAITERS_PER_NAME = 1024 };

struct known_name {
    uint64_t key;
    bool is_asking;
    struct parking_queue waiting; /* branches, while it is asking */
    struct resolution resolution;
    struct name_query query;
};

struct names {
    struct pool pool;
    struct index_table index;
    struct channel *channel;
    const struct fingerprint_key *key;
    unsigned worker;
    uint32_t hand;    /* the latest to be evicted */
    uint32_t waiting; /* branches, for all names together */
    uint32_t ailing_count;
    struct hop_health ailing[PROBED_HOP_LIMIT];
};

/* `names` is zeroed. Destroy it after a failure too. */
bool names_init(struct names *names, struct channel *channel, const struct fingerprint_key *key,
                unsigned worker);
void names_destroy(struct names *names);

/* Asks the control thread if that is due. NULL if every entry is waiting for an answer. */
struct known_name *names_look_up(struct names *names, const struct hop_name *name, uint64_t now);
/* Returns the branches that have waited for it. */
struct parking_queue names_take_answer(struct name_query *query);

void names_take_health(struct names *names, const struct hop_health *health);

static inline enum hop_state names_health_of(const struct names *names,
                                             const struct destination *destination)
{
    for (uint32_t i = 0; i < names->ailing_count; i++)
        if (destination_equal(&names->ailing[i].destination, destination))
            return names->ailing[i].state;
    return HOP_UP;
}
