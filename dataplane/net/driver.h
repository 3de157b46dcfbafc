/* What moves a port's frames. A queue is used by one thread at a time; all else is the main
 * thread's. */
#pragma once

#include <imsedge/dataplane.h>

struct network;
struct port;
struct rte_mbuf;

struct driver {
    /* `port` has its device, MTU, wanted number of queues and MAC address filled in, which this may
     * correct. It leaves nothing behind if it fails. `number` is the port's. */
    bool (*start)(struct port *port, unsigned number, const struct network *network,
                  struct failure *failure);
    void (*stop)(struct port *port);
    /* Returns how many frames it has put in `frames`. */
    unsigned (*receive)(const struct port *port, unsigned queue, struct rte_mbuf **frames,
                        unsigned limit);
    /* Returns how many it has taken, from the first on. If that one is too large ever to be taken,
     * its datagram's fault is set to CAUSE_FRAME_TOO_LARGE. */
    unsigned (*send)(const struct port *port, unsigned queue, struct rte_mbuf **frames,
                     unsigned count);
    /* Not asked about a link of the kernel's. */
    bool (*is_up)(const struct port *port);
    /* How many frames the device has dropped before they could be received. */
    uint64_t (*missed)(const struct port *port);

    /* A driver that copies what it receives may have these two, so that an overloaded worker need
     * not copy what it will drop. The first shows up to 64 of the waiting frames where they lie,
     * and where their sender may still change them. It returns how many. */
    unsigned (*preview)(const struct port *port, unsigned queue, struct text *frames,
                        unsigned limit);
    /* Takes those `count`, and is then as `receive` for the ones with no bit in `unwanted`. */
    unsigned (*receive_except)(const struct port *port, unsigned queue, struct rte_mbuf **frames,
                               unsigned count, uint64_t unwanted);
};
