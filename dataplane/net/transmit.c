/* Frames on their way to a device. What it has no room for waits a moment: mostly that is finished
 * work, which a retransmission would have us do again. */
#include <imsedge/base/clock.h>

#include "net/stack.h"

/* A device that takes nothing for this long is down, or will never take the first frame. */
enum { STALL_TIME = 50 };

/* The thread may have been held up in the middle of its turn. */
static bool is_past_deadline(const struct stack *stack)
{
    uint64_t serving_deadline =
        stack->serving_deadline
            ? atomic_load_explicit(stack->serving_deadline, memory_order_relaxed)
            : UINT64_MAX;
    return serving_deadline != UINT64_MAX && serving_deadline <= clock_milliseconds();
}

static unsigned offer(struct stack *stack, unsigned port, struct rte_mbuf **frames, unsigned count)
{
    struct port_queue *ours = &stack->ports[port];
    unsigned sent = port_send(&stack->network->ports[port], (unsigned)ours->queue, frames, count);
    count_many(stack->counters, COUNTER_PACKETS_SENT, sent);
    if (sent)
        ours->stalled.is_stuck = false;
    if (sent || datagram_of(frames[0])->fault != CAUSE_FRAME_TOO_LARGE)
        return sent;
    stack_discard(stack, frames[0], CAUSE_FRAME_TOO_LARGE); /* it must not hold up the rest */
    return 1;
}

static void give_up(struct stack *stack, struct stalled *stalled)
{
    for (; stalled->count; stalled->count--)
        stack_discard(stack, stalled->frames[stalled->first++ % STALLED_LIMIT],
                      CAUSE_TRANSMIT_QUEUE_FULL);
    stalled->is_stuck = true;
}

static void offer_stalled(struct stack *stack, unsigned port)
{
    struct stalled *stalled = &stack->ports[port].stalled;
    for (unsigned sent = 1; stalled->count && sent; stalled->count -= sent) {
        unsigned first = stalled->first % STALLED_LIMIT, run = STALLED_LIMIT - first;
        run = RTE_MIN(run, stalled->count);
        stalled->first += sent =
            offer(stack, port, stalled->frames + first, RTE_MIN(run, (unsigned)BURST));
        if (sent)
            stalled->since = stack->now;
    }
    if (stalled->count && stack->now - stalled->since > STALL_TIME)
        give_up(stack, stalled);
}

/* Together the ports hold a quarter of the buffers at most. */
static void stall(struct stack *stack, struct stalled *stalled, struct rte_mbuf *frame)
{
    const struct network *network = stack->network;
    if (stalled->is_stuck || stalled->count == STALLED_LIMIT ||
        stalled->count >= network->settings->buffers / 4 / network->port_count) {
        stack_discard(stack, frame, CAUSE_TRANSMIT_QUEUE_FULL);
        return;
    }
    if (!stalled->count)
        stalled->since = stack->now;
    stalled->frames[(stalled->first + stalled->count++) % STALLED_LIMIT] = frame;
}

void stack_send_queued(struct stack *stack, unsigned port)
{
    struct port_queue *ours = &stack->ports[port];
    struct burst *burst = &ours->transmit;
    if (ours->queue < 0 || !(burst->count | ours->stalled.count))
        return;
    if (is_past_deadline(stack)) {
        rte_pktmbuf_free_bulk(burst->packets, burst->count);
        give_up(stack, &ours->stalled);
    } else {
        offer_stalled(stack, port);
        unsigned sent = burst->count && !ours->stalled.count
                            ? offer(stack, port, burst->packets, burst->count)
                            : 0;
        while (sent < burst->count)
            stall(stack, &ours->stalled, burst->packets[sent++]);
    }
    burst->count = 0;
}

void stack_transmit(struct stack *stack, unsigned port, struct rte_mbuf *frame)
{
    struct port_queue *ours = &stack->ports[port];
    if (ours->queue < 0) {
        frame->port = (uint16_t)port;
        stack_hand_over(stack, ours->proxy, frame, STAGE_TRANSMIT);
        return;
    }
    ours->transmit.packets[ours->transmit.count++] = frame;
    if (ours->transmit.count == BURST)
        stack_send_queued(stack, port);
}
