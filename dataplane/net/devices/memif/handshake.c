#include <fcntl.h>
#include <linux/magic.h>
#include <sys/eventfd.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

#include "net/devices/memif/session.h"

enum { PATIENCE = 5 /* seconds */, LARGEST_RING_ORDER = 14, USUAL_RING_ORDER = 9 };

static const char silent[] = "the other end left, or did not keep to the protocol";

union passed_file {
    struct cmsghdr head;
    char room[CMSG_SPACE(sizeof(int))];
};

/* `file` goes along, unless it is -1. */
static bool say(const struct memif_session *session, struct memif_message message, int file)
{
    union passed_file passed = {.room = {0}};
    struct msghdr whole = {.msg_iov = &(struct iovec){&message, sizeof message}, .msg_iovlen = 1};
    if (file >= 0) {
        passed.head.cmsg_len = CMSG_LEN(sizeof file);
        passed.head.cmsg_level = SOL_SOCKET;
        passed.head.cmsg_type = SCM_RIGHTS;
        memcpy(CMSG_DATA(&passed.head), &file, sizeof file);
        whole.msg_control = &passed;
        whole.msg_controllen = sizeof passed;
    }
    return sendmsg(session->socket, &whole, MSG_NOSIGNAL) == sizeof message;
}

/* Returns the file that came along, or -1. The kind is 0 if no whole message came. */
static int hear(const struct memif_session *session, struct memif_message *message)
{
    union passed_file passed = {.room = {0}};
    struct msghdr whole = {.msg_iov = &(struct iovec){message, sizeof *message},
                           .msg_iovlen = 1,
                           .msg_control = &passed,
                           .msg_controllen = CMSG_LEN(sizeof(int))}; /* no room for a second */
    int file = -1;
    if (recvmsg(session->socket, &whole, MSG_CMSG_CLOEXEC) != sizeof *message)
        message->kind = 0;
    if (passed.head.cmsg_type == SCM_RIGHTS && passed.head.cmsg_len == CMSG_LEN(sizeof file))
        memcpy(&file, CMSG_DATA(&passed.head), sizeof file);
    return file;
}

static bool hears(const struct memif_session *session, enum memif_kind kind,
                  struct memif_message *message)
{
    int file = hear(session, message);
    if (file >= 0)
        close(file);
    return message->kind == kind;
}

