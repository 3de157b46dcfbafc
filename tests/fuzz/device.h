/* A device and buffer pools that need no EAL. Each buffer is a block of the heap, so the sanitizer
 * sees one that is overrun, leaked, or used after it was freed. */
#pragma once

#include "net/network.h"

enum { DEVICE_QUEUE_SIZE = 1024 };

struct device {
    struct network network;
    struct rte_mbuf *incoming;
    unsigned sent_count;
    struct rte_mbuf *sent[DEVICE_QUEUE_SIZE]; /* the caller takes them */

    unsigned buffers_out;
    unsigned buffers_asked;   /* by the node */
    unsigned failing_request; /* from that one on, the rest of the turn has none; or 0 */
    bool is_dry;
};

/* Every interface is on the one port. `device` is zeroed. */
void device_open(struct device *device, const struct settings *settings);
void device_close(struct device *device);
/* For the next turn. A frame that no buffer holds is left out. */
void device_put(struct device *device, struct text frame, uint64_t offload_flags);
