#include "load.h"

#include <stdlib.h>

#include "core.h"
#include "pcrf.h"
#include "phone.h"

bool load_register(struct lab *lab, uint32_t count, uint32_t expires)
{
    struct phones *phones = lab->phones;
    uint64_t faults = lab->faults, notifications = lab->core->notifications;
    for (uint32_t next = 0; next < count || lab_busy(lab);) {
        for (unsigned sent = 0;
             sent < BURST && next < count && lab_busy(lab) < lab->options->concurrency; next++) {
            struct phone *phone = &phones->list[next];
            if (phone->task != TASK_NONE || (!expires && !phone->is_registered))
                continue;
            phone_register(phones, phone, expires, lab->nanoseconds);
            notifications++;
            sent++;
        }
        if (!lab_turn(lab) || lab->faults > faults)
            return false;
    }
    core_await_notifications(lab->core, notifications);
    return true;
}

/* The wire neither copies nor reorders, so whatever a replay window refuses was sent wrongly. */
static void check_esp(struct lab *lab, json_t *result)
{
    uint64_t sequences = counter_read(&lab->counters.causes[CAUSE_ESP_REPLAYED]);
    set_count(result, "reused_sequence_numbers", sequences);
    set_count(result, "reused_ivs", lab->ivs.reused);
    set_count(result, "ivs_checked", lab->ivs.count + lab->ivs.reused);
    if (sequences || lab->ivs.reused)
        lab_fault(lab, "an ESP sequence number or IV came twice", NULL);
}

static void print_for_people(const struct lab *lab, const json_t *result)
{
    (lab->options->rate ? load_open_print : load_closed_print)(result);
    printf("%lld registrations, %lld calls, %lu retransmissions, %lu faults\n",
           count_at(result, "registrations"), count_at(result, "calls"), lab->retransmissions,
           lab->faults);
    if (lab->faults)
        printf("The first fault: %s\n", lab->first_fault);
}

int lab_load(struct lab *lab)
{
    const struct lab_options *options = lab->options;
    uint32_t registered = options->border ? 0 : RTE_MIN(options->registered, lab->phones->users);
    json_t *result = json_pack("{s[]}", "rounds");
    lab->core->answers_every_call = true;
    bool succeeded = pcrf_await_peer(lab->pcrf) && load_register(lab, registered, PHONE_EXPIRY);
    if (succeeded && options->rate)
        succeeded = load_open(lab, result);
    else if (succeeded)
        load_closed(lab, result);
    check_esp(lab, result);
    set_count(result, "registrations", lab->phones->registrations);
    set_count(result, "notifications", lab->core->notifications);
    set_count(result, "calls", lab_completed(lab, SCENARIO_CALL));
    set_count(result, "retransmissions", lab->retransmissions);
    set_count(result, "faults", lab->faults);
    json_object_set_new(result, "first_fault",
                        lab->faults ? json_string(lab->first_fault) : json_null());
    if (options->json) {
        json_dumpf(result, stdout, 0);
        putchar('\n');
    } else {
        print_for_people(lab, result);
    }
    json_decref(result);
    return succeeded && !lab->faults && !lab->interrupted ? EXIT_SUCCESS : EXIT_FAILURE;
}
