/* /metrics, in the text format of Prometheus. Label values are names from the configuration and
 * addresses, none of which needs escaping. */
#include <inttypes.h>

#include <openssl/ssl.h>

#include "admin/http.h"
#include "admin/reports.h"
#include "runtime/log_output.h"

static void put_family(struct evbuffer *out, const char *name, const char *help)
{
    const char *ending = strrchr(name, '_');
    const char *type = ending && strcmp(ending, "_total") == 0 ? "counter" : "gauge";
    evbuffer_add_printf(out, "# HELP imsedge_%s %s\n# TYPE imsedge_%s %s\n", name, help, name,
                        type);
}

static void put_single(struct evbuffer *out, const char *name, const char *help, double value)
{
    put_family(out, name, help);
    evbuffer_add_printf(out, "imsedge_%s %.15g\n", name, value);
}

static void put_labelled(struct evbuffer *out, const char *name, const char *label, const char *of,
                         double value)
{
    evbuffer_add_printf(out, "imsedge_%s{%s=\"%s\"} %.15g\n", name, label, of, value);
}

static double number_in(const json_t *object, const char *name)
{
    const json_t *value = json_object_get(object, name);
    return json_is_boolean(value) ? json_is_true(value) : json_number_value(value);
}

static void put_counters(const struct inquiry *inquiry, struct evbuffer *out)
{
#define AS_METRIC(symbol, name, meaning) {name "_total", meaning},
    static const char *const counters[][2] = {COUNTER_LIST(AS_METRIC)};
#undef AS_METRIC
    json_t *report = report_counters(inquiry), *value;
    const char *key;
    for (enum counter counter = 0; counter < COUNTER_COUNT; counter++)
        put_single(
            out, counters[counter][0], counters[counter][1],
            (double)report_total(inquiry->node, &inquiry->node->control.counters.totals[counter]));
    put_family(out, "causes_total", "Drops and refusals. 'imsedge causes' explains them.");
    json_object_foreach (json_object_get(report, "causes"), key, value)
        put_labelled(out, "causes_total", "cause", key, json_number_value(value));
    json_decref(report);
}

static void put_results(const struct node *node, struct evbuffer *out)
{
    put_family(out, "results_total",
               "Final responses that have gone back to the senders of requests.");
    for (enum sip_method method = 0; method < METHOD_COUNT; method++) {
        for (unsigned i = 0; i < RESULT_STATUSES; i++) {
            json_int_t total = report_total(node, &node->control.counters.results[method][i]);
            if (total || (!i && (method == METHOD_INVITE || method == METHOD_REGISTER)))
                evbuffer_add_printf(
                    out, "imsedge_results_total{method=\"%s\",status=\"%u\"} %lld\n",
                    method ? sip_method_names[method] : "other", LEAST_RESULT + i, total);
        }
    }
}

static void put_histograms(const struct node *node, struct evbuffer *out)
{
    static const struct {
        const char *name, *label, *help;
    } forms[HISTOGRAM_COUNT] = {
        [HISTOGRAM_TURN] = {"packet_seconds", "",
                            "The length of the worker's turn that a packet was handled in."},
        [HISTOGRAM_REGISTER] =
            {"response_seconds", "method=\"REGISTER\"",
             "From a request to its final response; for INVITE, to the first but 100."},
        [HISTOGRAM_INVITE] = {"response_seconds", "method=\"INVITE\"", NULL},
        [HISTOGRAM_OTHER] = {"response_seconds", "method=\"other\"", NULL},
        [HISTOGRAM_QOS] = {"qos_answer_seconds", "",
                           "From a request to a policy server to its answer."},
    };
    for (enum histogram_name which = 0; which < HISTOGRAM_COUNT; which++) {
        const struct histogram *histogram = &node->control.counters.histograms[which];
        const char *name = forms[which].name, *label = forms[which].label;
        json_int_t total = 0;
        if (forms[which].help)
            evbuffer_add_printf(out, "# HELP imsedge_%s %s\n# TYPE imsedge_%s histogram\n", name,
                                forms[which].help, name);
        for (unsigned bucket = which == HISTOGRAM_TURN ? 0 : MILLISECOND_BUCKET;
             bucket <= HISTOGRAM_BOUNDS; bucket++) {
            char bound[16] = "+Inf";
            if (bucket < HISTOGRAM_BOUNDS)
                snprintf(bound, sizeof bound, "%g", histogram_bound(bucket) / 1e6);
            total += report_total(node, &histogram->buckets[bucket]);
            evbuffer_add_printf(out, "imsedge_%s_bucket{%s%sle=\"%s\"} %lld\n", name, label,
                                label[0] ? "," : "", bound, total);
        }
        evbuffer_add_printf(out, "imsedge_%s_sum{%s} %.6f\nimsedge_%s_count{%s} %lld\n", name,
                            label, (double)report_total(node, &histogram->sum) / 1e6, name, label,
                            total);
    }
}

