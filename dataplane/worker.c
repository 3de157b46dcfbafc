/*   device -> IP -> owner -> fragments -> ESP -> UDP -> proxy -> role
 *   device <- IP, fragments <- ESP <- UDP <- proxy <-----------------'   */
#include "worker.h"

#include <netinet/in.h>

#include <imsedge/clock.h>

#include "net/idle.h"
#include "net/udp.h"

/* The messages of one burst, on their way to the proxy. */
struct delivery {
    unsigned count;
    struct rte_mbuf *packets[BURST];
    struct arrival arrivals[BURST];
};

static struct origin *add_arrival(struct delivery *delivery, struct rte_mbuf *packet,
                                  enum side side)
{
    const struct datagram *datagram = datagram_of(packet);
    struct arrival *arrival = &delivery->arrivals[delivery->count];
    delivery->packets[delivery->count++] = packet;
    arrival->text = packet_text(packet);
    arrival->origin = (struct origin){.source = {datagram->source, datagram->source_port},
                                      .interface = datagram->interface,
                                      .side = (uint8_t)side};
    return &arrival->origin;
}

static void name_flow(struct origin *origin, const struct flow *flow)
{
    origin->flow = flow->id;
    origin->leg = flow->state.leg;
    origin->shard = flow->shard;
}

static enum side side_of(const struct worker *worker, const struct datagram *datagram)
{
    return policy_side(worker->proxy.policy, datagram->interface, &datagram->source);
}

static void accept_plain(struct worker *worker, struct rte_mbuf *packet, struct delivery *delivery)
{
    const struct datagram *datagram = datagram_of(packet);
    enum side side = side_of(worker, datagram);
    if (datagram->destination_port !=
        stack_interface(&worker->stack, datagram->interface)->sip_port)
        stack_drop(&worker->stack, packet, CAUSE_PORT_CLOSED);
    else if (side == SIDE_NONE)
        stack_drop(&worker->stack, packet, CAUSE_NO_ROLE);
    else if (side == SIDE_CORE)
        add_arrival(delivery, packet, side);
    else
        flow_prefetch_association(&worker->flows, &add_arrival(delivery, packet, side)->source);
}

/* For the plain messages from phones: those that have an IP association get its flow. */
static void associate(const struct worker *worker, struct delivery *delivery)
{
    for (unsigned i = 0; i < delivery->count; i++) {
        struct origin *origin = &delivery->arrivals[i].origin;
        if (origin->side != SIDE_ACCESS)
            continue;
        const struct flow *flow =
            flow_associated_with(&worker->flows, origin->interface, &origin->source);
        if (flow)
            name_flow(origin, flow);
        else
            origin->shard = shard_of(&worker->context->network->shards, &origin->source.address);
    }
}

static void accept_protected(struct worker *worker, struct rte_mbuf *packet, struct esp_set *set,
                             struct delivery *delivery)
{
    const struct flow *flow =
        flow_find(&worker->flows, CONTAINER_OF(set, struct sa_slot, set)->flow);
    if (!flow || flow->state.interface != datagram_of(packet)->interface) {
        stack_drop(&worker->stack, packet, CAUSE_ESP_UNKNOWN_SPI);
        return;
    }
    struct origin *origin = add_arrival(delivery, packet, SIDE_ACCESS);
    name_flow(origin, flow);
    origin->server_port = set->agreement.remote.port[PORT_SERVER];
    origin->sa_set = set->agreement.local.spi[PORT_SERVER];
}

static void open_protected(struct worker *worker, const struct burst *burst,
                           struct delivery *delivery)
{
    struct esp_queue *queue = &worker->opening;
    for (unsigned i = 0; i < burst->count; i++)
        sa_prefetch(&worker->flows, read_32(packet_data(burst->packets[i])));
    for (unsigned i = 0; i < burst->count; i++) {
        struct rte_mbuf *packet = burst->packets[i];
        uint32_t spi = read_32(packet_data(packet));
        struct sa_slot *slot = sa_find(&worker->flows, spi);
        if (packet->data_len < ESP_HEADER_SIZE) {
            stack_drop(&worker->stack, packet, CAUSE_ESP_MALFORMED);
        } else if (!slot || !ip_equal(&slot->set.agreement.peer, &datagram_of(packet)->source)) {
            stack_drop(&worker->stack, packet, CAUSE_ESP_UNKNOWN_SPI);
        } else {
            flow_prefetch(&worker->flows, slot->flow);
            esp_queue_add(queue, packet, &slot->set, spi_role(spi));
        }
    }
    esp_queue_open(queue, &worker->engine, &worker->stack);
    for (unsigned i = 0; i < queue->count; i++)
        accept_protected(worker, queue->packets[i], queue->jobs[i].set, delivery);
    queue->count = 0;
}

static void deliver(struct worker *worker, struct delivery *delivery)
{
    proxy_receive(&worker->proxy, delivery->arrivals, delivery->count);
    unsigned finished = 0;
    for (unsigned i = 0; i < delivery->count; i++) {
        if (delivery->arrivals[i].owner == worker->number)
            delivery->packets[finished++] = delivery->packets[i];
        else
            stack_hand_over(&worker->stack, delivery->arrivals[i].owner, delivery->packets[i],
                            STAGE_PAYLOAD);
    }
    rte_pktmbuf_free_bulk(delivery->packets, finished);
}

