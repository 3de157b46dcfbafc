/* A node for "imsedge explain": the real rules of both planes, with no device, DNS or policy
 * server. */
#pragma once

#include <imsedge/dry_run.h>

#include "config/config.h"
#include "plane.h"

struct stand_in {
    struct config *config;
    struct dry_run *dry_run;
    struct keyring keyring;
    struct tracer tracer; /* has all that it has received, sent and counted */
    struct control_plane control;
    char message[SIP_SIZE_LIMIT + SIP_PADDING];
};

/* It changes `config` to suit. NULL if memory is short. */
struct stand_in *stand_in_start(struct config *config);
void stand_in_stop(struct stand_in *node);

/* `realm` is that of a peer, or 0. */
void stand_in_receive(struct stand_in *node, struct text message, unsigned interface,
                      const struct endpoint *source, uint8_t realm);
/* The next record, whose text is padded and lasts until the next call. False if there is none. */
bool stand_in_next(struct stand_in *node, struct trace_record *record, struct text *text);

/* What every name resolves to. */
struct ip_address stand_in_address(const struct config *config, unsigned realm);

struct stand_in_phone {
    unsigned interface;
    struct endpoint source;
    struct text identities;    /* as P-Associated-URI has them */
    struct text service_route; /* may be empty */
};

/* Registers it by its address. Returns our Path entry; empty on failure. */
struct text stand_in_register(struct stand_in *node, const struct stand_in_phone *phone);