/* One worker's part may be full while the whole is not, so each has a series beside the total. */
static void put_pool_family(const struct node *node, const char *name, bool is_limit,
                            struct evbuffer *out)
{
    unsigned workers = node->config->settings.workers;
    for (enum node_pool pool = 0; pool < NODE_POOL_COUNT; pool++) {
        const char *label = pool_describe(pool)->name;
        struct pool_use use = pool_use_of_node(node, pool);
        put_labelled(out, name, "pool", label, (double)(is_limit ? use.limit : use.used));
        if (workers == 1 || !pool_is_divided(pool))
            continue;
        for (unsigned worker = 0; worker < workers; worker++) {
            use = pool_use_of_worker(node, pool, worker);
            evbuffer_add_printf(out, "imsedge_%s{pool=\"%s\",worker=\"%u\"} %" PRIu64 "\n", name,
                                label, worker, is_limit ? use.limit : use.used);
        }
    }
}

static void put_pools(const struct node *node, struct evbuffer *out)
{
    put_family(out, "pool_used", "What is in use of a limit: objects, or bytes.");
    put_pool_family(node, "pool_used", false, out);
    put_family(out, "pool_limit", "That limit.");
    put_pool_family(node, "pool_limit", true, out);
}

static void put_health(const struct node_health *health, struct evbuffer *out)
{
    static const char *const effects[] = {
        [EFFECT_WARNING] = "warning", [EFFECT_UNREADY] = "unready", [EFFECT_DEAD] = "dead"};
    put_single(out, "live", "Whether it can get well without a restart.", node_is_live(health));
    put_single(out, "ready", "Whether it should be sent new work.", node_is_ready(health));
    put_family(out, "problem", "Whether this reason holds now. /health has the details.");
    for (enum health_reason reason = 0; reason < REASON_COUNT; reason++)
        evbuffer_add_printf(out, "imsedge_problem{reason=\"%s\",effect=\"%s\"} %d\n",
                            reason_name(reason), effects[reason_effect(reason)],
                            (health->reasons & REASON_BIT(reason)) != 0);
    put_single(out, "log_lines_lost_total", "Lines that the log's reader did not take.",
               (double)log_output_status().lost);
}

static void put_load(const struct node *node, struct evbuffer *out)
{
    struct timespec used;
    put_family(out, "worker_busy_seconds_total",
               "Time in turns that had work, without idle polling.");
    for (unsigned worker = 0; worker < node->config->settings.workers; worker++)
        evbuffer_add_printf(
            out, "imsedge_worker_busy_seconds_total{worker=\"%u\"} %.6f\n", worker,
            (double)counter_read(&dataplane_counters(node->dataplane, worker)->busy) / 1e9);
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &used);
    put_single(out, "control_busy_seconds_total", "CPU time of the control thread.",
               (double)used.tv_sec + (double)used.tv_nsec / 1e9);
}

/* A value of each object in a report's list. */
static void put_column(struct evbuffer *out, const char *name, const char *help, const json_t *list,
                       const char *label, const char *field)
{
    put_family(out, name, help);
    for (size_t i = 0; i < json_array_size(list); i++)
        put_labelled(out, name, label,
                     json_string_value(json_object_get(json_array_get(list, i), "name")),
                     number_in(json_array_get(list, i), field));
}

static void put_peers(const struct inquiry *inquiry, struct evbuffer *out)
{
    static const char *const columns[][3] = {
        {"peer_calls", "calls", "Calls from or to the peer now."},
        {"peer_attempts_from_total", "attempts_from", "INVITEs from the peer."},
        {"peer_answered_from_total", "answered_from", "Those that were answered."},
        {"peer_attempts_to_total", "attempts_to", "INVITEs for the peer."},
        {"peer_answered_to_total", "answered_to", "Those that were answered."},
        {"peer_over_limit_total", "over_limit", "Calls that its limits refused."}};
    json_t *report = report_peers(inquiry);
    for (size_t i = 0; i < LENGTH_OF(columns); i++)
        put_column(out, columns[i][0], columns[i][2], json_object_get(report, "peers"), "peer",
                   columns[i][1]);
    json_decref(report);
}

