/* What DPDK's drivers do not say of themselves in rte_eth_dev_info. docs/nic.md has the same
 * table for operators, and says which rows have been run. */
#pragma once

#include <stdbool.h>

/* What is done about the frames that a device still holds once its link is down. */
enum stale_frames {
    STALE_FLUSHED, /* by stopping its transmit queues, or else the whole port */
    STALE_NONE,    /* it drops them, or its host does */
    STALE_BLANKED, /* it can neither drop them nor be restarted: see sent_frames.h */
};

struct quirks {
    const char *driver;
    bool sums_right;         /* its offload of IPv4's, UDP's and TCP's checksums can be relied on */
    bool has_one_queue;      /* whatever it offers */
    bool needs_power_of_two; /* of queues */
    bool filters_vlans;      /* it passes only those that it has been told of */
    bool filters_multicast;  /* likewise, even if it reports that it passes all */
    enum stale_frames stale_frames;
    const char *firmware; /* a file under /lib/firmware without which it does not start, or NULL */
};

/* Never NULL: a driver that has no row gets what is safe. */
const struct quirks *quirks_of(const char *driver);
