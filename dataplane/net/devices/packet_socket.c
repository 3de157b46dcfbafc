#include "net/devices/packet_socket.h"

#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <unistd.h>

#include <imsedge/base/prefetch.h>

#include "net/devices/fanout.h"
#include "net/devices/port.h"

/* A frame that is too long for a slot, such as TCP segments that the kernel has joined, waits in
 * the socket's own queue. The least slot holds a VoLTE INVITE. */
enum { SLOTS = 2048, LEAST_SLOT_SIZE = 4096, SLOT_HEAD_SIZE = 128, SOCKET_MEMORY = 16 << 20 };

struct queue {
    _Alignas(RTE_CACHE_LINE_SIZE) int socket;
    uint8_t *ring;
    unsigned next; /* counts the slots that have been read */
};

struct packet_sockets {
    const struct network *network;
    size_t slot_size;
    _Atomic uint64_t missed;
    unsigned opened;
    struct queue queues[WORKER_LIMIT];
    struct permanent_neighbours neighbours;
};

static bool set_option(const struct queue *queue, int level, int option, int value)
{
    return setsockopt(queue->socket, level, option, &value, sizeof value) == 0;
}

static bool map_ring(struct queue *queue, size_t slot_size)
{
    unsigned block = RTE_MAX((unsigned)slot_size, (unsigned)getpagesize());
    struct tpacket_req shape = {.tp_block_size = block,
                                .tp_block_nr = (unsigned)(SLOTS * slot_size / block),
                                .tp_frame_size = (unsigned)slot_size,
                                .tp_frame_nr = SLOTS};
    if (!set_option(queue, SOL_PACKET, PACKET_VERSION, TPACKET_V2) ||
        !set_option(queue, SOL_PACKET, PACKET_COPY_THRESH, 1) ||
        setsockopt(queue->socket, SOL_PACKET, PACKET_RX_RING, &shape, sizeof shape) != 0)
        return false;
    void *ring =
        mmap(NULL, SLOTS * slot_size, PROT_READ | PROT_WRITE, MAP_SHARED, queue->socket, 0);
    queue->ring = ring == MAP_FAILED ? NULL : ring;
    return queue->ring;
}

/* Without CAP_NET_ADMIN they stay within net.core.rmem_max and wmem_max. */
static void widen_buffers(const struct queue *queue)
{
    if (!set_option(queue, SOL_SOCKET, SO_RCVBUFFORCE, SOCKET_MEMORY))
        set_option(queue, SOL_SOCKET, SO_RCVBUF, SOCKET_MEMORY);
    if (!set_option(queue, SOL_SOCKET, SO_SNDBUFFORCE, SOCKET_MEMORY))
        set_option(queue, SOL_SOCKET, SO_SNDBUF, SOCKET_MEMORY);
}

/* Promiscuous, or a NIC would filter out neighbour solicitations, and VLANs that Linux lacks. On a
 * shared link Linux has asked for all that we need, and more than we want. */
static bool choose_frames(const struct queue *queue, const struct port *port,
                          const struct network *network)
{
    struct packet_mreq everything = {.mr_ifindex = (int)port->kernel_index,
                                     .mr_type = PACKET_MR_PROMISC};
    if (port->device.is_shared)
        return filter_attach(queue->socket, &network->sharing, network->settings, &port->device);
    return setsockopt(queue->socket, SOL_PACKET, PACKET_ADD_MEMBERSHIP, &everything,
                      sizeof everything) == 0;
}

static bool bind_to_link(const struct queue *queue, int link)
{
    struct sockaddr_ll address = {
        .sll_family = AF_PACKET, .sll_protocol = htobe16(ETH_P_ALL), .sll_ifindex = link};
    return bind(queue->socket, (const struct sockaddr *)&address, sizeof address) == 0;
}

/* The queues share the link's frames by their senders. The kernel names the first one's group. */
static bool share_link(const struct queue *queue, const struct queue *first)
{
    int group = (PACKET_FANOUT_CBPF | PACKET_FANOUT_FLAG_UNIQUEID) << 16;
    socklen_t size = sizeof group;
    return (queue == first ||
            getsockopt(first->socket, SOL_PACKET, PACKET_FANOUT, &group, &size) == 0) &&
           set_option(queue, SOL_PACKET, PACKET_FANOUT, group);
}

