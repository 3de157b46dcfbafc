/* "imsedge-lab call": two phones register, one calls the other, and both leave. */
#include <stdlib.h>

#include "attempt.h"
#include "core.h"
#include "pcrf.h"
#include "phone.h"

static bool settle(struct lab *lab)
{
    while (lab_busy(lab) && lab_turn(lab))
        continue;
    return !lab->faults && !lab->interrupted;
}

static bool register_both(struct lab *lab, uint32_t expires)
{
    for (uint32_t number = 0; number < 2; number++) {
        uint64_t notifications = lab->core->notifications;
        phone_register(lab->phones, &lab->phones->list[number], expires, lab->nanoseconds);
        if (!settle(lab))
            return false;
        core_await_notifications(lab->core, notifications + 1);
    }
    return true;
}

static bool place_call(struct lab *lab)
{
    return attempt_start(lab->attempts, SCENARIO_CALL, &lab->phones->list[0],
                         lab->subscribers.list[1].msisdn, lab->nanoseconds) &&
           settle(lab);
}

int lab_call(struct lab *lab)
{
    if (lab->subscribers.count < 2) {
        fputs("imsedge-lab: a call needs two subscribers\n", stderr);
        return EXIT_FAILURE;
    }
    lab->draws_ladder = true;
    printf("%s calls %s. Lines of = are inside ESP.\n\n", lab->subscribers.list[0].msisdn,
           lab->subscribers.list[1].msisdn);
    ladder_heading(lab->pcrf);
    bool completed = pcrf_await_peer(lab->pcrf) && register_both(lab, PHONE_EXPIRY) &&
                     (!lab->options->reauthenticate || register_both(lab, PHONE_EXPIRY)) &&
                     place_call(lab) && pcrf_await_ends(lab->pcrf, false) &&
                     register_both(lab, 0) && pcrf_await_ends(lab->pcrf, true);
    if (completed)
        puts("\nThe call was completed.");
    else
        printf("\nThe call failed: %s\n", lab->faults ? lab->first_fault : "interrupted");
    return completed ? EXIT_SUCCESS : EXIT_FAILURE;
}
