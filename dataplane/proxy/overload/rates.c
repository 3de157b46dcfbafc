#include "proxy/overload/rates.h"

#include <stddef.h>

#define MILLISECOND UINT64_C(1000000)

bool bucket_take(struct bucket *bucket, struct rate rate, uint64_t now)
{
    if (!rate.per_second)
        return true;
    uint64_t start = now * MILLISECOND;
    uint64_t full_at =
        (bucket->full_at > start ? bucket->full_at : start) + 1000000000U / rate.per_second;
    if (full_at > start + rate.burst * MILLISECOND)
        return false;
    bucket->full_at = full_at;
    return true;
}

bool rates_take(struct rates *rates, uint64_t sender, struct rate rate, uint64_t now)
{
    struct bucket *set = rates->sets[sender % RATE_SETS], *vacant = NULL;
    for (struct bucket *bucket = set; bucket < set + RATE_WAYS; bucket++) {
        if (bucket->sender == sender)
            return bucket_take(bucket, rate, now);
        if (bucket->full_at <= now * MILLISECOND)
            vacant = bucket;
    }
    if (!vacant)
        return true;
    vacant->sender = sender;
    return bucket_take(vacant, rate, now);
}
