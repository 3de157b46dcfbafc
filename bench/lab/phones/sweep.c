#include "lab/phones/sweep.h"

#include <stdlib.h>

#include "lab/phones/attempt.h"
#include "lab/phones/phone.h"

struct sweep *sweep_create(struct lab *lab)
{
    struct sweep *sweep = calloc(1, sizeof *sweep);
    if (!sweep)
        return NULL;
    sweep->lab = lab;
    if ((sweep->waiting = calloc(lab->phones->count, sizeof *sweep->waiting)))
        return sweep;
    free(sweep);
    return NULL;
}

void sweep_destroy(struct sweep *sweep)
{
    if (sweep)
        free(sweep->waiting);
    free(sweep);
}

static void add(struct sweep *sweep, uint32_t number)
{
    sweep->waiting[(sweep->first + sweep->count++) % sweep->lab->phones->count] = number;
}

void sweep_start(struct sweep *sweep)
{
    struct lab *lab = sweep->lab;
    *sweep = (struct sweep){.lab = lab, .waiting = sweep->waiting, .started = lab->stack.now};
    for (uint32_t number = 0; number < lab->phones->count; number++)
        if (phone_is_present(&lab->phones->list[number]))
            add(sweep, number);
    sweep->phones = sweep->count;
}

void sweep_turn(struct sweep *sweep)
{
    struct lab *lab = sweep->lab;
    for (unsigned sent = 0;
         sent < BURST && sweep->count && sweep->in_flight < lab->options->concurrency; sent++) {
        struct phone *phone = &lab->phones->list[sweep->waiting[sweep->first]];
        if (phone->has_left)
            sweep->departed++;
        else if (attempt_start(lab->attempts, SCENARIO_SWEEP, phone, NULL, lab->nanoseconds))
            sweep->in_flight++;
        else
            return;
        sweep->first = (sweep->first + 1) % lab->phones->count;
        sweep->count--;
    }
}

static void note_failure(struct sweep *sweep, const struct phone *phone, struct ending ending)
{
    const struct lab *lab = sweep->lab;
    if (!sweep->failed_tries++)
        remark_write(sweep->first_failure, ending.problem, ending.message);
    if (lab->stack.now < backoff_start(sweep->started, lab->options->core_t1).deadline)
        add(sweep, phone->number);
    else if (ending.outcome == OUTCOME_UNANSWERED) /* each further window would take as long */
        sweep->count = 0;
}

void sweep_note(struct sweep *sweep, const struct phone *phone, struct ending ending)
{
    sweep->in_flight--;
    lab_judge_ending(sweep->lab, ending);
    if (ending.problem) {
        note_failure(sweep, phone, ending);
    } else {
        sweep->reached++;
        sweep->latest_reached = sweep->lab->stack.now;
    }
    if (sweep->lab->options->progress && !sweep_is_running(sweep)) {
        json_t *description = sweep_describe(sweep);
        sweep_print(stderr, description);
        json_decref(description);
    }
}

void sweep_print(FILE *file, const json_t *description)
{
    json_int_t reached = count_at(description, "reached");
    fprintf(file, "The sweep reached %lld phones in %lld ms, and missed %lld\n", reached,
            reached ? count_at(description, "last_reached_ms") - count_at(description, "started_ms")
                    : 0,
            count_at(description, "unreached"));
}

json_t *sweep_describe(const struct sweep *sweep)
{
    if (!sweep->started)
        return json_null();
    return json_pack("{sI sI sI sI sI ss?}", "reached", (json_int_t)sweep->reached, "unreached",
                     (json_int_t)sweep_unreached(sweep), "failed_tries",
                     (json_int_t)sweep->failed_tries, "started_ms", (json_int_t)sweep->started,
                     "last_reached_ms", (json_int_t)sweep->latest_reached, "first_failure",
                     sweep->failed_tries ? sweep->first_failure : NULL);
}
