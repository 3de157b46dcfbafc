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
    health_init(&plane->health, now);
    return courier_init(&plane->courier, &config->settings, channels) &&
           registrar_init(registrar, token_key) && directory_init(&plane->directory) &&
           qos_init(&plane->qos);
}

void control_destroy(struct control_plane *plane)
{
    plane->qos.keeper = plane->registrar.keeper = NULL;
    courier_destroy(&plane->courier); /* first, as it gives indexes back to the registrar */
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
    plane->registrar.store = &config->store;
}

void control_tick(struct control_plane *plane, uint64_t now)
{
    plane->registrar.now = plane->directory.now = now;
    courier_collect(&plane->courier);
    qos_tick(&plane->qos, now);
    registrar_tick(&plane->registrar);
    directory_tick(&plane->directory);
    health_tick(&plane->health, now);
}

void control_handle(struct control_plane *plane, const struct worker_event *event)
{
    if (event->kind == EVENT_RESOLVE)
        directory_ask(&plane->directory, event->name);
    else if (event->kind == EVENT_ERRAND && event->errand->kind == ERRAND_PROBE)
        health_take_outcome(&plane->health, event->errand);
    else if (event->kind == EVENT_MEDIA)
        qos_take_query(&plane->qos, event->media);
    else if (event->kind == EVENT_CALL_ENDED)
        qos_take_end(&plane->qos, event->ended.index, event->ended.shard);
    else if (event->kind == EVENT_OLD_CALL_ENDED)
        sessions_end_old_call(&plane->qos, event->old_call);
    else
        registrar_handle(&plane->registrar, event);
    if (event->kind == EVENT_ERRAND)
        errand_give(&plane->courier, event->errand);
}
