#include "lab/load/load.h"

#include <errno.h>
#include <stdlib.h>

#include "lab/core/core.h"
#include "lab/core/policy_server.h"
#include "lab/load/report.h"
#include "lab/loop/await.h"
#include "lab/phones/phone.h"

bool load_register(struct lab *lab, uint32_t first, uint32_t end, uint32_t expires)
{
    struct phones *phones = lab->phones;
    uint64_t faults = lab->faults, notifications = lab->core->notifications;
    for (uint32_t next = first; next < end || lab_busy(lab);) {
        for (unsigned sent = 0;
             sent < BURST && next < end && lab_busy(lab) < lab->options->concurrency; next++) {
            struct phone *phone = &phones->list[next];
            if (phone->task != TASK_NONE || phone->is_registered == (expires > 0))
                continue;
            phone_register(phones, phone, expires, lab->nanoseconds);
            notifications++;
            sent++;
        }
        if (!lab_turn(lab) || lab->faults > faults)
            return false;
    }
    await_notifications(lab, notifications);
    return true;
}

uint32_t load_registered_at_first(const struct lab *lab)
{
    return lab->options->border ? 0 : RTE_MIN(lab->options->registered, lab->phones->users);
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
    if (lab->options->search) {
        load_search_print(result);
    } else {
        (lab->options->rate ? load_open_print : load_closed_print)(result);
        printf("%lld registrations, %lld calls, %lu retransmissions, %lu faults\n",
               count_at(result, "registrations"), count_at(result, "calls"), lab->retransmissions,
               lab->faults);
    }
    if (lab->faults)
        printf("The first fault: %s\n", lab->first_fault);
}

static bool run(struct lab *lab, json_t *result)
{
    lab->core->answers_every_call = true;
    if (!await_proxy_at_servers(lab) ||
        !load_register(lab, 0, load_registered_at_first(lab), PHONE_EXPIRY))
        return false;
    if (!lab->options->rate) {
        load_closed(lab, result);
        return true;
    }
    bool succeeded = (lab->options->search ? load_search : load_open)(lab, result);
    lab->tolerates_failures = false;
    if (lab->options->leave && !lab->interrupted)
        load_register(lab, 0, lab->phones->users, 0);
    return succeeded;
}

static void describe(struct lab *lab, json_t *result)
{
    check_esp(lab, result);
    set_count(result, "registrations", lab->phones->registrations);
    set_count(result, "notifications", lab->core->notifications);
    set_count(result, "calls", lab_completed_calls(lab));
    if (lab->policy_server)
        set_count(result, "bearer_requests", lab->policy_server->call_requests);
    set_count(result, "retransmissions", lab->retransmissions);
    set_count(result, "faults", lab->faults);
    json_object_set_new(result, "first_fault",
                        lab->faults ? json_string(lab->first_fault) : json_null());
}

static bool complain_of_report(const struct lab_options *options)
{
    fprintf(stderr, "imsedge-lab: %s: %s\n", options->report_file, strerror(errno));
    return false;
}

static bool finish_report(FILE *report, const struct lab_options *options, const json_t *result)
{
    const json_t *search = json_object_get(result, "search");
    if (search)
        report_write(report, options, search);
    bool is_whole = !ferror(report);
    return (fclose(report) == 0 && is_whole) || complain_of_report(options);
}

int lab_load(struct lab *lab)
{
    const struct lab_options *options = lab->options;
    FILE *report = options->report_file ? fopen(options->report_file, "we") : NULL;
    if (options->report_file && !report) {
        complain_of_report(options);
        return EXIT_FAILURE;
    }
    json_t *result = json_pack("{s[]}", "rounds");
    bool succeeded = run(lab, result);
    describe(lab, result);
    if (report && !finish_report(report, options, result))
        succeeded = false;
    if (options->json) {
        json_dumpf(result, stdout, 0);
        putchar('\n');
    } else {
        print_for_people(lab, result);
    }
    json_decref(result);
    return succeeded && !lab->faults && !lab->interrupted ? EXIT_SUCCESS : EXIT_FAILURE;
}
