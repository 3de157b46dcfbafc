#include "node/control_plane.h"

#include "config/config.h"
#include "qos/session.h"
#include "regevent/regevent.h"

bool control_init(struct control_plane *control, const struct config *config,
                  struct channel *const *channels, const uint8_t token_key[TOKEN_KEY_SIZE],
                  uint64_t now)
{
    struct registry *registry = &control->registry;
    registry->settings = &config->settings;
    registry->policy = control->health.policy = &config->policy;
    registry->counters = control->dns_cache.counters = &control->counters;
    registry->command_queue = control->dns_cache.command_queue = control->health.command_queue =
        &control->command_queue;
    registry->subscriptions = &regevent_hooks;
    registry->health = &control->health;
    registry->store_settings = &config->store;
    control->counters.journal = &control->journal;
    control->journal.now = &registry->now;
    registry->now = control->dns_cache.now = now;
    control->dns_cache.key = &registry->key;
    control->health.settings = &config->health_checks;
    control->health.dns_cache = &control->dns_cache;
    control->health.scanner = &registry->scanner;
    control->health.random = &registry->random;
    registry->qos = &control->qos;
    control->qos = (struct qos){.settings = &config->qos,
                                .counters = &control->counters,
                                .command_queue = &control->command_queue,
                                .random = &registry->random,
                                .key = &registry->key,
                                .now = now};
    control->anchors.policy = &config->policy;
    control->anchors.command_queue = &control->command_queue;
    control->anchors.qos = &control->qos;
    struct gateway_context *gateways = &control->anchors.pool.context;
    *gateways = (struct gateway_context){&config->media, &control->counters, .now = now};
    health_init(&control->health, now);
    if (!command_queue_init(&control->command_queue, &config->settings, channels) ||
        !registry_init(registry, token_key))
        return false;
    /* A gateway remembers the cookies of an earlier run. */
    gateways->latest_cookie = random_number(&registry->random);
    return dns_cache_init(&control->dns_cache) && qos_init(&control->qos) &&
           anchors_init(&control->anchors);
}

void control_destroy(struct control_plane *control)
{
    control->qos.writer = control->registry.writer = NULL;
    command_queue_destroy(
        &control->command_queue); /* first, as it gives indexes back to the registry */
    anchors_destroy(&control->anchors);
    qos_destroy(&control->qos);
    registry_destroy(&control->registry);
    dns_cache_destroy(&control->dns_cache);
}

void control_take_config(struct control_plane *control, const struct config *config)
{
    registry_take_policy(&control->registry, &config->policy);
    control->health.policy = &config->policy;
    control->health.settings = &config->health_checks;
    control->health.next_round = 0;
    health_end_rests(&control->health, ALL_REALMS);
    control->qos.settings = &config->qos;
    control->anchors.policy = &config->policy;
    control->anchors.pool.context.settings = &config->media;
    control->registry.store_settings = &config->store;
}

void control_tick(struct control_plane *control, uint64_t now)
{
    control->registry.now = control->dns_cache.now = now;
    command_queue_collect(&control->command_queue);
    qos_tick(&control->qos, now);
    anchors_turn(&control->anchors, now);
    registry_tick(&control->registry);
    dns_cache_tick(&control->dns_cache);
    health_tick(&control->health, now);
}

void control_flush(struct control_plane *control)
{
    anchors_turn(&control->anchors, control->registry.now);
    qos_flush(&control->qos);
}

static void end_call(struct control_plane *control, const struct worker_event *event)
{
    anchors_take_end(&control->anchors, event->call.index, event->call.shard, event->call.record);
    qos_take_end(&control->qos, event->call.index, event->call.shard);
}

static void end_old_call(struct control_plane *control, uint64_t key)
{
    anchors_end_old_call(&control->anchors, key);
    sessions_end_old_call(&control->qos, key);
}

void control_handle(struct control_plane *control, const struct worker_event *event)
{
    if (event->kind == EVENT_RESOLVE)
        dns_cache_ask(&control->dns_cache, event->name);
    else if (event->kind == EVENT_LOCAL_REQUEST &&
             event->local_request->kind == LOCAL_REQUEST_PROBE)
        health_take_outcome(&control->health, event->local_request);
    else if (event->kind == EVENT_MEDIA && event->media->call.is_anchored)
        anchors_take_query(&control->anchors, event->media);
    else if (event->kind == EVENT_OFFER_FAILED)
        anchors_take_failure(&control->anchors, event->call.index, event->call.shard,
                             event->call.had_early_sdp);
    else if (event->kind == EVENT_MEDIA)
        qos_take_query(&control->qos, event->media);
    else if (event->kind == EVENT_CALL_ENDED)
        end_call(control, event);
    else if (event->kind == EVENT_HOP_TROUBLE)
        health_take_trouble(&control->health, &event->trouble);
    else if (event->kind == EVENT_OLD_CALL_ENDED)
        end_old_call(control, event->old_call);
    else
        registry_handle(&control->registry, event);
    if (event->kind == EVENT_LOCAL_REQUEST)
        local_request_give(&control->command_queue, event->local_request);
}
