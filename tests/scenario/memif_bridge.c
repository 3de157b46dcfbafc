/* Forwards frames between each pair of DPDK's ports, so that a test can put DPDK's own memif driver
 * opposite ours. It takes the EAL's arguments, prints "ready", and runs until it is killed. */
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include <rte_ethdev.h>

enum { BUFFERS = 4095, DESCRIPTORS = 1024, FRAMES = 32 };

static bool start(uint16_t port, struct rte_mempool *pool)
{
    return rte_eth_dev_configure(port, 1, 1, &(struct rte_eth_conf){0}) == 0 &&
           rte_eth_rx_queue_setup(port, 0, DESCRIPTORS, 0, NULL, pool) == 0 &&
           rte_eth_tx_queue_setup(port, 0, DESCRIPTORS, 0, NULL) == 0 &&
           rte_eth_dev_start(port) == 0;
}

int main(int argc, char **argv)
{
    if (rte_eal_init(argc, argv) < 0)
        return EXIT_FAILURE;
    struct rte_mempool *pool =
        rte_pktmbuf_pool_create("frames", BUFFERS, 0, 0, RTE_MBUF_DEFAULT_BUF_SIZE, SOCKET_ID_ANY);
    uint16_t ports = rte_eth_dev_count_avail();
    for (uint16_t port = 0; port < ports; port++)
        if (!pool || !start(port, pool))
            return EXIT_FAILURE;
    fputs("ready\n", stderr);
    for (;; usleep(200)) {
        for (uint16_t port = 0; port < ports; port++) {
            struct rte_mbuf *frames[FRAMES];
            uint16_t count = rte_eth_rx_burst(port, 0, frames, FRAMES);
            if (!count)
                continue; /* the memif driver reads the first frame, even of none */
            uint16_t sent = rte_eth_tx_burst(port ^ 1, 0, frames, count);
            rte_pktmbuf_free_bulk(frames + sent, (unsigned)(count - sent));
        }
    }
}
