/* The reports on the node as a whole, and the pieces that all reports share. */
#include "admin/reports.h"

#define AS_NAME(symbol, name, ...) name,
static const char *const counter_names[] = {COUNTER_LIST(AS_NAME)};
static const char *const gauge_names[] = {GAUGE_LIST(AS_NAME)};
#undef AS_NAME

json_t *report_text(struct text text)
{
    char buffer[3 * REGISTER_RESPONSE_SIZE_LIMIT];
    struct builder builder = BUILDER_OVER(buffer);
    put_printable(&builder, text);
    return json_stringn(buffer, builder.length);
}

json_t *report_optional(struct text text)
{
    return text.length ? report_text(text) : json_null();
}

json_t *report_address(const struct ip_address *address)
{
    return ip_is_set(address) ? json_string(ip_string(address).string) : json_null();
}

json_t *report_peer(const struct node *node, unsigned realm)
{
    const struct border_peer *peer = peer_of(&node->config->policy.ibcf, realm);
    return peer ? json_string(peer->name) : json_null();
}

json_t *report_error(const char *message)
{
    return json_pack("{so}", "error", report_text(text_of(message)));
}

/* The sum, over every thread, of the value that lies where `ours` lies in the node's own counters.
 */
json_int_t report_total(const struct node *node, const _Atomic uint64_t *ours)
{
    return (json_int_t)node_total(node, ours);
}

static json_t *describe_interface(const struct node *node, unsigned number)
{
    const struct interface_settings *interface = &node->config->settings.interfaces[number];
    struct link_status link = dataplane_link(node->dataplane, number);
    const uint8_t *mac = link.mac;
    char target[NAME_SIZE + 3 * DEVICE_TARGET_SIZE];
    struct builder printable = BUILDER_OVER(target);
    if (!interface->device.is_shared) {
        put_string(&printable, device_kind_name(interface->device.kind));
        PUT(&printable, ":");
    }
    put_printable(&printable, text_of(interface->device.target));

    json_t *addresses = json_array();
    for (enum family family = 0; family < FAMILY_COUNT; family++)
        if (interface_has(interface, family))
            json_array_append_new(
                addresses,
                json_sprintf("%s/%u", ip_string(&interface->addresses[family].address).string,
                             interface->addresses[family].length));
    return json_pack("{ss so so so sb si si sb sb sI ss? si sb}", "name", interface->name, "device",
                     json_sprintf("%.*s", TEXT_ARGUMENTS(builder_text(&printable))), "addresses",
                     addresses, "mac",
                     json_sprintf("%02x:%02x:%02x:%02x:%02x:%02x", mac[0], mac[1], mac[2], mac[3],
                                  mac[4], mac[5]),
                     "up", link.state == LINK_UP, "mtu", link.mtu, "queues", link.queues, "rss",
                     link.rss, "checksum_offload", link.checksum_offload, "missed",
                     (json_int_t)link.missed, "driver", link.driver, "resets", link.resets,
                     "on_backup", link.is_on_backup);
}

static void set_number(json_t *object, const char *name, json_int_t number)
{
    json_object_set_new(object, name, json_integer(number));
}

static void describe_store(const struct node *node, json_t *status)
{
    const struct store_writer *writer = &node->ha.recovery.writer;
    const char *state = node->ha.is_serving ? "active" : "standby";
    if (node->ha.is_silent)
        state = "silent";
    json_object_set_new(status, "state", json_string(state));
    json_object_set_new(
        status, "store",
        json_string(store_backend_names[writer->store ? node->config->store.backend : STORE_NONE]));
    if (writer->is_failing || !node->ha.is_serving)
        json_object_set_new(
            status, "store_problem",
            report_text(text_of(writer->is_failing ? writer->problem.message : node->ha.reason)));
    else if (node->health.now < writer->slow_until)
        json_object_set_new(status, "store_problem",
                            json_string("it takes longer than store.timeout"));
    if (!node->ha.is_serving)
        return;
    set_number(status, "store_records", (json_int_t)writer->records);
    set_number(status, "store_unsaved", (json_int_t)(writer->marked - writer->saved));
    set_number(status, "store_restored", node->ha.recovery.outcomes[RESTORED]);
    set_number(status, "store_lost",
               (json_int_t)node->ha.recovery.outcomes[RESTORE_DAMAGED] +
                   node->ha.recovery.outcomes[RESTORE_MISFIT]);
}

