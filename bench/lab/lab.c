#include "lab.h"

#include <netinet/in.h>
#include <signal.h>
#include <sys/signalfd.h>
#include <unistd.h>

#include <imsedge/base/clock.h>

#include "attempt.h"
#include "core.h"
#include "net/ip.h"
#include "net/tcp/packet.h"
#include "net/udp.h"
#include "pcrf.h"
#include "phone.h"
#include "repeater.h"
#include "sweep.h"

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

/* A memif comes up a moment after it is started. */
static bool wait_for_links(const struct lab *lab, struct failure *failure)
{
    uint64_t deadline = clock_milliseconds() + 5000;
    for (unsigned interface = 0; interface < lab->settings.interface_count; interface++) {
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

bool lab_open(struct lab *lab, const struct lab_options *options, bool with_phones,
              struct failure *failure)
{
    lab->options = options;
    lab->signals = watch_signals();
    if (!make_settings(lab, with_phones, failure) ||
        !(options->subscriber_file
              ? subscribers_load(&lab->subscribers, options->subscriber_file, failure)
              : subscribers_generate(&lab->subscribers, options->phones + options->strangers,
                                     failure)) ||
        !network_prepare(&lab->network, &lab->settings, failure) ||
        !network_open(&lab->network, failure) || !wait_for_links(lab, failure))
        return false;
    if (!stack_init(&lab->stack, &lab->network, 0, &lab->counters, clock_milliseconds()) ||
        !wire_init(&lab->wire, &lab->stack, options) ||
        !iv_record_init(&lab->ivs, &suites[options->suite]) ||
        !esp_engine_init(&lab->engine, CRYPTO_AUTO) ||
        !sip_scanner_init(&lab->scanner, PARSER_AUTO) || !milenage_init(&lab->milenage) ||
        !connections_init(lab) || !(lab->core = core_create(lab)))
        return fail(failure, "out of memory");
    for (unsigned interface = 0; interface < lab->settings.interface_count; interface++)
        neighbour_announce(&lab->stack, interface);
    if (with_phones && !(lab->phones = phones_create(lab, failure)))
        return false;
    if (with_phones &&
        (!(lab->attempts = attempts_create(lab)) || !(lab->sweep = sweep_create(lab)) ||
         ((options->rate || options->loss > 0) && !(lab->repeater = repeater_create(lab)))))
        return fail(failure, "out of memory");
    if (ip_is_set(&options->pcrf) && !(lab->pcrf = pcrf_create(lab, failure)))
        return false;
    lab->idle.spin = options->spin;
    read_clock(lab);
    lab->turn_began = lab->nanoseconds;
    return true;
}

void lab_close(struct lab *lab)
{
    pcrf_destroy(lab->pcrf);
    tcp_destroy(&lab->tcp);
    repeater_destroy(lab->repeater);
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

void lab_fault(struct lab *lab, const char *what, const struct sip_message *message)
{
    if (!lab->faults++)
        remark_write(lab->first_fault, what, message);
}

uint32_t lab_busy(const struct lab *lab)
{
    return pool_used(&lab->phones->activities) + pool_used(&lab->attempts->pool);
}

void lab_count_ending(struct lab *lab, enum scenario scenario, const struct phone *phone,
                      struct ending ending)
{
    if (scenario == SCENARIO_SWEEP)
        sweep_note(lab->sweep, phone, ending);
    else
        tally_add(&lab->tallies[scenario], ending);
    if (ending.outcome == OUTCOME_WRONG || (ending.problem && !lab->tolerates_failures))
        lab_fault(lab, ending.problem, ending.message);
}

void lab_count_latency(struct lab *lab, enum scenario scenario, uint64_t planned)
{
    if (scenario != SCENARIO_SWEEP)
        latency_add(&lab->tallies[scenario].latency, lab->nanoseconds - planned);
}

struct tally lab_total(const struct lab *lab)
{
    struct tally sum = {0};
    for (enum scenario scenario = 0; scenario < SCENARIO_COUNT; scenario++)
        tally_merge(&sum, &lab->tallies[scenario]);
    return sum;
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

bool lab_turn(struct lab *lab)
{
    read_clock(lab);
    unsigned work = receive_all(lab);
    if (lab->phones) {
        work += phones_expire(lab->phones) + attempts_expire(lab->attempts) +
                repeater_expire(lab->repeater);
        sweep_turn(lab->sweep);
    }
    if (lab->pcrf)
        pcrf_turn(lab->pcrf);
    work += tcp_expire(&lab->tcp);
    flush(lab);
    rest(lab, work);

    if (lab->stack.now >= lab->next_signal_check) {
        struct signalfd_siginfo signal;
        lab->next_signal_check = lab->stack.now + 5;
        if (read(lab->signals, &signal, sizeof signal) > 0)
            *(signal.ssi_signo == SIGUSR1   ? &lab->may_step
              : signal.ssi_signo == SIGUSR2 ? &lab->may_reconnect
                                            : &lab->interrupted) = true;
    }
    return !lab->interrupted;
}

struct draft lab_draft(struct lab *lab, size_t size)
{
    struct rte_mbuf *packet = stack_allocate(&lab->stack, size);
    if (!packet)
        return (struct draft){0};
    return (struct draft){.packet = packet,
                          .out = {.data = (char *)packet_data(packet), .capacity = size}};
}

static struct tcp_key key_of(enum actor sender, const struct endpoint *from,
                             const struct endpoint *to, const struct esp_set *set)
{
    struct tcp_key key = {
        .remote = *to, .local = *from, .interface = sender == ACTOR_CORE ? LAB_CORE : LAB_ACCESS};
    if (set) {
        key.local.port = set->agreement.local.port[PORT_CLIENT];
        key.remote.port = esp_remote_port(set, PORT_CLIENT);
        key.carrier = set->agreement.local.spi[PORT_SERVER];
    }
    return key;
}

void lab_send(struct lab *lab, struct draft *draft, enum actor sender, const struct endpoint *from,
              const struct endpoint *to, struct esp_set *set)
{
    struct rte_mbuf *packet = draft->packet;
    if (!packet || draft->out.overflowed) {
        lab_fault(lab, "a message could not be written", NULL);
        rte_pktmbuf_free(packet);
        return;
    }
    if (lab->draws_ladder)
        ladder_arrow(sender, ACTOR_PCSCF, builder_text(&draft->out), set != NULL);
    bool is_answer =
        lab->answering && text_starts_with(builder_text(&draft->out), TEXT("SIP/2.0 "));
    if (is_answer || draft->over_tcp) {
        struct tcp_key key = is_answer ? lab->answering->key : key_of(sender, from, to, set);
        connections_send(lab, &key, builder_text(&draft->out));
        rte_pktmbuf_free(packet);
        return;
    }
    packet_set(packet, packet_data(packet), draft->out.length);
    ip_address_packet(&lab->stack, packet, sender == ACTOR_CORE ? LAB_CORE : LAB_ACCESS,
                      &to->address);
    datagram_of(packet)->source = from->address;
    if (set) {
        esp_queue_send_udp(&lab->sealing, &lab->engine, &lab->stack, packet, set);
        return;
    }
    udp_push(packet, from->port, to->port);
    ip_output(&lab->stack, packet);
}

void put_template(struct builder *out, struct text template, const template_values values)
{
    while (template.length) {
        put_text(out, text_split(&template, '$'));
        if (template.length) {
            put_text(out, values[template.data[0] - 'a']);
            template = text_skip(template, 1);
        }
    }
}
