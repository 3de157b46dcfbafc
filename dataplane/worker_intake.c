/* From the devices and the other workers to the bursts that a worker processes. While each burst
 * empties its queue, that is all. A full one means that more is waiting, and then we read on. */
#include "worker.h"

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

/* However full the others are, a lane may hold a burst. */
static bool has_room(const struct worker *worker, const struct lane *lane)
{
    return lane->count < BURST || worker->backlog.count < admission_backlog_limit(&worker->proxy);
}

static unsigned read_ahead(struct worker *worker, unsigned number, struct burst *burst)
{
    struct lane *lane = &worker->backlog.lanes[number];
    unsigned total = 0, count = BURST;
    for (unsigned i = 0; i < BURSTS_AHEAD && count == BURST && has_room(worker, lane); i++) {
        total += count = read_burst(worker, number, burst);
        note_backlog(worker);
        if (worker->proxy.admission.pressure)
            triage(worker, burst);
        backlog_add(&worker->backlog, lane, burst);
    }
    return total;
}

unsigned intake_next(struct worker *worker, unsigned number, struct burst *burst)
{
    struct lane *lane = &worker->backlog.lanes[number];
    unsigned count = 0;
    if (!lane->count) {
        if ((count = read_burst(worker, number, burst)) < BURST)
            return count;
        backlog_add(&worker->backlog, lane, burst);
    }
    count += read_ahead(worker, number, burst);
    backlog_take(&worker->backlog, lane, burst);
    note_backlog(worker);
    return count + burst->count;
}
