/* When a memif peer goes, DPDK's interrupt thread marks the port as disconnected and unmaps its
 * rings at once, while a worker may be in the middle of a burst. The driver offers no hook, so the
 * process supplies munmap itself, and on that thread waits until each worker has ended its turn. */
#pragma once

#include <rte_rcu_qsbr.h>

/* NULL when there are no workers to wait for. */
void unmap_guard_set(struct rte_rcu_qsbr *readers);
