/* The window of a policy server, against simulated servers and a backlog that never ends. */
#include "qos/window.h"
#include "unit.h"

enum { TIMEOUT = 2000, PATIENCE = 4 * TIMEOUT, PLACES = 1 << 16 };

/* It works on one request at a time, and its answer then takes `latency` more. */
struct model {
    uint32_t rate; /* a second */
    uint32_t latency;
};

/* Times are microseconds. Answers come in order. */
struct simulation {
    struct request_window window;
    uint64_t now;
    uint64_t busy_until;
    uint32_t first, end;
    struct {
        uint64_t sent, answered;
        uint32_t load;
    } requests[PLACES];
};

struct measurement {
    uint32_t answers;
    uint32_t longest; /* delay, in milliseconds */
};

static void take_answers(struct simulation *run, struct measurement *measured)
{
    for (; run->first != run->end; run->first++) {
        uint32_t place = run->first % PLACES;
        uint32_t delay = (uint32_t)((run->now - run->requests[place].sent) / 1000);
        if (run->requests[place].answered <= run->now) {
            window_take_answer(&run->window, run->now / 1000,
                               (struct delay_sample){delay, run->requests[place].load},
                               run->end - run->first);
            measured->answers++;
        } else if (delay >= PATIENCE) {
            window_take_silence(&run->window, run->now / 1000);
        } else {
            return;
        }
        measured->longest = delay > measured->longest ? delay : measured->longest;
    }
}

static struct measurement serve(struct simulation *run, struct model model, unsigned seconds)
{
    struct measurement measured = {0};
    for (unsigned step = 0; step < 1000 * seconds; step++) {
        run->now += 1000;
        window_tick(&run->window, run->now / 1000, TIMEOUT);
        take_answers(run, &measured);
        while (run->end - run->first < run->window.size) {
            uint32_t place = run->end++ % PLACES;
            uint64_t start = run->busy_until > run->now ? run->busy_until : run->now;
            run->busy_until = start + 1000000 / model.rate;
            run->requests[place].sent = run->now;
            run->requests[place].answered = run->busy_until + model.latency * UINT64_C(1000);
            run->requests[place].load = run->end - run->first;
        }
    }
    return measured;
}

/* Whatever the server was before: it is kept busy, and no answer queues for half the timeout. */
static void window_settles_on_what_each_server_can_do(void)
{
    static const struct model models[] = {{100000, 0}, {5000, 40}, {200, 0},   {20, 0},
                                          {2000, 600}, {200, 300}, {500, 1500}};
    enum { SETTLING = 30, FAR_SETTLING = 45, LONG_SETTLING = 300, MEASURED = 20 }; /* seconds */
    static struct simulation run;
    for (size_t before = 0; before < LENGTH_OF(models); before++) {
        for (size_t after = 0; after < LENGTH_OF(models); after++) {
            struct model model = models[after];
            run.now = run.busy_until = run.first = run.end = 0;
            window_init(&run.window, TIMEOUT);
            serve(&run, models[before], 3);
            /* One that is far has few round trips, and the slowest an old queue to work off. */
            unsigned settling = model.latency > TIMEOUT / 2 ? FAR_SETTLING : SETTLING;
            serve(&run, model, model.rate <= 20 ? LONG_SETTLING : settling);
            struct measurement measured = serve(&run, model, MEASURED);
            bool is_busy = measured.answers >= model.rate * MEASURED * 9 / 10;
            bool is_prompt = measured.longest <= model.latency + TIMEOUT / 2;
            if (!is_busy || !is_prompt)
                printf("\nfrom %zu to %zu: %u a second, within %u ms; window %u, latency %u\n",
                       before, after, measured.answers / MEASURED, measured.longest,
                       run.window.size, run.window.latency);
            CU_ASSERT(is_busy && is_prompt);
        }
    }
}

static void one_slow_answer_among_prompt_ones_changes_nothing(void)
{
    struct request_window window;
    window_init(&window, TIMEOUT);
    for (uint64_t now = 1; now < 10000; now++) {
        window_tick(&window, now, TIMEOUT);
        window_take_answer(&window, now, (struct delay_sample){now % 100 ? 2 : 5000, 20}, 20);
        if (now % 1000 == 0)
            window_take_silence(&window, now);
    }
    CU_ASSERT_EQUAL(window.size, FIRST_WINDOW);
    CU_ASSERT_EQUAL(window.slow_until, 0);
}

SUITE(window, TEST(window_settles_on_what_each_server_can_do),
      TEST(one_slow_answer_among_prompt_ones_changes_nothing));
