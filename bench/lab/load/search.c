/* The highest rate at which nothing fails, which is what RFC 7502 measures. The rate doubles until
 * a trial fails, the gap is halved until it is small, and the best rate must then pass again. */
#include "lab/base/backoff.h"
#include "lab/load/load.h"
#include "lab/load/offer.h"
#include "lab/load/watch.h"
#include "lab/phones/phone.h"

enum { TRIAL_LIMIT = 60, PRECISION = 20 /* a twentieth */ };

struct trial {
    uint32_t rate;
    const char *limit; /* why it failed, or NULL */
};

struct search {
    struct lab *lab;
    uint32_t last_rate;
    unsigned count;
    struct trial trials[TRIAL_LIMIT];
    double ceiling;
};

/* A rate is no better than its worst trial, nor than any lower rate. */
struct bounds {
    uint32_t passed;
    unsigned passes;
    const struct trial *failed;
};

static struct bounds bounds_of(const struct search *search)
{
    struct bounds bounds = {0};
    const struct trial *end = search->trials + search->count;
    for (const struct trial *trial = search->trials; trial < end; trial++)
        if (trial->limit && (!bounds.failed || trial->rate < bounds.failed->rate))
            bounds.failed = trial;
    for (const struct trial *trial = search->trials; trial < end; trial++) {
        if (trial->rate < bounds.passed || (bounds.failed && trial->rate >= bounds.failed->rate))
            continue;
        bounds.passes = trial->rate == bounds.passed ? bounds.passes + 1 : 1;
        bounds.passed = trial->rate;
    }
    return bounds;
}

/* 0 once the search is over. */
static uint32_t next_rate(const struct search *search)
{
    const struct lab_options *options = search->lab->options;
    struct bounds bounds = bounds_of(search);
    if (!search->count)
        return options->prime ? search->last_rate : options->rate;
    if (!bounds.failed && bounds.passed < search->last_rate)
        return RTE_MIN(2 * bounds.passed, search->last_rate);
    uint32_t gap = bounds.failed ? bounds.failed->rate - bounds.passed : 0;
    if (gap > 1 && gap > bounds.passed / PRECISION)
        return bounds.passed + gap / 2;
    return bounds.passes < options->rounds ? bounds.passed : 0;
}

/* Attempts that have had no final response yet. */
static uint64_t waiting_in(const struct tally *sum)
{
    uint64_t settled = sum->latency.count + sum->outcomes[OUTCOME_DEFERRED] + tally_failures(sum);
    return sum->offered > settled ? sum->offered - settled : 0;
}

/* Retransmissions hide an overload for 64*T1: every attempt completes, long after the trial. */
static bool has_fallen_behind(const struct offer *offer, const struct tally *sum, uint32_t length)
{
    const struct lab_options *options = offer->lab->options;
    double seconds = RTE_MAX((double)length / PRECISION, options->t1 / 1000.0);
    return (double)waiting_in(sum) > offer->rate * seconds;
}

/* A lab that sends late has not offered the rate, and may itself have caused the failures. */
static const char *limit_of(const struct offer *offer, uint32_t length)
{
    struct tally sum = lab_total(offer->lab);
    if (sum.outcomes[OUTCOME_UNSENT])
        return "phones";
    if (latency_percentile(&offer->lag, 990) > offer->lab->options->t1 * UINT64_C(1000) / 5)
        return "lab";
    if (tally_failures(&sum) || sum.outcomes[OUTCOME_DEFERRED])
        return "proxy";
    return has_fallen_behind(offer, &sum, length) ? "queue" : NULL;
}

static json_t *describe_trial(const struct offer *offer, const struct trial *trial,
                              uint32_t seconds)
{
    struct tally sum = lab_total(offer->lab);
    json_t *row = tally_describe(&sum);
    set_count(row, "rate", trial->rate);
    set_count(row, "seconds", seconds);
    json_object_set_new(row, "lag_us", latency_describe(&offer->lag));
    json_object_set_new(row, "limit", trial->limit ? json_string(trial->limit) : json_null());
    return row;
}

static void print_trial(FILE *file, const json_t *row)
{
    const json_t *latency = json_object_get(row, "latency_us");
    const char *limit = json_string_value(json_object_get(row, "limit"));
    fprintf(file,
            "%8lld a second for %3lld s: %9lld not completed, p50 %8.2f ms, p99 %8.2f ms%s%s\n",
            count_at(row, "rate"), count_at(row, "seconds"),
            count_at(row, "offered") - count_at(row, "completed"),
            (double)count_at(latency, "p50") / 1000, (double)count_at(latency, "p99") / 1000,
            limit ? "; the limit: the " : "", limit ? limit : "");
}

static uint32_t length_of_trial(const struct search *search, uint32_t rate)
{
    const struct lab_options *options = search->lab->options;
    for (unsigned i = 0; i < search->count; i++)
        if (search->trials[i].rate == rate)
            return options->seconds;
    return options->scout ? options->scout : options->seconds;
}

