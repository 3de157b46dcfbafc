#include <imsedge/messages/channel.h>

#include <stdlib.h>
#include <sys/eventfd.h>

#include <rte_ring.h>
#include <rte_ring_peek_zc.h>

#include <imsedge/base/pool.h>
#include <imsedge/base/prefetch.h>

/* rte_ring_init lays a ring out in memory of ours, so a channel needs no running EAL. */
static struct rte_ring *ring_create(unsigned element_size)
{
    ssize_t size = rte_ring_get_memsize_elem(element_size, CHANNEL_CAPACITY + 1);
    struct rte_ring *ring = size > 0 ? aligned_alloc(RTE_CACHE_LINE_SIZE, (size_t)size) : NULL;
    if (ring &&
        rte_ring_init(ring, "channel", CHANNEL_CAPACITY + 1, RING_F_SP_ENQ | RING_F_SC_DEQ) != 0) {
        free(ring);
        return NULL;
    }
    return ring;
}

bool channel_init(struct channel *channel)
{
    channel->events = ring_create(sizeof(struct worker_event));
    channel->commands = ring_create(sizeof(struct command));
    channel->spare_ring = region_reserve_sparse(RECORD_RING_MEMORY);
    record_queue_init(&channel->records, channel->spare_ring, 0);
    atomic_init(&channel->commands_applied, 0);
    atomic_init(&channel->doorbell, -1);
    channel->has_sent_events = false;
    return channel->events && channel->commands && channel->spare_ring;
}

void channel_destroy(struct channel *channel)
{
    free(channel->events);
    free(channel->commands);
    region_release(channel->spare_ring, RECORD_RING_MEMORY);
    channel->events = channel->commands = NULL;
    channel->spare_ring = NULL;
}

/* Entries are copied in and out here, whole: DPDK would copy those of our sizes word by word. */

/* Where the next entry goes, or NULL. The caller then finishes the enqueuing. */
static inline void *start_sending(struct rte_ring *ring, unsigned size)
{
    struct rte_ring_zc_data place;
    return rte_ring_enqueue_zc_bulk_elem_start(ring, size, 1, &place, NULL) ? place.ptr1 : NULL;
}

/* The next entry, or NULL; and the one after it likewise. The caller then finishes the dequeuing of
 * the first, if there is one. */
static inline const void *start_receiving(struct rte_ring *ring, unsigned size, const void **second)
{
    struct rte_ring_zc_data entries;
    unsigned count = rte_ring_dequeue_zc_burst_elem_start(ring, size, 2, &entries, NULL);
    *second = NULL;
    if (count == 2)
        *second = entries.n1 == 2 ? (const char *)entries.ptr1 + size : entries.ptr2;
    return count ? entries.ptr1 : NULL;
}

bool channel_send_event(struct channel *channel, const struct worker_event *event)
{
    struct worker_event *entry = start_sending(channel->events, sizeof *entry);
    if (!entry)
        return false;
    *entry = *event;
    rte_ring_enqueue_zc_elem_finish(channel->events, 1);
    channel->has_sent_events = true;
    return true;
}

void channel_ring_doorbell(struct channel *channel)
{
    if (!channel->has_sent_events)
        return;
    channel->has_sent_events = false;
    /* Either this finds the doorbell, or the control thread finds the events before it sleeps. */
    int doorbell = atomic_exchange(&channel->doorbell, -1);
    if (doorbell >= 0)
        eventfd_write(doorbell, 1);
}

unsigned channel_event_backlog(const struct channel *channel)
{
    return rte_ring_count(channel->events);
}

/* The other thread has just written these, so every line of them is a miss. */

static void prefetch_question(const struct query *query)
{
    enum { USUAL_PARSE = 1024, USUAL_MESSAGES = 2048 };
    prefetch_range(query->messages, USUAL_MESSAGES);
    prefetch_range(query->parsed, USUAL_PARSE);
}

static void prefetch_answer(const struct query *query)
{
    enum { USUAL_HEADERS = 256 };
    prefetch_range(query, offsetof(struct query, headers) + USUAL_HEADERS);
}

static void prefetch_media_question(const struct media_query *query)
{
    enum { USUAL_OFFER_AND_ANSWER = 1536 };
    prefetch_range(query, offsetof(struct media_query, texts) + USUAL_OFFER_AND_ANSWER);
}

bool channel_receive_command(struct channel *channel, struct command *command)
{
    const void *second;
    const struct command *first = start_receiving(channel->commands, sizeof *first, &second);
    const struct command *next = second;
    if (!first)
        return false;
    *command = *first;
    if (next && next->kind == COMMAND_ANSWER)
        prefetch_answer(next->query);
    else if (next && next->kind == COMMAND_MEDIA_ANSWER)
        prefetch_range(next->media, offsetof(struct media_query, texts));
    rte_ring_dequeue_zc_elem_finish(channel->commands, 1);
    return true;
}

/* The worker alone writes it, so this needs no locked instruction. */
void channel_command_applied(struct channel *channel)
{
    uint64_t applied = atomic_load_explicit(&channel->commands_applied, memory_order_relaxed);
    atomic_store_explicit(&channel->commands_applied, applied + 1, memory_order_release);
}

bool channel_send_command(struct channel *channel, const struct command *command)
{
    struct command *entry = start_sending(channel->commands, sizeof *entry);
    if (!entry)
        return false;
    *entry = *command;
    rte_ring_enqueue_zc_elem_finish(channel->commands, 1);
    return true;
}

bool channel_receive_event(struct channel *channel, struct worker_event *event)
{
    const void *second;
    const struct worker_event *first = start_receiving(channel->events, sizeof *first, &second);
    const struct worker_event *next = second;
    if (!first)
        return false;
    *event = *first;
    if (next && next->kind == EVENT_QUERY)
        prefetch_question(next->query);
    else if (next && next->kind == EVENT_MEDIA)
        prefetch_media_question(next->media);
    rte_ring_dequeue_zc_elem_finish(channel->events, 1);
    return true;
}

bool channel_ask_to_be_woken(struct channel *channel, int doorbell)
{
    atomic_exchange(&channel->doorbell, doorbell);
    return !channel_event_backlog(channel);
}

bool channel_send_record(struct channel *channel, const struct call_record *record,
                         const struct text *parts, unsigned count)
{
    return record_queue_add(&channel->records, record, parts, count);
}

bool channel_receive_record(struct channel *channel, struct call_record *record)
{
    struct record_queue *queue = &channel->records;
    uint64_t tail = atomic_load(&queue->tail);
    if (tail == atomic_load(&queue->head))
        return false;
    const struct queued_record *entry = record_ring_at(queue->ring, tail);
    memcpy(record, &entry->record, record_size(&entry->record));
    atomic_store(&queue->tail, tail + queued_size(entry));
    return true;
}
