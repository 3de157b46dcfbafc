#include "edge.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "unit.h"

/* Just before the low half of the clock wraps, which a node meets after 49 days. */
#define START ((UINT64_C(1) << 32) - 1024)

/* The timers are the defaults. */
static const char base_config[] =
    "node: {network: ims.example.org}\n"
    "interfaces:\n"
    "  access: {device: 'tap:a', addresses: [198.18.1.1/24], authentication: [ims-aka, giba]}\n"
    "  core: {device: 'tap:c', addresses: [198.18.2.1/24]}\n"
    "sip: {health_checks: {enabled: false}}\n";
static const char usual_limits[] =
    "phones: 5000, pending_registrations: 20000, transactions: 100000, dialogs: 1000";
static const char pcscf_config[] = "pcscf:\n"
                                   "  access: access\n"
                                   "  core: core\n"
                                   "  next_hops: ['sip:198.18.2.2']\n";
static const char ibcf_config[] = "ibcf:\n"
                                  "  inside: core\n"
                                  "  outside: access\n"
                                  "  next_hops: ['sip:198.18.2.2']\n"
                                  "  inside_prefixes: [10.9.0.0/16, 'fd00:9::/32']\n"
                                  "  keys: {rotation: 1m, lifetime: 10m}\n"
                                  "  peers:\n"
                                  "  - name: neighbour\n"
                                  "    sources: [198.18.1.20]\n"
                                  "    domains: ['*']\n"
                                  "    next_hops: ['sip:198.18.1.20']\n";

bool transport_open(struct transport *transport, size_t size, struct outgoing *outgoing)
{
    char *data = transport->failures_to_come ? NULL : malloc(size);
    transport->failures_to_come -= !data;
    *outgoing = (struct outgoing){{.data = data, .capacity = size}, .packet = data};
    return data != NULL;
}

void transport_abandon(struct outgoing *outgoing)
{
    free(outgoing->packet);
}

bool transport_reaches(const struct transport *transport, const struct flow *flow)
{
    (void)transport, (void)flow;
    return true;
}

bool transport_was_refused(const struct transport *transport, const struct hop *hop)
{
    (void)transport, (void)hop;
    return true; /* these peers have UDP alone */
}

void transport_vacate(struct transport *transport, uint32_t sa_set)
{
    (void)transport, (void)sa_set;
}

void transport_adopt_flow(struct transport *transport, const struct flow *flow)
{
    (void)transport, (void)flow;
}

void transport_observe(struct transport *transport, struct departure_observer observer)
{
    (void)transport, (void)observer;
}

bool transport_send(struct transport *transport, struct outgoing *outgoing, const struct hop *hop)
{
    struct sent *sent = &transport->list[transport->count++ % LENGTH_OF(transport->list)];
    CU_ASSERT_FALSE(outgoing->builder.overflowed);
    free(sent->text);
    *sent = (struct sent){transport->now, hop->is_flow || hop->interface == 0, outgoing->packet,
                          outgoing->builder.length, hop->endpoint};
    return true;
}

static void find_nothing(void *resolver, struct dns_entry *listing)
{
    (void)resolver;
    listing->outcome = LOOKUP_NOTHING; /* so that it is no news for the log */
    dns_cache_take(listing, LOOKUP_NOTHING, NULL, 0);
}

bool edge_load_config(struct config *config, bool is_border, const char *limits, const char *lines)
{
    char path[32];
    int file = memfd_create("edge.yaml", 0);
    struct failure failure;
    snprintf(path, sizeof path, "/proc/self/fd/%d", file);
    dprintf(file, "%slimits: {%s}\n%s%s", base_config, limits,
            is_border ? ibcf_config : pcscf_config, lines);
    bool is_loaded = config_load(config, NULL, path, &failure);
    if (!is_loaded)
        puts(failure.message);
    close(file);
    return is_loaded;
}

struct edge *edge_start_limited(bool is_border, const char *limits, const char *lines)
{
    static const uint8_t token_key[TOKEN_KEY_SIZE];
    struct edge *edge = region_reserve(sizeof *edge);
    if (!edge || !edge_load_config(&edge->config, is_border, limits, lines))
        abort();
    edge->keyring = (struct keyring){.settings = &edge->config.keys,
                                     .command_queue = &edge->control.command_queue};
    struct proxy *proxy = &edge->proxy;
    proxy->settings = &edge->config.settings;
    proxy->policy = &edge->config.policy;
    proxy->counters = &edge->control.counters;
    proxy->channel = &edge->channel;
    edge->control.dns_cache.look_up = find_nothing;
    proxy->now = START;
    proxy->scanner = unit_scanner();
    proxy->key = &edge->key;
    proxy->random = &edge->random;
    proxy->transport = &edge->transport;
    proxy->flows = &edge->flows;
    if (!random_init(&edge->random) || !esp_engine_init(&edge->engine, CRYPTO_AUTO) ||
        !flow_arrays_init(&edge->arrays, &proxy->settings->limits) ||
        !flows_init(&edge->flows, &edge->arrays, 0, &edge->key) || !channel_init(&edge->channel) ||
        !proxy_init(proxy, token_key) ||
        !roles_init(&edge->roles, proxy, &edge->engine, &edge->border) ||
        !control_init(&edge->control, &edge->config, (struct channel *[]){&edge->channel},
                      token_key, START))
        abort();
    random_fill(&edge->random, &edge->key, sizeof edge->key);
    if (is_border) {
        edge->keyring.secrets.count = 1;
        edge_wait(edge, 1);
    }
    return edge;
}

