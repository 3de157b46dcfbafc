#include <imsedge/rehearsal.h>

#include "worker.h"

struct rehearsal {
    struct sip_scanner scanner;
    struct fingerprint_key key;
    struct random_stream random;
    struct flow_arrays arrays;
    struct border_commons border;
    struct narrator narrator;
    struct offline_buffers buffers;
    struct worker worker; /* without its stack and its streams */
};

struct rehearsal *rehearsal_start(const struct settings *settings, const struct policy *policy,
                                  const uint8_t token_key[TOKEN_KEY_SIZE], struct tracer *tracer,
                                  uint64_t now)
{
    struct rehearsal *rehearsal = region_reserve(sizeof *rehearsal);
    if (!rehearsal)
        return NULL;
    struct worker *worker = &rehearsal->worker;
    struct proxy *proxy = &worker->proxy;
    worker_wire(worker, settings, policy, now);
    proxy->scanner = &rehearsal->scanner;
    proxy->key = &rehearsal->key;
    proxy->random = &rehearsal->random;
    proxy->narrator = &rehearsal->narrator;
    proxy->tracer = worker->journal.tracer = tracer;
    worker->transport.traced = proxy;
    worker->transport.offline = &rehearsal->buffers;
    if (sip_scanner_init(&rehearsal->scanner, PARSER_AUTO) && random_init(&rehearsal->random) &&
        esp_engine_init(&worker->engine, CRYPTO_AUTO) && channel_init(&worker->channel) &&
        flow_arrays_init(&rehearsal->arrays, &settings->limits) &&
        flows_init(&worker->flows, &rehearsal->arrays, 0, proxy->key) &&
        proxy_init(proxy, token_key) && pcscf_init(&worker->pcscf, proxy) &&
        ibcf_init(&worker->ibcf, proxy, &rehearsal->border))
        return rehearsal;
    rehearsal_stop(rehearsal);
    return NULL;
}

void rehearsal_stop(struct rehearsal *rehearsal)
{
    worker_destroy(&rehearsal->worker);
    flow_arrays_destroy(&rehearsal->arrays);
    random_destroy(&rehearsal->random);
    region_release(rehearsal, sizeof *rehearsal);
}

struct channel *rehearsal_channel(struct rehearsal *rehearsal)
{
    return &rehearsal->worker.channel;
}

const struct narrative *rehearsal_narrative(const struct rehearsal *rehearsal)
{
    return &rehearsal->narrator.narrative;
}

void rehearsal_receive(struct rehearsal *rehearsal, struct text message, unsigned interface,
                       const struct endpoint *source, uint8_t realm)
{
    struct proxy *proxy = &rehearsal->worker.proxy;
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
    narrator_take_rule(proxy->narrator, NULL, NULL);
    proxy_receive(proxy, &arrival, 1);
}

bool rehearsal_apply_commands(struct rehearsal *rehearsal)
{
    struct worker *worker = &rehearsal->worker;
    bool has_any = false;
    for (struct command command; channel_receive_command(&worker->channel, &command);
         has_any = true) {
        pcscf_apply(&worker->pcscf, &worker->engine, &command);
        ibcf_apply(&worker->ibcf, &command);
        channel_command_applied(&worker->channel);
    }
    return has_any;
}
