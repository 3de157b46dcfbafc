/* Preloaded into a node by nics.py, which has the layout of the file that steers it. It makes each
 * tap device behave as an untrusted virtual function of Intel's does. */
#include <dlfcn.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include <rte_ethdev.h>

#define REAL(function) ((__typeof__(&(function)))dlsym(RTLD_NEXT, #function))

enum { RING_SIZE = 1024, GROUP_LIMIT = 16, PORT_LIMIT = 2 };

static volatile struct {
    int64_t resets;       /* that the host has made */
    int64_t host_is_busy; /* so that no function comes back from a reset */
    int64_t down;         /* a bit for each port whose link is */
    int64_t refuses_groups;
    int64_t has_no_queue_stop;
    int64_t holds;   /* likewise, for each whose frames stay in its ring though it looks up */
    int64_t waiting; /* frames in the rings, for the test to read */
} * host;

static struct nic {
    struct rte_eth_fp_ops tap; /* once that has started, for good */
    bool is_running;
    int64_t resets_told, resets_done;
    rte_eth_dev_cb_fn callback;
    void *argument;
    unsigned group_count;
    struct rte_ether_addr groups[GROUP_LIMIT];
    unsigned taken, sent;
    struct rte_mbuf *ring[RING_SIZE]; /* a frame is freed when its place is used again */
} nics[PORT_LIMIT];

