/* SIP over one worker's TCP and TLS connections, plain or inside ESP.
 *
 * A connection is named by its ports, never by a pointer, so whoever holds a name may outlive it.
 * A phone's belongs to the phone's worker. The core's belongs to the worker that its ports say. */
#pragma once

#include <sys/queue.h>

#include <imsedge/policy/policy.h>

#include "esp/queue.h"
#include "net/tls.h"
#include "transport/flow.h"
#include "transport/stream/framer.h"
#include "transport/transport.h"

struct stream {
    struct tcp_connection tcp;
    struct framer framer;
    struct bytes receipts;     /* of the requests that the peer's TCP has not acknowledged */
    uint64_t unfinished_since; /* the start of a partial message or of a TLS handshake; or 0 */
    uint64_t last_used;
    uint32_t serial;
    uint8_t side;  /* enum side */
    uint8_t realm; /* of the peer whose certificate it has shown, or is to show; or 0 */
    bool is_tls;
    bool is_stranger;       /* no registration and no peer is known to be on it */
    uint16_t sender;        /* where it is counted, or 0; see senders.c */
    bool is_deaf;           /* we have stopped reading */
    uint32_t unanswered;    /* requests that have come on it, and have had no final response */
    uint32_t counted_bytes; /* for its sender */

    SSL *session;
    bool is_shaking;
    bool is_in_line;
    TAILQ_ENTRY(stream) line;
    struct bytes unread; /* during the handshake: what waits for its turn, and for its end */
    struct bytes unsent;
};

/* A peer that has refused TCP lately. */
struct refuser {
    uint64_t hash;
    uint64_t until;
};

/* A sender's number is a peer's realm, or comes from a hash of a stranger's source. */
enum { FIRST_STRANGER_SOURCE = UINT8_MAX + 1, STRANGER_SOURCES = 4096 };

struct stream_sender {
    uint32_t connections;
    uint32_t handshakes;
    uint64_t bytes;
};

struct streams {
    /* Set before streams_init. */
    struct stack *stack;
    struct flows *flows;
    struct esp_engine *engine;
    struct esp_queue *sealing;

    /* Takes a packet with one message, at STAGE_PAYLOAD. It may send. */
    void (*arrive)(struct streams *streams, struct rte_mbuf *packet);
    /* A request may not have got through. It may send. */
    void (*undelivered)(struct streams *streams, struct receipt receipt, bool had_connected);

    const struct policy *policy;
    uint32_t next_serial;
    uint32_t strangers;
    uint32_t handshakes;
    TAILQ_HEAD(, stream) line; /* handshakes that have a step to take */
    struct rte_mbuf *incoming; /* the segment being read, until a message takes it over */
    struct rte_mbuf *outgoing;
    struct refuser refusers[4096];
    struct stream_sender senders[FIRST_STRANGER_SOURCE + STRANGER_SOURCES];
    struct tls tls;
    struct framing framing;
    struct tcp tcp;
};

/* `streams` is zeroed but for its first fields. Destroy it after a failure too. */
bool streams_init(struct streams *streams, const struct sip_scanner *scanner);
void streams_destroy(struct streams *streams);
/* At the start of each turn. */
void streams_begin_turn(struct streams *streams, const struct policy *policy);

/* The worker that owns a connection with the core. */
unsigned streams_owner(const struct streams *streams, unsigned interface, uint16_t local_port,
                       const struct endpoint *remote);
/* Takes a whole TCP segment that this worker owns. */
void streams_input(struct streams *streams, struct rte_mbuf *packet);
/* Takes one step of one TLS handshake, if any is waiting. */
void streams_shake(struct streams *streams);

/* The key of a connection on our address. A local port of 0 stands for any that we dialled from. */
struct tcp_key stream_key(const struct streams *streams, unsigned interface, uint16_t local_port,
                          const struct endpoint *remote);
/* That of the connection from one of our ports in an SA set. */
struct tcp_key stream_key_in_set(const struct streams *streams, const struct flow *flow,
                                 const struct esp_set *set, enum port_role role);
/* NULL unless it can still be written to. */
struct stream *stream_find(const struct streams *streams, const struct tcp_key *key);
/* One that its peer has closed for sending, while responses are still due; or NULL. */
struct stream *stream_find_half_closed(const struct streams *streams, const struct tcp_key *key);
/* The connection that a flow registered on, if that is still open. */
struct stream *stream_of_flow(const struct streams *streams, const struct flow *flow);
/* An open connection with this key, or else a new one. A failure has been counted. */
struct stream *stream_reach(struct streams *streams, struct tcp_key key, const struct hop *hop);
bool stream_was_refused(const struct streams *streams, const struct tcp_key *key);
/* Copies a message into the connection. A failure has been counted. */
bool stream_send(struct streams *streams, struct stream *stream, struct text message,
                 struct receipt receipt);

/* A flow has changed, and its connection is no stranger. */
void streams_adopt(struct streams *streams, const struct flow *flow);
/* Resets the connections inside a set that is about to go. */
void streams_end_set(struct streams *streams, uint32_t sa_set);
/* As the worker halts: closes the connection after `*cursor`, which is 0 at first, so that its far
 * end need not find out by a timeout. False once there is none left. */
bool streams_close_next(struct streams *streams, uint32_t *cursor);
