/* Reading the configuration again. A thread of its own does that, as a long file takes seconds. */
#pragma once

#include <pthread.h>
#include <stdatomic.h>

#include "config/config.h"

struct node;

struct reload {
    bool is_wanted;
    bool is_running;
    atomic_bool is_done;
    pthread_t thread;
    uint64_t started; /* how many have */
    bool has_failed;  /* the latest */

    /* The thread's, while it runs. */
    const struct config *previous;
    struct config *loaded; /* NULL after a failure */
    struct failure failure;

    struct config *replaced; /* until the workers have let go of it */
    uint64_t publication;
};

/* Returns the number of the reload that will see the file as it is now. */
uint64_t reload_ask(struct reload *reload);
/* Returns whether one is in progress. */
bool reload_tick(struct node *node);
/* Reads the hiding keys again, or logs why they stay as they are. */
void reload_keyring(struct node *node);
/* Once the workers have stopped. It frees every configuration but the first. */
void reload_stop(struct node *node);
