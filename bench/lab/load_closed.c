/* The closed loop: the phones call the far end, with a fixed number of calls in progress. It
 * measures cost and not latency. */
#include "attempt.h"
#include "core.h"
#include "load.h"
#include "pcrf.h"
#include "phone.h"
#include "watch.h"

struct sample {
    struct cpu_sample cpu;
    uint64_t calls;
};

static struct sample take_sample(struct lab *lab)
{
    return (struct sample){watch_sample(lab), lab_completed(lab, SCENARIO_CALL)};
}

/* The phones call in an order that has nothing to do with how they registered, so that the
 * proxy's caches and prefetchers get no help that real traffic would not give. */
static struct phone *idle_phone(struct lab *lab)
{
    struct phones *phones = lab->phones;
    struct phone *phone = &phones->list[random_number(&lab->stack.random) % phones->count];
    return phone->task == TASK_NONE && !phone->attempts &&
                   (phone->is_registered || lab->options->border)
               ? phone
               : NULL;
}

static bool call_for(struct lab *lab, uint32_t seconds)
{
    uint64_t deadline = lab->stack.now + seconds * UINT64_C(1000);
    while (lab->stack.now < deadline) {
        for (struct phone *phone;
             lab_busy(lab) < lab->options->concurrency && (phone = idle_phone(lab));)
            attempt_start(lab->attempts, SCENARIO_CALL, phone, NULL, lab->nanoseconds);
        if (!lab_turn(lab))
            return false;
    }
    return true;
}

static void finish_calls(struct lab *lab)
{
    while (lab_busy(lab) && lab_turn(lab))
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
                     calls > 0 ? (double)(end.cpu.all - start.cpu.all) / 1e3 / calls : 0.0,
                     "control_us_per_call",
                     calls > 0 ? (double)(end.cpu.control - start.cpu.control) / 1e3 / calls : 0.0);
}

void load_closed(struct lab *lab, json_t *result)
{
    json_t *rounds = json_object_get(result, "rounds");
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
    uint64_t calls = lab_completed(lab, SCENARIO_CALL);
    if (lab->core->byes < calls ||
        (lab->core->acks < calls && !lab->retransmissions && !lab->wire.lost))
        lab_fault(lab, "an ACK or a BYE did not reach the far end", NULL);
    if (lab->pcrf && pcrf_await_ends(lab->pcrf, false) && lab->pcrf->calls < calls)
        lab_fault(lab, "a call has had no session at the PCRF", NULL);
}

void load_closed_print(const json_t *result)
{
    const json_t *rounds = json_object_get(result, "rounds");
    for (size_t i = 0; i < json_array_size(rounds); i++) {
        const json_t *round = json_array_get(rounds, i);
        double cpu = json_real_value(json_object_get(round, "cpu_us_per_call"));
        printf("%.0f calls a second", json_real_value(json_object_get(round, "calls_per_second")));
        if (cpu > 0)
            printf(", %.1f us of the proxy's CPU per call", cpu);
        putchar('\n');
    }
}
