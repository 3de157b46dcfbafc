/* The worker's end of its channel: commands in, gauges and log reports out. */
#include "worker/worker.h"

enum { COMMANDS_PER_TURN = 256, REPORT_INTERVAL = 1000 };

static void announce(struct worker *worker)
{
    atomic_uint *wanted = &worker->context->announcements;
    if (worker->number != 0 || !atomic_load_explicit(wanted, memory_order_relaxed))
        return;
    for (unsigned interfaces = atomic_exchange(wanted, 0); interfaces; interfaces &= interfaces - 1)
        neighbour_announce(&worker->stack, (unsigned)__builtin_ctz(interfaces));
}

unsigned worker_apply_commands(struct worker *worker)
{
    announce(worker);
    worker_probe(worker);
    struct command command;
    unsigned applied = 0;
    for (; applied < COMMANDS_PER_TURN && channel_receive_command(&worker->channel, &command);
         applied++) {
        /* It may have been made for a policy that is newer than this turn's. */
        worker->proxy.policy = worker->transport.streams.policy =
            atomic_load_explicit(&worker->context->policy, memory_order_acquire);
        roles_apply(&worker->roles, &command);
        channel_command_applied(&worker->channel);
    }
    return applied;
}

static void report_causes(struct worker *worker)
{
    const struct counters *counters = &worker->counters;
    for (enum cause cause = CAUSE_NONE + 1; cause < CAUSE_COUNT; cause++) {
        uint64_t total = counter_read(&counters->causes[cause]);
        struct worker_event event = {
            .kind = EVENT_CAUSE,
            .report = {cause, (uint32_t)(total - worker->reporter.reported[cause]),
                       counters->latest_peer[cause]}};
        if (event.report.times && channel_event_backlog(&worker->channel) < CHANNEL_CAPACITY / 2 &&
            channel_send_event(&worker->channel, &event))
            worker->reporter.reported[cause] = total;
    }
}

void worker_report(struct worker *worker)
{
    const struct proxy *proxy = &worker->proxy;
    _Atomic uint64_t *gauges = worker->counters.gauges;
    counter_write(&worker->counters.latest_turn, proxy->now);
    counter_write(&gauges[GAUGE_TRANSACTIONS], transactions_used(&proxy->transactions));
    counter_write(&gauges[GAUGE_DIALOGS], pool_used(&worker->roles.pcscf.dialogs.pool));
    counter_write(&gauges[GAUGE_BORDER_CALLS], worker->roles.ibcf.open_records);
    counter_write(&gauges[GAUGE_BORDER_DIALOGS], pool_used(&worker->roles.ibcf.dialogs.pool));
    counter_write(&gauges[GAUGE_MEDIA_CALLS], pool_used(&worker->roles.media.pool));
    counter_write(&gauges[GAUGE_MESSAGE_BYTES], store_bytes_used(&proxy->store));
    const struct tcp *tcp = &worker->transport.streams.tcp;
    counter_write(&gauges[GAUGE_CONNECTIONS], pool_used(&tcp->connections));
    counter_write(&gauges[GAUGE_STREAM_BYTES], pool_used(&tcp->chunks) * sizeof(struct chunk));
    counter_write(&gauges[GAUGE_FRAGMENTS], worker->stack.reassembly.fragments);
    counter_write(&gauges[GAUGE_NEIGHBOURS], pool_used(&worker->stack.neighbours.pool));
    if (proxy->now >= worker->reporter.next_time) {
        worker->reporter.next_time = proxy->now + REPORT_INTERVAL;
        report_causes(worker);
    }
    channel_ring_doorbell(&worker->channel);
}
