/* A worker's part in a stop, which it reports step by step. */
#include "proxy/stop.h"

#include <unistd.h>

#include <imsedge/base/clock.h>

#include "proxy/handover/handover.h"
#include "worker/worker.h"

/* The next run would drop the 2xx that its callee repeats. */
static bool have_their_acks(struct dialogs *dialogs, uint32_t *cursor)
{
    for (; *cursor < dialogs->pool.highest; ++*cursor) {
        const struct dialog *dialog = dialog_at(dialogs, *cursor + 1);
        if (dialog->serial && dialog->lacks_ack && dialog->session == SESSION_CONFIRMED)
            return false;
    }
    return true;
}

static bool has_reached(struct worker *worker, enum stop_progress goal)
{
    struct stop_cursors *cursors = &worker->stop;
    if (!stop_work_towards(&worker->proxy, goal, &cursors->transactions[goal]))
        return false;
    return goal != PROGRESS_QUIET ||
           (have_their_acks(&worker->roles.pcscf.dialogs, &cursors->phone_dialogs) &&
            have_their_acks(&worker->roles.ibcf.dialogs, &cursors->border_dialogs));
}

void worker_wind_down(struct worker *worker)
{
    atomic_uint *progress = &worker->context->drain.progress[worker->number];
    handover_follow_call_off(&worker->proxy);
    if (worker->proxy.has_late_request) {
        worker->proxy.has_late_request = false;
        worker->stop.transactions[PROGRESS_FINISHED] = 0;
        atomic_store(progress, PROGRESS_NONE);
    }
    enum stop_progress reached = atomic_load(progress), goal = PROGRESS_FINISHED;
    if (worker->proxy.stop_stage == STOP_CLOSING)
        goal = PROGRESS_CLOSED;
    if (worker->proxy.stop_stage == STOP_ENDING)
        goal = reached < PROGRESS_ENDED ? PROGRESS_ENDED : PROGRESS_QUIET;
    if (reached < goal && has_reached(worker, goal))
        atomic_store(progress, goal);
}

/* Sends what other workers have handed over for our devices and connections. What has only been
 * received is dropped, as if it had come a moment later. Returns whether there may be more. */
static bool send_handed_over(struct worker *worker)
{
    struct stack *stack = &worker->stack;
    const struct network *network = stack->network;
    bool has_more = false;
    for (unsigned from = 0; from < network->settings->workers; from++) {
        struct lane *lane = &worker->backlog.lanes[network->port_count + from];
        struct burst burst = {0};
        if (lane->count)
            backlog_take(&worker->backlog, lane, &burst);
        else if (!stack_take_over(stack, from, &burst))
            continue;
        has_more = true;
        for (unsigned i = 0; i < burst.count; i++) {
            if (datagram_of(burst.packets[i])->stage == STAGE_STREAM)
                transport_take_over(&worker->transport, burst.packets[i]);
            else
                rte_pktmbuf_free(burst.packets[i]);
        }
    }
    transport_flush(&worker->transport);
    for (unsigned port = 0; port < network->port_count; port++) {
        stack_send_queued(stack, port);
        has_more |= stack->ports[port].stalled.count > 0;
    }
    return has_more;
}

/* A burst of them. Returns whether there may be more. */
static bool close_connections(struct worker *worker, uint32_t *cursor)
{
    bool has_more = true;
    for (unsigned i = 0; has_more && i < BURST; i++)
        has_more = streams_close_next(&worker->transport.streams, cursor);
    return has_more;
}

/* A message may pass to the owner of its connection, which then closes that, and the frames pass to
 * the owner of the device's queue. Each round ends only after all workers have begun it. */
void worker_send_last(struct worker *worker)
{
    enum { ROUND_OF_MESSAGES, ROUND_OF_CLOSING, ROUND_OF_FRAMES, ROUNDS };
    enum { PATIENCE = 5000, PAUSE = 100 }; /* milliseconds, and microseconds */
    struct worker_context *context = worker->context;
    _Static_assert(LENGTH_OF(context->halting) == ROUNDS, "a count for each round");
    uint64_t deadline = clock_milliseconds() + PATIENCE;
    uint32_t closed = 0;
    streams_begin_turn(&worker->transport.streams, worker->proxy.policy);
    if (worker->proxy.stop_stage && worker_may_serve(worker, clock_milliseconds()))
        stop_conclude(&worker->proxy);
    for (size_t round = 0; round < ROUNDS; round++) {
        bool is_closing = round == ROUND_OF_CLOSING;
        atomic_fetch_add(&context->halting[round], 1);
        for (;;) {
            uint64_t now = worker->stack.now = worker->proxy.now = clock_milliseconds();
            if (now >= deadline || !worker_may_serve(worker, now))
                break;
            bool have_all_begun =
                atomic_load(&context->halting[round]) == context->network->settings->workers;
            if (send_handed_over(worker))
                continue;
            if (is_closing)
                is_closing = close_connections(worker, &closed);
            else if (have_all_begun)
                break;
            else
                usleep(PAUSE);
        }
    }
}
