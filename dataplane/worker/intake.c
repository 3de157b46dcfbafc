/* From the devices and the other workers to the bursts that a worker processes. While each burst
 * empties its queue, that is all. A full one means that more is waiting, and then we read on. */
#include "worker/worker.h"

/* In one turn, from one lane: as much as a NIC's queue holds. */
enum { BURSTS_AHEAD = 16 };

static unsigned read_burst(struct worker *worker, unsigned lane, struct burst *burst)
{
    unsigned ports = worker->context->network->port_count;
    return lane < ports ? stack_receive(&worker->stack, lane, burst)
                        : stack_take_over(&worker->stack, lane - ports, burst);
}

static void note_backlog(struct worker *worker)
{
    admission_note_backlog(&worker->proxy, worker->backlog.count);
}

/* However full the others are, a lane may hold a burst. All together may hold the backlog's
 * limit so many times, and each of them once. */
static bool has_room(const struct worker *worker, const struct lane *lane, unsigned limits)
{
    unsigned limit = admission_backlog_limit(&worker->proxy);
    return lane->count < BURST || (lane->count < limit && worker->backlog.count < limits * limit);
}

/* Returns how many frames came, with those that it has dropped. */
static unsigned read_and_shed(struct worker *worker, unsigned lane, struct burst *burst)
{
    const struct admission *admission = &worker->proxy.admission;
    struct text frames[BURST];
    unsigned count = 0;
    note_backlog(worker);
    if (lane < worker->context->network->port_count &&
        admission_is_closed_to(admission, PRECEDENCE_ORDINARY))
        count = stack_preview(&worker->stack, lane, frames);
    const bool meets_sieve = count > 0;
    if (meets_sieve)
        stack_receive_except(&worker->stack, lane, burst, count,
                             sieve(worker, lane, frames, count));
    else
        count = read_burst(worker, lane, burst);
    if (admission->pressure && burst->count)
        triage(worker, burst, meets_sieve);
    return count;
}

static unsigned read_ahead(struct worker *worker, unsigned number, struct burst *burst,
                           unsigned limits)
{
    struct lane *lane = &worker->backlog.lanes[number];
    unsigned total = 0, count = BURST;
    for (unsigned i = 0; i < BURSTS_AHEAD && count == BURST && has_room(worker, lane, limits);
         i++) {
        total += count = read_and_shed(worker, number, burst);
        backlog_add(&worker->backlog, lane, burst);
    }
    return total;
}

/* A start under load meets full queues and knows no MAC address yet. Working on would overflow
 * what may wait for one, so this once we only read, which is how the answers get to us. */
static bool awaits_neighbours(struct worker *worker)
{
    const struct proxy *proxy = &worker->proxy;
    if (worker->stack.neighbours.waiting < BURST)
        return false;
    if (worker->awaits_until == UINT64_MAX)
        worker->awaits_until = proxy->now + proxy->policy->overload.patience;
    return proxy->now < worker->awaits_until;
}

unsigned intake_next(struct worker *worker, unsigned number, struct burst *burst)
{
    struct lane *lane = &worker->backlog.lanes[number];
    unsigned count = 0;
    if (awaits_neighbours(worker)) {
        count = read_ahead(worker, number, burst, 2); /* to the end of two devices' queues */
        burst->count = 0;
        return count;
    }
    if (!lane->count && !worker->proxy.admission.pressure) {
        if ((count = read_burst(worker, number, burst)) < BURST)
            return count;
        backlog_add(&worker->backlog, lane, burst);
    }
    count += read_ahead(worker, number, burst, 1);
    backlog_take(&worker->backlog, lane, burst);
    note_backlog(worker);
    return count + burst->count;
}