void report_findings(const struct node_health *health, json_t *report)
{
    json_t *problems = json_array(), *warnings = json_array(), *reasons = json_array();
    for (unsigned i = 0; i < health->count; i++) {
        const struct health_finding *finding = &health->findings[i];
        bool is_warning = reason_effect(finding->reason) == EFFECT_WARNING;
        json_array_append_new(is_warning ? warnings : problems, json_string(finding->text));
    }
    for (enum health_reason reason = 0; reason < REASON_COUNT; reason++)
        if (health->reasons & REASON_BIT(reason))
            json_array_append_new(reasons, json_string(reason_name(reason)));
    json_object_set_new(report, "problems", problems);
    if (json_array_size(warnings))
        json_object_set(report, "warnings", warnings);
    if (json_array_size(reasons))
        json_object_set(report, "reasons", reasons);
    json_decref(warnings);
    json_decref(reasons);
}

static void describe_health(struct node *node, json_t *status)
{
    const struct node_health *health = node_health_assess(node);
    json_object_set_new(status, "live", json_boolean(node_is_live(health)));
    json_object_set_new(status, "ready", json_boolean(node_is_ready(health)));
    report_findings(health, status);
}

json_t *report_standby(struct node *node)
{
    json_t *status =
        json_pack("{ss ss}", "version", IMSEDGE_VERSION, "network", node->config->policy.network);
    describe_health(node, status);
    describe_store(node, status);
    set_number(status, "registrations_read", node->ha.recovery.replica.outcomes[RESTORED]);
    return status;
}

json_t *report_status(const struct inquiry *inquiry)
{
    struct node *node = inquiry->node;
    const struct config *config = node->config;
    const struct registry *registry = &node->control.registry;
    const struct qos *qos = &node->control.qos;
    json_t *status = json_pack("{ss ss so ss ss}", "version", IMSEDGE_VERSION, "network",
                               config->policy.network, "roles",
                               json_pack("[s*s*]", config->policy.pcscf.access ? "pcscf" : NULL,
                                         config->policy.ibcf.outside ? "ibcf" : NULL),
                               "parser", dataplane_parser_name(node->dataplane), "crypto",
                               dataplane_crypto_name(node->dataplane));
    describe_health(node, status);
    describe_store(node, status);
    set_number(status, "workers", config->settings.workers);
    set_number(status, "uptime_seconds", (json_int_t)(registry->now - node->started) / 1000);
    set_number(status, "registrations", registry->registered);
    set_number(status, "flows",
               (json_int_t)registry->accepted + registry->pending + registry->unregistered);
    json_object_set_new(status, "draining", json_boolean(registry->is_draining));
    set_number(status, "sa_sets", registry->sa_sets);
    set_number(status, "qos_sessions", pool_used(&qos->sessions) - qos_orphans(qos));
    set_number(status, "qos_orphans", qos_orphans(qos));
    set_number(status, "anchored_calls", node->control.anchors.count);
    set_number(status, "anchors_ending", node->control.anchors.pool.ending);
    for (size_t gauge = 0; gauge < GAUGE_COUNT; gauge++)
        set_number(status, gauge_names[gauge],
                   report_total(node, &node->control.counters.gauges[gauge]));
    json_t *interfaces = json_array();
    for (unsigned number = 0; number < config->settings.interface_count; number++)
        json_array_append_new(interfaces, describe_interface(node, number));
    json_object_set_new(status, "interfaces", interfaces);
    return status;
}

