/* Frames into and out of the rings. The other end's processor had each line last, so the lines of
 * the next frames are asked for while one is copied. */
#include <sys/eventfd.h>
#include <sys/socket.h>

#include <imsedge/base/prefetch.h>

#include "net/devices/memif/session.h"

enum { AHEAD = 6, PREFETCH_LIMIT = 1536 };

/* A descriptor's buffer. */
struct part {
    uint8_t *data; /* NULL if it lies outside the regions */
    uint32_t length;
    bool has_more;
};

static volatile struct memif_descriptor *descriptor_at(const struct memif_lane *lane, unsigned slot)
{
    return &lane->ring->descriptors[slot & lane->mask];
}

/* With a `length` of 0, the descriptor's own. */
static inline struct part part_at(const struct memif_session *session,
                                  const struct memif_lane *lane, unsigned slot, uint32_t length)
{
    const volatile struct memif_descriptor *descriptor = descriptor_at(lane, slot);
    const struct memif_region *region = &session->regions[descriptor->region % MEMIF_REGION_LIMIT];
    size_t offset = descriptor->offset;
    struct part part = {.length = length ? length : descriptor->length,
                        .has_more = descriptor->flags & MEMIF_MORE};
    if (region->start && offset + part.length <= region->size)
        part.data = region->start + offset;
    return part;
}

/* Whoever watches the socket then ends the session. */
__attribute__((cold)) static void show_out(struct memif_session *session)
{
    if (!atomic_exchange(&session->is_broken, true))
        shutdown(session->socket, SHUT_RDWR);
}

static _Atomic uint16_t *own_index(const struct memif_session *session, struct memif_ring *ring)
{
    return session->is_client ? &ring->head : &ring->tail;
}

/* How many descriptors are ours to read or to fill. A client's ring for sending starts free. */
static unsigned available(struct memif_session *session, const struct memif_lane *lane,
                          enum memif_way way)
{
    unsigned theirs = atomic_load_explicit(
        session->is_client ? &lane->ring->tail : &lane->ring->head, memory_order_acquire);
    unsigned size = lane->mask + 1U;
    unsigned count =
        (uint16_t)(theirs - lane->next + (session->is_client && way == MEMIF_TO_SERVER ? size : 0));
    if (count <= size)
        return count;
    show_out(session);
    return 0;
}

static void prefetch_descriptors(const struct memif_lane *lane, unsigned count)
{
    enum { PER_LINE = RTE_CACHE_LINE_SIZE / sizeof(struct memif_descriptor) };
    for (unsigned i = 0; i < count + PER_LINE - 1; i += PER_LINE)
        rte_prefetch0(descriptor_at(lane, lane->next + i));
}

static void prefetch_frame(const struct memif_session *session, const struct memif_lane *lane,
                           unsigned slot)
{
    struct part part = part_at(session, lane, slot, 0);
    if (part.data)
        prefetch_range(part.data, RTE_MIN(part.length, (uint32_t)PREFETCH_LIMIT));
}

/* Of the frame that starts at `slot`, which ends before `end`. Returns the slot after it. */
static uint16_t measure(const struct memif_session *session, const struct memif_lane *lane,
                        uint16_t slot, uint16_t end, size_t *length)
{
    struct part part = {.has_more = true};
    for (*length = 0; part.has_more && slot != end; *length += part.length)
        part = part_at(session, lane, slot++, 0);
    return slot;
}

/* The parts up to `end`. False unless they are what was measured. */
static bool gather(const struct memif_session *session, const struct memif_lane *lane, uint16_t end,
                   uint8_t *to, size_t length)
{
    for (uint16_t slot = lane->next; slot != end; slot++) {
        struct part part = part_at(session, lane, slot, 0);
        if (!part.data || part.length > length)
            return false;
        to = mempcpy(to, part.data, part.length);
        length -= part.length;
    }
    return !length;
}

/* Gives the descriptors from `first` on back to the sender. */
static void give_back(const struct memif_session *session, const struct memif_lane *lane,
                      uint16_t first)
{
    for (uint16_t slot = first; session->is_client && slot != lane->next; slot++)
        descriptor_at(lane, slot)->length = session->buffer_size;
    unsigned index = lane->next + (session->is_client ? lane->mask + 1U : 0);
    atomic_store_explicit(own_index(session, lane->ring), (uint16_t)index, memory_order_release);
}

static enum memif_way inward(const struct memif_session *session)
{
    return session->is_client ? MEMIF_TO_CLIENT : MEMIF_TO_SERVER;
}

/* The next frame, whose parts end before `after`. NULL if it has to stay in the ring. */
static inline struct rte_mbuf *copy_frame(struct memif_session *session,
                                          const struct memif_lane *lane,
                                          const struct network *network, uint16_t after,
                                          size_t length)
{
    struct rte_mbuf *frame = network_allocate(network, length);
    if (!frame)
        return NULL;
    if (!gather(session, lane, after, packet_data(frame), length)) {
        rte_pktmbuf_free(frame);
        show_out(session);
        return NULL;
    }
    packet_set(frame, packet_data(frame), length);
    return frame;
}