struct edge *edge_start(void)
{
    return edge_start_with("  reg_event: false\n");
}

struct edge *edge_start_with(const char *lines)
{
    return edge_start_limited(false, usual_limits, lines);
}

struct edge *edge_start_border(const char *peer)
{
    return edge_start_limited(true, usual_limits, peer);
}

void edge_stop(struct edge *edge)
{
    for (size_t i = 0; i < LENGTH_OF(edge->transport.list); i++)
        free(edge->transport.list[i].text);
    control_destroy(&edge->control);
    roles_destroy(&edge->roles);
    proxy_destroy(&edge->proxy);
    channel_destroy(&edge->channel);
    flows_destroy(&edge->flows);
    flow_arrays_destroy(&edge->arrays);
    esp_engine_destroy(&edge->engine);
    random_destroy(&edge->random);
    config_release(&edge->config);
    region_release(edge, sizeof *edge);
}

static void let_planes_talk(struct edge *edge)
{
    struct worker_event event;
    struct command command;
    for (bool busy = !edge->control_is_stalled; busy;) {
        busy = false;
        control_tick(&edge->control, edge->proxy.now);
        keyring_tick(&edge->keyring, edge->proxy.now);
        roles_turn(&edge->roles);
        for (struct call_record record; channel_receive_record(&edge->channel, &record);) {
            if (record.news != CALL_HAS_ENDED)
                continue;
            edge->call_records++;
            if (edge->take_record)
                edge->take_record(&record);
            memcpy(&edge->latest_record, &record, record_size(&record));
        }
        while (outbox_has_room(&edge->control.command_queue.outboxes[0]) &&
               channel_receive_event(&edge->channel, &event)) {
            control_handle(&edge->control, &event);
            busy = true;
        }
        control_flush(&edge->control);
        for (; channel_receive_command(&edge->channel, &command); busy = true) {
            roles_apply(&edge->roles, &command);
            channel_command_applied(&edge->channel);
        }
    }
}

void edge_receive(struct edge *edge, enum sender sender, struct text message)
{
    struct arrival arrival = {.text = padded(message),
                              .origin = {.source.port = 5060, .interface = (uint8_t)sender}};
    struct origin *origin = &arrival.origin;
    ip_parse(sender ? TEXT("198.18.2.2") : TEXT("198.18.1.20"), &origin->source.address);
    if (sender == FROM_PHONE) {
        origin->source.address.bytes[14] += (uint8_t)(edge->phone_number >> 8);
        origin->source.address.bytes[15] += (uint8_t)edge->phone_number;
    }
    origin->side =
        (uint8_t)policy_side(edge->proxy.policy, origin->interface, &origin->source.address);
    origin->realm = origin->side == SIDE_PEER
                        ? peer_on(edge->proxy.policy, origin->interface, &origin->source.address)
                        : 0;
    const struct flow *flow = flow_associated_with(&edge->flows, origin);
    if (flow)
        origin_set_flow(origin, flow);
    proxy_receive(&edge->proxy, &arrival, 1);
    let_planes_talk(edge);
}

void edge_wait(struct edge *edge, uint64_t milliseconds)
{
    for (uint64_t end = edge->transport.now + milliseconds; edge->transport.now < end;) {
        edge->transport.now += milliseconds > 1000000 ? 1000 : 4;
        edge->proxy.now = START + edge->transport.now;
        while (proxy_expire(&edge->proxy))
            continue;
        let_planes_talk(edge);
    }
}

/* The one that was sent `age` before the latest, if it is of this kind. */
static const struct sent *sent_before(const struct edge *edge, size_t age, bool to_phone,
                                      const char *start)
{
    const struct transport *transport = &edge->transport;
    const struct sent *sent =
        &transport->list[(transport->count - 1 - age) % LENGTH_OF(transport->list)];
    return sent->to_phone == to_phone &&
                   text_starts_with((struct text){sent->text, sent->length}, text_of(start))
               ? sent
               : NULL;
}

const struct sip_message *edge_latest(const struct edge *edge, bool to_phone, const char *start)
{
    static struct sip_message message;
    const struct sent *sent = NULL;
    for (size_t age = 0; !sent && age < LENGTH_OF(edge->transport.list); age++)
        sent = sent_before(edge, age, to_phone, start);
    CU_ASSERT_FATAL(sent &&
                    sip_parse(unit_scanner(), padded((struct text){sent->text, sent->length}),
                              &message) == CAUSE_NONE);
    return &message;
}

struct text edge_times(const struct edge *edge, bool to_phone, const char *start)
{
    static char buffer[1024];
    struct builder out = BUILDER_OVER(buffer);
    for (size_t age = LENGTH_OF(edge->transport.list); age--;) {
        const struct sent *sent = sent_before(edge, age, to_phone, start);
        if (!sent)
            continue;
        put_string(&out, out.length ? " " : "");
        put_number(&out, sent->time / 100 * 100); /* without the wheel's rounding */
    }
    return builder_text(&out);
}

struct text response_to(const struct sip_message *request, unsigned status, const char *headers)
{
    char buffer[16384];
    struct builder out = BUILDER_OVER(buffer);
    sip_put_status_line(&out, status, TEXT("OK"));
    sip_put_echo(&out, request, (struct sip_stamp){0}, status == 100 ? TEXT("") : TEXT("far"));
    sip_put_headers(&out, request, HEADERS(RECORD_ROUTE));
    put_string(&out, headers);
    PUT(&out, SIP_NO_BODY);
    return padded(builder_text(&out));
}
