/* A PCRF or a PCF on the kernel's TCP that grants every well-formed request, and keeps count. */
#pragma once

#include <imsedge/base/index_table.h>

#include "http/http2.h"
#include "lab/base/lab.h"
#include "runtime/link.h"

enum { POLICY_PEER_LIMIT = 8, PCF_PORT = 7777 };

/* A P-CSCF's connection. */
struct policy_peer {
    struct link link;
    struct http2 http; /* of N5 */
    struct policy_server *server;
};

struct policy_server {
    struct lab *lab;
    struct event_base *loop;
    struct event *listener;
    struct policy_peer peers[POLICY_PEER_LIMIT];
    struct pool sessions;
    struct index_table index;
    bool has_peer; /* a P-CSCF has connected, and is ready to use us */
    uint64_t watchdogs;
    uint64_t latest_context; /* the number of the last N5 session */
    uint64_t calls;          /* that have had a session */
    uint64_t open_calls;     /* that still have */
    uint64_t call_requests;  /* the first of each call's session, and its updates */
};

struct policy_session {
    uint64_t key; /* a hash of its name */
    bool is_call;
};

/* A PCF with --pcf, and otherwise a PCRF. NULL on failure. Destroying takes NULL too. */
struct policy_server *policy_server_create(struct lab *lab, struct failure *failure);
void policy_server_destroy(struct policy_server *server);
void policy_server_turn(struct policy_server *server);

/* NULL if there is no such session. */
struct policy_session *policy_session_find(const struct policy_server *server, struct text name);
/* Of a name that has none. False if there are too many. */
bool policy_session_open(struct policy_server *server, struct text name, bool is_call);
void policy_session_close(struct policy_server *server, const struct policy_session *session);

/* Each takes what a peer's link has received. False if the connection must end. */
bool pcrf_receive(struct policy_peer *peer); /* pcrf.c */
bool pcf_receive(struct policy_peer *peer);  /* pcf.c */
