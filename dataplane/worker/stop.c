/* A worker's part in a stop, which it reports step by step. */
#include "proxy/stop.h"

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
    enum stop_progress reached = atomic_load(progress), goal = PROGRESS_FINISHED;
    if (worker->proxy.stop_stage == STOP_ENDING)
        goal = reached < PROGRESS_ENDED ? PROGRESS_ENDED : PROGRESS_QUIET;
    if (reached < goal && has_reached(worker, goal))
        atomic_store(progress, goal);
}
