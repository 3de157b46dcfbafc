/*  device -> IP -> owner -> fragments -> ESP -> UDP | TCP | TLS -> proxy -> role
 *  device <- IP, fragments <---------- ESP <- UDP | TCP | TLS <- proxy <---'     */
#include "worker/worker.h"

#include <netinet/in.h>

#include <unistd.h>

#include <imsedge/base/clock.h>

#include "net/idle.h"
#include "net/udp.h"
#include "proxy/routing/trouble.h"

/* While there is other work, TLS handshakes get one part in this many of the time. */
enum { HANDSHAKE_SHARE = 4 };

static enum side side_of(const struct worker *worker, const struct datagram *datagram)
{
    return policy_side(worker->proxy.policy, datagram->interface, &datagram->source);
}

static struct endpoint phone_port_of(const struct esp_job *job)
{
    return (struct endpoint){job->set->agreement.peer, esp_remote_port(job->set, job->role)};
}

static void queue_protected(struct worker *worker, struct rte_mbuf *packet)
{
    const struct datagram *datagram = datagram_of(packet);
    uint32_t spi = read_32(packet_data(packet));
    struct sa_slot *slot = sa_find(&worker->flows, spi);
    if (packet->data_len < ESP_HEADER_SIZE) {
        stack_drop(&worker->stack, packet, CAUSE_ESP_MALFORMED);
    } else if (!slot || slot->interface != datagram->interface ||
               !ip_equal(&slot->set.agreement.peer, &datagram->source)) {
        stack_drop(&worker->stack, packet, CAUSE_ESP_UNKNOWN_SPI);
    } else {
        struct esp_queue *queue = &worker->opening;
        flow_prefetch(&worker->flows, slot->flow);
        esp_queue_add(queue, packet, &slot->set, spi_role(spi));
        struct endpoint phone = phone_port_of(&queue->jobs[queue->count - 1]);
        if (slot->has_carried_tcp)
            tcp_prefetch_index(&worker->transport.streams.tcp, &phone, spi_set_name(spi));
    }
}

static void open_protected(struct worker *worker, const struct burst *burst)
{
    struct esp_queue *queue = &worker->opening;
    struct streams *streams = &worker->transport.streams;
    for (unsigned i = 0; i < burst->count; i++)
        sa_prefetch(&worker->flows, read_32(packet_data(burst->packets[i])));
    for (unsigned i = 0; i < burst->count; i++)
        queue_protected(worker, burst->packets[i]);
    esp_queue_open(queue, &worker->engine, &worker->stack);
    for (unsigned i = 0; i < queue->count; i++) {
        if (datagram_of(queue->packets[i])->protocol != IPPROTO_TCP)
            continue;
        struct endpoint phone = phone_port_of(&queue->jobs[i]);
        CONTAINER_OF(queue->jobs[i].set, struct sa_slot, set)->has_carried_tcp = true;
        tcp_prefetch_connection(&streams->tcp, &phone, datagram_of(queue->packets[i])->sa_set);
    }
    for (unsigned i = 0; i < queue->count; i++) {
        if (datagram_of(queue->packets[i])->protocol == IPPROTO_TCP)
            streams_input(streams, queue->packets[i]);
        else
            delivery_add(worker, queue->packets[i]);
    }
    queue->count = 0;
}

/* Fragments and ICMP errors come to us on a shared link whoever they are for. */
static bool is_for_linux(const struct worker *worker, const struct datagram *datagram,
                         uint16_t port)
{
    return network_leaves_port(worker->stack.network, datagram->interface, datagram->protocol,
                               port);
}

static void accept_udp(struct worker *worker, struct rte_mbuf *packet, struct burst *sealed)
{
    const struct datagram *datagram = datagram_of(packet);
    if (datagram->destination_port ==
        stack_interface(&worker->stack, datagram->interface)->sip_port) {
        delivery_add(worker, packet);
    } else if (datagram->destination_port != ESP_NAT_PORT ||
               side_of(worker, datagram) != SIDE_ACCESS) {
        stack_drop(&worker->stack, packet,
                   is_for_linux(worker, datagram, datagram->destination_port) ? CAUSE_NOT_FOR_US
                                                                              : CAUSE_PORT_CLOSED);
    } else if (text_equal(packet_text(packet), TEXT("\xff"))) { /* RFC 3948 2.3 */
        count(&worker->counters, COUNTER_KEEP_ALIVES_RECEIVED);
        rte_pktmbuf_free(packet);
    } else {
        sealed->packets[sealed->count++] = packet;
    }
}

