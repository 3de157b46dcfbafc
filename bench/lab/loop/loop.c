#include "lab/loop/loop.h"

#include <netinet/in.h>
#include <signal.h>
#include <sys/signalfd.h>
#include <unistd.h>

#include <imsedge/base/clock.h>

#include "lab/core/core.h"
#include "lab/phones/attempt.h"

#include "lab/base/retransmitter.h"
#include "lab/core/gateway.h"
#include "lab/core/policy_server.h"
#include "lab/phones/phone.h"
#include "lab/phones/sweep.h"
#include "net/tcp/packet.h"
#include "net/udp.h"

enum { SIGNAL_INTERVAL = 5 }; /* milliseconds */

static void add_interface(struct settings *settings, const struct device_name *device,
                          const struct ip_prefix *address)
{
    struct interface_settings *interface = &settings->interfaces[settings->interface_count++];
    *interface = (struct interface_settings){
        .device = *device, .mtu = 1500, .sip_port = SIP_DEFAULT_PORT, .memif_client = true};
    interface->addresses[ip_family(&address->address)] = *address;
}

static bool make_settings(struct lab *lab, bool with_phones, struct failure *failure)
{
    const struct lab_options *options = lab->options;
    struct settings *settings = &lab->settings;
    if (!options->core_device.target[0] || (with_phones && !options->access_device.target[0]))
        return fail(failure, "%s needs --core%s", options->verb,
                    with_phones ? " and --access" : "");
    settings->workers = 1;
    settings->buffers = 4096 + options->queue;
    settings->limits.neighbours = 1024;
    add_interface(settings, &options->core_device, &options->core_address);
    if (!with_phones)
        return true;
    add_interface(settings, &options->access_device, &options->access_address);
    settings->interfaces[LAB_ACCESS].hosted = options->phone_prefix;
    return (interface_reaches(&settings->interfaces[LAB_ACCESS], &options->pcscf) &&
            ip_family(&options->phone_prefix.address) == ip_family(&options->pcscf)) ||
           fail(failure, "--pcscf must be on the subnet of --access-address, and of the family of "
                         "--phone-prefix");
}

/* Before DPDK starts any thread, so that none of them takes the signal. */
static int watch_signals(void)
{
    sigset_t watched;
    sigemptyset(&watched);
    sigaddset(&watched, SIGINT);
    sigaddset(&watched, SIGTERM);
    sigaddset(&watched, SIGUSR1);
    sigaddset(&watched, SIGUSR2);
    sigprocmask(SIG_BLOCK, &watched, NULL);
    return signalfd(-1, &watched, SFD_NONBLOCK | SFD_CLOEXEC);
}

/* A memif comes up a moment after it is started, and a NIC within 9 s. */
static bool wait_for_links(const struct lab *lab, struct failure *failure)
{
    uint64_t start = clock_milliseconds();
    for (unsigned interface = 0; interface < lab->settings.interface_count; interface++) {
        bool is_nic = lab->settings.interfaces[interface].device.kind == DEVICE_PCI;
        uint64_t deadline = start + (is_nic ? 15000 : 5000);
        while (network_link(&lab->network, interface).state != LINK_UP) {
            if (clock_milliseconds() > deadline)
                return fail(failure, "the link of %s is down",
                            lab->settings.interfaces[interface].device.target);
            usleep(1000);
        }
    }
    return true;
}

static void read_clock(struct lab *lab)
{
    lab->nanoseconds = clock_nanoseconds();
    lab->stack.now = lab->tcp.now = lab->nanoseconds / 1000000;
}

static void resend(struct lab *lab, struct outgoing *outgoing, const struct phone *phone,
                   const struct endpoint *to)
{
    if (phone)
        phone_send(lab->phones, phone, outgoing, phone->set_in_use);
    else
        lab_send(lab, outgoing, ACTOR_CORE, &lab->core->self, to, NULL);
}

static bool make_subscribers(struct lab *lab, struct failure *failure)
{
    const struct lab_options *options = lab->options;
    if (options->subscriber_file)
        return subscribers_load(&lab->subscribers, options->subscriber_file, failure);
    return subscribers_generate(&lab->subscribers, options->phones + options->strangers, failure);
}

static bool open_network(struct lab *lab, struct failure *failure)
{
    enum { ROOMY_RING = 4096 };
    if (!network_prepare(&lab->network, &lab->settings, failure))
        return false;
    /* In an open loop frames go on coming while the lab is held up, and a wire would take them. */
    uint32_t ring = lab->options->ring;
    if (!ring && lab->options->rate)
        ring = ROOMY_RING;
    for (unsigned port = 0; ring && port < lab->network.port_count; port++)
        lab->network.ports[port].memif_ring_order = (uint8_t)rte_log2_u32(ring);
    return network_open(&lab->network, failure) && wait_for_links(lab, failure);
}

