/* The node's HA state: whether this process may serve. With a state store that has a lease, one of
 * the processes that share it is active, and the others stand by. docs/scaling.md has the argument
 * for the rules. It belongs to the control thread. */
#pragma once

#include <imsedge/dataplane.h>

#include "config/config.h"
#include "ha/recovery.h"

/* Asks the trusted link whether another node has our address. */
struct probing {
    uint64_t began; /* 0 while it is not */
    unsigned sent;
    unsigned claims; /* as the watch had them at the start */
    unsigned questions;
};

struct ha {
    /* The node's, which sets them before any function here is called. */
    const struct config *config; /* the one in force */
    struct event_base *loop;
    struct dataplane *dataplane;
    const struct counters *counters; /* the control thread's */
    const bool *is_stopping;
    struct cdr_writer *cdr_writer;        /* or NULL */
    void (*while_waiting)(void *context); /* many times a second; it may change `config` */
    void *context;

    struct recovery recovery; /* its writer's store is NULL where there is none */

    bool is_serving; /* it has restored its state, and has been ready */
    bool is_cut_off; /* its lease has run out, as far as it knows */
    bool is_silent;  /* the workers' serving deadline has passed too */
    bool has_rival;
    bool has_tried_devices;
    bool is_blocked; /* as a standby: the lease is vacant, and `reason` keeps it from taking over */
    bool is_blind;   /* as a standby: the store does not answer */
    const char *foreseen_loss; /* in a takeover, or NULL; see standby.c */
    struct probing probing;
    uint64_t next_probe;
    uint64_t rivals;                     /* as the counters had them */
    char reason[sizeof(struct failure)]; /* why it stands by; empty if it never has */
};

/* lease.c. A node calls the first three in turn. With no lease they succeed at once. */

/* Runs the loop until nobody holds the store. False after a failure, or when told to stop. */
bool lease_await_vacancy(struct ha *ha, struct failure *failure);
/* With the data plane started: likewise until the store and the address are ours. */
bool lease_take(struct ha *ha, struct failure *failure);
/* Lets the workers serve. False if the lease has been lost meanwhile. */
bool lease_begin(struct ha *ha, struct failure *failure);
/* Moves the workers' serving deadline on. False once another node has taken over. */
bool lease_tick(struct ha *ha, struct failure *failure);

/* For a node that serves: whether a standby that it has heard has gone quiet with no goodbye. It
 * would then not serve through an outage of the store. */
bool lease_misses_standby(const struct ha *ha, uint64_t now);

/* standby.c: before `config` is replaced in a standby. */
void standby_take_config(struct ha *ha, const struct config *config);
/* After each look at the store. If that was vacant, the recovery's replica is left up to
 * date, or there is none. */
void standby_follow(struct ha *ha, bool is_vacant);