static void put_neighbours(const struct node *node, struct evbuffer *out)
{
    const struct health *health = &node->control.health;
    put_family(out, "hop_up", "Whether a next hop passes its health checks.");
    for (const struct probed_hop *hop = health->hops; hop < health->hops + PROBED_HOP_LIMIT;
         hop++) {
        const struct destination *to = &hop->health.destination;
        const struct border_peer *peer = peer_of(&node->config->policy.ibcf, to->realm);
        if (hop->is_wanted)
            evbuffer_add_printf(
                out, "imsedge_hop_up{address=\"%s\",transport=\"%s\",role=\"%s\",peer=\"%s\"} %d\n",
                endpoint_string(&to->endpoint).string, transport_names[to->transport],
                to->realm == REALM_CORE ? "pcscf" : "ibcf", peer ? peer->name : "",
                hop->checked == HOP_UP);
    }
    put_family(out, "qos_server_up", "Whether a policy server is connected and answers.");
    for (enum qos_backend kind = QOS_RX; kind < QOS_BACKEND_COUNT; kind++) {
        const struct backend *backend = &node->control.qos.backends[kind];
        for (unsigned i = 0; i < backend->server_count; i++)
            evbuffer_add_printf(out, "imsedge_qos_server_up{protocol=\"%s\",address=\"%s\"} %d\n",
                                qos_backend_names[kind], backend->servers[i].address->authority,
                                backend->servers[i].state == SERVER_UP);
    }
    put_family(out, "gateway_up", "Whether a media gateway answers.");
    for (unsigned i = 0; i < GATEWAY_SLOTS; i++) {
        const struct gateway *gateway = &node->control.anchors.pool.members[i].gateway;
        if (gateway->context)
            put_labelled(out, "gateway_up", "address", endpoint_string(&gateway->address).string,
                         gateway->state == GATEWAY_UP);
    }
}

static void put_certificates(const struct config *config, struct evbuffer *out)
{
    put_family(out, "certificate_expiry_timestamp_seconds",
               "When an interface's certificate ends.");
    for (unsigned i = 0; i < config->settings.interface_count; i++) {
        struct tm end;
        const SSL_CTX *context = config->policy.tls_contexts[i];
        if (context && ASN1_TIME_to_tm(X509_get0_notAfter(SSL_CTX_get0_certificate(context)), &end))
            put_labelled(out, "certificate_expiry_timestamp_seconds", "interface",
                         config->settings.interfaces[i].name, (double)timegm(&end));
    }
}

static void put_store(const struct store_writer *writer, struct evbuffer *out)
{
    put_single(out, "store_failing", "Whether the state store takes no changes.",
               writer->is_failing);
    put_single(out, "store_commits_total", "Batches for the state store.", (double)writer->commits);
    put_single(out, "store_failures_total", "Attempts that it did not take.",
               (double)writer->failures);
    put_single(out, "store_written_bytes_total", "The size of those batches.",
               (double)writer->bytes);
}

void metrics_write(struct node *node, struct evbuffer *out)
{
    static const char *const gauges[][2] = {
        {"uptime_seconds", "Since the node started."},
        {"registrations", "Phones with a registered identity."},
        {"sa_sets", "Sets of four IPsec SAs."},
        {"qos_sessions", "Sessions with policy servers."},
        {"qos_orphans", "Ended sessions that a policy server may still hold."},
        {"backlog", "Packets that workers have read ahead of their work."},
        {"anchored_calls", "Calls whose media goes through a gateway."},
        {"anchors_ending", "Ended calls whose ports a gateway has not freed yet."},
        {"store_records", "Records in the state store."},
        {"store_unsaved", "Records that have changed, and are not yet saved."},
        {"store_lost", "Records that could not be restored at the start."},
        {"draining", "Whether the node is being drained."}};
    const struct inquiry inquiry = {.node = node};
    put_family(out, "build_info", "Always 1.");
    put_labelled(out, "build_info", "version", IMSEDGE_VERSION, 1);
    put_single(out, "active", "Whether it serves, and is no standby.",
               node->ha.is_serving && !node->ha.is_silent);
    put_health(node_health_assess(node), out);
    if (!node->ha.is_serving)
        return;
    json_t *status = report_status(&inquiry);
    const json_t *interfaces = json_object_get(status, "interfaces");
    for (size_t i = 0; i < LENGTH_OF(gauges); i++)
        put_single(out, gauges[i][0], gauges[i][1], number_in(status, gauges[i][0]));
    put_single(out, "reload_failed",
               "Whether the latest reload left the old configuration in force.",
               node->reload.has_failed);
    put_store(&node->ha.recovery.writer, out);
    put_counters(&inquiry, out);
    put_results(node, out);
    put_histograms(node, out);
    put_pools(node, out);
    put_load(node, out);
    put_column(out, "link_up", "Whether an interface's link is up.", interfaces, "interface", "up");
    put_column(out, "link_missed_packets_total", "What the device dropped before a worker saw it.",
               interfaces, "interface", "missed");
    put_peers(&inquiry, out);
    put_neighbours(node, out);
    put_certificates(node->config, out);
    json_decref(status);
}
