/* Checks and starts one device, with the driver for its kind. */
#pragma once

#include "net/network.h"

enum { PORT_DESCRIPTORS = 1024 };

/* The class of the buffers that the device receives into. */
enum buffer_class port_buffer_class(const struct port *port);
/* Before any pool exists: how many buffers one queue of the device may hold. */
unsigned port_buffers_held(const struct port *port);

/* Before DPDK starts: what the device needs of the machine and of this process. */
bool port_check(struct port *port, struct failure *failure);
/* Whether another process on this machine may have it, and it cannot be shared. */
bool port_may_be_in_use(const struct port *port);
/* `port` has its device, MTU, wanted number of queues and MAC address filled in. */
bool port_start(struct port *port, unsigned number, const struct network *network,
                struct failure *failure);
void port_stop(struct port *port);
enum link_state port_link_state(const struct port *port);
