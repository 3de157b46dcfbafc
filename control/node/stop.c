#include "node/stop.h"

#include <imsedge/base/clock.h>

#include "node/node.h"

/* Milliseconds: for a phone to answer its challenge, and for the last responses and ACKs. */
enum { CHALLENGE_TIME = 2000, ENDING_TIME = 1000 };

static void enter(struct node *node, enum stop_stage stage)
{
    node->stop.stage = stage;
    node->stop.next_registration = 0;
    if (stage != STOP_CLOSING) /* which has what is left of stop_timeout */
        node->stop.since = clock_milliseconds();
    atomic_store(&dataplane_drain(node->dataplane)->stop_stage, stage);
}

void stop_ask(struct node *node)
{
    atomic_store(&dataplane_drain(node->dataplane)->has_successor,
                 upgrade_is_asked(node->upgrade) && node_may_hand_over(node));
    if (node->stop.stage < STOP_ENDING)
        enter(node, node->stop.stage ? STOP_ENDING : STOP_FINISHING);
    node_wake(node);
}

static bool workers_have_reached(const struct node *node, enum stop_progress progress)
{
    for (unsigned worker = 0; worker < node->config->settings.workers; worker++)
        if (atomic_load(&dataplane_drain(node->dataplane)->progress[worker]) < progress)
            return false;
    return true;
}

/* The workers come first, as each REGISTER that they still have may bring a challenge. */
static bool has_finished(struct node *node, enum stop_progress progress)
{
    return workers_have_reached(node, progress) &&
           !registry_awaits_answer(&node->control.registry, CHALLENGE_TIME,
                                   &node->stop.next_registration);
}

bool stop_tick(struct node *node)
{
    struct stop *stop = &node->stop;
    uint32_t timeout = node->config->stop_timeout;
    if (!stop->stage)
        return false;
    if (node->ha.is_silent) /* its workers can finish nothing */
        return true;

    uint64_t elapsed = clock_milliseconds() - stop->since;
    node->last_event = node->control.registry.now;
    /* A worker may take on a late request just as we find it finished. So they are asked again,
     * once they take on no more. */
    if (stop->stage < STOP_ENDING) {
        if (elapsed >= timeout || has_finished(node, PROGRESS_CLOSED))
            enter(node, STOP_ENDING);
        else if (stop->stage == STOP_FINISHING && has_finished(node, PROGRESS_FINISHED))
            enter(node, STOP_CLOSING);
        return false;
    }
    bool awaits_quiet = elapsed < timeout || upgrade_is_asked(node->upgrade);
    return elapsed >= ENDING_TIME ||
           workers_have_reached(node, awaits_quiet ? PROGRESS_QUIET : PROGRESS_ENDED);
}
