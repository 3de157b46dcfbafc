/* From SIGTERM to the end of the loop: what has begun may finish, and calls that ring for too long
 * are ended on both sides. At an upgrade, those that can be handed on are not waited for. It
 * belongs to the control thread. */
#pragma once

#include <imsedge/messages/drain.h>

struct node;

/* Zeroed until the node is told to stop. */
struct stop {
    enum stop_stage stage;
    uint64_t since;             /* the signal, and later the start of STOP_ENDING */
    uint32_t next_registration; /* see registry_awaits_answer */
};

/* For a node that serves. Asked again, it waits for ringing calls no longer. */
void stop_ask(struct node *node);
/* In each poll. Returns whether the stop has run its course. */
bool stop_tick(struct node *node);
