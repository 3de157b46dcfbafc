#include <imsedge/dry_run.h>

#include "worker/worker.h"

struct dry_run {
    struct sip_scanner scanner;
    struct fingerprint_key key;
    struct random_stream random;
    struct flow_arrays arrays;
    struct border_commons border;
    struct rule_trace rule_trace;
    struct offline_buffers buffers;
    struct worker worker; /* without its stack and its streams */
};

struct dry_run *dry_run_start(const struct settings *settings, const struct policy *policy,
                              const uint8_t token_key[TOKEN_KEY_SIZE], struct tracer *tracer,
                              uint64_t now)
{
    struct dry_run *dry_run = region_reserve(sizeof *dry_run);
    if (!dry_run)
        return NULL;
    struct worker *worker = &dry_run->worker;
    struct proxy *proxy = &worker->proxy;
    worker_wire(worker, settings, policy, now);
    proxy->scanner = &dry_run->scanner;
    proxy->key = &dry_run->key;
    proxy->random = &dry_run->random;
    proxy->rule_trace = &dry_run->rule_trace;
    proxy_set_tracer(proxy, tracer);
    worker->transport.offline = &dry_run->buffers;
    if (sip_scanner_init(&dry_run->scanner, PARSER_AUTO) && random_init(&dry_run->random) &&
        esp_engine_init(&worker->engine, CRYPTO_AUTO) && channel_init(&worker->channel) &&
        flow_arrays_init(&dry_run->arrays, &settings->limits) &&
        flows_init(&worker->flows, &dry_run->arrays, 0, proxy->key) &&
        proxy_init(proxy, token_key) &&
        roles_init(&worker->roles, proxy, &worker->engine, &dry_run->border))
        return dry_run;
    dry_run_stop(dry_run);
    return NULL;
}

void dry_run_stop(struct dry_run *dry_run)
{
    worker_destroy(&dry_run->worker);
    flow_arrays_destroy(&dry_run->arrays);
    random_destroy(&dry_run->random);
    region_release(dry_run, sizeof *dry_run);
}

struct channel *dry_run_channel(struct dry_run *dry_run)
{
    return &dry_run->worker.channel;
}

const struct rule_changes *dry_run_rule_trace(const struct dry_run *dry_run)
{
    return &dry_run->rule_trace.changes;
}

void dry_run_receive(struct dry_run *dry_run, struct text message, unsigned interface,
                     const struct endpoint *source, uint8_t realm)
{
    struct proxy *proxy = &dry_run->worker.proxy;
    struct arrival arrival = {
        .text = message,
        .origin = {.source = *source,
                   .interface = (uint8_t)interface,
                   .realm = realm,
                   .side = (uint8_t)policy_side(proxy->policy, interface, &source->address)}};
    const struct flow *flow = arrival.origin.side == SIDE_ACCESS
                                  ? flow_associated_with(proxy->flows, &arrival.origin)
                                  : NULL;
    if (flow)
        origin_set_flow(&arrival.origin, flow);
    rule_trace_begin_rule(proxy->rule_trace, NULL, NULL);
    proxy_receive(proxy, &arrival, 1);
}

bool dry_run_apply_commands(struct dry_run *dry_run)
{
    struct worker *worker = &dry_run->worker;
    bool has_any = false;
    for (struct command command; channel_receive_command(&worker->channel, &command);
         has_any = true) {
        roles_apply(&worker->roles, &command);
        channel_command_applied(&worker->channel);
    }
    return has_any;
}