/* It ends early once it has failed. False if it was interrupted. */
static bool run_trial(struct search *search, uint32_t rate, json_t *rows)
{
    struct lab *lab = search->lab;
    struct offer offer;
    uint32_t seconds = 0, length = length_of_trial(search, rate);
    uint64_t busy = lab->busy, retransmissions = lab->retransmissions;
    uint64_t cpu = watch_sample(lab).all;
    const char *limit = NULL;
    offer_start(&offer, lab, rate);
    for (; seconds < length && !limit; seconds++) {
        if (!offer_for(&offer, 1))
            return false;
        limit = limit_of(&offer, length);
    }
    cpu = watch_sample(lab).all - cpu;
    uint64_t completed = lab_total(lab).outcomes[OUTCOME_COMPLETED];
    if (limit && lab->options->progress)
        fprintf(stderr, "the trial has failed after %u s: waiting for %u open attempts\n", seconds,
                lab_busy(lab));
    if (!offer_finish(&offer))
        return false;
    struct trial *trial = &search->trials[search->count++];
    *trial = (struct trial){rate, limit ? limit : limit_of(&offer, length)};
    json_t *row = describe_trial(&offer, trial, seconds);
    set_count(row, "retransmissions", lab->retransmissions - retransmissions);
    json_object_set_new(row, "cpu_us_per_attempt",
                        json_real(completed ? (double)cpu / 1e3 / (double)completed : 0));
    json_array_append_new(rows, row);
    double pace = (double)count_at(row, "completed") * 1e9 / (double)(lab->busy - busy + 1);
    search->ceiling = RTE_MAX(search->ceiling, pace);
    if (lab->options->progress)
        print_trial(stderr, row);
    return true;
}

/* A proxy that was overloaded goes on retransmitting, which would fail the next trial too. It has
 * stopped once the lab has had next to nothing to answer for as long as T2 usually is. */
static bool rest(const struct search *search)
{
    enum { QUIET = 100 /* frames */, QUIET_T1S = 8 };
    struct lab *lab = search->lab;
    const char *limit = search->count ? search->trials[search->count - 1].limit : NULL;
    if (!limit || strcmp(limit, "phones") == 0)
        return true;
    uint64_t end = backoff_start(lab->stack.now, lab->options->t1).deadline;
    for (bool is_quiet = false; !is_quiet && lab->stack.now < end;) {
        uint64_t sent = lab->wire.sent;
        for (uint64_t until = lab->stack.now + QUIET_T1S * (uint64_t)lab->options->t1;
             lab->stack.now < until;)
            if (!lab_turn(lab))
                return false;
        is_quiet = lab->wire.sent - sent < QUIET;
    }
    return true;
}

/* Each trial finds the same phones registered. */
static bool restore_phones(struct lab *lab)
{
    uint32_t registered = load_registered_at_first(lab);
    return load_register(lab, registered, lab->phones->users, 0) &&
           load_register(lab, 0, registered, PHONE_EXPIRY);
}

bool load_search(struct lab *lab, json_t *result)
{
    const struct lab_options *options = lab->options;
    struct search search = {.lab = lab, .last_rate = options->search};
    if (options->prime) {
        search.last_rate = RTE_MAX(options->rate, load_prime(lab, result));
        search.last_rate = RTE_MIN(search.last_rate, options->search);
    }
    json_t *rows = json_array();
    uint32_t rate;
    while ((rate = next_rate(&search)) && search.count < TRIAL_LIMIT && rest(&search) &&
           restore_phones(lab) && run_trial(&search, rate, rows))
        continue;
    struct bounds bounds = bounds_of(&search);
    json_object_set_new(result, "search",
                        json_pack("{sI sb ss sI so}", "rate", (json_int_t)bounds.passed, "finished",
                                  !rate, "limit", bounds.failed ? bounds.failed->limit : "range",
                                  "lab_ceiling", (json_int_t)search.ceiling, "trials", rows));
    return !rate && bounds.passed;
}

void load_search_print_verdict(FILE *file, const json_t *search)
{
    static const char *const limits[][2] = {
        {"proxy", "Above that, attempts failed."},
        {"queue", "Above that, the proxy fell behind."},
        {"lab", "The lab was the limit: above that, it sent late. The proxy may do more."},
        {"phones", "The phones ran out above that: give it more. The proxy may do more."},
        {"range", "No higher rate was tried."}};
    fprintf(file, "%s: %lld attempts a second.\n",
            json_is_true(json_object_get(search, "finished"))
                ? "The highest rate without a failure"
                : "The search was cut short. The best so far",
            count_at(search, "rate"));
    for (size_t i = 0; i < LENGTH_OF(limits); i++)
        if (strcmp(limits[i][0], json_string_value(json_object_get(search, "limit"))) == 0)
            fprintf(file, "%s\n", limits[i][1]);
    fprintf(file, "The lab's own ceiling, worked out from its busy time, is about %lld.\n",
            count_at(search, "lab_ceiling"));
}

void load_search_print(const json_t *result)
{
    const json_t *search = json_object_get(result, "search");
    const json_t *rows = json_object_get(search, "trials");
    for (size_t i = 0; i < json_array_size(rows); i++)
        print_trial(stdout, json_array_get(rows, i));
    if (search)
        load_search_print_verdict(stdout, search);
}
