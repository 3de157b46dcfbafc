/* What one AF_XDP queue has been given, and may not have sent. Its ring takes frames while the link
 * is down, and sends them whenever that is up again. The ring cannot be emptied, and DPDK's driver
 * loses its buffers if it is closed. So we keep a reference to each frame, and overwrite those that
 * are left. One thread at a time uses it. */
#pragma once

#include <rte_ether.h>

enum { SENT_FRAME_LIMIT = 4096 }; /* the transmit ring and the completion ring */

/* Zeroed at first. What it holds at the end goes with the pool. */
struct sent_frames {
    unsigned first;
    unsigned count;
    struct rte_mbuf *frames[SENT_FRAME_LIMIT];
};

/* As rte_eth_tx_burst. */
unsigned sent_frames_send(struct sent_frames *sent, uint16_t nic, uint16_t queue,
                          struct rte_mbuf **frames, unsigned count);
/* Makes empty frames of them, from `mac` to itself, which no switch passes on. */
void sent_frames_blank(struct sent_frames *sent, const struct rte_ether_addr *mac);