/* False for no memory. */
static bool start_stack(struct lab *lab)
{
    return stack_init(&lab->stack, &lab->network, 0, &lab->counters, clock_milliseconds()) &&
           wire_init(&lab->wire, &lab->stack, lab->options) &&
           iv_record_init(&lab->ivs, &suites[lab->options->suite]) &&
           esp_engine_init(&lab->engine, CRYPTO_AUTO) &&
           sip_scanner_init(&lab->scanner, PARSER_AUTO) && connections_init(lab);
}

static bool start_phones(struct lab *lab, struct failure *failure)
{
    lab->phones = phones_create(lab, failure);
    if (!lab->phones)
        return false;
    lab->attempts = attempts_create(lab);
    lab->sweep = sweep_create(lab);
    bool may_lose_messages = lab->options->rate || lab->options->loss > 0;
    bool keeps_responses = may_lose_messages || lab->options->mix.weights[SCENARIO_VOLTE];
    if (keeps_responses)
        lab->retransmitter = retransmitter_create(lab, resend);
    if (!lab->attempts || !lab->sweep || (keeps_responses && !lab->retransmitter))
        return fail(failure, "out of memory");
    return true;
}

static bool start_servers(struct lab *lab, struct failure *failure)
{
    const struct lab_options *options = lab->options;
    bool has_policy_server = ip_is_set(&options->pcrf) || ip_is_set(&options->pcf);
    if (has_policy_server && !(lab->policy_server = policy_server_create(lab, failure)))
        return false;
    return !ip_is_set(&options->gateway) || (lab->gateway = lab_gateway_create(lab, failure));
}

bool lab_open(struct lab *lab, const struct lab_options *options, bool with_phones,
              struct failure *failure)
{
    lab->options = options;
    lab->signals = watch_signals();
    if (!make_settings(lab, with_phones, failure) || !make_subscribers(lab, failure) ||
        !open_network(lab, failure))
        return false;
    if (!start_stack(lab) || !milenage_init(&lab->milenage) || !(lab->core = core_create(lab)))
        return fail(failure, "out of memory");
    for (unsigned interface = 0; interface < lab->settings.interface_count; interface++)
        neighbour_announce(&lab->stack, interface);
    if (with_phones && !start_phones(lab, failure))
        return false;
    if (!start_servers(lab, failure))
        return false;
    lab->idle.spin = options->spin;
    read_clock(lab);
    lab->turn_began = lab->nanoseconds;
    return true;
}

void lab_close(struct lab *lab)
{
    lab_gateway_destroy(lab->gateway);
    policy_server_destroy(lab->policy_server);
    tcp_destroy(&lab->tcp);
    retransmitter_destroy(lab->retransmitter);
    sweep_destroy(lab->sweep);
    attempts_destroy(lab->attempts);
    phones_destroy(lab->phones);
    core_destroy(lab->core);
    milenage_destroy(&lab->milenage);
    esp_engine_destroy(&lab->engine);
    iv_record_destroy(&lab->ivs);
    stack_destroy(&lab->stack);
    network_close(&lab->network);
    wire_destroy(&lab->wire);
    subscribers_destroy(&lab->subscribers);
    close(lab->signals);
}

uint32_t lab_busy(const struct lab *lab)
{
    return pool_used(&lab->phones->activities) + pool_used(&lab->attempts->pool);
}

void lab_deliver(struct lab *lab, struct text text, const struct tcp_key *ends,
                 struct tcp_connection *connection)
{
    const struct esp_set *set = ends->carrier ? phones_set_of(lab->phones, ends->carrier) : NULL;
    if (!set && ends->interface == LAB_ACCESS && phones_is_stranger(lab->phones, &ends->local))
        return;
    struct sip_message message;
    enum cause cause = sip_parse(&lab->scanner, text, &message);
    lab->answering = message.is_request ? connection : NULL;
    if (cause)
        lab_fault(lab, cause_describe(cause)->name, &message);
    else if (ends->interface == LAB_CORE)
        core_receive(lab->core, &message, &ends->remote);
    else
        phones_receive(lab->phones, set ? phones_owner_of(lab->phones, set) : NULL, &ends->local,
                       &message);
    lab->answering = NULL;
}

