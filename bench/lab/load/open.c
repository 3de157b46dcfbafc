/* The open loop at one rate, in rounds. */
#include "lab/load/load.h"
#include "lab/load/offer.h"
#include "lab/load/outcome_table.h"
#include "lab/load/watch.h"
#include "lab/phones/attempt.h"
#include "lab/phones/phone.h"
#include "lab/phones/sweep.h"

struct sample {
    uint64_t nanoseconds;
    struct cpu_sample cpu;
    uint64_t offered;
    uint64_t completed;
    uint64_t deferred;
    uint64_t failed;
};

static struct sample take_sample(struct lab *lab)
{
    struct tally total = lab_total(lab);
    return (struct sample){.nanoseconds = lab->nanoseconds,
                           .cpu = watch_sample(lab),
                           .offered = total.offered,
                           .completed = total.outcomes[OUTCOME_COMPLETED],
                           .deferred = total.outcomes[OUTCOME_DEFERRED],
                           .failed = tally_failures(&total)};
}

/* What happened during the round, whenever it was offered. */
static json_t *describe_round(struct sample start, struct sample end)
{
    double seconds = (double)(end.nanoseconds - start.nanoseconds) / 1e9;
    json_t *round = json_pack("{sf sf}", "seconds", seconds, "cpu_seconds",
                              (double)(end.cpu.all - start.cpu.all) / 1e9);
    set_count(round, "ended_ms", end.nanoseconds / 1000000);
    set_count(round, "offered", end.offered - start.offered);
    set_count(round, "completed", end.completed - start.completed);
    set_count(round, "deferred", end.deferred - start.deferred);
    set_count(round, "failed", end.failed - start.failed);
    return round;
}

static bool run_rounds(struct offer *offer, json_t *rounds)
{
    struct lab *lab = offer->lab;
    const struct lab_options *options = lab->options;
    if (options->progress)
        fprintf(stderr, "offering %u attempts a second\n", options->rate);
    if (!offer_for(offer, options->warmup))
        return false;
    struct sample start = take_sample(lab);
    for (uint32_t number = 1; number <= options->rounds; number++) {
        if (!offer_for(offer, options->seconds))
            return false;
        struct sample end = take_sample(lab);
        json_array_append_new(rounds, describe_round(start, end));
        if (options->progress)
            fprintf(stderr, "round %u: %lu offered, %lu completed, %lu deferred, %lu failed\n",
                    number, end.offered - start.offered, end.completed - start.completed,
                    end.deferred - start.deferred, end.failed - start.failed);
        start = end;
    }
    return offer_finish(offer);
}

static void describe(const struct offer *offer, json_t *result)
{
    const struct lab *lab = offer->lab;
    json_t *scenarios = json_object(), *frames = json_object();
    for (enum scenario scenario = 0; scenario < SCENARIO_COUNT; scenario++)
        if (lab->tallies[scenario].offered || lab->options->mix.weights[scenario])
            json_object_set_new(scenarios, scenario_names[scenario],
                                tally_describe(&lab->tallies[scenario]));
    set_count(frames, "sent", lab->wire.sent - offer->noise.frames_before);
    set_count(frames, "noise", offer->noise.total);
    set_count(frames, "lost", lab->wire.lost);
    set_count(frames, "overflowed", lab->wire.overflowed);
    json_object_set_new(result, "scenarios", scenarios);
    json_object_set_new(result, "frames", frames);
    json_object_set_new(result, "noise", noise_describe(&offer->noise));
    json_object_set_new(result, "lag_us", latency_describe(&offer->lag));
    json_object_set_new(result, "sweep", sweep_describe(lab->sweep));
    set_count(result, "reauthentications", lab->phones->reauthentications);
    set_count(result, "lapsed_registrations", lab->phones->lapses);
    set_count(result, "earliest_unended_ms", lab->attempts->earliest_unended);
}

bool load_open(struct lab *lab, json_t *result)
{
    struct offer offer;
    offer_start(&offer, lab, lab->options->rate);
    if (run_rounds(&offer, json_object_get(result, "rounds")) && lab->options->sweep) {
        sweep_start(lab->sweep);
        offer_finish(&offer);
    }
    describe(&offer, result);
    return !take_sample(lab).failed && !sweep_unreached(lab->sweep);
}

void load_open_print(const json_t *result)
{
    const json_t *frames = json_object_get(result, "frames");
    const json_t *sweep = json_object_get(result, "sweep");
    if (!frames)
        return;
    outcome_table_print(json_object_get(result, "scenarios"));
    printf("The lab sent 99%% of them within %.2f ms of their time.\n",
           (double)count_at(json_object_get(result, "lag_us"), "p99") / 1000);
    printf("%lld frames sent, of which %lld were noise and %lld found the queue full; %lld lost\n",
           count_at(frames, "sent"), count_at(frames, "noise"), count_at(frames, "overflowed"),
           count_at(frames, "lost"));
    if (json_is_object(sweep))
        sweep_print(stdout, sweep);
}
