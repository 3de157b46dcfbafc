/* Whether this process may serve. With a state store that has a lease, one of the processes that
 * share it does, and the others stand by. docs/scaling.md has the argument for the rules here. */
#pragma once

#include <imsedge/base/failure.h>

#include "store/state_store.h"

/* Asks the trusted link whether another node has our address. */
struct probing {
    uint64_t began; /* 0 while it is not */
    unsigned sent;
    unsigned claims; /* as the watch had them at the start */
    unsigned questions;
};

struct duty {
    bool is_serving; /* it has restored its state, and has been ready */
    bool is_cut_off; /* its lease has run out, as far as it knows */
    bool is_silent;  /* its permit has too */
    bool has_rival;
    bool foresees_loss; /* in a takeover; see standby.c */
    struct probing probing;
    uint64_t next_probe;
    uint64_t rivals;                     /* as the counters had them */
    char reason[sizeof(struct failure)]; /* why it stands by */
};

struct node;

/* Runs the loop until nobody holds the store. False after a failure, or when told to stop. */
bool duty_await_vacancy(struct node *node, struct failure *failure);
/* With the data plane started: likewise until the store and the address are ours. */
bool duty_take(struct node *node, struct failure *failure);
/* Lets the workers serve. False if the lease has been lost meanwhile. */
bool duty_begin(struct node *node, struct failure *failure);
/* Renews their permit. False once another node has taken over. */
bool duty_tick(struct node *node, struct failure *failure);
