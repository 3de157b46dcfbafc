/* Reading the configuration with /etc/hosts, or the hiding keys, again. A thread of its own does
 * all that touches a file, as a long one takes seconds and a disk may hang. */
#pragma once

#include <pthread.h>
#include <stdatomic.h>

#include "config/config.h"
#include "config/hiding_secrets.h"

struct hosts_file;
struct node;

struct reload {
    bool is_wanted;
    bool wants_keys; /* whatever becomes of the configuration */
    bool is_running;
    atomic_bool is_done;
    pthread_t thread;
    uint64_t started; /* how many have */
    bool has_failed;  /* the latest that was to read the configuration */

    /* The thread's, while it runs. */
    bool reads_config;
    bool reads_keys;
    int state_dir;
    struct cdr_writer *cdr_writer; /* that it is to give the new policy; or NULL */
    const struct config *previous;
    struct config *loaded; /* NULL after a failure */
    struct failure failure;
    struct hosts_file *hosts; /* with `loaded` */
    bool has_keys;            /* it has read them; otherwise `keys_failure` says why not */
    struct hiding_secrets secrets;
    struct failure keys_failure;

    struct config *replaced; /* until the workers have let go of it */
    uint64_t publication;
};

/* Returns the number of the reload that will see the file as it is now. */
uint64_t reload_ask(struct reload *reload);
/* Likewise for the hiding keys alone. */
uint64_t reload_ask_for_keys(struct reload *reload);
/* Returns whether one is in progress. */
bool reload_tick(struct node *node);
/* Before the node serves: reads the hiding keys again, or logs why they stay as they are. */
void reload_keyring(struct node *node);
/* Before the CDR writer is closed: waits for the thread. */
void reload_await(struct reload *reload);
/* After that, once the workers have stopped. It frees every configuration but the first. */
void reload_stop(struct node *node);
