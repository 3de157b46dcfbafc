/* A policy server, or a relay before some: its connection, whether it is usable, and the sessions
 * that have business with it. What differs between Rx and N5 is in `struct protocol`. It belongs to
 * the control thread. */
#pragma once

#include <sys/queue.h>

#include "config/settings/qos.h"
#include "qos/window.h"
#include "runtime/failure_run.h"
#include "runtime/link.h"

struct session;
struct server;

struct session_queue {
    TAILQ_HEAD(, session) list;
    uint32_t count;
};

struct protocol {
    size_t own_size;
    /* TCP is up, and TLS if it has that. The protocol calls server_greeted() once it may be used.
     */
    bool (*open)(struct server *server);
    /* Consumes input. Returns NULL, or why the connection must end. */
    const char *(*take)(struct server *server);
    /* Likewise, for output that it has kept back. May be NULL. */
    const char *(*flush)(struct server *server);
    /* Whether it could take a request, given room in the output. May be NULL. */
    bool (*has_room)(struct server *server);
    /* Asks for what the session's `sent` is, or for its end if that is NULL. */
    void (*request)(struct server *server, struct session *session);
    /* Sends something that a live server answers at once. */
    void (*probe)(struct server *server);
    void (*leave)(struct server *server);
    /* Frees what the connection has held. May be NULL. */
    void (*close)(struct server *server);
    /* Whether we name the sessions. Otherwise the server does, in its first answer. */
    bool names_sessions;
};

/* Requests wait for a server that is expected: one that is being connected to for the first time
 * since it was last up. */
enum server_state { SERVER_EXPECTED, SERVER_UP, SERVER_DOWN };

enum connection_phase { PHASE_IDLE, PHASE_RESOLVING, PHASE_GREETING, PHASE_OPEN, PHASE_LEAVING };

enum { PROBLEM_SIZE = 160 };

struct server {
    struct qos *qos;
    struct backend *backend;
    const struct server_address *address;
    void *own; /* the protocol's */
    struct link link;
    uint8_t number;
    enum server_state state;
    enum connection_phase phase;
    uint32_t connections; /* that have been greeted */
    uint32_t attempts;
    uint32_t pause;   /* before the next attempt */
    uint64_t due;     /* the next attempt, or the end of this one's patience */
    bool wants_peace; /* it has asked us not to come back soon */
    uint64_t opened_at;
    uint64_t changed_at; /* its state */
    uint64_t heard_at;
    uint64_t probed_at; /* or 0 */

    struct session_queue urgent;   /* calls for which a SIP message waits */
    struct session_queue ordinary; /* other calls */
    struct session_queue signalling;
    struct session_queue in_flight;
    struct request_window window;
    bool is_slow;                   /* so new sessions go to another, if there is one */
    struct ip_address last_address; /* that DNS has given, for when that fails; or unset */

    /* For the operator. */
    uint32_t sessions;
    uint64_t requests;
    uint64_t failures;
    struct failure_run refusals; /* of requests for bearers */
    uint64_t logged_at;
    char problem[PROBLEM_SIZE];
    char latest_failure[PROBLEM_SIZE];
};

/* The requests that wait for room in its window. */
static inline uint32_t server_queued(const struct server *server)
{
    return server->urgent.count + server->ordinary.count + server->signalling.count;
}

/* Its fields up to `address` are set. Destroy it after a failure too. */
bool server_init(struct server *server);
void server_destroy(struct server *server);

/* Connects, and watches the connection. */
void server_tick(struct server *server);
/* Sends the requests that there is room for. */
void server_flush(struct server *server);
/* Says goodbye, and connects no more. */
void server_leave(struct server *server);
/* Says goodbye if it is connected, and closes at once. */
void server_drop(struct server *server);
/* Gives `server` the open connection of `spare`, whose protocol has the same state, and drops the
 * one that it had. `rebind` tells that state whose it is now. */
void server_exchange(struct server *server, struct server *spare,
                     void (*rebind)(struct server *server));

/* For the protocols. */
void server_greeted(struct server *server);
/* Counts a request that has failed for this phone, and logs at most one a second. */
void server_report_failure(struct server *server, const struct ip_address *phone,
                           struct text result);
/* Whether this phone is being traced; and then one of its messages. */
bool server_traces(const struct server *server, const struct ip_address *phone);
void server_trace(const struct server *server, bool is_outgoing, struct text message);