static void be_patient(const struct memif_session *session)
{
    struct timeval patience = {.tv_sec = PATIENCE};
    setsockopt(session->socket, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
    setsockopt(session->socket, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof patience);
}

static const char *conclude(const struct memif_session *session, const char *fault)
{
    struct memif_message farewell = {.whole = {0}, .kind = MEMIF_DISCONNECT};
    if (fault) {
        snprintf(farewell.disconnect.reason, sizeof farewell.disconnect.reason, "%s", fault);
        say(session, farewell, -1);
    }
    return fault;
}

static size_t ring_size(unsigned order)
{
    return sizeof(struct memif_ring) + (sizeof(struct memif_descriptor) << order);
}

static bool map_region(struct memif_region *region, int file, size_t size)
{
    void *start = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    if (start != MAP_FAILED)
        *region = (struct memif_region){start, size};
    return region->start;
}

/* The server. */

/* Reading past the end of a file would kill us. Huge pages, which a client without copies shares,
 * cannot be sealed. */
static bool keeps_size(int file, uint64_t size)
{
    struct stat status;
    struct statfs system;
    int seals = fcntl(file, F_GET_SEALS);
    bool is_fixed = (seals >= 0 && seals & F_SEAL_SHRINK) ||
                    (fstatfs(file, &system) == 0 && system.f_type == HUGETLBFS_MAGIC);
    return is_fixed && fstat(file, &status) == 0 && (uint64_t)status.st_size >= size;
}

static const char *take_region(struct memif_session *session, const struct memif_message *message,
                               int file)
{
    unsigned number = message->region.number;
    if (number >= MEMIF_REGION_LIMIT || session->regions[number].start)
        return "a region's number is too high, or repeated";
    if (!keeps_size(file, message->region.size))
        return "a region is not a file of its size that is sealed against shrinking";
    return map_region(&session->regions[number], file, message->region.size)
               ? NULL
               : "a region cannot be mapped";
}

static const char *take_ring(struct memif_session *session, const struct memif_message *message,
                             int signal, unsigned queues)
{
    unsigned order = message->ring.order, offset = message->ring.offset;
    if (message->ring.number >= queues || message->ring.region >= MEMIF_REGION_LIMIT ||
        order > LARGEST_RING_ORDER || message->ring.private_size)
        return "a ring is not one that HELLO allows";
    const struct memif_region *region = &session->regions[message->ring.region];
    struct memif_lane *lane = &session->lanes[message->ring.way & 1][message->ring.number];
    if (lane->ring || offset % _Alignof(struct memif_ring) ||
        offset + ring_size(order) > region->size)
        return "a ring is repeated, or lies outside its region";
    if ((lane->signal = fcntl(signal, F_DUPFD_CLOEXEC, 0)) < 0)
        return "a ring has no eventfd";
    fcntl(lane->signal, F_SETFL, O_NONBLOCK);
    lane->ring = (struct memif_ring *)(region->start + offset);
    lane->mask = (uint16_t)((1U << order) - 1);
    return NULL;
}

static const char *start_rings(struct memif_session *session, unsigned queues)
{
    for (unsigned queue = 0; queue < queues; queue++) {
        for (enum memif_way way = 0; way < MEMIF_WAYS; way++) {
            struct memif_ring *ring = session->lanes[way][queue].ring;
            if (!ring || ring->cookie != MEMIF_COOKIE)
                return "each queue of the server needs a ring each way";
            ring->tail = 0;
        }
        session->lanes[MEMIF_TO_SERVER][queue].ring->flags = MEMIF_POLLED;
    }
    return NULL;
}

/* No region or ring comes twice, so this ends. */
static const char *take_memory(struct memif_session *session, unsigned queues)
{
    const char *fault = NULL;
    while (!fault) {
        struct memif_message message;
        if (!say(session, (struct memif_message){.whole = {0}, .kind = MEMIF_ACK}, -1))
            return silent;
        int file = hear(session, &message);
        if (message.kind == MEMIF_REGION)
            fault = take_region(session, &message, file);
        else if (message.kind == MEMIF_RING)
            fault = take_ring(session, &message, file, queues);
        else
            fault = silent;
        if (file >= 0)
            close(file);
        if (message.kind == MEMIF_CONNECT)
            return start_rings(session, queues);
    }
    return fault;
}

const char *memif_greet_client(struct memif_session *session, unsigned queues)
{
    struct memif_message message = {.whole = "imsedge", .kind = MEMIF_HELLO};
    message.hello.lowest_version = message.hello.highest_version = MEMIF_VERSION;
    message.hello.last_region = MEMIF_REGION_LIMIT - 1;
    message.hello.last_rings[0] = message.hello.last_rings[1] = (uint16_t)(queues - 1);
    message.hello.largest_ring_order = LARGEST_RING_ORDER;
    be_patient(session);
    if (!say(session, message, -1) || !hears(session, MEMIF_INIT, &message))
        return conclude(session, silent);
    if (message.init.version != MEMIF_VERSION || message.init.interface || message.init.mode)
        return conclude(session, "the server has version 2.0, interface 0 and Ethernet");
    const char *fault = take_memory(session, queues);
    message = (struct memif_message){.whole = "imsedge", .kind = MEMIF_CONNECTED};
    return conclude(session, fault || say(session, message, -1) ? fault : silent);
}

/* The client. Its one region has each ring, followed by its buffers. */

static bool tell(const struct memif_session *session, struct memif_message message, int file)
{
    return say(session, message, file) && hears(session, MEMIF_ACK, &message);
}

static bool offer_region(struct memif_session *session, size_t size)
{
    struct memif_message message = {.whole = {0}, .kind = MEMIF_REGION};
    message.region.size = size;
    int file = memfd_create("memif", MFD_CLOEXEC | MFD_ALLOW_SEALING);
    if (file < 0)
        return false;
    bool is_taken = ftruncate(file, (off_t)size) == 0 &&
                    fcntl(file, F_ADD_SEALS, F_SEAL_SHRINK) == 0 &&
                    map_region(session->regions, file, size) && tell(session, message, file);
    close(file);
    return is_taken;
}

static bool offer_ring(struct memif_session *session, enum memif_way way, unsigned queue,
                       size_t offset)
{
    const size_t buffers = offset + ring_size(session->ring_orders[way]);
    struct memif_lane *lane = &session->lanes[way][queue];
    if ((lane->signal = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC)) < 0)
        return false;
    lane->ring = (struct memif_ring *)(session->regions[0].start + offset);
    lane->mask = (uint16_t)((1U << session->ring_orders[way]) - 1);
    lane->ring->cookie = MEMIF_COOKIE;
    lane->ring->flags = way == MEMIF_TO_CLIENT ? MEMIF_POLLED : 0;
    for (size_t slot = 0; slot <= lane->mask; slot++) {
        lane->ring->descriptors[slot].offset = (uint32_t)(buffers + slot * session->buffer_size);
        lane->ring->descriptors[slot].length = session->buffer_size;
    }
    struct memif_message message = {.whole = {0}, .kind = MEMIF_RING};
    message.ring.way = (uint16_t)way;
    message.ring.number = (uint16_t)queue;
    message.ring.offset = (uint32_t)offset;
    message.ring.order = session->ring_orders[way];
    return tell(session, message, lane->signal);
}

