/* The workers, as readers of what other threads replace. */
#pragma once

#include <rte_rcu_qsbr.h>

/* Whether each has ended a turn since `period` began. Any thread may ask, which DPDK's own check
 * does not allow. */
bool readers_have_passed(struct rte_rcu_qsbr *readers, uint64_t period);
