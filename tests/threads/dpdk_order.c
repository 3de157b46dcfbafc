/* DPDK's libraries are not built with ThreadSanitizer, so it is told of the order that they keep:
 * buffers that one thread gives back to a pool and another takes, and a worker's start and end.
 * Nothing of ours is excused. */
#include <sanitizer/tsan_interface.h>

#include <rte_launch.h>
#include <rte_mbuf.h>

#include "../fuzz/wrap.h"

static struct rte_mempool_ops ring;

/* Per buffer: one mark for the whole pool would order the threads far more than it does. */
static int give(struct rte_mempool *pool, void *const *buffers, unsigned count)
{
    for (unsigned i = 0; i < count; i++)
        __tsan_release(buffers[i]);
    return ring.enqueue(pool, buffers, count);
}

static int take(struct rte_mempool *pool, void **buffers, unsigned count)
{
    int result = ring.dequeue(pool, buffers, count);
    for (unsigned i = 0; result == 0 && i < count; i++)
        __tsan_acquire(buffers[i]);
    return result;
}

WRAP(struct rte_mempool *, rte_pktmbuf_pool_create,
     (const char *name, unsigned size, unsigned cache, uint16_t own, uint16_t room, int socket))
{
    struct rte_mempool *pool = real_rte_pktmbuf_pool_create(name, size, cache, own, room, socket);
    struct rte_mempool_ops *operations = pool ? rte_mempool_get_ops(pool->ops_index) : NULL;
    if (operations && !ring.enqueue) {
        ring = *operations;
        operations->enqueue = give;
        operations->dequeue = take;
    }
    return pool;
}

static struct launch {
    lcore_function_t *function;
    void *argument;
} launches[RTE_MAX_LCORE];

static int run_launched(void *argument)
{
    struct launch *launch = argument;
    __tsan_acquire(launch);
    int result = launch->function(launch->argument);
    __tsan_release(launch);
    return result;
}

WRAP(int, rte_eal_remote_launch, (lcore_function_t * function, void *argument, unsigned lcore))
{
    launches[lcore] = (struct launch){function, argument};
    __tsan_release(&launches[lcore]);
    return real_rte_eal_remote_launch(run_launched, &launches[lcore], lcore);
}

WRAP(void, rte_eal_mp_wait_lcore, (void))
{
    real_rte_eal_mp_wait_lcore();
    for (unsigned lcore = 0; lcore < RTE_MAX_LCORE; lcore++)
        __tsan_acquire(&launches[lcore]);
}
