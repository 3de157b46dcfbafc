/* A running imsedge: the data plane, and the control thread's loop around it. */
#pragma once

#include <imsedge/dataplane.h>

#include "config/config.h"
#include "dns/resolver.h"
#include "ha/ha.h"
#include "node/control_plane.h"
#include "node/health.h"
#include "node/keyring.h"
#include "node/reload.h"
#include "node/stop.h"
#include "node/upgrade.h"
#include "qos/rx/spare.h"
#include "runtime/service_manager.h"
#include "store/replay_file.h"

/* How the admin interface, which stands above the node, hears from it. */
struct node_observer {
    /* In each poll, before the workers' events. Returns whether it wants the next poll soon. */
    bool (*poll)(void *context);
    /* Reload `number` has ended. `failure` is NULL if it is in force. */
    void (*reloaded)(void *context, uint64_t number, const struct failure *failure);
    void *context;
};

struct node {
    struct config *config; /* the one in force */
    /* The memory of these two lasts for good, as their fixed settings are in use. */
    const struct config *first_config;
    struct config *serving_config; /* that the control plane was made with; or NULL */
    int state_dir;
    int doorbell; /* an eventfd; see channel.h */
    uint64_t started;
    uint64_t last_event;
    uint64_t next_link_check;
    struct {
        enum link_state state;
        unsigned announcements_left;
        unsigned resets;
        bool is_on_backup;
        bool is_spare_down;
    } links[INTERFACE_LIMIT];
    struct event_base *loop;
    /* Two events, as libevent would take one with a timeout out of epoll each time that runs out.
     */
    struct event *poll;
    struct event *ringing; /* of the doorbell */
    struct event *signals[3];
    struct dataplane *dataplane;
    struct node_observer observer; /* set before node_serve */
    struct reload reload;
    struct cdr_writer *cdr_writer;
    struct keyring keyring;
    struct node_health health;
    struct service_manager *systemd; /* or NULL */
    uint64_t logged[CAUSE_COUNT];    /* of the control thread's own causes */
    struct resolver resolver;
    struct control_plane control;
    struct ha ha;
    struct replay_file replay_file;
    struct stop stop;
    struct upgrade *upgrade;
    struct rx_spare rx_spare;
    bool has_stood_by;
    bool is_stopping;
    bool is_deposed;
    struct failure *failure; /* of the run */
};

/* A run calls these in turn, and goes straight to node_destroy after one that fails. Each reports
 * to the `failure` that node_create was given. */

/* NULL if memory is short. The node releases `config`, and `upgrade` outlives it. */
struct node *node_create(struct config *config, struct upgrade *upgrade, struct failure *failure);
/* Makes the loop, and opens the state directory and the store. It touches no device. */
bool node_open(struct node *node);
/* Stands by while another node has the lease, starts the workers and restores the state. The loop
 * runs meanwhile. False too if it is told to stop. */
bool node_start(struct node *node);
/* Returns once a stop has run its course, or when another node has taken over. */
void node_serve(struct node *node);
/* Takes leave of the policy servers, for a few seconds at most. */
void node_leave(struct node *node);
/* Saves the state, stops the workers and frees the node. Returns whether it was told to stop, as
 * opposed to having failed or been replaced. */
bool node_destroy(struct node *node);

/* Begins a stop that the next run follows. See upgrade_ask. */
bool node_upgrade(struct node *node, int asker, struct failure *failure);

/* The sum over every thread of one of the control thread's counters. */
uint64_t node_total(const struct node *node, const _Atomic uint64_t *counter);
/* Has it poll the workers now, and closely for a while. A standby has nothing to poll. */
void node_wake(struct node *node);

/* persistence.c: these do what they can where there is no store. */

/* How long a takeover waits for a file that it can do without, in milliseconds; 0 for any time. */
uint32_t node_disk_patience(const struct node *node);
bool node_open_store(struct node *node, struct failure *failure);
/* Reads the token key. Then the control plane is made, and the next restores its state. */
bool node_read_key(struct node *node, struct failure *failure);
bool node_restore(struct node *node, struct failure *failure);
/* Before and after each poll of the workers. */
void node_hear_store(struct node *node);
void node_feed_store(struct node *node);
/* Whether the next run will have this one's phones, and no standby can come before it. */
bool node_may_hand_over(const struct node *node);
/* With the workers halted. */
void node_save_last(struct node *node);