/* Made from ICMP. A phone is tried on by the timer, as it has no other address. */
static void accept_udp_refusal(struct worker *worker, struct rte_mbuf *packet)
{
    const struct datagram *datagram = datagram_of(packet);
    struct endpoint hop = {datagram->source, read_16(packet_data(packet))};
    unsigned owner = worker->number;
    if (side_of(worker, datagram) != SIDE_ACCESS &&
        !is_for_linux(worker, datagram, read_16(packet_data(packet) + 2)))
        owner = trouble_take_icmp(&worker->proxy, &hop,
                                  text_skip(packet_text(packet), UDP_HEADER_SIZE));
    if (owner == worker->number)
        rte_pktmbuf_free(packet);
    else
        stack_hand_over(&worker->stack, owner, packet, STAGE_IP);
}

static void accept_tcp(struct worker *worker, struct rte_mbuf *packet)
{
    struct streams *streams = &worker->transport.streams;
    const struct datagram *datagram = datagram_of(packet);
    const uint8_t *ports = packet_data(packet);
    enum side side = side_of(worker, datagram);
    unsigned owner = side == SIDE_ACCESS
                         ? worker_of_address(worker, &datagram->source)
                         : streams_owner(streams, datagram->interface, read_16(ports + 2),
                                         &(struct endpoint){datagram->source, read_16(ports)});
    if (is_for_linux(worker, datagram, read_16(ports + 2)))
        stack_drop(&worker->stack, packet, CAUSE_NOT_FOR_US);
    else if (side == SIDE_NONE)
        stack_drop(&worker->stack, packet, CAUSE_NO_ROLE);
    else if (owner != worker->number)
        stack_hand_over(&worker->stack, owner, packet, STAGE_IP);
    /* A segment comes again. A message that was cut from it, and then found a ring full, does not.
     */
    else if (packet->data_len > ports[12] / 16 * 4 && stack_hand_over_is_congested(&worker->stack))
        stack_drop(&worker->stack, packet, CAUSE_HANDOVER_FULL);
    else
        streams_input(streams, packet);
}

/* A phone's packets go to the owner of its address. The core's go on only once their ports or their
 * SIP have been read. But a datagram's fragments must meet, and to stay in order all of a sender's
 * datagrams must take the same way. With one queue they are together already. */
static unsigned owner_of(const struct worker *worker, const struct datagram *datagram)
{
    unsigned workers = worker->context->network->settings->workers;
    if (workers == 1)
        return 0;
    if (datagram->protocol == IPPROTO_ESP || side_of(worker, datagram) == SIDE_ACCESS)
        return worker_of_address(worker, &datagram->source);
    bool is_datagram = datagram->protocol == IPPROTO_UDP && !datagram->is_refusal;
    if ((is_datagram || datagram->is_fragment) &&
        stack_port_of(&worker->stack, datagram->interface)->queues > 1)
        return worker_of_address(worker, &datagram->source);
    return worker->number;
}

static void accept_ip(struct worker *worker, struct rte_mbuf *packet, struct burst *sealed)
{
    struct stack *stack = &worker->stack;
    unsigned owner = owner_of(worker, datagram_of(packet));
    if (owner != worker->number)
        stack_hand_over(stack, owner, packet, STAGE_IP);
    else if (!(packet = stack_complete(stack, packet)))
        return;
    else if (datagram_of(packet)->protocol == IPPROTO_ESP)
        sealed->packets[sealed->count++] = packet;
    else if (datagram_of(packet)->protocol == IPPROTO_TCP)
        accept_tcp(worker, packet);
    else if (datagram_of(packet)->protocol != IPPROTO_UDP)
        stack_drop(stack, packet, CAUSE_PROTOCOL_UNSUPPORTED);
    else if (datagram_of(packet)->is_refusal)
        accept_udp_refusal(worker, packet);
    else if (udp_input(stack, packet))
        accept_udp(worker, packet, sealed);
}

