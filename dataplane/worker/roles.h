/* The roles that one worker's proxy has, and the control thread's commands for them. This is the
 * one place that lists them. It needs no device, so a dry run and the unit tests have it too. */
#pragma once

#include "ibcf/ibcf.h"
#include "pcscf/pcscf.h"

/* One that is not configured stays zeroed, and the proxy never meets it. */
struct roles {
    struct proxy *proxy;
    struct esp_engine *engine;
    struct media_calls media;
    struct pcscf pcscf;
    struct ibcf ibcf;
};

/* `roles` is zeroed, and the rest outlives it. Destroy it after a failure too. */
bool roles_init(struct roles *roles, struct proxy *proxy, struct esp_engine *engine,
                struct border_commons *commons);
void roles_destroy(struct roles *roles);
/* Runs the dialogs' timers, and sends what has waited for room. */
void roles_turn(struct roles *roles);
/* As the node stops. Call roles_flush until it returns true, or patience ends. */
void roles_stop(struct roles *roles);
bool roles_flush(struct roles *roles);

/* commands.c: carries out a command, and wipes any keys in it. */
void roles_apply(struct roles *roles, struct command *command);
