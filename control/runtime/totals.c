#include "runtime/totals.h"

#include <assert.h>

uint64_t counter_total(struct all_counters all, const _Atomic uint64_t *counter)
{
    ptrdiff_t offset = (const char *)counter - (const char *)all.control;
    assert(offset >= 0 && (size_t)offset < sizeof *all.control);

    uint64_t sum = counter_read(counter);
    for (unsigned worker = 0; worker < all.workers; worker++) {
        const char *counters = (const char *)dataplane_counters(all.dataplane, worker);
        sum += counter_read((const void *)(counters + offset));
    }
    return sum;
}
