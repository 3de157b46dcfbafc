/* A thread that reads the links' state and statistics. The kernel answers such questions under a
 * lock that another program may hold for seconds, and a NIC's firmware may not answer at all. So
 * the control thread only takes the latest answers. It also resets a NIC that asks for that, and
 * moves a bond to its other port. */
#pragma once

#include <pthread.h>

#include <rte_rcu_qsbr.h>

#include "net/network.h"

struct link_monitor {
    const struct network *network; /* NULL unless it runs */
    struct rte_rcu_qsbr *readers;  /* the workers */
    pthread_t thread;
    pthread_mutex_t lock;
    pthread_cond_t stopped;
    bool is_stopping;
    struct link_status links[INTERFACE_LIMIT];
};

/* `monitor` is zeroed, and the network is open. The first reading is made before it returns. */
bool link_monitor_start(struct link_monitor *monitor, const struct network *network,
                        struct rte_rcu_qsbr *readers, struct failure *failure);
/* Before the network is closed. Safe on a zeroed one. */
void link_monitor_stop(struct link_monitor *monitor);
/* A link is down while the monitor does not run. */
struct link_status link_monitor_read(struct link_monitor *monitor, unsigned interface);
