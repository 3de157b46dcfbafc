#include "lab/call.h"

#include <stdlib.h>

#include "lab/core/core.h"
#include "lab/loop/await.h"
#include "lab/phones/attempt.h"
#include "lab/phones/phone.h"

static bool settle(struct lab *lab)
{
    await_attempts(lab);
    return !lab->faults && !lab->interrupted;
}

static bool register_both(struct lab *lab, uint32_t expires)
{
    for (uint32_t number = 0; number < 2; number++) {
        uint64_t notifications = lab->core->notifications;
        phone_register(lab->phones, &lab->phones->list[number], expires, lab->nanoseconds);
        if (!settle(lab))
            return false;
        await_notifications(lab, notifications + 1);
    }
    return true;
}

static bool place_call(struct lab *lab)
{
    return attempt_start(lab->attempts, SCENARIO_CALL, &lab->phones->list[0],
                         lab->subscribers.list[1].msisdn, lab->nanoseconds) &&
           settle(lab);
}

static bool run(struct lab *lab)
{
    if (!await_proxy_at_servers(lab) || !register_both(lab, PHONE_EXPIRY))
        return false;
    if (lab->options->reauthenticate && !register_both(lab, PHONE_EXPIRY))
        return false;
    if (!place_call(lab) || !await_end_of_call_sessions(lab))
        return false;
    return register_both(lab, 0) && await_end_of_all_sessions(lab);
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
    ladder_heading(ip_is_set(&lab->options->pcrf));
    bool completed = run(lab);
    if (completed)
        puts("\nThe call was completed.");
    else
        printf("\nThe call failed: %s\n", lab->faults ? lab->first_fault : "interrupted");
    return completed ? EXIT_SUCCESS : EXIT_FAILURE;
}
