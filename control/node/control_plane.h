/* The control thread's state machines, and which of them takes each event. It has no loop, and no
 * socket until qos_open(), so the unit tests can turn it by hand. */
#pragma once

#include "hops/health.h"
#include "media/anchors.h"
#include "qos/qos.h"
#include "registration/registry.h"

struct control_plane {
    struct counters counters;
    struct command_queue command_queue;
    struct dns_cache dns_cache;
    struct health health;
    struct registry registry;
    struct qos qos;
    struct anchors anchors;
    struct journal journal;
};

struct config;

/* `control` is zeroed but for its DNS cache's resolver. Destroy it after a failure too, and only
 * once the workers and that resolver have stopped. */
bool control_init(struct control_plane *control, const struct config *config,
                  struct channel *const *channels, const uint8_t token_key[TOKEN_KEY_SIZE],
                  uint64_t now);
void control_destroy(struct control_plane *control);

/* After a reload. The earlier one is needed no longer. */
void control_take_config(struct control_plane *control, const struct config *config);

/* Runs the timers that are due, and sends what has been waiting for room. */
void control_tick(struct control_plane *control, uint64_t now);
/* For any event but EVENT_CAUSE, from a worker whose outbox has room. */
void control_handle(struct control_plane *control, const struct worker_event *event);
/* After the events: sends what they have led to. */
void control_flush(struct control_plane *control);
