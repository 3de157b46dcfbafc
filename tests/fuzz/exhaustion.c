/* exhaustion SCRIPT...
 *
 * Runs each flow again and again: with its n-th heap allocation failing, with no buffers from its
 * n-th request for one on, and with each pool cut down to n objects. Nothing may crash or be left
 * behind, a cause must be counted wherever the parties get something else, and then the flow must
 * run as it did at first. The libraries' own allocations do not fail: libxml2 2.9 crashes then. */
#include <stdio.h>
#include <stdlib.h>

#include "testbed.h"

struct shortage {
    unsigned allocation;
    unsigned buffer;
    unsigned pool; /* counted from 1 */
    uint32_t objects;
};

struct result {
    uint64_t outcome;
    uint64_t causes[CAUSE_COUNT];
    unsigned allocations;
    unsigned buffers;
    uint32_t peaks[POOL_LIMIT];
};

static unsigned passed, failed;
static bool has_met[CAUSE_COUNT];

/* The others are sized for the most that the limits on their users allow. */
static bool can_run_out(const struct testbed *bed, const struct pool *pool)
{
    return pool != &bed->control.command_queue.local_requests &&
           pool != &bed->control.qos.call_pool && pool != &bed->control.qos.news_pool;
}

static struct result run(struct text script, struct shortage shortage)
{
    struct audit *audit = audit_begin(take_byte(&script));
    struct testbed *bed = audit->bed;
    struct result result = {0};
    uint32_t capacities[POOL_LIMIT];
    audit_renew_pools(audit);
    for (unsigned i = 0; i < audit->pool_count; i++) {
        capacities[i] = audit->pools[i]->capacity;
        if (shortage.pool == i + 1 && !audit->pools[i]->highest)
            audit->pools[i]->capacity = shortage.objects;
    }
    for (enum cause cause = 0; cause < CAUSE_COUNT; cause++)
        result.causes[cause] = testbed_caused(bed, cause);
    bed->outcome = bed->allocations = bed->device.buffers_asked = 0;
    bed->failing_allocation = shortage.allocation;
    bed->device.failing_request = shortage.buffer;
    script_run(bed, script, ALL_STEPS);

    result.outcome = bed->outcome;
    result.allocations = bed->allocations;
    result.buffers = bed->device.buffers_asked;
    for (enum cause cause = 0; cause < CAUSE_COUNT; cause++)
        result.causes[cause] = testbed_caused(bed, cause) - result.causes[cause];
    for (unsigned i = 0; i < audit->pool_count; i++) {
        result.peaks[i] = can_run_out(bed, audit->pools[i]) ? audit->pools[i]->highest : 0;
        audit->pools[i]->capacity = capacities[i];
    }
    audit_drain(audit);
    return result;
}

/* What a party does next is often wrong too, so only causes of these kinds count. */
static bool speaks_of_shortage(enum cause cause)
{
    static const char *const words[] = {
        "full", "exhausted", "memory", "busy", "too_many", "evicted", "subscription_failed"};
    for (size_t i = 0; i < LENGTH_OF(words); i++)
        if (strstr(cause_describe(cause)->name, words[i]))
            return true;
    return false;
}

static bool names_a_cause(const struct result *result, const struct result *usual)
{
    bool is_named = false;
    for (enum cause cause = 0; cause < CAUSE_COUNT; cause++)
        if (result->causes[cause] > usual->causes[cause] && speaks_of_shortage(cause))
            is_named = has_met[cause] = true;
    return is_named;
}

static void try(const char *name, struct text script, const struct result *usual,
                struct shortage shortage)
{
    struct result result = run(script, shortage);
    bool is_explained = names_a_cause(&result, usual) || result.outcome == usual->outcome;
    bool resumes = run(script, (struct shortage){0}).outcome == usual->outcome;
    *(is_explained && resumes ? &passed : &failed) += 1;
    if (is_explained && resumes)
        return;
    printf("%s: %s after allocation %u, buffer %u, or pool %u of %u objects. Counted:", name,
           resumes ? "no cause names the shortage" : "service does not resume", shortage.allocation,
           shortage.buffer, shortage.pool, shortage.objects);
    for (enum cause cause = 0; cause < CAUSE_COUNT; cause++)
        if (result.causes[cause] > usual->causes[cause])
            printf(" %s", cause_describe(cause)->name);
    puts("");
}

static void try_shortages(const char *name, struct text script)
{
    const struct result usual = run(script, (struct shortage){0});
    for (unsigned n = 1; n <= usual.allocations; n++)
        try(name, script, &usual, (struct shortage){.allocation = n});
    for (unsigned n = 1; n <= usual.buffers; n++)
        try(name, script, &usual, (struct shortage){.buffer = n});
    for (unsigned pool = 0; pool < POOL_LIMIT; pool++)
        for (unsigned n = 0; n < usual.peaks[pool]; n++)
            try(name, script, &usual, (struct shortage){.pool = pool + 1, .objects = n});
}

int main(int count, char **paths)
{
    static char script[UINT16_MAX];
    for (int i = 1; i < count; i++) {
        FILE *file = fopen(paths[i], "re");
        REQUIRE(file);
        try_shortages(paths[i], (struct text){script, fread(script, 1, sizeof script, file)});
        fclose(file);
    }
    for (enum cause cause = 0; cause < CAUSE_COUNT; cause++)
        if (has_met[cause])
            printf("met %s\n", cause_describe(cause)->name);
    printf("%u passed, %u failed\n", passed, failed);
    return passed && !failed ? EXIT_SUCCESS : EXIT_FAILURE;
}
