/* The closed loop: calls of one scenario, or registrations, with a fixed number in progress. It
 * measures cost and not latency. */
#include "lab/core/core.h"
#include "lab/core/policy_server.h"
#include "lab/load/frames.h"
#include "lab/load/load.h"
#include "lab/load/watch.h"
#include "lab/loop/await.h"
#include "lab/phones/attempt.h"
#include "lab/phones/phone.h"

struct sample {
    struct cpu_sample cpu;
    uint64_t completed;
    uint64_t nanoseconds;
};

static bool registers(const struct lab *lab)
{
    return lab->options->mix.weights[SCENARIO_REGISTER];
}

static struct sample take_sample(struct lab *lab)
{
    return (struct sample){watch_sample(lab),
                           lab_completed(lab, mix_sole_scenario(&lab->options->mix)),
                           lab->nanoseconds};
}

/* The phones call in an order that has nothing to do with how they registered, so that the
 * proxy's caches and prefetchers get no help that real traffic would not give. */
static struct phone *idle_phone(struct lab *lab)
{
    struct phones *phones = lab->phones;
    struct phone *phone =
        phones_draw(phones, (uint32_t)(random_number(&lab->stack.random) % phones->count));
    bool is_idle = phone->task == TASK_NONE && !phone->attempts;
    bool may_call = phone->is_registered || lab->options->border;
    return is_idle && may_call ? phone : NULL;
}

static bool call_for(struct lab *lab, uint32_t seconds)
{
    uint64_t deadline = lab->stack.now + seconds * UINT64_C(1000);
    enum scenario scenario = mix_sole_scenario(&lab->options->mix);
    while (lab->stack.now < deadline) {
        for (struct phone *phone;
             lab_busy(lab) < lab->options->concurrency && (phone = idle_phone(lab));)
            attempt_start(lab->attempts, scenario, phone, NULL, lab->nanoseconds);
        if (!lab_turn(lab))
            return false;
    }
    return true;
}

/* Lets a benchmark give several proxies the processor in turn. */
static void await_step(struct lab *lab)
{
    if (!lab->options->stepped)
        return;
    await_attempts(lab);
    puts("waiting");
    fflush(stdout);
    while (!lab->may_step && lab_turn(lab))
        continue;
    lab->may_step = false;
}

static bool run_round(struct lab *lab, uint64_t round)
{
    uint64_t users = lab->phones->users, rounds = lab->options->rounds;
    if (!registers(lab))
        return call_for(lab, lab->options->seconds);
    uint32_t first = (uint32_t)(users * round / rounds),
             end = (uint32_t)(users * (round + 1) / rounds);
    return load_register(lab, first, end, PHONE_EXPIRY);
}

/* By whether they are registrations. */
static const struct round_keys {
    const char *count, *rate, *cpu, *control, *one;
} round_keys[] = {{"calls", "calls_per_second", "cpu_us_per_call", "control_us_per_call", "call"},
                  {"registrations", "registrations_per_second", "cpu_us_per_registration",
                   "control_us_per_registration", "registration"}};

static json_t *describe_round(const struct round_keys *keys, struct sample start, struct sample end,
                              uint64_t nanoseconds)
{
    double count = (double)(end.completed - start.completed);
    return json_pack(
        "{sI sI sf sf sf}", "ended_ms", (json_int_t)(end.nanoseconds / 1000000), keys->count,
        (json_int_t)count, keys->rate, count * 1e9 / (double)(nanoseconds + 1), keys->cpu,
        count > 0 ? (double)(end.cpu.all - start.cpu.all) / 1e3 / count : 0.0, keys->control,
        count > 0 ? (double)(end.cpu.control - start.cpu.control) / 1e3 / count : 0.0);
}

void load_closed(struct lab *lab, json_t *result)
{
    json_t *rounds = json_object_get(result, "rounds");
    const struct lab_options *options = lab->options;
    if (options->frames)
        json_object_set_new(result, "frames_of_a_call", frames_of_a_call(lab));
    if (!registers(lab) && !call_for(lab, options->warmup))
        return;
    await_step(lab);
    struct sample start = take_sample(lab);
    for (uint32_t round = 0; round < options->rounds && run_round(lab, round); round++) {
        uint64_t nanoseconds = lab->nanoseconds - start.nanoseconds;
        await_step(lab);
        struct sample end = take_sample(lab);
        json_array_append_new(rounds,
                              describe_round(&round_keys[registers(lab)], start, end, nanoseconds));
        start = end;
    }
    await_attempts(lab);
    uint64_t calls = lab_completed_calls(lab);
    if (lab->byes < calls || (lab->acks < calls && !lab->retransmissions && !lab->wire.lost))
        lab_fault(lab, "an ACK or a BYE did not reach the callee", NULL);
    if (lab->faults || !await_end_of_call_sessions(lab))
        return;
    if (lab->policy_server && lab->policy_server->calls < calls)
        lab_fault(lab, "a call has had no session at the policy server", NULL);
}

/* The phones from `*next` on register, until the time is over or they have all done so. */
static bool register_for(struct lab *lab, uint32_t seconds, uint32_t *next)
{
    enum { STRETCH = 10000 };
    uint64_t deadline = lab->stack.now + seconds * UINT64_C(1000);
    while (lab->stack.now < deadline && *next < lab->phones->users) {
        uint32_t first = *next;
        *next = RTE_MIN(first + STRETCH, lab->phones->users);
        if (!load_register(lab, first, *next, PHONE_EXPIRY))
            return false;
    }
    return true;
}

/* Registrations go on for the whole time twice, and leave in between: only the second time finds
 * the proxy's memory in use. */
static bool warm_up(struct lab *lab, uint32_t measured)
{
    uint32_t first = load_registered_at_first(lab), next = first;
    if (!registers(lab))
        return call_for(lab, lab->options->prime - measured);
    return register_for(lab, lab->options->prime, &next) && load_register(lab, first, next, 0);
}

uint32_t load_prime(struct lab *lab, json_t *result)
{
    const uint32_t measured = RTE_MIN(lab->options->prime, 10U);
    uint32_t next = load_registered_at_first(lab);
    if (!warm_up(lab, measured))
        return 0;
    struct sample start = take_sample(lab);
    if (!(registers(lab) ? register_for(lab, measured, &next) : call_for(lab, measured)))
        return 0;
    struct sample end = take_sample(lab);
    uint64_t nanoseconds = end.nanoseconds - start.nanoseconds;
    json_array_append_new(json_object_get(result, "rounds"),
                          describe_round(&round_keys[registers(lab)], start, end, nanoseconds));
    await_attempts(lab);
    return (uint32_t)((end.completed - start.completed) * 1000000000 / (nanoseconds + 1));
}

void load_closed_print(const json_t *result)
{
    const json_t *rounds = json_object_get(result, "rounds");
    for (size_t i = 0; i < json_array_size(rounds); i++) {
        const json_t *round = json_array_get(rounds, i);
        const struct round_keys *keys = &round_keys[!json_object_get(round, round_keys[0].count)];
        double cpu = json_real_value(json_object_get(round, keys->cpu));
        printf("%.0f %s a second", json_real_value(json_object_get(round, keys->rate)),
               keys->count);
        if (cpu > 0)
            printf(", %.1f us of the proxy's CPU per %s", cpu, keys->one);
        putchar('\n');
    }
}
