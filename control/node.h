/* A running imsedge: the data plane, and the control thread's loop around it. */
#pragma once

#include <imsedge/dataplane.h>

#include "admin/trace.h"
#include "config/config.h"
#include "duty.h"
#include "hops/resolver.h"
#include "plane.h"
#include "policy/reload.h"
#include "store/recovery.h"

struct node {
    struct config *config; /* the one in force */
    const struct config *first_config;
    int state_dir;
    int doorbell; /* an eventfd; see channel.h */
    uint64_t started;
    uint64_t last_event;
    uint64_t next_link_check;
    struct {
        enum link_state state;
        unsigned announcements_left;
    } links[INTERFACE_LIMIT];
    struct event_base *loop;
    struct event *poll;
    struct event *signals[3];
    struct dataplane *dataplane;
    struct admin *admin;
    struct http *http;
    struct trace trace;
    struct reload reload;
    struct cdr_writer *cdr_writer;
    struct keyring keyring;
    uint64_t logged[CAUSE_COUNT]; /* of the control thread's own causes */
    struct resolver resolver;
    struct control_plane control;
    struct recovery recovery; /* its keeper's store is NULL where there is none */
    struct duty duty;
    bool is_stopping;
    bool is_deposed;
    struct failure *failure; /* of the run */
};

/* Serves until SIGTERM or SIGINT. False if it could not start, or another node has taken over. It
 * releases `config`. */
bool node_run(struct config *config, struct failure *failure);
/* Has it poll the workers now, and closely for a while. */
void node_wake(struct node *node);

/* node_store.c: these do what they can where there is no store. */

bool node_open_store(struct node *node, struct failure *failure);
/* Reads the token key. Then the control plane is made, and the next restores its state. */
bool node_read_key(struct node *node, struct failure *failure);
bool node_restore(struct node *node, struct failure *failure);
/* Before and after each poll of the workers. */
void node_hear_store(struct node *node);
void node_feed_store(struct node *node);
/* With the workers halted. */
void node_save_last(struct node *node);

/* standby.c: after each look at the store. If that was vacant, the recovery's draft is left up to
 * date, or there is none. */
void standby_follow(struct node *node, bool is_vacant);