/* A UDP payload, or a TCP segment. */
static void take(struct lab *lab, struct rte_mbuf *packet)
{
    const struct datagram *datagram = datagram_of(packet);
    if (datagram->protocol == IPPROTO_TCP)
        tcp_take_packet(&lab->tcp, &lab->stack, packet);
    else
        lab_deliver(lab, packet_text(packet),
                    &(struct tcp_key){.remote = {datagram->source, datagram->source_port},
                                      .local = {datagram->destination, datagram->destination_port},
                                      .carrier = datagram->sa_set,
                                      .interface = datagram->interface},
                    NULL);
    rte_pktmbuf_free(packet);
}

static void sort(struct lab *lab, struct rte_mbuf *packet)
{
    const struct datagram *datagram = datagram_of(packet);
    if (datagram->protocol == IPPROTO_UDP && datagram->is_refusal) {
        stack_drop(&lab->stack, packet, CAUSE_PROTOCOL_UNSUPPORTED);
        return;
    }
    if (datagram->protocol == IPPROTO_UDP || datagram->protocol == IPPROTO_TCP) {
        if (datagram->protocol == IPPROTO_TCP || udp_input(&lab->stack, packet))
            take(lab, packet);
        return;
    }
    uint32_t spi = read_32(packet_data(packet));
    struct esp_set *set =
        datagram->protocol == IPPROTO_ESP && lab->phones ? phones_set_of(lab->phones, spi) : NULL;
    if (set)
        esp_queue_add(&lab->opening, packet, set, spi_role(spi));
    else
        stack_drop(&lab->stack, packet, CAUSE_ESP_UNKNOWN_SPI);
}

static unsigned receive(struct lab *lab, unsigned port)
{
    struct burst burst;
    unsigned received = wire_receive(&lab->wire, port, &burst);
    for (unsigned i = 0; i < burst.count; i++) {
        struct rte_mbuf *packet = stack_complete(&lab->stack, burst.packets[i]);
        if (packet)
            sort(lab, packet);
    }
    struct esp_queue *queue = &lab->opening;
    esp_queue_open(queue, &lab->engine, &lab->stack);
    for (unsigned i = 0; i < queue->count; i++) {
        iv_record_add(&lab->ivs, &queue->jobs[i]);
        take(lab, queue->packets[i]);
    }
    queue->count = 0;
    return received;
}

static void flush(struct lab *lab)
{
    tcp_flush(&lab->tcp);
    esp_queue_flush(&lab->sealing, &lab->engine, &lab->stack);
    stack_flush(&lab->stack);
    wire_flush(&lab->wire);
}

/* What has come goes before what is new, so that the proxy's frames are not lost at our end. */
static unsigned receive_all(struct lab *lab)
{
    enum { MOST_BURSTS = 8 };
    unsigned total = 0, most = BURST;
    for (unsigned bursts = 0; most == BURST && bursts < MOST_BURSTS; bursts++) {
        most = 0;
        for (unsigned port = 0; port < lab->network.port_count; port++) {
            unsigned received = receive(lab, port);
            most = RTE_MAX(most, received);
            total += received;
        }
        wire_flush(&lab->wire);
    }
    return total;
}

/* What the caller does between two turns counts towards the second. */
static void rest(struct lab *lab, unsigned work)
{
    work += lab->wire.sent != lab->sent_before_turn;
    idle_after_turn(&lab->idle, work);
    read_clock(lab);
    lab->busy += work ? lab->nanoseconds - lab->turn_began : 0;
    lab->turn_began = lab->nanoseconds;
    lab->sent_before_turn = lab->wire.sent;
}

static void take_signal(struct lab *lab)
{
    struct signalfd_siginfo signal;
    if (read(lab->signals, &signal, sizeof signal) <= 0)
        return;
    if (signal.ssi_signo == SIGUSR1)
        lab->may_step = true;
    else if (signal.ssi_signo == SIGUSR2)
        lab->may_reconnect = true;
    else
        lab->interrupted = true;
}

bool lab_turn(struct lab *lab)
{
    read_clock(lab);
    unsigned work = receive_all(lab);
    if (lab->phones) {
        work += phones_expire(lab->phones) + attempts_expire(lab->attempts) +
                retransmitter_expire(lab->retransmitter);
        sweep_turn(lab->sweep);
    }
    if (lab->policy_server)
        policy_server_turn(lab->policy_server);
    if (lab->gateway)
        work += lab_gateway_turn(lab->gateway);
    work += tcp_expire(&lab->tcp);
    flush(lab);
    rest(lab, work);

    if (lab->stack.now >= lab->next_signal_check) {
        lab->next_signal_check = lab->stack.now + SIGNAL_INTERVAL;
        take_signal(lab);
    }
    return !lab->interrupted;
}
