/* A PCRF on the kernel's TCP that grants every well-formed request, and keeps count. */
#pragma once

#include <imsedge/base/index_table.h>

#include "lab/base/lab.h"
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
    uint64_t call_aars;  /* the first of each session, and its updates */
};

/* NULL on failure. Destroying takes NULL too. */
struct pcrf *pcrf_create(struct lab *lab, struct failure *failure);
void pcrf_destroy(struct pcrf *pcrf);
void pcrf_turn(struct pcrf *pcrf);

/* Whether a P-CSCF has connected, and has sent the watchdogs that precede its use of a server. */
bool pcrf_has_peer(const struct pcrf *pcrf);
