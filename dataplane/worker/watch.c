/* A worker that may not serve: before its state is restored, or in doubt of its lease. */
#include "worker/worker.h"

#include <imsedge/base/clock.h>

#include "net/idle.h"
#include "net/probe.h"
#include "proxy/handover/handover.h"

void worker_probe(struct worker *worker)
{
    struct watch *watch = &worker->context->watch;
    if (!atomic_load_explicit(&watch->wants_probe, memory_order_relaxed))
        return;
    unsigned interface = atomic_load(&watch->interface);
    if (worker->stack.ports[worker->stack.network->interfaces[interface].port].queue >= 0 &&
        atomic_exchange(&watch->wants_probe, false))
        probe_send(&worker->stack, interface, PROBE_QUESTION);
}

/* A worker does this, as the control thread may be waiting for Redis. Returns when it is next due.
 */
static uint64_t beat(struct worker *worker, enum probe_kind kind, uint64_t due)
{
    struct watch *watch = &worker->context->watch;
    unsigned interval = atomic_load(&watch->heartbeat_interval);
    unsigned interface = atomic_load(&watch->interface);
    if (!interval || worker->proxy.now < due ||
        worker->stack.ports[worker->stack.network->interfaces[interface].port].queue != 0)
        return due;
    probe_send(&worker->stack, interface, kind);
    return worker->proxy.now + interval;
}

static unsigned listen_on(struct worker *worker, unsigned port, bool defends)
{
    struct watch *watch = &worker->context->watch;
    struct stack *stack = &worker->stack;
    struct rte_mbuf *frames[BURST];
    unsigned interface = atomic_load(&watch->interface);
    if (stack->ports[port].queue < 0)
        return 0;
    unsigned received = port_receive(&stack->network->ports[port],
                                     (unsigned)stack->ports[port].queue, frames, BURST);
    for (unsigned i = 0; i < received && port == stack->network->interfaces[interface].port; i++) {
        enum probe_kind kind = probe_read(stack, interface, frames[i]);
        if (kind >= PROBE_HEARTBEAT)
            probe_hear_standby(stack, port, frames[i]);
        else if (kind)
            atomic_fetch_add(kind == PROBE_CLAIM ? &watch->claims : &watch->questions, 1);
        if (kind == PROBE_QUESTION && defends)
            probe_send(stack, interface, PROBE_CLAIM);
    }
    rte_pktmbuf_free_bulk(frames, received);
    return received;
}

/* Faults in the next stretch of what a transaction for each phone would touch. In a virtual machine
 * that can take milliseconds a page, for which the first packets would wait. False once done. */
static bool back_tables(struct worker *worker)
{
    enum { STRETCH = 2 << 20, MANY = 1000, CHUNKS_EACH = 2 };
    const struct transactions *transactions = &worker->proxy.transactions;
    const struct pool *chunks = &worker->proxy.store.chunks;
    size_t phones = atomic_load(&worker->context->watch.phones) / worker->proxy.settings->workers;
    const struct {
        void *start;
        size_t size;
    } tables[] = {
        {transactions->pool.objects,
         RTE_MIN(phones, transactions->pool.capacity) * transactions->pool.object_size},
        {chunks->objects, RTE_MIN(CHUNKS_EACH * phones, chunks->capacity) * chunks->object_size},
    };
    size_t at = worker->backed;
    for (size_t i = 0; phones >= MANY && i < LENGTH_OF(tables); i++) {
        if (at < tables[i].size) {
            region_back((char *)tables[i].start + at,
                        RTE_MIN(tables[i].size - at, (size_t)STRETCH));
            worker->backed += STRETCH;
            return true;
        }
        at -= RTE_ALIGN_CEIL(tables[i].size, (size_t)STRETCH);
    }
    return false;
}

/* What this sends leaves with the first turn. */
static void resume_calls(struct worker *worker)
{
    worker->stack.now = worker->proxy.now;
    worker->proxy.policy = atomic_load(&worker->context->policy);
    streams_begin_turn(&worker->transport.streams, worker->proxy.policy);
    handover_resume(&worker->proxy);
}

void worker_keep_watch(struct worker *worker)
{
    struct worker_context *context = worker->context;
    struct idle idle = {0};
    uint64_t next_heartbeat = 0;
    while (!worker_may_serve(worker, worker->proxy.now = clock_milliseconds()) &&
           !atomic_load(&context->stopping)) {
        enum watch_mode mode = atomic_load(&context->watch.mode);
        unsigned work = mode == WATCH_LISTEN ? 0 : worker_apply_commands(worker);
        for (unsigned port = 0; mode != WATCH_RESTORE && port < context->network->port_count;
             port++)
            work += listen_on(worker, port, mode == WATCH_DEFEND);
        worker_probe(worker);
        next_heartbeat = beat(worker, PROBE_HEARTBEAT, next_heartbeat);
        work += !work && back_tables(worker);
        counter_write(&worker->counters.latest_turn, worker->proxy.now);
        rte_rcu_qsbr_quiescent(context->readers, worker->number);
        idle_after_turn(&idle, work);
    }
    if (atomic_load(&context->stopping))
        beat(worker, PROBE_GOODBYE, 0);
    else
        resume_calls(worker);
    worker->flows.is_restoring = false;
    worker->awaits_until = UINT64_MAX;
}
