#include "net/devices/ethdev.h"

#include <stdlib.h>
#include <unistd.h>

#include <rte_ethdev.h>

#include <imsedge/base/clock.h>

#include "net/devices/nic.h"
#include "net/devices/sent_frames.h"
#include "net/readers.h"

enum { BOND_SIZE = 2, NO_NIC = -1 };

/* Milliseconds. What waits in a NIC is stale after T1. A restart takes the link down for up to 9 s,
 * which must not call for another. */
enum { STALE_TIME = 500, SETTLING_TIME = 10000, RETRY_TIME = 1000 };

enum repair { REPAIR_NONE, REPAIR_RESTART, REPAIR_RESET };

struct member {
    struct nic nic;
    enum repair repair; /* until that is done, nobody may touch its queues */
    uint64_t repair_at;
    uint64_t settled_at;
    bool is_up;
    bool may_hold_frames; /* to send */
    uint64_t stale_at;    /* if its link stays down */
    uint64_t missed;      /* as last read */
};

/* The workers read the first four fields. The rest belongs to the thread that tends it. */
struct ethdev {
    atomic_int receiver; /* DPDK's number for the NIC to use, or NO_NIC */
    atomic_int sender;
    atomic_uint mtu;
    struct sent_frames *sent; /* for each queue, or NULL */
    const struct network *network;
    struct member members[BOND_SIZE];
    unsigned count;
    struct member *active;
    unsigned resets;
    uint64_t missed;
};

static void stop(struct port *port)
{
    struct ethdev *ethdev = port->state;
    while (ethdev->count)
        nic_close(&ethdev->members[--ethdev->count].nic, port);
    free(ethdev->sent);
    free(ethdev);
}

static bool blame(const struct member *member, const struct port *port,
                  const struct failure *reason, struct failure *failure)
{
    if (member->nic.device == &port->device)
        return fail(failure, "%s", reason->message);
    return fail(failure, "its backup pci:%s: %s", member->nic.device->target, reason->message);
}

/* A bond has what both its ports can do, and the first one's MAC address. */
static bool start_members(struct port *port, unsigned number, struct failure *failure)
{
    struct ethdev *ethdev = port->state;
    const struct device_name *devices[BOND_SIZE] = {&port->device, &port->options->backup};
    struct failure reason;
    port->checksum_offload = port->options->checksum_offload != CHECKSUM_NEVER;
    for (; ethdev->count < BOND_SIZE && devices[ethdev->count]->target[0]; ethdev->count++) {
        struct member *member = &ethdev->members[ethdev->count];
        member->nic.device = devices[ethdev->count];
        if (!nic_open(&member->nic, port, number, &reason))
            return blame(member, port, &reason, failure);
    }
    if (port->device.kind == DEVICE_PCI)
        rte_eth_macaddr_get(ethdev->members[0].nic.id, &port->mac);
    port->rss = true;
    for (struct member *member = ethdev->members; member < ethdev->members + ethdev->count;
         member++) {
        if (!nic_start(&member->nic, ethdev->network, port, &reason))
            return blame(member, port, &reason, failure);
        port->rss &= member->nic.has_rss;
        if (member->nic.quirks->stale_frames == STALE_BLANKED && !ethdev->sent &&
            !(ethdev->sent = calloc(port->queues, sizeof *ethdev->sent)))
            return fail(failure, "out of memory");
    }
    return true;
}

static bool start(struct port *port, unsigned number, const struct network *network,
                  struct failure *failure)
{
    struct ethdev *ethdev = port->state = calloc(1, sizeof *ethdev);
    if (!ethdev)
        return fail(failure, "out of memory");
    ethdev->network = network;
    ethdev->mtu = port->mtu;
    ethdev->active = &ethdev->members[0];
    if (!start_members(port, number, failure)) {
        stop(port);
        return false;
    }
    ethdev->receiver = ethdev->sender = ethdev->active->nic.id;
    return true;
}

static unsigned receive_frames(const struct port *port, unsigned queue, struct rte_mbuf **frames,
                               unsigned limit)
{
    struct ethdev *ethdev = port->state;
    int nic = atomic_load_explicit(&ethdev->receiver, memory_order_acquire);
    if (nic == NO_NIC)
        return 0;
    unsigned count = rte_eth_rx_burst((uint16_t)nic, (uint16_t)queue, frames, (uint16_t)limit);
    for (unsigned i = 0; i < count; i++)
        rte_prefetch0(packet_data(frames[i]));
    return count;
}

/* AF_XDP takes a frame that is over a lowered MTU, and loses it in silence. */
static unsigned count_fitting(struct ethdev *ethdev, struct rte_mbuf **frames, unsigned count)
{
    unsigned mtu = atomic_load_explicit(&ethdev->mtu, memory_order_relaxed);
    for (unsigned i = 0; i < count; i++) {
        if (frames[i]->data_len > mtu + RTE_ETHER_HDR_LEN + RTE_VLAN_HLEN) {
            datagram_of(frames[i])->fault = CAUSE_FRAME_TOO_LARGE;
            return i;
        }
    }
    return count;
}

static unsigned send_frames(const struct port *port, unsigned queue, struct rte_mbuf **frames,
                            unsigned count)
{
    struct ethdev *ethdev = port->state;
    int nic = atomic_load_explicit(&ethdev->sender, memory_order_acquire);
    if (nic == NO_NIC)
        return 0;
    if (ethdev->sent)
        return sent_frames_send(&ethdev->sent[queue], (uint16_t)nic, (uint16_t)queue, frames,
                                count_fitting(ethdev, frames, count));
    return rte_eth_tx_burst((uint16_t)nic, (uint16_t)queue, frames, (uint16_t)count);
}