static bool open_queue(struct packet_sockets *sockets, const struct port *port)
{
    struct queue *queue = &sockets->queues[sockets->opened];
    if ((queue->socket = socket(AF_PACKET, SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC, 0)) < 0)
        return false;
    sockets->opened++;
    widen_buffers(queue);
    return map_ring(queue, sockets->slot_size) && choose_frames(queue, port, sockets->network) &&
           bind_to_link(queue, (int)port->kernel_index) &&
           (port->queues == 1 || (share_link(queue, sockets->queues) &&
                                  fanout_by_shard(queue->socket, &sockets->network->shards)));
}

static void stop(struct port *port)
{
    struct packet_sockets *sockets = port->state;
    for (struct queue *queue = sockets->queues; queue < sockets->queues + sockets->opened;
         queue++) {
        if (queue->ring)
            munmap(queue->ring, SLOTS * sockets->slot_size);
        close(queue->socket);
    }
    free(sockets);
}

static bool start(struct port *port, unsigned number, const struct network *network,
                  struct failure *failure)
{
    (void)number;
    struct packet_sockets *sockets = aligned_alloc(RTE_CACHE_LINE_SIZE, sizeof *sockets);
    if (!(port->state = sockets))
        return fail(failure, "out of memory");
    uint32_t slot_size = rte_align32pow2(SLOT_HEAD_SIZE + port->mtu + FRAME_OVERHEAD);
    *sockets = (struct packet_sockets){.network = network,
                                       .slot_size = RTE_MAX(slot_size, (uint32_t)LEAST_SLOT_SIZE)};
    if (port->device.is_shared &&
        !permanent_neighbours_read(&sockets->neighbours, port->kernel_index)) {
        fail(failure, "Linux does not list its neighbours: %s. Allow AF_NETLINK sockets",
             strerror(errno));
        stop(port);
        return false;
    }
    while (sockets->opened < port->queues) {
        if (!open_queue(sockets, port)) {
            fail(failure,
                 "it did not start with %u queue(s) of %zu MiB: %s. Set the link up, or try fewer "
                 "queues or a smaller mtu",
                 port->queues, SLOTS * sockets->slot_size >> 20, strerror(errno));
            stop(port);
            return false;
        }
    }
    return true;
}

const struct permanent_neighbours *packet_socket_neighbours(const struct port *port)
{
    const struct packet_sockets *sockets = port->state;
    return &sockets->neighbours;
}

static struct tpacket2_hdr *slot_at(const struct packet_sockets *sockets, const struct queue *queue,
                                    unsigned number)
{
    return (struct tpacket2_hdr *)(queue->ring + number % SLOTS * sockets->slot_size);
}

static uint32_t status_of(const struct tpacket2_hdr *slot)
{
    return __atomic_load_n(&slot->tp_status, __ATOMIC_ACQUIRE);
}

/* A link that has gone down leaves one error on the socket, which comes before the frame. */
static size_t read_long_frame(const struct queue *queue, uint8_t *to, size_t size)
{
    ssize_t length = recv(queue->socket, to, size, 0);
    if (length < 0)
        length = recv(queue->socket, to, size, 0);
    return length < 0 ? 0 : (size_t)length;
}

/* NULL if there is no buffer. One that is cut short is dropped and counted further up. */
static struct rte_mbuf *read_slot(const struct packet_sockets *sockets, const struct queue *queue,
                                  const struct tpacket2_hdr *slot)
{
    uint32_t status = slot->tp_status;
    size_t length = status & TP_STATUS_COPY ? slot->tp_len : slot->tp_snaplen;
    length = RTE_MIN(length, (size_t)PAYLOAD_LIMIT);
    struct rte_mbuf *frame = network_allocate(sockets->network, length);
    if (!frame)
        return NULL;
    if (status & TP_STATUS_COPY)
        length = read_long_frame(queue, packet_data(frame), length);
    else
        memcpy(packet_data(frame), (const uint8_t *)slot + slot->tp_mac, length);
    packet_set(frame, packet_data(frame), length);
    if (status & (TP_STATUS_CSUMNOTREADY | TP_STATUS_CSUM_VALID))
        frame->ol_flags |= RTE_MBUF_F_RX_L4_CKSUM_GOOD;
    if (status & TP_STATUS_VLAN_VALID) {
        frame->ol_flags |= RTE_MBUF_F_RX_VLAN_STRIPPED;
        frame->vlan_tci = slot->tp_vlan_tci;
    }
    return frame;
}