json_t *report_counters(const struct inquiry *inquiry)
{
    struct node *node = inquiry->node;
    json_t *counters = json_object(), *causes = json_object(), *workers = json_array();
    for (size_t counter = 0; counter < COUNTER_COUNT; counter++)
        set_number(counters, counter_names[counter],
                   report_total(node, &node->control.counters.totals[counter]));
    for (enum cause cause = CAUSE_NONE + 1; cause < CAUSE_COUNT; cause++)
        set_number(causes, cause_describe(cause)->name,
                   report_total(node, &node->control.counters.causes[cause]));
    for (unsigned worker = 0; worker < node->config->settings.workers; worker++) {
        const struct counters *own = dataplane_counters(node->dataplane, worker);
        json_t *share = json_object();
        for (size_t counter = 0; counter < COUNTER_COUNT; counter++)
            set_number(share, counter_names[counter],
                       (json_int_t)counter_read(&own->totals[counter]));
        json_array_append_new(workers, share);
    }
    return json_pack("{so so so}", "counters", counters, "causes", causes, "workers", workers);
}

json_t *report_hops(const struct inquiry *inquiry)
{
    struct node *node = inquiry->node;
    static const char *const states[] = {
        [HOP_UP] = "up", [HOP_AILING] = "ailing", [HOP_LOST] = "down", [HOP_RESTING] = "resting"};
    json_t *hops = json_array();
    for (const struct probed_hop *hop = node->control.health.hops;
         hop < node->control.health.hops + PROBED_HOP_LIMIT; hop++) {
        const struct destination *destination = &hop->health.destination;
        const struct border_peer *peer = peer_of(&node->config->policy.ibcf, destination->realm);
        if (hop->is_wanted)
            json_array_append_new(
                hops, json_pack("{ss? ss si ss ss}", "peer", peer ? peer->name : NULL, "address",
                                ip_string(&destination->endpoint.address).string, "port",
                                destination->endpoint.port, "transport",
                                transport_names[destination->transport], "state",
                                hop->health.state || hop->has_answered ? states[hop->health.state]
                                                                       : "unknown"));
    }
    return json_pack("{so}", "hops", hops);
}

json_t *report_qos(const struct inquiry *inquiry)
{
    struct node *node = inquiry->node;
    static const char *const states[] = {
        [SERVER_EXPECTED] = "connecting", [SERVER_UP] = "up", [SERVER_DOWN] = "down"};
    json_t *servers = json_array();
    for (enum qos_backend kind = QOS_RX; kind < QOS_BACKEND_COUNT; kind++) {
        const struct qos *qos = node->ha.is_serving ? &node->control.qos : &node->rx_spare.qos;
        const struct backend *backend = &qos->backends[kind];
        for (const struct server *server = backend->servers;
             server < backend->servers + backend->server_count; server++)
            json_array_append_new(
                servers,
                json_pack("{ss ss ss sI sI sI sI ss ss sb sI sI}", "protocol",
                          qos_backend_names[kind], "address", server->address->authority, "state",
                          states[server->state], "sessions", (json_int_t)server->sessions,
                          "in_flight", (json_int_t)server->in_flight.count, "requests",
                          (json_int_t)server->requests, "failures", (json_int_t)server->failures,
                          "problem", server->problem, "latest_failure", server->latest_failure,
                          "slow", server->is_slow, "window", (json_int_t)server->window.size,
                          "queued", (json_int_t)server_queued(server)));
    }
    return json_pack("{so}", "servers", servers);
}

json_t *report_gateways(const struct inquiry *inquiry)
{
    static const char *const states[] = {
        [GATEWAY_UNKNOWN] = "unknown", [GATEWAY_UP] = "up", [GATEWAY_DOWN] = "down"};
    const struct pool_member *members = inquiry->node->control.anchors.pool.members;
    json_t *gateways = json_array();
    for (const struct pool_member *member = members; member < members + GATEWAY_SLOTS; member++) {
        const struct gateway *gateway = &member->gateway;
        if (gateway->context)
            json_array_append_new(
                gateways,
                json_pack(
                    "{ss ss sb sI sI sI ss}", "address", endpoint_string(&gateway->address).string,
                    "state", states[gateway->state], "retired", member->is_retired, "calls",
                    (json_int_t)member->allocations, "requests", (json_int_t)gateway->requests,
                    "failures", (json_int_t)gateway->failures, "latest_failure", gateway->problem));
    }
    return json_pack("{so}", "gateways", gateways);
}