static size_t size_with_buffers(const struct memif_session *session, enum memif_way way)
{
    return ring_size(session->ring_orders[way]) +
           ((size_t)session->buffer_size << session->ring_orders[way]);
}

static bool offer_memory(struct memif_session *session, unsigned queues)
{
    const size_t sending = size_with_buffers(session, MEMIF_TO_SERVER);
    const size_t both = sending + size_with_buffers(session, MEMIF_TO_CLIENT);
    bool is_taken = offer_region(session, queues * both);
    for (unsigned queue = 0; is_taken && queue < queues; queue++)
        is_taken = offer_ring(session, MEMIF_TO_SERVER, queue, queue * both) &&
                   offer_ring(session, MEMIF_TO_CLIENT, queue, queue * both + sending);
    return is_taken;
}

const char *memif_greet_server(struct memif_session *session, const struct port *port)
{
    const unsigned queues = port->queues;
    struct memif_message message;
    session->ring_orders[MEMIF_TO_SERVER] = USUAL_RING_ORDER;
    session->ring_orders[MEMIF_TO_CLIENT] =
        port->memif_ring_order ? port->memif_ring_order : USUAL_RING_ORDER;
    /* An odd number of cache lines, so that the buffers spread over a cache's sets. */
    session->buffer_size = RTE_ALIGN(port->mtu + FRAME_OVERHEAD, 64U) | 64U;
    be_patient(session);
    if (!hears(session, MEMIF_HELLO, &message))
        return conclude(session, silent);
    message = (struct memif_message){.whole = {0}, .kind = MEMIF_INIT};
    message.init.version = MEMIF_VERSION;
    strcpy(message.init.name, "imsedge");
    if (!tell(session, message, -1) || !offer_memory(session, queues) ||
        !say(session, (struct memif_message){.whole = "imsedge", .kind = MEMIF_CONNECT}, -1) ||
        !hears(session, MEMIF_CONNECTED, &message))
        return conclude(session, "the server refused us, or has other queues");
    for (unsigned queue = 0; queue < queues; queue++)
        session->lanes[MEMIF_TO_CLIENT][queue].ring->head =
            (uint16_t)(1U << session->ring_orders[MEMIF_TO_CLIENT]);
    return NULL;
}
