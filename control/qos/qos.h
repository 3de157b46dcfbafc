/* Policy and charging control: the control thread's calls, their sessions, and the servers.
 *
 *   worker -> calls.c -> negotiation.c -> service.c
 *                |
 *             session.c <- registration/signalling.c
 *                |
 *             server.c -> rx/ -> diameter/
 *                      -> n5/ -> http/
 */
#pragma once

#include <imsedge/base/failure.h>
#include <imsedge/base/fingerprint.h>
#include <imsedge/base/index_table.h>
#include <imsedge/base/random.h>
#include <imsedge/base/serializer.h>
#include <imsedge/messages/counters.h>

#include "qos/n5/oauth.h"
#include "qos/server.h"
#include "runtime/command_queue.h"

/* No session has QOS_NONE, so that place among the backends is the NRF's. */
#define QOS_NRF QOS_NONE

struct backend {
    struct qos *qos;
    enum qos_backend kind;
    const char *name; /* in the log, before "server" */
    const struct protocol *protocol;
    unsigned server_count;
    struct server servers[SERVER_LIMIT];

    struct session_queue stranded; /* wanted, with no server to ask */
    struct session_queue delayed;  /* to be tried again */
    struct session_queue orphans;  /* not wanted, and their holders are down */
};

TAILQ_HEAD(qos_calls, qos_call);

struct qos {
    const struct qos_settings *settings;
    struct counters *counters;
    struct command_queue *command_queue;
    struct random_stream *random;
    const struct fingerprint_key *key;
    uint64_t now;

    struct store_writer *writer; /* NULL with no state store */

    /* These are NULL until qos_open(). */
    struct event_base *loop;
    struct dns_channel *dns;
    struct callbacks *callbacks;

    bool is_leaving;
    uint32_t started; /* in seconds since 1970: when our sessions were last all forgotten */
    struct backend backends[QOS_BACKEND_COUNT];
    struct pool sessions;
    struct index_table tickets;
    struct index_table locations;
    struct index_table old_calls; /* inherited sessions, by their keys */
    uint32_t inherited;
    uint32_t latest_ticket;
    struct access_token token;

    /* For each worker in turn, by that worker's index. NULL if no policy server is configured. */
    struct qos_call **calls;
    size_t calls_per_worker;
    struct pool call_pool;
    struct pool news_pool;
    struct qos_calls waiting;             /* with a query, oldest first */
    struct qos_calls ready[WORKER_LIMIT]; /* with something to tell */
};

/* `qos` is zeroed but for its fields up to `now`. Destroy it after a failure too, and only once
 * the workers and the resolver have stopped. */
bool qos_init(struct qos *qos);
void qos_destroy(struct qos *qos);

/* A part of qos_init, for a `qos` that has connections and no sessions. `addresses` outlive it. */
bool qos_init_backend(struct qos *qos, enum qos_backend kind, const struct protocol *protocol,
                      const struct server_list *addresses);

/* Lets it connect to its servers, and listen to them. */
bool qos_open(struct qos *qos, struct event_base *loop, struct dns_channel *dns,
              struct failure *failure);

/* Runs the timers of the servers, the sessions and the queries. */
void qos_tick(struct qos *qos, uint64_t now);
/* Sends what has piled up, to servers and to workers. */
void qos_flush(struct qos *qos);

/* Before the node stops: ends the sessions, unless they are stored, and then the connections.
 * Nothing but qos_tick() and qos_flush() may run from now on. Call it until it returns true. */
bool qos_leave(struct qos *qos);

/* The sessions that nobody wants, and that cannot be ended while their servers are down. */
uint32_t qos_orphans(const struct qos *qos);

/* calls.c */
bool qos_init_calls(struct qos *qos);
void qos_take_query(struct qos *qos, struct media_query *query);
void qos_take_end(struct qos *qos, uint32_t index, uint8_t shard);
/* The session that it has adopted has had its time, or its BYE. */
void qos_end_adopted_session(struct qos_call *call);
/* For a handover: the ringing call that these facts name, if we have it. Its session goes by the
 * state store, so write this before that is last saved, and read it once that is restored. */
void qos_serialize_call(struct serializer *serializer, struct qos *qos,
                        const struct call_facts *facts);
void qos_expire_queries(struct qos *qos);
void qos_tell_workers(struct qos *qos);
void qos_free_calls(struct qos *qos);
