#include "testbed.h"

#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include <imsedge/base/clock.h>

#include "store/writer.h"

/* Just before the low half of the clock wraps. */
#define START ((UINT64_C(1) << 32) - 1024)

static const char base[] =
    "node: {network: ims.example.org}\n"
    "limits: {phones: 64, pending_registrations: 64, emergency_callers: 8, transactions: 4096,\n"
    "  dialogs: 512, message_memory: 32, connections: 64, stream_memory: 1, neighbours: 16}\n"
    "interfaces:\n"
    "  access: {device: 'memif:/none', addresses: [198.18.1.1/24, '2001:db8:1::1/64'],\n"
    "    authentication: [ims-aka, digest, giba]}\n"
    "  core: {device: 'memif:/none', addresses: [198.18.2.1/24]}\n"
    "  border: {device: 'memif:/none', addresses: [198.18.3.1/24]}\n"
    "  inside: {device: 'memif:/none', addresses: [198.18.4.1/24]}\n"
    "ibcf:\n"
    "  inside: inside\n"
    "  outside: border\n"
    "  next_hops: ['sip:198.18.4.2']\n"
    "  inside_prefixes: [10.9.0.0/16, 'fd00:9::/32']\n"
    "  peers:\n"
    "  - {name: carrier, sources: [198.18.3.2], domains: ['*'], next_hops: ['sip:198.18.3.2'],\n"
    "    hide_topology: true, hide_also: [Contact, Call-ID, Warning, P-Charging-Vector, others],\n"
    "    limits: {calls: 400, longest_call: 1h}, transit: [partner],\n"
    "    screening: {profile: untrusted, codecs: {audio: [AMR-WB, PCMA]},\n"
    "      numbers: [{prefix: '+1', replace: '001'}], add_headers: {X-Trunk: '7'},\n"
    "      rewrite_headers: [{header: Reason, find: a, replace: bb}]}}\n"
    "  - {name: partner, sources: [198.18.3.3], domains: [partner.example], numbers: ['+49'],\n"
    "    next_hops: ['sip:198.18.3.3'], trusted: true, hide_topology: true}\n"
    "pcscf:\n"
    "  access: access\n"
    "  core: core\n"
    "  next_hops: ['sip:198.18.2.2']\n";

static const char policies[] =
    "  emergency: {numbers: {112: 'urn:service:sos'}, allow_unregistered: true,\n"
    "    next_hops: ['sip:198.18.2.2', 'sip:ecscf.example.org', 'sip:198.18.2.6']}\n"
    "  priority: {dial_strings: {'+1555': ets.0}, remove_ecn: true}\n"
    "  session_timer: {interval: 10m}\n"
    "  sdp: {media: {audio: {codecs: [EVS, AMR-WB, AMR, PCMA], bandwidth: 80}, video: {}}}\n";

static const char pcrf[] =
    "  qos: {rx: {peers: [pcrf], origin_host: h}, watchdog: 1h, authorize_offers: true}\n";

void testbed_load(struct config *config, unsigned variant, const char *pcscf)
{
    char path[32];
    int file = memfd_create("testbed.yaml", 0);
    struct failure failure;
    snprintf(path, sizeof path, "/proc/self/fd/%d", file);
    dprintf(file,
            "%s%s%s%ssip: {health_checks: {enabled: false}, large_requests: %s}\n"
            "dataplane: {buffers: 1024, crypto: %s}\n",
            base, variant & WITH_POLICIES ? policies : "", variant & WITH_PCRF ? pcrf : "", pcscf,
            variant & WITH_TCP_FOR_LARGE ? "tcp" : "udp",
            variant & WITH_OPENSSL ? "openssl" : "auto");
    if (!config_load(config, NULL, path, &failure))
        broken(__FILE__, __LINE__, failure.message);
    close(file);
    log_configure((struct log_settings){.level = LOG_LEVEL_ERROR});
}

const struct config *testbed_config(unsigned variant)
{
    static struct config configs[VARIANTS];
    struct config *config = &configs[variant %= VARIANTS];
    if (!config->settings.workers)
        testbed_load(config, variant, "");
    return config;
}

void testbed_forget(struct testbed *bed)
{
    static const struct {
        uint8_t interface;
        const char *address;
    } places[AGENT_COUNT] = {{0, "198.18.1.20"},    {1, "198.18.2.2"}, {0, "198.18.1.21"},
                             {0, "2001:db8:1::20"}, {3, "198.18.4.2"}, {2, "198.18.3.2"},
                             {2, "198.18.3.3"}};
    for (enum party_name name = 0; name < AGENT_COUNT; name++) {
        struct party *party = &bed->parties[name];
        for (size_t i = 0; i < RECALLED_MESSAGES; i++)
            copy_free(party->messages[i]);
        *party = (struct party){.name = name, .interface = places[name].interface};
        ip_parse(text_of(places[name].address), &party->address);
        party->node = stack_interface(&bed->worker.stack, party->interface)
                          ->addresses[ip_family(&party->address)]
                          .address;
    }
}

