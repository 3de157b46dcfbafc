/* A PCRF on the kernel's TCP that grants every well-formed request, and keeps count. */
#pragma once

#include <imsedge/base/index_table.h>

#include "lab.h"
#include "runtime/link.h"

enum { PCRF_PEER_LIMIT = 8 };

struct pcrf_peer {
    struct link link;
    struct pcrf *pcrf;
};

struct pcrf {
    struct lab *lab;
    struct event_base *loop;
    struct event *listener;
    struct pcrf_peer peers[PCRF_PEER_LIMIT];
    struct pool sessions;
    struct index_table index;
    uint64_t watchdogs;
    uint64_t calls;      /* that have had a session */
    uint64_t open_calls; /* that still have */
};

/* NULL on failure. Destroying takes NULL too. */
struct pcrf *pcrf_create(struct lab *lab, struct failure *failure);
void pcrf_destroy(struct pcrf *pcrf);
void pcrf_turn(struct pcrf *pcrf);

/* These turn the lab until the P-CSCF has connected, or has ended the session of each call; or
 * with `all`, of each registration too. They note a fault if it does not, and take NULL too. */
bool pcrf_await_peer(struct pcrf *pcrf);
bool pcrf_await_ends(struct pcrf *pcrf, bool all);
