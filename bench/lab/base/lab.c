#include "lab/base/lab.h"

void lab_fault(struct lab *lab, const char *what, const struct sip_message *message)
{
    if (!lab->faults++)
        remark_write(lab->first_fault, what, message);
}

void lab_judge_ending(struct lab *lab, struct ending ending)
{
    bool is_intolerable = ending.problem && !lab->tolerates_failures;
    if (ending.outcome == OUTCOME_WRONG || is_intolerable)
        lab_fault(lab, ending.problem, ending.message);
}

void lab_count_ending(struct lab *lab, enum scenario scenario, struct ending ending)
{
    tally_add(&lab->tallies[scenario], ending);
    lab_judge_ending(lab, ending);
}

void lab_count_latency(struct lab *lab, enum scenario scenario, uint64_t planned)
{
    if (scenario != SCENARIO_SWEEP)
        latency_add(&lab->tallies[scenario].latency, lab->nanoseconds - planned);
}

struct tally lab_total(const struct lab *lab)
{
    struct tally sum = {0};
    for (enum scenario scenario = 0; scenario < SCENARIO_COUNT; scenario++)
        tally_merge(&sum, &lab->tallies[scenario]);
    return sum;
}