static void process(struct worker *worker, const struct burst *burst)
{
    struct burst sealed;
    sealed.count = 0;
    for (unsigned i = 0; i < burst->count; i++) {
        struct rte_mbuf *packet = burst->packets[i];
        const struct datagram *datagram = datagram_of(packet);
        if (datagram->stage == STAGE_IP) {
            if (datagram->is_fragment && i + 1 < burst->count &&
                owner_of(worker, datagram) == worker->number)
                i += reassembly_join(&worker->stack, packet, burst->packets[i + 1]);
            accept_ip(worker, packet, &sealed);
        } else if (datagram->stage == STAGE_PAYLOAD) {
            delivery_add(worker, packet);
        } else {
            transport_take_over(&worker->transport, packet);
        }
    }
    if (sealed.count)
        open_protected(worker, &sealed);
    delivery_flush(worker);
}

/* One step a turn at most, so that no message waits for more. Returns whether any are in line. */
static bool shake_hands(struct worker *worker, bool is_busy)
{
    struct streams *streams = &worker->transport.streams;
    if (TAILQ_EMPTY(&streams->line))
        return false;
    uint64_t start = clock_nanoseconds();
    if (is_busy && start < worker->next_handshake)
        return true;
    streams_shake(streams);
    delivery_flush(worker);
    worker->next_handshake = start + (clock_nanoseconds() - start) * HANDSHAKE_SHARE;
    return true;
}

unsigned worker_turn(struct worker *worker, uint64_t now, bool *has_timers_due)
{
    const struct network *network = worker->context->network;
    struct stack *stack = &worker->stack;
    struct burst burst;
    stack->now = worker->proxy.now = now;
    worker->proxy.policy = atomic_load_explicit(&worker->context->policy, memory_order_acquire);
    worker->proxy.stop_stage =
        atomic_load_explicit(&worker->context->drain.stop_stage, memory_order_relaxed);
    stack->ipv6_prefix = worker->proxy.policy->overload.ipv6_prefix;

    streams_begin_turn(&worker->transport.streams, worker->proxy.policy);
    worker->transport.streams.tcp.drops_segments = now < worker->proxy.admission.wary_until;

    unsigned work = worker_apply_commands(worker);
    for (unsigned lane = 0; lane < network->port_count + network->settings->workers; lane++) {
        work += intake_next(worker, lane, &burst);
        process(worker, &burst);
    }
    if (!work)
        admission_note_idle(&worker->proxy);
    *has_timers_due = proxy_expire(&worker->proxy);
    if (worker->proxy.stop_stage)
        worker_wind_down(worker);
    roles_turn(&worker->roles);
    work += tcp_expire(&worker->transport.streams.tcp);
    work += shake_hands(worker, work || *has_timers_due);
    transport_flush(&worker->transport);
    stack_flush(stack);
    worker_report(worker);
    counter_write(&worker->counters.gauges[GAUGE_BACKLOG], worker->backlog.count);
    return work;
}

/* A disk that takes nothing must not keep the node from stopping. */
static void end_records(struct worker *worker)
{
    enum { PATIENCE = 5000, PAUSE = 1000 };
    uint64_t deadline = clock_milliseconds() + PATIENCE;
    roles_stop(&worker->roles);
    while (!roles_flush(&worker->roles) && clock_milliseconds() < deadline)
        usleep(PAUSE);
    worker_report(worker);
}

/* Each packet of a turn has stayed for the whole of it, at most. */
static void count_load(struct counters *counters, uint64_t nanoseconds, uint64_t received_before)
{
    counter_add(&counters->busy, nanoseconds);
    count_time(counters, HISTOGRAM_TURN, nanoseconds / 1000,
               counter_read(&counters->totals[COUNTER_PACKETS_RECEIVED]) - received_before);
}

