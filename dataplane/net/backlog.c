#include "net/backlog.h"

static size_t ring_size(const struct backlog *backlog)
{
    return ((size_t)backlog->mask + 1) * sizeof(struct rte_mbuf *);
}

bool backlog_init(struct backlog *backlog, unsigned lanes, unsigned limit)
{
    backlog->mask = rte_align32pow2(limit + 2 * BURST) - 1;
    for (; backlog->lane_count < lanes; backlog->lane_count++)
        if (!(backlog->lanes[backlog->lane_count].ring = region_reserve(ring_size(backlog))))
            return false;
    return true;
}

void backlog_destroy(struct backlog *backlog)
{
    while (backlog->lane_count)
        region_release(backlog->lanes[--backlog->lane_count].ring, ring_size(backlog));
}

void backlog_add(struct backlog *backlog, struct lane *lane, const struct burst *burst)
{
    for (unsigned i = 0; i < burst->count; i++)
        lane->ring[(lane->first + lane->count++) & backlog->mask] = burst->packets[i];
    backlog->count += burst->count;
}

/* Packets that have waited have left the cache. */
void backlog_take(struct backlog *backlog, struct lane *lane, struct burst *burst)
{
    burst->count = RTE_MIN(lane->count, (unsigned)BURST);
    for (unsigned i = 0; i < burst->count; i++) {
        burst->packets[i] = lane->ring[(lane->first + i) & backlog->mask];
        prefetch_range(burst->packets[i], sizeof(struct rte_mbuf) + sizeof(struct datagram));
    }
    for (unsigned i = 0; i < burst->count; i++)
        rte_prefetch0(packet_data(burst->packets[i]));
    lane->count -= burst->count;
    lane->first = lane->count ? lane->first + burst->count : 0;
    backlog->count -= burst->count;
}
