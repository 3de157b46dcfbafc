/* A node for the dry run of "imsedge explain": the real rules of a worker and the control thread,
 * with no device, DNS or policy server. */
#pragma once

#include <imsedge/dry_run.h>

#include "config/config.h"
#include "node/control_plane.h"
#include "node/keyring.h"

struct dry_run_node {
    struct config *config;
    struct dry_run *dry_run;
    struct keyring keyring;
    struct tracer tracer; /* has all that it has received, sent and counted */
    struct control_plane control;
    char message[SIP_SIZE_LIMIT + SIP_PADDING];
};

/* It changes `config` to suit. NULL if memory is short. */
struct dry_run_node *dry_run_node_start(struct config *config);
void dry_run_node_stop(struct dry_run_node *node);

/* `realm` is that of a peer, or 0. */
void dry_run_node_receive(struct dry_run_node *node, struct text message, unsigned interface,
                          const struct endpoint *source, uint8_t realm);
/* The next record, whose text is padded and lasts until the next call. False if there is none. */
bool dry_run_node_next(struct dry_run_node *node, struct trace_record *record, struct text *text);

/* What every name resolves to. */
struct ip_address dry_run_node_address(const struct config *config, unsigned realm);

struct dry_run_node_phone {
    unsigned interface;
    struct endpoint source;
    struct text identities;    /* as P-Associated-URI has them */
    struct text service_route; /* may be empty */
};

/* Registers it by its address. Returns our Path entry; empty on failure. */
struct text dry_run_node_register(struct dry_run_node *node,
                                  const struct dry_run_node_phone *phone);