static unsigned receive_frames(const struct port *port, unsigned number, struct rte_mbuf **frames,
                               unsigned limit)
{
    enum { AHEAD = 2, USUAL_SIZE = 1024 };
    struct packet_sockets *sockets = port->state;
    struct queue *queue = &sockets->queues[number];
    unsigned count = 0;
    for (; count < limit; count++, queue->next++) {
        struct tpacket2_hdr *slot = slot_at(sockets, queue, queue->next);
        if (!(status_of(slot) & TP_STATUS_USER))
            break;
        prefetch_range(slot_at(sockets, queue, queue->next + AHEAD), USUAL_SIZE);
        if (!(frames[count] = read_slot(sockets, queue, slot)))
            break;
        __atomic_store_n(&slot->tp_status, TP_STATUS_KERNEL, __ATOMIC_RELEASE);
    }
    return count;
}

/* It ends before a frame that is too long for its slot. */
static unsigned preview(const struct port *port, unsigned number, struct text *frames,
                        unsigned limit)
{
    enum { AHEAD = 8, HEADERS_SIZE = 128 };
    const struct packet_sockets *sockets = port->state;
    const struct queue *queue = &sockets->queues[number];
    unsigned count = 0;
    for (; count < limit; count++) {
        const struct tpacket2_hdr *slot = slot_at(sockets, queue, queue->next + count);
        if ((status_of(slot) & (TP_STATUS_USER | TP_STATUS_COPY)) != TP_STATUS_USER)
            break;
        prefetch_range(slot_at(sockets, queue, queue->next + count + AHEAD), HEADERS_SIZE);
        frames[count] = (struct text){(const char *)slot + slot->tp_mac, slot->tp_snaplen};
    }
    return count;
}

static unsigned receive_except(const struct port *port, unsigned number, struct rte_mbuf **frames,
                               unsigned count, uint64_t unwanted)
{
    struct packet_sockets *sockets = port->state;
    struct queue *queue = &sockets->queues[number];
    unsigned kept = 0;
    for (unsigned i = 0; i < count; i++, queue->next++) {
        struct tpacket2_hdr *slot = slot_at(sockets, queue, queue->next);
        if (!(unwanted >> i & 1)) {
            if (!(frames[kept] = read_slot(sockets, queue, slot)))
                break;
            kept++;
        }
        __atomic_store_n(&slot->tp_status, TP_STATUS_KERNEL, __ATOMIC_RELEASE);
    }
    return kept;
}

static unsigned send_frames(const struct port *port, unsigned number, struct rte_mbuf **frames,
                            unsigned count)
{
    const struct packet_sockets *sockets = port->state;
    struct iovec texts[BURST];
    struct mmsghdr messages[BURST];
    count = RTE_MIN(count, (unsigned)BURST);
    for (unsigned i = 0; i < count; i++) {
        texts[i] = (struct iovec){packet_data(frames[i]), frames[i]->data_len};
        messages[i] = (struct mmsghdr){.msg_hdr = {.msg_iov = &texts[i], .msg_iovlen = 1}};
    }
    int sent = sendmmsg(sockets->queues[number].socket, messages, count, 0);
    if (sent < 0 && errno == EMSGSIZE)
        datagram_of(frames[0])->fault = CAUSE_FRAME_TOO_LARGE;
    if (sent <= 0)
        return 0;
    rte_pktmbuf_free_bulk(frames, (unsigned)sent);
    return (unsigned)sent;
}

/* The kernel counts from the last time that it was asked. */
static uint64_t missed(const struct port *port)
{
    struct packet_sockets *sockets = port->state;
    for (unsigned number = 0; number < sockets->opened; number++) {
        struct tpacket_stats counts;
        if (getsockopt(sockets->queues[number].socket, SOL_PACKET, PACKET_STATISTICS, &counts,
                       &(socklen_t){sizeof counts}) == 0)
            sockets->missed += counts.tp_drops;
    }
    return sockets->missed;
}

const struct driver packet_socket_driver = {.start = start,
                                            .stop = stop,
                                            .receive = receive_frames,
                                            .send = send_frames,
                                            .missed = missed,
                                            .preview = preview,
                                            .receive_except = receive_except};
