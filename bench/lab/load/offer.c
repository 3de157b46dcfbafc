#include "lab/load/offer.h"

#include <math.h>

#include <imsedge/base/clock.h>

#include "lab/loop/loop.h"
#include "lab/phones/attempt.h"
#include "lab/phones/phone.h"
#include "lab/phones/sweep.h"

enum { SEARCH_LIMIT = 256 };

void offer_start(struct offer *offer, struct lab *lab, double rate)
{
    uint64_t now = clock_nanoseconds();
    *offer = (struct offer){.lab = lab,
                            .arrivals = chance_seeded(lab->options->seed, CHANCE_ARRIVALS),
                            .phones = chance_seeded(lab->options->seed, CHANCE_PHONES),
                            .rate = rate,
                            .origin = now,
                            .end = now,
                            .next_vacant = lab->options->registered};
    noise_start(&offer->noise, lab);
    memset(lab->tallies, 0, sizeof lab->tallies);
    lab->tolerates_failures = true;
}

static enum scenario choose_scenario(struct offer *offer)
{
    const struct scenario_mix *mix = &offer->lab->options->mix;
    uint32_t drawn = chance_below(&offer->arrivals, mix->total);
    enum scenario scenario = 0;
    for (; drawn >= mix->weights[scenario]; scenario++)
        drawn -= mix->weights[scenario];
    return scenario;
}

static bool suits(const struct lab *lab, const struct phone *phone, enum scenario scenario)
{
    switch (scenario) {
    case SCENARIO_REGISTER:
        return !phone->is_registered && phone->task == TASK_NONE && !phone->attempts;
    case SCENARIO_REFRESH:
        return phone->is_registered && phone->task == TASK_NONE;
    case SCENARIO_DEREGISTER:
        return phone->is_registered && phone->task == TASK_NONE && !phone->attempts;
    default:
        return phone_is_present(phone) || lab->options->border;
    }
}

static struct phone *choose_phone(struct offer *offer, enum scenario scenario)
{
    struct phones *phones = offer->lab->phones;
    for (unsigned tries = 0; tries < SEARCH_LIMIT; tries++) {
        struct phone *phone =
            scenario == SCENARIO_REGISTER
                ? &phones->list[offer->next_vacant++ % phones->users]
                : phones_draw(phones, chance_below(&offer->phones, phones->users));
        /* On a connection an attempt would wait behind another, as only an emergency's does. */
        bool would_wait = offer->lab->options->tcp && phone->attempts &&
                          scenario != SCENARIO_EMERGENCY && tries < SEARCH_LIMIT / 8;
        if (suits(offer->lab, phone, scenario) && !would_wait)
            return phone;
    }
    return NULL;
}

static void arrive(struct offer *offer, uint64_t planned)
{
    struct lab *lab = offer->lab;
    enum scenario scenario = choose_scenario(offer);
    struct phone *phone = choose_phone(offer, scenario);
    lab->tallies[scenario].offered++;
    latency_add(&offer->lag, lab->nanoseconds - planned);
    if (phone && scenario >= SCENARIO_REGISTER)
        phone_register(lab->phones, phone, scenario == SCENARIO_DEREGISTER ? 0 : PHONE_EXPIRY,
                       planned);
    else if (!phone || !attempt_start(lab->attempts, scenario, phone, NULL, planned))
        tally_add(&lab->tallies[scenario],
                  (struct ending){OUTCOME_UNSENT,
                                  phone ? "too many attempts are open" : "no phone suits it",
                                  NULL});
}

static uint64_t next_planned(const struct offer *offer)
{
    return offer->origin + (uint64_t)offer->next;
}

static bool turn(struct offer *offer)
{
    struct lab *lab = offer->lab;
    if (lab->may_reconnect)
        wire_reconnect(&lab->wire);
    lab->may_reconnect = false;
    if (lab->may_step && !sweep_is_running(lab->sweep)) {
        lab->may_step = false;
        wire_reconnect(&lab->wire);
        sweep_start(lab->sweep);
    }
    noise_turn(&offer->noise);
    return lab_turn(lab);
}

/* A lab that has fallen behind sends late rather than less, and the latency shows it. */
bool offer_for(struct offer *offer, uint32_t seconds)
{
    struct lab *lab = offer->lab;
    offer->end += seconds * UINT64_C(1000000000);
    do {
        for (unsigned sent = 0;
             sent < BURST && next_planned(offer) < RTE_MIN(lab->nanoseconds, offer->end); sent++) {
            arrive(offer, next_planned(offer));
            double gap = lab->options->poisson ? -log1p(-chance_fraction(&offer->arrivals)) : 1;
            offer->next += gap * 1e9 / offer->rate;
        }
        if (!turn(offer))
            return false;
    } while (lab->nanoseconds < offer->end || next_planned(offer) < offer->end);
    return true;
}

bool offer_finish(struct offer *offer)
{
    struct lab *lab = offer->lab;
    while ((lab_busy(lab) || sweep_is_running(lab->sweep)) && turn(offer))
        continue;
    return !lab->interrupted;
}