__attribute__((constructor)) static void map_host(void)
{
    const char *path = getenv("IMSEDGE_MOCK_NIC");
    if (!path)
        abort();
    int file = open(path, O_RDWR | O_CLOEXEC);
    host = mmap(NULL, sizeof *host, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    close(file);
}

/* To use a NIC that is stopped is the node's fault. */
static struct nic *nic_with(void *queue)
{
    struct nic *nic = nics;
    while (nic->tap.rxq.data[0] != queue && nic->tap.txq.data[0] != queue)
        nic++;
    if (!nic->is_running)
        abort();
    return nic;
}

static bool carries(const struct nic *nic)
{
    return nic->resets_done == host->resets && !(host->down >> (nic - nics) & 1);
}

static void send_waiting(struct nic *nic)
{
    for (; nic->sent != nic->taken && carries(nic) && !(host->holds >> (nic - nics) & 1);
         nic->sent++, host->waiting--) {
        struct rte_mbuf *frame = nic->ring[nic->sent % RING_SIZE];
        rte_mbuf_refcnt_update(frame, 1);
        if (!nic->tap.tx_pkt_burst(nic->tap.txq.data[0], &frame, 1))
            rte_pktmbuf_free(frame);
    }
}

static void drop_waiting(struct nic *nic)
{
    host->waiting -= nic->taken - nic->sent;
    nic->sent = nic->taken;
}

static uint16_t transmit(void *queue, struct rte_mbuf **frames, uint16_t count)
{
    struct nic *nic = nic_with(queue);
    uint16_t taken = 0;
    for (; taken < count && nic->taken - nic->sent < RING_SIZE; taken++, host->waiting++) {
        struct rte_mbuf **place = &nic->ring[nic->taken++ % RING_SIZE];
        rte_pktmbuf_free(*place);
        *place = frames[taken];
    }
    send_waiting(nic);
    return taken;
}

static bool passes_filter(const struct nic *nic, const struct rte_ether_addr *to)
{
    for (unsigned i = 0; i < nic->group_count; i++)
        if (rte_is_same_ether_addr(to, &nic->groups[i]))
            return true;
    return rte_is_unicast_ether_addr(to) || rte_is_broadcast_ether_addr(to);
}

static uint16_t receive(void *queue, struct rte_mbuf **frames, uint16_t limit)
{
    struct nic *nic = nic_with(queue);
    uint16_t count = nic->tap.rx_pkt_burst(queue, frames, limit), kept = 0;
    for (unsigned i = 0; i < count; i++) {
        if (carries(nic) && passes_filter(nic, rte_pktmbuf_mtod(frames[i], void *)))
            frames[kept++] = frames[i];
        else
            rte_pktmbuf_free(frames[i]);
    }
    return kept;
}

static bool has_started(uint16_t port_id)
{
    return nics[port_id].tap.rx_pkt_burst;
}

int rte_eth_dev_info_get(uint16_t port_id, struct rte_eth_dev_info *dev_info)
{
    int error = REAL(rte_eth_dev_info_get)(port_id, dev_info);
    dev_info->driver_name = "net_iavf";
    return error;
}

int rte_eth_dev_configure(uint16_t port_id, uint16_t nb_rx_queue, uint16_t nb_tx_queue,
                          const struct rte_eth_conf *eth_conf)
{
    if (has_started(port_id))
        return 0;
    return REAL(rte_eth_dev_configure)(port_id, nb_rx_queue, nb_tx_queue, eth_conf);
}

int rte_eth_rx_queue_setup(uint16_t port_id, uint16_t rx_queue_id, uint16_t nb_rx_desc,
                           unsigned socket_id, const struct rte_eth_rxconf *rx_conf,
                           struct rte_mempool *mb_pool)
{
    if (has_started(port_id))
        return 0;
    return REAL(rte_eth_rx_queue_setup)(port_id, rx_queue_id, nb_rx_desc, socket_id, rx_conf,
                                        mb_pool);
}

int rte_eth_tx_queue_setup(uint16_t port_id, uint16_t tx_queue_id, uint16_t nb_tx_desc,
                           unsigned socket_id, const struct rte_eth_txconf *tx_conf)
{
    if (has_started(port_id))
        return 0;
    return REAL(rte_eth_tx_queue_setup)(port_id, tx_queue_id, nb_tx_desc, socket_id, tx_conf);
}

int rte_eth_dev_start(uint16_t port_id)
{
    nics[port_id].is_running = true;
    if (has_started(port_id))
        return 0;
    int error = REAL(rte_eth_dev_start)(port_id);
    nics[port_id].tap = rte_eth_fp_ops[port_id];
    rte_eth_fp_ops[port_id].rx_pkt_burst = receive;
    rte_eth_fp_ops[port_id].tx_pkt_burst = transmit;
    return error;
}

int rte_eth_dev_stop(uint16_t port_id)
{
    nics[port_id].is_running = false;
    nics[port_id].group_count = 0;
    drop_waiting(&nics[port_id]);
    return 0;
}

int rte_eth_dev_close(uint16_t port_id)
{
    REAL(rte_eth_dev_stop)(port_id);
    return REAL(rte_eth_dev_close)(port_id);
}

int rte_eth_dev_reset(uint16_t port_id)
{
    rte_eth_dev_stop(port_id);
    if (host->host_is_busy)
        return -EIO;
    nics[port_id].resets_done = nics[port_id].resets_told;
    return 0;
}

int rte_eth_dev_tx_queue_stop(uint16_t port_id, uint16_t tx_queue_id)
{
    if (host->has_no_queue_stop || tx_queue_id)
        return -ENOTSUP;
    drop_waiting(&nics[port_id]);
    return 0;
}

int rte_eth_dev_callback_register(uint16_t port_id, enum rte_eth_event_type event,
                                  rte_eth_dev_cb_fn cb_fn, void *cb_arg)
{
    if (event == RTE_ETH_EVENT_INTR_RESET) {
        nics[port_id].callback = cb_fn;
        nics[port_id].argument = cb_arg;
    }
    return 0;
}

/* The link looks up after a reset, of which only the event tells. */
int rte_eth_link_get_nowait(uint16_t port_id, struct rte_eth_link *link)
{
    struct nic *nic = &nics[port_id];
    if (nic->callback && nic->resets_told != host->resets) {
        nic->resets_told = host->resets;
        nic->callback(port_id, RTE_ETH_EVENT_INTR_RESET, nic->argument, NULL);
    }
    *link = (struct rte_eth_link){.link_status = !(host->down >> port_id & 1)};
    return 0;
}

int rte_eth_dev_set_mc_addr_list(uint16_t port_id, struct rte_ether_addr *mc_addr_set,
                                 uint32_t nb_mc_addr)
{
    if (host->refuses_groups || nb_mc_addr > GROUP_LIMIT)
        return -EIO;
    memcpy(nics[port_id].groups, mc_addr_set, nb_mc_addr * sizeof *mc_addr_set);
    nics[port_id].group_count = nb_mc_addr;
    return 0;
}
