#include "worker/link_monitor.h"

#include <imsedge/base/condition.h>

#include "net/devices/port.h"

enum { INTERVAL = 100 }; /* milliseconds */

static void read_links(struct link_monitor *monitor)
{
    for (unsigned port = 0; port < monitor->network->port_count; port++)
        port_tend(&monitor->network->ports[port], monitor->readers);
    for (unsigned number = 0; number < monitor->network->settings->interface_count; number++) {
        struct link_status status = network_link(monitor->network, number);
        status.read_at = clock_milliseconds();
        pthread_mutex_lock(&monitor->lock);
        monitor->links[number] = status;
        pthread_mutex_unlock(&monitor->lock);
    }
}

/* False once it is to stop. */
static bool await_turn(struct link_monitor *monitor)
{
    pthread_mutex_lock(&monitor->lock);
    if (!monitor->is_stopping)
        condition_wait_until(&monitor->stopped, &monitor->lock, clock_milliseconds() + INTERVAL);
    bool goes_on = !monitor->is_stopping;
    pthread_mutex_unlock(&monitor->lock);
    return goes_on;
}

static void *run(void *monitor)
{
    pthread_setname_np(pthread_self(), "links");
    while (await_turn(monitor))
        read_links(monitor);
    return NULL;
}

bool link_monitor_start(struct link_monitor *monitor, const struct network *network,
                        struct rte_rcu_qsbr *readers, struct failure *failure)
{
    condition_init(&monitor->stopped);
    pthread_mutex_init(&monitor->lock, NULL);

    monitor->network = network;
    monitor->readers = readers;
    read_links(monitor);
    int error = pthread_create(&monitor->thread, NULL, run, monitor);
    if (!error)
        return true;
    monitor->network = NULL;
    return fail(failure, "no thread to watch the links: %s", strerror(error));
}

void link_monitor_stop(struct link_monitor *monitor)
{
    if (!monitor->network)
        return;
    pthread_mutex_lock(&monitor->lock);
    monitor->is_stopping = true;
    pthread_cond_signal(&monitor->stopped);
    pthread_mutex_unlock(&monitor->lock);
    pthread_join(monitor->thread, NULL);
    *monitor = (struct link_monitor){0};
}

struct link_status link_monitor_read(struct link_monitor *monitor, unsigned interface)
{
    if (!monitor->network)
        return (struct link_status){.state = LINK_DOWN};
    pthread_mutex_lock(&monitor->lock);
    struct link_status status = monitor->links[interface];
    pthread_mutex_unlock(&monitor->lock);
    return status;
}
