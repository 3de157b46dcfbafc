/* Serves the admin socket from the control loop. */
#pragma once

#include <jansson.h>

#include "admin/trace.h"
#include "node/node.h"

/* A connection, until it has had its reply or has gone. */
struct client {
    struct bufferevent *connection; /* NULL in a free one */
    struct node *node;
    struct trace *trace;
    /* For a verb that replies later: what to do if it goes first. */
    void (*on_gone)(struct client *client);
    void *waiting_for;
    uint64_t reload;  /* that it waits for, or 0 */
    bool awaits_keys; /* of that, and not the configuration */
};

/* Listens, and becomes the node's observer. NULL on failure. */
struct admin *admin_start(struct node *node, struct failure *failure);
/* Hangs up, and listens no more. The node polls no more either. Takes NULL too. */
void admin_stop(struct admin *admin);
/* After that, once the workers have stopped: they write to its trace. Takes NULL too. */
void admin_destroy(struct admin *admin);

/* These take over `line`. A reply ends the connection. */
void client_reply(struct client *client, json_t *line);
/* One of many, with no time limit. False if too many are waiting already. */
bool client_stream(struct client *client, json_t *line);
