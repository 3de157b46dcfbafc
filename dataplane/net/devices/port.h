/* Checks and starts one device, with the driver for its kind. */
#pragma once

#include <rte_rcu_qsbr.h>

#include "net/network.h"

enum { PORT_DESCRIPTORS = 1024 };

/* The class of the buffers that the device receives into. */
enum buffer_class port_buffer_class(const struct port *port);
/* Before any pool exists: how many buffers of a class one queue of the device may hold. */
unsigned port_buffers_held(const struct port *port, enum buffer_class kind);

/* Before DPDK starts: what the device needs of this process, and of the machine. */
bool port_check_capabilities(const struct port *port, struct failure *failure);
bool port_check_device(struct port *port, const struct settings *settings, struct failure *failure);
/* Whether another process on this machine may have it, and it cannot be shared. */
bool port_may_be_in_use(const struct port *port);
/* `port` has its device, MTU, wanted number of queues and MAC address filled in. */
bool port_start(struct port *port, unsigned number, const struct network *network,
                struct failure *failure);
void port_stop(struct port *port);
enum link_state port_link_state(const struct port *port);
/* Adds what only the device's driver knows. */
void port_describe(const struct port *port, struct link_status *status);
/* Several times a second, on the one thread that asks about the links: follows the link, and mends
 * the device. That may take seconds. `readers` are the threads that use its queues. */
void port_tend(const struct port *port, struct rte_rcu_qsbr *readers);
