#include "plane.h"

#include "config/config.h"
#include "qos/session.h"

bool control_init(struct control_plane *plane, const struct config *config,
                  struct channel *const *channels, const uint8_t token_key[TOKEN_KEY_SIZE],
                  uint64_t now)
{
    struct registrar *registrar = &plane->registrar;
    registrar->settings = &config->settings;
    registrar->policy = plane->health.policy = &config->policy;
    registrar->counters = plane->directory.counters = &plane->counters;
    registrar->courier = plane->directory.courier = plane->health.courier = &plane->courier;
    registrar->health = &plane->health;
    registrar->store = &config->store;
    plane->counters.journal = &plane->journal;
    plane->journal.now = &registrar->now;
    registrar->now = plane->directory.now = now;
    plane->directory.key = &registrar->key;
    plane->health.settings = &config->health_checks;
    plane->health.directory = &plane->directory;
    plane->health.scanner = &registrar->scanner;
    plane->health.random = &registrar->random;
    registrar->qos = &plane->qos;
    plane->qos = (struct qos){.settings = &config->qos,
                              .counters = &plane->counters,
                              .courier = &plane->courier,
                              .random = &registrar->random,
                              .key = &registrar->key,
                              .now = now};
    plane->anchors.policy = &config->policy;
    plane->anchors.courier = &plane->courier;
    plane->anchors.qos = &plane->qos;
    struct gateway_context *gateways = &plane->anchors.pool.context;
    *gateways = (struct gateway_context){&config->media, &plane->counters, .now = now};
    health_init(&plane->health, now);
    if (!courier_init(&plane->courier, &config->settings, channels) ||
        !registrar_init(registrar, token_key))
        return false;
    /* A gateway remembers the cookies of an earlier run. */
    gateways->latest_cookie = random_number(&registrar->random);
    return directory_init(&plane->directory) && qos_init(&plane->qos) &&
           anchors_init(&plane->anchors);
}

void control_destroy(struct control_plane *plane)
{
    plane->qos.keeper = plane->registrar.keeper = NULL;
    courier_destroy(&plane->courier); /* first, as it gives indexes back to the registrar */
    anchors_destroy(&plane->anchors);
    qos_destroy(&plane->qos);
    registrar_destroy(&plane->registrar);
    directory_destroy(&plane->directory);
}

void control_take_config(struct control_plane *plane, const struct config *config)
{
    registrar_take_policy(&plane->registrar, &config->policy);
    plane->health.policy = &config->policy;
    plane->health.settings = &config->health_checks;
    plane->health.next_round = 0;
    plane->qos.settings = &config->qos;
    plane->anchors.policy = &config->policy;
    plane->anchors.pool.context.settings = &config->media;
    plane->registrar.store = &config->store;
}

void control_tick(struct control_plane *plane, uint64_t now)
{
    plane->registrar.now = plane->directory.now = now;
    courier_collect(&plane->courier);
    qos_tick(&plane->qos, now);
    anchors_turn(&plane->anchors, now);
    registrar_tick(&plane->registrar);
    directory_tick(&plane->directory);
    health_tick(&plane->health, now);
}

void control_flush(struct control_plane *plane)
{
    anchors_turn(&plane->anchors, plane->registrar.now);
    qos_flush(&plane->qos);
}

static void end_call(struct control_plane *plane, const struct worker_event *event)
{
    anchors_take_end(&plane->anchors, event->call.index, event->call.shard, event->call.record);
    qos_take_end(&plane->qos, event->call.index, event->call.shard);
}

static void end_old_call(struct control_plane *plane, uint64_t key)
{
    anchors_end_old_call(&plane->anchors, key);
    sessions_end_old_call(&plane->qos, key);
}

void control_handle(struct control_plane *plane, const struct worker_event *event)
{
    if (event->kind == EVENT_RESOLVE)
        directory_ask(&plane->directory, event->name);
    else if (event->kind == EVENT_LOCAL_REQUEST &&
             event->local_request->kind == LOCAL_REQUEST_PROBE)
        health_take_outcome(&plane->health, event->local_request);
    else if (event->kind == EVENT_MEDIA && event->media->call.is_anchored)
        anchors_take_query(&plane->anchors, event->media);
    else if (event->kind == EVENT_OFFER_FAILED)
        anchors_take_failure(&plane->anchors, event->call.index, event->call.shard,
                             event->call.had_early_sdp);
    else if (event->kind == EVENT_MEDIA)
        qos_take_query(&plane->qos, event->media);
    else if (event->kind == EVENT_CALL_ENDED)
        end_call(plane, event);
    else if (event->kind == EVENT_OLD_CALL_ENDED)
        end_old_call(plane, event->old_call);
    else
        registrar_handle(&plane->registrar, event);
    if (event->kind == EVENT_LOCAL_REQUEST)
        local_request_give(&plane->courier, event->local_request);
}