static void find_nothing(void *resolver, struct dns_entry *listing)
{
    (void)resolver;
    dns_cache_take(listing, LOOKUP_NOTHING, NULL, 0);
}

struct testbed *testbed_start(const struct config *config)
{
    static const uint8_t token_key[TOKEN_KEY_SIZE];
    struct testbed *bed = region_reserve(sizeof *bed);
    struct failure failure;
    REQUIRE(bed);
    bed->config = config;
    bed->now = START;
    bed->datagram = (struct builder){.data = (char *)bed->storage, .capacity = sizeof bed->storage};
    device_open(&bed->device, &config->settings);
    bed->context.network = &bed->device.network;
    bed->context.scanner = best_scanner();
    bed->context.flow_arrays = &bed->arrays;
    bed->context.token_key = token_key;
    bed->context.policy = &config->policy;
    bed->control.dns_cache.look_up = find_nothing;
    bed->keyring = (struct keyring){.settings = &config->keys,
                                    .command_queue = &bed->control.command_queue,
                                    .secrets.count = 1};
    REQUIRE(flow_arrays_init(&bed->arrays, &config->settings.limits));
    REQUIRE(worker_init(&bed->worker, &bed->context, 0, &failure));
    REQUIRE(control_init(&bed->control, config, (struct channel *[]){&bed->worker.channel},
                         token_key, START));
    resumption_start(&bed->worker.roles.pcscf, 1, START);
    testbed_forget(bed);
    testbed_wait(bed, 0);
    return bed;
}

void testbed_stop(struct testbed *bed)
{
    testbed_forget(bed);
    worker_destroy(&bed->worker);
    control_destroy(&bed->control);
    flow_arrays_destroy(&bed->arrays);
    device_close(&bed->device);
    region_release(bed, sizeof *bed);
}

static unsigned turn_control(struct testbed *bed)
{
    struct channel *channel = &bed->worker.channel;
    struct outbox *outbox = &bed->control.command_queue.outboxes[0];
    unsigned work = 0;
    control_tick(&bed->control, bed->now);
    keyring_tick(&bed->keyring, bed->now);
    for (struct call_record record; channel_receive_record(channel, &record);)
        work++;
    for (struct worker_event event;
         outbox_has_room(outbox) && channel_receive_event(channel, &event); work++)
        if (event.kind != EVENT_CAUSE)
            control_handle(&bed->control, &event);
    control_flush(&bed->control);
    struct store_writer *writer = bed->control.registry.writer;
    if (writer && writer->saved < writer->marked)
        work += store_writer_save_now(writer, &(struct failure){0}) == STORE_DONE;
    work += bed->control.registry.first_held < bed->control.registry.end_held;
    return work + (outbox->sent != channel->commands_applied);
}

/* One allocation that fails may refuse a phone, and must not leave one bound with no service. */
static void check_profiles(const struct registry *registry)
{
    for (uint32_t index = 1; index <= registry->registrations.highest; index++) {
        const struct registration *registration = pool_at(&registry->registrations, index);
        REQUIRE(!registration->id.generation || !registration->bindings || registration->profile);
    }
}

void testbed_run(struct testbed *bed)
{
    enum { ENDLESS = 10000 };
    struct device *device = &bed->device;
    bool is_busy = true;
    for (unsigned turns = 0; is_busy; turns++) {
        REQUIRE(turns < ENDLESS);
        uint64_t start = clock_nanoseconds();
        bed->is_running = true;
        unsigned work = worker_turn(&bed->worker, bed->now, &is_busy);
        is_busy |= work + turn_control(bed) > 0;
        bed->is_running = device->is_dry = false;
        bed->busy += clock_nanoseconds() - start;
        for (unsigned i = 0; i < device->sent_count; i++)
            hear_frame(bed, device->sent[i]);
        device->sent_count = 0;
        pcrf_listen(bed);
    }
    if (bed->failing_allocation)
        check_profiles(&bed->control.registry);
}

/* The parties stay known, so that only other addresses are asked for. */
void testbed_wait(struct testbed *bed, uint64_t milliseconds)
{
    bed->worker.stack.now = bed->now += milliseconds;
    for (const struct party *party = bed->parties; party < bed->parties + AGENT_COUNT; party++)
        neighbour_update(&bed->worker.stack, party->interface, &party->address,
                         &(struct neighbour_news){{{2, 0, 0, 0, 0, 2}}, NEIGHBOUR_MAY_CREATE});
    testbed_run(bed);
}

uint64_t testbed_total(const struct testbed *bed, enum counter counter)
{
    return counter_read(&bed->worker.counters.totals[counter]) +
           counter_read(&bed->control.counters.totals[counter]);
}

uint64_t testbed_caused(const struct testbed *bed, enum cause cause)
{
    return counter_read(&bed->worker.counters.causes[cause]) +
           counter_read(&bed->control.counters.causes[cause]);
}
