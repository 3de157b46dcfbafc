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

bool channel_send_event(struct channel *channel, const struct worker_event *event)
{
    if (rte_ring_sp_enqueue_bulk_elem(channel->events, event, sizeof *event, 1, NULL) != 1)
        return false;
    /* Either this finds the doorbell, or the control thread finds the event before it sleeps. */
    int doorbell = atomic_exchange(&channel->doorbell, -1);
    if (doorbell >= 0)
        eventfd_write(doorbell, 1);
    return true;
}

unsigned channel_event_backlog(const struct channel *channel)
{
    return rte_ring_count(channel->events);
}

/* What the next dequeue will take, or NULL. */
static const void *peek(struct rte_ring *ring, unsigned size)
{
    struct rte_ring_zc_data next;
    if (!rte_ring_dequeue_zc_bulk_elem_start(ring, size, 1, &next, NULL))
        return NULL;
    rte_ring_dequeue_zc_elem_finish(ring, 0);
    return next.ptr1;
}

/* The other thread has just written it, so every line of it is a miss. */
static void prefetch_query(const struct query *query)
{
    enum { USUAL_HEADERS = 256, USUAL_MESSAGES = 2048 };
    prefetch_range(query, offsetof(struct query, headers) + USUAL_HEADERS);
    prefetch_range(query->messages, USUAL_MESSAGES);
}

bool channel_receive_command(struct channel *channel, struct command *command)
{
    if (rte_ring_sc_dequeue_elem(channel->commands, command, sizeof *command) != 0)
        return false;
    const struct command *next = peek(channel->commands, sizeof *next);
    if (next && next->kind == COMMAND_ANSWER)
        prefetch_query(next->query);
    return true;
}

void channel_command_applied(struct channel *channel)
{
    atomic_fetch_add_explicit(&channel->commands_applied, 1, memory_order_release);
}

bool channel_send_command(struct channel *channel, const struct command *command)
{
    return rte_ring_sp_enqueue_bulk_elem(channel->commands, command, sizeof *command, 1, NULL) == 1;
}

bool channel_receive_event(struct channel *channel, struct worker_event *event)
{
    if (rte_ring_sc_dequeue_elem(channel->events, event, sizeof *event) != 0)
        return false;
    const struct worker_event *next = peek(channel->events, sizeof *next);
    if (next && next->kind == EVENT_QUERY)
        prefetch_query(next->query);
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