/* A phone's packets go to the owner of its address. The core's stay until their SIP has been read,
 * but the fragments of each datagram must meet somewhere. */
static unsigned owner_of(const struct worker *worker, const struct datagram *datagram)
{
    const struct network *network = worker->context->network;
    unsigned workers = network->settings->workers;
    if (workers == 1)
        return 0;
    if (datagram->protocol == IPPROTO_ESP || side_of(worker, datagram) == SIDE_ACCESS)
        return shard_owner(shard_of(&network->shards, &datagram->source), workers);
    return datagram->is_fragment ? datagram->fragment_id * 0x9e3779b1U / 0x10000 % workers
                                 : worker->number;
}

static void process(struct worker *worker, const struct burst *burst)
{
    struct stack *stack = &worker->stack;
    struct burst sealed;
    struct delivery delivery;
    sealed.count = delivery.count = 0;
    for (unsigned i = 0; i < burst->count; i++) {
        struct rte_mbuf *packet = burst->packets[i];
        if (datagram_of(packet)->stage == STAGE_PAYLOAD) {
            accept_plain(worker, packet, &delivery);
            continue;
        }
        unsigned owner = owner_of(worker, datagram_of(packet));
        if (owner != worker->number) {
            stack_hand_over(stack, owner, packet, STAGE_IP);
        } else if (!(packet = stack_complete(stack, packet))) {
            continue;
        } else if (datagram_of(packet)->protocol == IPPROTO_ESP) {

            sealed.packets[sealed.count++] = packet;
        } else if (datagram_of(packet)->protocol != IPPROTO_UDP) {
            stack_drop(stack, packet, CAUSE_PROTOCOL_UNSUPPORTED);
        } else if (udp_input(stack, packet)) {
            accept_plain(worker, packet, &delivery);
        }
    }
    associate(worker, &delivery);
    if (sealed.count)
        open_protected(worker, &sealed, &delivery);
    if (delivery.count)
        deliver(worker, &delivery);
}

/* Returns how much there was to do. */
static unsigned turn(struct worker *worker)
{
    const struct network *network = worker->context->network;
    struct stack *stack = &worker->stack;
    struct burst burst;
    stack->now = worker->proxy.now = clock_milliseconds();
    worker->proxy.policy = atomic_load_explicit(&worker->context->policy, memory_order_acquire);

    unsigned work = worker_apply_commands(worker);
    for (unsigned port = 0; port < network->port_count; port++) {
        work += stack_receive(stack, port, &burst);
        process(worker, &burst);
    }
    for (unsigned from = 0; from < network->settings->workers; from++) {
        work += stack_take_over(stack, from, &burst);
        process(worker, &burst);
    }
    work += proxy_expire(&worker->proxy);
    transport_flush(&worker->transport);
    stack_flush(stack);
    worker_report(worker);
    return work;
}

int worker_run(void *argument)
{
    struct worker *worker = argument;
    struct worker_context *context = worker->context;
    const struct settings *settings = context->network->settings;

    struct idle idle = {.spin = settings->spin};
    rte_rcu_qsbr_thread_register(context->readers, worker->number);
    rte_rcu_qsbr_thread_online(context->readers, worker->number);
    while (!atomic_load_explicit(&context->stopping, memory_order_relaxed)) {
        unsigned work = turn(worker);
        rte_rcu_qsbr_quiescent(context->readers, worker->number);
        idle_after_turn(&idle, work);
    }
    rte_rcu_qsbr_thread_offline(context->readers, worker->number);
    return 0;
}

bool worker_init(struct worker *worker, struct worker_context *context, unsigned number,
                 struct failure *failure)
{
    const struct settings *settings = context->network->settings;
    struct proxy *proxy = &worker->proxy;
    worker->context = context;
    worker->number = number;
    worker->transport.stack = &worker->stack;
    worker->transport.flows = proxy->flows = &worker->flows;
    worker->transport.engine = &worker->engine;
    proxy->settings = settings;
    proxy->scanner = context->scanner;
    proxy->key = &worker->stack.key;
    proxy->random = &worker->stack.random;
    proxy->counters = &worker->counters;
    proxy->transport = &worker->transport;
    proxy->worker = number;
    proxy->policy = context->policy;
    proxy->now = clock_milliseconds();

    if (!esp_engine_init(&worker->engine, settings->crypto))
        return fail(failure, "dataplane.crypto: that library is not built in, or did not start");
    return (channel_init(&worker->channel) &&
            stack_init(&worker->stack, context->network, number, &worker->counters, proxy->now) &&
            flows_init(&worker->flows, context->flow_arrays, number, proxy->key) &&
            proxy_init(proxy, context->token_key) &&
            pcscf_init(&worker->pcscf, proxy, &worker->channel)) ||
           fail(failure, "no memory for the tables of worker %u: lower the limits", number);
}

void worker_destroy(struct worker *worker)
{
    pcscf_destroy(&worker->pcscf);
    proxy_destroy(&worker->proxy);
    flows_destroy(&worker->flows);
    stack_destroy(&worker->stack);
    channel_destroy(&worker->channel);
    esp_engine_destroy(&worker->engine);
}