int worker_run(void *argument)
{
    struct worker *worker = argument;
    struct worker_context *context = worker->context;
    const struct settings *settings = context->network->settings;

    struct idle idle = {.spin = settings->spin};
    worker->stack.serving_deadline = &context->watch.serving_deadline;
    worker->stack.watch = &context->watch;
    rte_rcu_qsbr_thread_register(context->readers, worker->number);
    rte_rcu_qsbr_thread_online(context->readers, worker->number);
    for (uint64_t start = clock_nanoseconds();
         !atomic_load_explicit(&context->stopping, memory_order_relaxed);) {
        if (!worker_may_serve(worker, start / 1000000)) {
            worker_keep_watch(worker);
            start = clock_nanoseconds();
            continue;
        }
        bool has_timers_due;
        uint64_t received = counter_read(&worker->counters.totals[COUNTER_PACKETS_RECEIVED]);
        unsigned work = worker_turn(worker, start / 1000000, &has_timers_due);
        rte_rcu_qsbr_quiescent(context->readers, worker->number);
        /* Due timers put off the sleep without shortening it: they are no sign of packets. */
        if (work || !has_timers_due)
            idle_after_turn(&idle, work);
        uint64_t end = clock_nanoseconds();
        if (work || has_timers_due)
            count_load(&worker->counters, end - start, received);
        start = end;
    }
    worker->proxy.policy = atomic_load(&context->policy);
    worker_send_last(worker);
    end_records(worker);
    rte_rcu_qsbr_thread_offline(context->readers, worker->number);
    return 0;
}

static struct worker *worker_of(struct streams *streams)
{
    return CONTAINER_OF(streams, struct worker, transport.streams);
}

/* The larger buffers are too few for a whole burst. */
static void arrive(struct streams *streams, struct rte_mbuf *packet)
{
    bool is_large = buffer_class_for(packet->data_len) != BUFFER_SMALL;
    delivery_add(worker_of(streams), packet);
    if (is_large)
        delivery_flush(worker_of(streams));
}

static void undelivered(struct streams *streams, struct receipt receipt, bool had_connected)
{
    proxy_undelivered(&worker_of(streams)->proxy, receipt, had_connected);
}

static bool start_streams(struct worker *worker)
{
    struct streams *streams = &worker->transport.streams;
    streams->stack = &worker->stack;
    streams->flows = &worker->flows;
    streams->engine = &worker->engine;
    streams->sealing = &worker->transport.sealing;
    streams->arrive = arrive;
    streams->undelivered = undelivered;
    return streams_init(streams, worker->context->scanner);
}

void worker_wire(struct worker *worker, const struct settings *settings,
                 const struct policy *policy, uint64_t now)
{
    struct proxy *proxy = &worker->proxy;
    worker->transport.stack = &worker->stack;
    worker->transport.flows = proxy->flows = &worker->flows;
    worker->transport.engine = &worker->engine;
    worker->journal.now = &proxy->now;
    worker->counters.journal = &worker->journal;
    proxy->settings = settings;
    proxy->counters = &worker->counters;
    proxy->transport = &worker->transport;
    proxy->channel = &worker->channel;
    proxy->policy = policy;
    proxy->now = now;
}

bool worker_init(struct worker *worker, struct worker_context *context, unsigned number,
                 struct failure *failure)
{
    const struct settings *settings = context->network->settings;
    struct proxy *proxy = &worker->proxy;
    worker_wire(worker, settings, context->policy, clock_milliseconds());
    worker->context = context;
    worker->number = proxy->worker = number;
    proxy->scanner = context->scanner;
    proxy->key = &worker->stack.key;
    proxy->random = &worker->stack.random;
    proxy->emergency_callers = &context->emergency_callers;
    proxy->health = &context->health;
    proxy->drain = &context->drain;

    if (!esp_engine_init(&worker->engine, settings->crypto))
        return fail(failure, "dataplane.crypto: that library is not built in, or did not start");
    bool has_memory =
        channel_init(&worker->channel) &&
        stack_init(&worker->stack, context->network, number, &worker->counters, proxy->now) &&
        backlog_init(&worker->backlog, context->network->port_count + settings->workers,
                     backlog_buffers(settings->buffers)) &&
        flows_init(&worker->flows, context->flow_arrays, number, proxy->key) &&
        start_streams(worker) && proxy_init(proxy, context->token_key) &&
        roles_init(&worker->roles, proxy, &worker->engine, &context->border);
    worker->transport.has_several_roles = proxy->role_count > 1;
    return has_memory ||
           fail(failure, "no memory for the tables of worker %u: lower the limits", number);
}

void worker_destroy(struct worker *worker)
{
    roles_destroy(&worker->roles);
    proxy_destroy(&worker->proxy);
    streams_destroy(&worker->transport.streams);
    flows_destroy(&worker->flows);
    backlog_destroy(&worker->backlog);
    stack_destroy(&worker->stack);
    channel_destroy(&worker->channel);
    esp_engine_destroy(&worker->engine);
}