unsigned memif_receive(struct memif_session *session, unsigned queue, const struct network *network,
                       struct rte_mbuf **frames, unsigned limit, _Atomic uint64_t *missed)
{
    enum memif_way way = inward(session);
    struct memif_lane *lane = &session->lanes[way][queue];
    unsigned waiting = available(session, lane, way), count = 0;
    if (!waiting)
        return 0;
    const uint16_t first = lane->next, end = (uint16_t)(first + waiting);
    const unsigned wanted = RTE_MIN(waiting, limit);
    prefetch_descriptors(lane, wanted);
    for (unsigned asked = 0; count < limit && lane->next != end;) {
        for (; asked < wanted && asked <= count + AHEAD; asked++)
            prefetch_frame(session, lane, first + asked);
        size_t length;
        uint16_t after = measure(session, lane, lane->next, end, &length);
        if (length > PAYLOAD_LIMIT) {
            (*missed)++;
            lane->next = after;
            continue;
        }
        if (!(frames[count] = copy_frame(session, lane, network, after, length)))
            break;
        count++;
        lane->next = after;
    }
    give_back(session, lane, first);
    return count;
}

/* It ends before a frame in several parts, or anything else that is left to memif_receive. */
unsigned memif_preview(struct memif_session *session, unsigned queue, struct text *frames,
                       unsigned limit)
{
    const struct memif_lane *lane = &session->lanes[inward(session)][queue];
    const unsigned waiting = available(session, lane, inward(session));
    unsigned count = 0;
    limit = RTE_MIN(waiting, limit);
    prefetch_descriptors(lane, RTE_MIN(waiting, 2 * limit));
    for (; count < limit; count++) {
        struct part part = part_at(session, lane, lane->next + count, 0);
        if (!part.data || part.has_more || part.length > PAYLOAD_LIMIT)
            break;
        rte_prefetch0(part.data);
        frames[count] = (struct text){(const char *)part.data, part.length};
    }
    return count;
}

unsigned memif_receive_except(struct memif_session *session, unsigned queue,
                              const struct network *network, struct rte_mbuf **frames,
                              unsigned count, uint64_t unwanted)
{
    struct memif_lane *lane = &session->lanes[inward(session)][queue];
    const uint16_t first = lane->next;
    unsigned kept = 0;
    for (unsigned i = 0, asked = 0, ahead = 0; i < count; i++, lane->next++) {
        if (unwanted >> i & 1)
            continue;
        for (; asked < count && ahead <= kept + AHEAD; asked++) {
            if (!(unwanted >> asked & 1)) {
                prefetch_frame(session, lane, first + asked);
                ahead++;
            }
        }
        size_t length = part_at(session, lane, lane->next, 0).length;
        if (!(frames[kept] =
                  copy_frame(session, lane, network, (uint16_t)(lane->next + 1), length)))
            break;
        kept++;
    }
    give_back(session, lane, first);
    return kept;
}

static struct part buffer_at(const struct memif_session *session, const struct memif_lane *lane,
                             unsigned slot)
{
    return part_at(session, lane, slot, session->buffer_size);
}

/* False if the buffers before `end` are too few. */
static bool scatter(struct memif_session *session, struct memif_lane *lane, uint16_t end,
                    struct text rest)
{
    for (uint16_t slot = lane->next; slot != end; slot++) {
        struct part buffer = buffer_at(session, lane, slot);
        if (!buffer.data) {
            show_out(session);
            return false;
        }
        uint32_t length = (uint32_t)RTE_MIN(rest.length, (size_t)buffer.length);
        memcpy(buffer.data, rest.data, length);
        rest = text_skip(rest, length);
        descriptor_at(lane, slot)->length = length;
        descriptor_at(lane, slot)->flags = rest.length ? MEMIF_MORE : 0;
        if (!rest.length) {
            lane->next = (uint16_t)(slot + 1);
            return true;
        }
    }
    return false;
}

unsigned memif_send(struct memif_session *session, unsigned queue, struct rte_mbuf **frames,
                    unsigned count)
{
    enum memif_way way = session->is_client ? MEMIF_TO_SERVER : MEMIF_TO_CLIENT;
    struct memif_lane *lane = &session->lanes[way][queue];
    const unsigned room = available(session, lane, way), wanted = RTE_MIN(room, count);
    const uint16_t first = lane->next, end = (uint16_t)(first + room);
    unsigned sent = 0;
    prefetch_descriptors(lane, wanted);
    for (unsigned asked = 0; sent < count; sent++) {
        for (; asked < wanted && asked <= sent + AHEAD; asked++) {
            struct part buffer = buffer_at(session, lane, first + asked);
            if (buffer.data)
                prefetch_range_for_writing(buffer.data, frames[asked]->data_len);
        }
        if (!scatter(session, lane, end, packet_text(frames[sent])))
            break;
    }
    if (!sent)
        return 0;
    atomic_store_explicit(own_index(session, lane->ring), lane->next, memory_order_release);
    if (!(atomic_load_explicit(&lane->ring->flags, memory_order_relaxed) & MEMIF_POLLED))
        eventfd_write(lane->signal, 1);
    rte_pktmbuf_free_bulk(frames, sent);
    return sent;
}
