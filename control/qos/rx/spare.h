/* A second connection to each PCRF, for a node that shares its store with a standby.
 *
 * A PCRF takes one connection for each Diameter identity, and may keep a hung node's for minutes.
 * So a standby connects under an identity of its own, and has Rx as soon as it takes over. It then
 * goes on asking for the node's identity, which the PCRF's own requests are addressed to, and moves
 * to that connection once it has it. That frees the other identity for the next standby.
 *
 * It belongs to the control thread. */
#pragma once

#include "qos/qos.h"

/* Zeroed, it is closed and does nothing. */
struct rx_spare {
    struct qos qos;      /* which has only connections */
    struct qos *serving; /* the node's; NULL while that stands by */
    struct event *timer;
};

/* `settings` outlive it. False if memory is short. Close it after a failure too. */
bool rx_spare_open(struct rx_spare *spare, const struct qos_settings *settings,
                   struct event_base *loop, struct dns_channel *dns, struct counters *counters);
/* `state_id` is the node's Origin-State-Id. Nothing is connected while that is 0. */
void rx_spare_stand_by(struct rx_spare *spare, uint32_t state_id);
/* The node has taken over, and has not run the timers of `serving` yet. */
void rx_spare_serve(struct rx_spare *spare, struct qos *serving);
/* Once the resolver has stopped. */
void rx_spare_close(struct rx_spare *spare);

/* For peer.c: what one of its connections is to call itself. */
const char *rx_spare_identity(const struct server *second);
