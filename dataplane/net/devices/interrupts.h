/* DPDK's interrupt thread takes no lock against the closing of a memif port, and outlives
 * rte_eal_cleanup. If a peer goes at that moment, the thread uses what has just been unmapped. So
 * it is made to wait in a handler of ours. */
#pragma once

/* Returns when the thread has ended what it was doing. It starts nothing until it is released. */
void interrupts_hold(void);
void interrupts_release(void);
