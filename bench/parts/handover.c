/* Times what it costs that a message lands on a worker which is not its owner.
 *
 * On its owner, a message is copied into a buffer as a driver would, and parsed. Elsewhere, it then
 * goes through a ring to a thread on another CPU, which parses it again and reads all of it, as
 * forwarding does. Its buffer comes back by a second ring. The cost is the time of both threads'
 * bursts. */
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdlib.h>

#include <rte_ring.h>

#include "rounds.h"

enum { BUFFERS = 255, BURST_SIZE = 32, MESSAGES = 300 * BURST_SIZE };

struct trial {
    struct sample_message sample;
    struct rte_ring *handed, *freed;
    _Atomic uint64_t owner_time;
    atomic_bool is_over, has_failed;
    _Alignas(64) char buffers[BUFFERS][4096 + 64];
};

static void take(struct trial *trial, const char *buffer, bool forwards)
{
    struct sip_message message;
    char out[sizeof trial->buffers[0]];
    struct text text = {buffer, trial->sample.text.length};
    if (sip_parse(&trial->sample.scanner, text, &message) != CAUSE_NONE)
        trial->has_failed = true;
    void *(*volatile copy)(void *, const void *, size_t) = memcpy;
    if (forwards)
        copy(out, text.data, text.length);
}

static void *own(void *argument)
{
    struct trial *trial = argument;
    while (!atomic_load_explicit(&trial->is_over, memory_order_relaxed)) {
        void *burst[BURST_SIZE];
        uint64_t start = clock_nanoseconds();
        if (!rte_ring_sc_dequeue_bulk(trial->handed, burst, BURST_SIZE, NULL))
            continue;
        for (size_t i = 0; i < BURST_SIZE; i++)
            take(trial, burst[i], true);
        trial->owner_time += clock_nanoseconds() - start;
        rte_ring_sp_enqueue_bulk(trial->freed, burst, BURST_SIZE, NULL);
    }
    return NULL;
}

static double run_round(struct trial *trial, bool hands_over)
{
    uint64_t time = 0;
    for (unsigned sent = 0; sent < MESSAGES;) {
        void *burst[BURST_SIZE];
        uint64_t start = clock_nanoseconds();
        if (!rte_ring_sc_dequeue_bulk(trial->freed, burst, BURST_SIZE, NULL))
            continue;
        for (size_t i = 0; i < BURST_SIZE; i++, sent++) {
            take(trial, memcpy(burst[i], trial->sample.text.data, trial->sample.text.length),
                 !hands_over);
            if (hands_over)
                rte_ring_sp_enqueue(trial->handed, burst[i]);
        }
        if (!hands_over)
            rte_ring_sp_enqueue_bulk(trial->freed, burst, BURST_SIZE, NULL);
        time += clock_nanoseconds() - start;
    }
    while (rte_ring_count(trial->freed) < BUFFERS)
        rte_pause();
    return (double)(time + atomic_exchange(&trial->owner_time, 0)) / MESSAGES;
}

static struct rte_ring *make_ring(void)
{
    struct rte_ring *ring =
        aligned_alloc(RTE_CACHE_LINE_SIZE, (size_t)rte_ring_get_memsize(BUFFERS + 1));
    if (ring)
        rte_ring_init(ring, "handover", BUFFERS + 1, RING_F_SP_ENQ | RING_F_SC_DEQ);
    return ring;
}

/* To the first of `cpus`, which is then taken out of them. */
static bool pin(pthread_t thread, cpu_set_t *cpus)
{
    for (size_t cpu = 0; cpu < CPU_SETSIZE; cpu++) {
        if (!CPU_ISSET(cpu, cpus))
            continue;
        cpu_set_t one = {0};
        CPU_SET(cpu, &one);
        CPU_CLR(cpu, cpus);
        return pthread_setaffinity_np(thread, sizeof one, &one) == 0;
    }
    return false;
}

int main(int argc, char **argv)
{
    static struct trial trial;
    struct side_of_trial sides[] = {{.name = "crossing_message_ns"},
                                    {.name = "staying_message_ns"}};
    cpu_set_t cpus;
    pthread_t owner;
    if (!sample_read(&trial.sample, argc, argv) ||
        trial.sample.text.length > sizeof trial.buffers[0] - SIP_PADDING ||
        !(trial.handed = make_ring()) || !(trial.freed = make_ring()) ||
        sched_getaffinity(0, sizeof cpus, &cpus) || pthread_create(&owner, NULL, own, &trial) ||
        !pin(owner, &cpus) || !pin(pthread_self(), &cpus)) {
        fputs("bench-handover: it needs two CPUs, and a message of up to 4,096 bytes\n", stderr);
        return EXIT_FAILURE;
    }
    for (size_t i = 0; i < BUFFERS; i++)
        rte_ring_sp_enqueue(trial.freed, trial.buffers[i]);
    for (size_t turn = 0; turn < 2 * (size_t)ROUNDS; turn++)
        sides[turn % 2].nanoseconds[turn / 2] = run_round(&trial, turn % 2 == 0);
    trial.is_over = true;
    pthread_join(owner, NULL);
    if (trial.has_failed)
        return EXIT_FAILURE;
    print_rounds(sides);
    return EXIT_SUCCESS;
}