static bool is_up(const struct port *port)
{
    const struct ethdev *ethdev = port->state;
    return ethdev->sender != NO_NIC && nic_is_up(&ethdev->active->nic);
}

/* Since it was last asked. Its count begins anew at a reset. */
static uint64_t newly_missed(struct member *member)
{
    uint64_t before = member->missed;
    if (member->repair || member->nic.wants_reset ||
        !nic_read_missed(&member->nic, &member->missed))
        return 0;
    return member->missed >= before ? member->missed - before : member->missed;
}

static uint64_t missed(const struct port *port)
{
    struct ethdev *ethdev = port->state;
    return ethdev->missed += newly_missed(ethdev->active);
}

const struct driver ethdev_driver = {.start = start,
                                     .stop = stop,
                                     .receive = receive_frames,
                                     .send = send_frames,
                                     .is_up = is_up,
                                     .missed = missed};

/* NULL unless it is a bond. */
static struct member *spare_of(struct ethdev *ethdev)
{
    return ethdev->count == BOND_SIZE ? &ethdev->members[ethdev->active == ethdev->members] : NULL;
}

void ethdev_describe(const struct port *port, struct link_status *status)
{
    struct ethdev *ethdev = port->state;
    const struct member *spare = spare_of(ethdev);
    if (ethdev->active->repair == REPAIR_RESET)
        status->state = LINK_RESETTING;
    status->driver = ethdev->active->nic.driver;
    status->resets = ethdev->resets;
    status->is_on_backup = ethdev->active != ethdev->members;
    status->is_spare_down = spare && !spare->is_up;
}

/* A function's link still looks up after its host has reset it. */
static void observe(struct member *member, bool may_be_up, uint64_t now)
{
    if (atomic_exchange(&member->nic.wants_reset, false))
        member->repair = REPAIR_RESET;
    member->is_up = !member->repair && may_be_up && nic_is_up(&member->nic);
    if (member->is_up)
        member->stale_at = now + STALE_TIME;
}

/* Returns once no worker is within a call that it began before. */
static void await_workers(struct rte_rcu_qsbr *readers)
{
    enum { PAUSE = 1000 };
    uint64_t period = rte_rcu_qsbr_start(readers);
    while (!readers_have_passed(readers, period))
        usleep(PAUSE);
}

/* Tells the workers which NIC to use. A bond stays on a port for as long as that is up. */
static void direct_workers(const struct port *port, struct rte_rcu_qsbr *readers)
{
    struct ethdev *ethdev = port->state;
    struct member *spare = spare_of(ethdev);
    if (spare && spare->is_up && !ethdev->active->is_up) {
        nic_drain(&spare->nic, port);
        newly_missed(spare); /* none of which was for us */
        ethdev->active = spare;
    }
    struct member *active = ethdev->active;
    bool drops_by_itself = active->nic.quirks->stale_frames == STALE_NONE;
    int receiver = active->repair ? NO_NIC : active->nic.id;
    int sender = active->is_up || drops_by_itself ? receiver : NO_NIC;
    if (active->is_up && !drops_by_itself)
        active->may_hold_frames = true;
    if (receiver == ethdev->receiver && sender == ethdev->sender)
        return;
    ethdev->receiver = receiver;
    ethdev->sender = sender;
    await_workers(readers);
}

/* RFC 3261 17.1.1.2: nothing is sent for a transaction that has ended, or a callee would ring for
 * a call that has long failed. */
static void drop_stale_frames(const struct port *port, struct member *member)
{
    struct ethdev *ethdev = port->state;
    member->may_hold_frames = false;
    if (ethdev->sent) {
        for (unsigned queue = 0; queue < port->queues; queue++)
            sent_frames_blank(&ethdev->sent[queue], &port->mac);
    } else if (!nic_flush(&member->nic, port)) {
        member->repair = REPAIR_RESTART;
    }
}

/* Its link is down meanwhile, so the failure needs no other report. */
static void repair(const struct port *port, struct member *member)
{
    struct ethdev *ethdev = port->state;
    struct failure failure;
    bool is_reset = member->repair == REPAIR_RESET;
    bool is_done = is_reset ? nic_reset(&member->nic, ethdev->network, port, &failure)
                            : nic_restart(&member->nic, ethdev->network, port, &failure);
    uint64_t now = clock_milliseconds();
    member->repair = is_done ? REPAIR_NONE : REPAIR_RESET;
    member->repair_at = now + RETRY_TIME;
    member->settled_at = now + SETTLING_TIME;
    member->may_hold_frames = false;
    ethdev->resets += is_done && is_reset;
}

void ethdev_tend(const struct port *port, bool may_be_up, unsigned mtu,
                 struct rte_rcu_qsbr *readers)
{
    struct ethdev *ethdev = port->state;
    struct member *end = ethdev->members + ethdev->count;
    uint64_t now = clock_milliseconds();
    atomic_store_explicit(&ethdev->mtu, mtu, memory_order_relaxed);
    for (struct member *member = ethdev->members; member < end; member++)
        observe(member, may_be_up, now);
    direct_workers(port, readers);
    for (struct member *member = ethdev->members; member < end; member++) {
        if (member->repair) {
            if (now >= member->repair_at)
                repair(port, member);
            continue;
        }
        if (member != ethdev->active)
            nic_drain(&member->nic, port);
        if (member->may_hold_frames && now >= member->stale_at && now >= member->settled_at)
            drop_stale_frames(port, member);
    }
}
