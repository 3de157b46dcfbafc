/* One of DPDK's ports: a NIC's, or a virtual device. A port of ours has one, or two in a bond.
 * Nothing here may run while a worker uses the queues that it touches. */
#pragma once

#include <stdatomic.h>

#include "net/devices/quirks.h"
#include "net/devices/steering.h"
#include "net/network.h"

struct nic {
    const struct device_name *device;
    uint16_t id; /* DPDK's */
    const char *driver;
    const struct quirks *quirks;
    bool has_rss;
    struct steering steering; /* DPDK keeps a pointer to its key */
    atomic_bool wants_reset;  /* set by the driver, on a thread of DPDK's */
};

/* `nic` is zeroed, but for its device. Finds or makes it, and lowers the port's queues and offload
 * to what it can do. It fails if the file has asked for more. Close it after success alone. */
bool nic_open(struct nic *nic, struct port *port, unsigned number, struct failure *failure);
void nic_close(struct nic *nic, const struct port *port);

/* Gives it the port's queues, MAC address, VLANs and multicast groups, and starts it. */
bool nic_start(struct nic *nic, const struct network *network, const struct port *port,
               struct failure *failure);
/* Stops and starts it, which empties its rings. Its link may take seconds to come back. */
bool nic_restart(struct nic *nic, const struct network *network, const struct port *port,
                 struct failure *failure);
/* What `wants_reset` asks for. After a failure it may be tried again. */
bool nic_reset(struct nic *nic, const struct network *network, const struct port *port,
               struct failure *failure);
/* Empties its transmit rings, and leaves its link alone. False if only a restart can. */
bool nic_flush(const struct nic *nic, const struct port *port);
/* Throws away what it has received. */
void nic_drain(const struct nic *nic, const struct port *port);

bool nic_is_up(const struct nic *nic);
/* The frames that it has dropped, since its start or a reset. False if it does not say. */
bool nic_read_missed(const struct nic *nic, uint64_t *missed);
