/* Stands between the node and its heap, its pools, its timers and its source of randomness, so that
 * a run repeats, an allocation can fail, and whatever is left at the end is found. */
#include <errno.h>
#include <stdlib.h>
#include <sys/prctl.h>

#include "testbed.h"
#include "wrap.h"

/* Fresh pages are dear, and one run frees far less than this. */
const char *sanitizer_options(void) __asm__("__asan_default_options");
const char *sanitizer_options(void)
{
    return "quarantine_size_mb=16:allocator_release_to_os_interval_ms=-1";
}

static struct testbed *current;
static struct audit *starting;

static bool heap_fails(void)
{
    if (!current || !current->is_running || ++current->allocations != current->failing_allocation)
        return false;
    errno = ENOMEM;
    return true;
}

WRAP(void *, malloc, (size_t size))
{
    return heap_fails() ? NULL : real_malloc(size);
}

WRAP(void *, calloc, (size_t count, size_t size))
{
    return heap_fails() ? NULL : real_calloc(count, size);
}

WRAP(void *, realloc, (void *block, size_t size))
{
    return heap_fails() ? NULL : real_realloc(block, size);
}

WRAP(char *, strdup, (const char *string))
{
    return heap_fails() ? NULL : real_strdup(string);
}

WRAP(char *, strndup, (const char *string, size_t length))
{
    return heap_fails() ? NULL : real_strndup(string, length);
}

WRAP(int, RAND_priv_bytes, (unsigned char *bytes, int count))
{
    static uint64_t state;
    for (int i = 0; i < count; i++)
        bytes[i] = (uint8_t)(state = fingerprint_mix(state, 1));
    return 1;
}

WRAP(void, log_milestone, (const char *format, ...))
{
    (void)format;
}

WRAP(void, log_line, (enum log_level level, const char *format, ...))
{
    (void)level, (void)format;
}

WRAP(bool, pool_init, (struct pool * pool, uint32_t capacity, size_t object_size))
{
    if (starting) {
        REQUIRE(starting->pool_count < LENGTH_OF(starting->pools));
        starting->pools[starting->pool_count++] = pool;
    }
    return real_pool_init(pool, capacity, object_size);
}

/* Our clock leaps, and a wheel would step through every tick of that. One turn finds the same. */
__attribute__((no_sanitize("address", "undefined"))) static void
pass_empty_slots(struct timer_wheel *wheel, uint64_t last)
{
    enum { RUN = 16 };
    typedef uint64_t slots
        __attribute__((vector_size(RUN * sizeof(void *)), aligned(8), may_alias));
    uint64_t tick = wheel->tick + TIMER_SLOTS < last ? last - TIMER_SLOTS : wheel->tick;
    while (tick < last && !wheel->slots[tick % TIMER_SLOTS]) {
        bool is_run = tick % RUN == 0 && tick + RUN <= last;
        tick +=
            is_run && !__builtin_reduce_or(*(slots *)&wheel->slots[tick % TIMER_SLOTS]) ? RUN : 1;
    }
    wheel->tick = tick;
}

WRAP(struct timer *, timer_wheel_expire, (struct timer_wheel * wheel, uint64_t now))
{
    if (!wheel->due)
        pass_empty_slots(wheel, now / TIMER_TICK);
    return real_timer_wheel_expire(wheel, now);
}

static struct audit audits[VARIANTS + 1]; /* the last for a target's own configuration */

void audit_discard(struct audit *audit)
{
    current = NULL;
    if (audit->bed)
        testbed_stop(audit->bed);
    *audit = (struct audit){0};
}

/* Before the sanitizer looks for leaks. */
static void stop_all(void)
{
    for (size_t i = 0; i < LENGTH_OF(audits); i++)
        audit_discard(&audits[i]);
}

/* A start costs as much as fifty scripts, so a node that has been drained is used again. */
static struct audit *begin(struct audit *audit, const struct config *config)
{
    enum { USES = 1000 };
    static bool has_begun;
    REQUIRE(has_begun || atexit(stop_all) == 0);
    if (!has_begun)
        prctl(PR_SET_THP_DISABLE, 1, 0, 0, 0); /* a run touches little of each table */
    has_begun = true;
    current = NULL;
    if (audit->uses == USES)
        audit_discard(audit);
    if (!audit->uses++) {
        starting = audit;
        audit->bed = testbed_start(config);
        starting = NULL;
    }
    current = audit->bed;
    return audit;
}

struct audit *audit_begin(unsigned variant)
{
    current = NULL;
    return begin(&audits[variant % VARIANTS], testbed_config(variant));
}

struct audit *audit_begin_with(const struct config *config)
{
    return begin(&audits[VARIANTS], config);
}

/* These keep an entry until they need its room. */
static bool is_cache(const struct testbed *bed, const struct pool *pool)
{
    return pool == &bed->worker.proxy.hops.pool || pool == &bed->control.dns_cache.entries;
}

static const struct pool *busy_pool(const struct audit *audit)
{
    const struct testbed *bed = audit->bed;
    for (struct pool *const *pool = audit->pools; pool < audit->pools + audit->pool_count; pool++)
        if (pool_used(*pool) > (*pool == &bed->worker.stack.neighbours.pool ? AGENT_COUNT : 0) &&
            !is_cache(bed, *pool))
            return *pool;
    return NULL;
}

static bool drain(const struct audit *audit, unsigned short_leaps, unsigned long_leaps)
{
    enum { DAY = 86400000 };
    struct testbed *bed = audit->bed;
    bed->failing_allocation = bed->device.failing_request = 0;
    pcrf_hang_up(bed);
    for (unsigned leap = 0; !leap || bed->device.buffers_out || busy_pool(audit); leap++) {
        if (leap == short_leaps + long_leaps)
            return false;
        /* A registration may ask for 136 years. */
        testbed_wait(bed, leap < short_leaps ? DAY : UINT64_C(50000) * DAY);
        pcrf_grant(bed);
    }
    for (unsigned realm = 0; realm < LENGTH_OF(bed->context.border.meters); realm++)
        REQUIRE(!bed->context.border.meters[realm].calls);
    pcrf_hang_up(bed);
    testbed_forget(bed);
    return true;
}

bool audit_drain_briefly(const struct audit *audit)
{
    return drain(audit, 12, 0);
}

void audit_drain(const struct audit *audit)
{
    bool is_idle = drain(audit, 12, 50);
    if (!is_idle && busy_pool(audit))
        fprintf(stderr, "left: %u objects of %zu bytes\n", pool_used(busy_pool(audit)),
                busy_pool(audit)->object_size);
    REQUIRE(is_idle);
}

void audit_renew_pools(const struct audit *audit)
{
    for (struct pool *const *pool = audit->pools; pool < audit->pools + audit->pool_count; pool++) {
        if (pool_used(*pool))
            continue;
        ASAN_UNPOISON_MEMORY_REGION((*pool)->objects,
                                    ((*pool)->highest + 1) * (*pool)->object_size);
        (*pool)->highest = (*pool)->free_count = 0;
    }
}
