/* "imsedge-lab load": registers every phone, then has them call the far end in turn, with a fixed
 * number of calls in progress. The loop is closed, so it measures cost and not latency. */
#include <stdlib.h>

#include <jansson.h>

#include "core.h"
#include "pcrf.h"
#include "phone.h"

struct sample {
    uint64_t cpu;         /* of the watched processes, in nanoseconds */
    uint64_t control_cpu; /* of the first one's main thread */
    uint64_t calls;
};

/* Another process's thread has no clock that we may read. 0 where the kernel does not tell. */
static uint64_t main_thread_time(pid_t process)
{
    char path[64], line[64] = "";
    snprintf(path, sizeof path, "/proc/%d/task/%d/schedstat", process, process);
    FILE *file = fopen(path, "re");
    uint64_t used = file && fgets(line, sizeof line, file) ? strtoull(line, NULL, 10) : 0;
    if (file)
        fclose(file);
    return used;
}

static struct sample take_sample(struct lab *lab)
{
    struct sample sample = {.calls = lab->phones->calls};
    if (lab->options->watch_count)
        sample.control_cpu = main_thread_time(lab->options->watched[0]);
    for (unsigned i = 0; i < lab->options->watch_count; i++) {
        clockid_t clock;
        struct timespec used;
        if (clock_getcpuclockid(lab->options->watched[i], &clock) != 0 ||
            clock_gettime(clock, &used) != 0)
            lab_fault(lab, "a watched process is not running", NULL);
        else
            sample.cpu += (uint64_t)used.tv_sec * 1000000000 + (uint64_t)used.tv_nsec;
    }
    return sample;
}

static bool has_room(const struct lab *lab)
{
    return phones_busy(lab->phones) < lab->options->concurrency;
}

static bool register_all(struct lab *lab)
{
    struct phones *phones = lab->phones;

    for (uint32_t next = 0; next < phones->count || phones_busy(phones);) {
        while (next < phones->count && has_room(lab))
            phone_register(phones, &phones->list[next++], PHONE_EXPIRY);
        if (!lab_turn(lab) || lab->faults)
            return false;
    }
    core_await_notifications(lab->core, phones->count);
    return true;
}

/* The phones call in an order that has nothing to do with how they registered, so that the
 * proxy's caches and prefetchers get no help that real traffic would not give. */
static struct phone *idle_phone(struct lab *lab)
{
    struct phones *phones = lab->phones;
    struct phone *phone = &phones->list[random_number(&lab->stack.random) % phones->count];
    return phone->task == TASK_NONE && (phone->is_registered || lab->options->border) ? phone
                                                                                      : NULL;
}

static bool call_for(struct lab *lab, uint32_t seconds)
{
    uint64_t deadline = lab->stack.now + seconds * UINT64_C(1000);
    while (lab->stack.now < deadline) {
        for (struct phone *phone; has_room(lab) && (phone = idle_phone(lab));)
            phone_call(lab->phones, phone, "+15550100202");
        if (!lab_turn(lab))
            return false;
    }
    return true;
}

static void finish_calls(struct lab *lab)
{
    while (phones_busy(lab->phones) && lab_turn(lab))
        continue;
}

/* Lets a benchmark give several proxies the processor in turn. */
static void await_step(struct lab *lab)
{
    if (!lab->options->stepped)
        return;
    finish_calls(lab);
    puts("waiting");
    fflush(stdout);
    while (!lab->may_step && lab_turn(lab))
        continue;
    lab->may_step = false;
}

static json_t *describe_round(struct sample start, struct sample end, uint32_t seconds)
{
    double calls = (double)(end.calls - start.calls);
    return json_pack("{sI sf sf sf}", "calls", (json_int_t)(end.calls - start.calls),
                     "calls_per_second", calls / seconds, "cpu_us_per_call",
                     calls > 0 ? (double)(end.cpu - start.cpu) / 1e3 / calls : 0.0,
                     "control_us_per_call",
                     calls > 0 ? (double)(end.control_cpu - start.control_cpu) / 1e3 / calls : 0.0);
}

static void measure(struct lab *lab, json_t *rounds)
{
    const struct lab_options *options = lab->options;
    if (!call_for(lab, options->warmup))
        return;
    await_step(lab);
    struct sample start = take_sample(lab);
    for (uint32_t round = 0; round < options->rounds && call_for(lab, options->seconds); round++) {
        await_step(lab);
        struct sample end = take_sample(lab);
        json_array_append_new(rounds, describe_round(start, end, options->seconds));
        start = end;
    }
    finish_calls(lab);
    if (lab->core->byes < lab->phones->calls ||
        (lab->core->acks < lab->phones->calls && !lab->phones->retransmissions))
        lab_fault(lab, "an ACK or a BYE did not reach the far end", NULL);
    if (lab->pcrf && pcrf_await_ends(lab->pcrf, false) && lab->pcrf->calls < lab->phones->calls)
        lab_fault(lab, "a call has had no session at the PCRF", NULL);
}

static void print_for_people(const struct lab *lab, const json_t *rounds)
{
    for (size_t i = 0; i < json_array_size(rounds); i++) {
        const json_t *round = json_array_get(rounds, i);
        double cpu = json_real_value(json_object_get(round, "cpu_us_per_call"));
        printf("%.0f calls a second", json_real_value(json_object_get(round, "calls_per_second")));
        if (cpu > 0)
            printf(", %.1f us of the proxy's CPU per call", cpu);
        putchar('\n');
    }
    printf("%lu registrations, %lu calls, %lu retransmissions, %lu faults\n",
           lab->phones->registrations, lab->phones->calls, lab->phones->retransmissions,
           lab->faults);
    if (lab->faults)
        printf("The first fault: %s\n", lab->first_fault);
}

int lab_load(struct lab *lab)
{
    json_t *rounds = json_array();
    lab->core->answers_every_call = true;
    if (pcrf_await_peer(lab->pcrf) && (lab->options->border || register_all(lab)))
        measure(lab, rounds);
    if (!lab->options->json)
        print_for_people(lab, rounds);
    json_t *result = json_pack(
        "{sI sI sI sI sI ss? so}", "registrations", (json_int_t)lab->phones->registrations,
        "notifications", (json_int_t)lab->core->notifications, "calls",
        (json_int_t)lab->phones->calls, "retransmissions", (json_int_t)lab->phones->retransmissions,
        "faults", (json_int_t)lab->faults, "first_fault", lab->faults ? lab->first_fault : NULL,
        "rounds", rounds);
    if (lab->options->json) {
        json_dumpf(result, stdout, 0);
        putchar('\n');
    }
    json_decref(result);
    return lab->faults || lab->interrupted ? EXIT_FAILURE : EXIT_SUCCESS;
}
