/* A worker that has no permit to serve: before its state is restored, or in doubt of its lease. */
#include "worker.h"

#include <rte_ethdev.h>

#include <imsedge/clock.h>

#include "net/idle.h"
#include "net/probe.h"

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

static unsigned listen_on(struct worker *worker, unsigned port, bool defends)
{
    struct watch *watch = &worker->context->watch;
    struct stack *stack = &worker->stack;
    struct rte_mbuf *frames[BURST];
    unsigned interface = atomic_load(&watch->interface);
    if (stack->ports[port].queue < 0)
        return 0;
    unsigned received = rte_eth_rx_burst(stack->network->ports[port].id,
                                         (uint16_t)stack->ports[port].queue, frames, BURST);
    for (unsigned i = 0; i < received && port == stack->network->interfaces[interface].port; i++) {
        enum probe_kind kind = probe_read(stack, interface, frames[i]);
        if (kind)
            atomic_fetch_add(kind == PROBE_CLAIM ? &watch->claims : &watch->questions, 1);
        if (kind == PROBE_QUESTION && defends)
            probe_send(stack, interface, PROBE_CLAIM);
    }
    rte_pktmbuf_free_bulk(frames, received);
    return received;
}

void worker_keep_watch(struct worker *worker)
{
    struct worker_context *context = worker->context;
    struct idle idle = {0};
    while (!worker_has_permit(worker, worker->proxy.now = clock_milliseconds()) &&
           !atomic_load(&context->stopping)) {
        enum watch_mode mode = atomic_load(&context->watch.mode);
        unsigned work = mode == WATCH_LISTEN ? 0 : worker_apply_commands(worker);
        for (unsigned port = 0; mode != WATCH_RESTORE && port < context->network->port_count;
             port++)
            work += listen_on(worker, port, mode == WATCH_DEFEND);
        worker_probe(worker);
        counter_write(&worker->counters.latest_turn, worker->proxy.now);
        rte_rcu_qsbr_quiescent(context->readers, worker->number);
        idle_after_turn(&idle, work);
    }
}
