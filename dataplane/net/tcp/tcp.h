/* TCP (RFC 9293) for one worker. It knows no packets and no clock: its host carries segments,
 * inside ESP or not, and sets `now`.
 *
 * Data is handed up as soon as it is in order, so our window never closes. What is written leaves
 * at the next tcp_flush, together with any ACK that is owed. Connections are freed there and
 * nowhere else, so the host may write, close and abort from within any of its own functions. */
#pragma once

#include <imsedge/base/fingerprint.h>
#include <imsedge/base/index_table.h>
#include <imsedge/base/timer_wheel.h>
#include <imsedge/base/token.h>
#include <imsedge/messages/counters.h>

#include "net/bytes.h"
#include "net/tcp/segment.h"

struct tcp_key {
    struct endpoint remote;
    struct endpoint local;
    uint32_t carrier; /* the host's name for what protects it; 0 for nothing */
    uint8_t interface;
};

/* The RFC's closing states are TCP_ESTABLISHED with the flags about FIN. */
enum tcp_state { TCP_CLOSED, TCP_SYN_SENT, TCP_SYN_RECEIVED, TCP_ESTABLISHED, TCP_TIME_WAIT };

/* The start of the host's own object. Times are milliseconds, and 0 stands for never. */
struct tcp_connection {
    struct timer timer; /* no later than the first of the times below, and often earlier */
    struct tcp_key key;
    uint32_t index;
    uint32_t next_due;
    uint8_t state;
    uint16_t cause; /* why it ended; none for an orderly close */
    bool is_due : 1;
    bool was_dialled : 1;
    bool was_established : 1;
    bool is_closing : 1; /* a FIN follows what is queued */
    bool fin_sent : 1;
    bool fin_acknowledged : 1;
    bool fin_received : 1;
    bool closed_first : 1;
    bool permits_sack : 1;
    bool has_scale : 1;
    bool owes_ack : 1;
    bool must_resend_first : 1;
    bool is_recovering : 1;

    struct bytes queue; /* from send_unacknowledged on */
    uint32_t send_unacknowledged;
    uint32_t send_next; /* goes back after a time-out */
    uint32_t send_highest;
    uint32_t send_window;
    uint32_t largest_send_window;
    uint32_t window_sequence; /* SND.WL1 */
    uint16_t peer_mss;
    uint16_t mss;
    uint8_t send_scale;

    uint8_t duplicate_acks;
    uint8_t backoff;
    uint8_t keep_alive_probes;
    uint32_t congestion_window;
    uint32_t slow_start_threshold;
    uint32_t recovery_point;
    uint32_t smoothed_rtt; /* in eighths of a millisecond; 0 before the first sample */
    uint32_t rtt_variation;
    uint32_t timed_sequence;

    uint32_t receive_next;
    uint32_t receive_window;
    uint32_t bytes_unacknowledged;
    uint32_t first_early; /* chunks that came out of order, by sequence number */
    uint32_t early_count;

    uint32_t keep_alive; /* the host's: the silence after which the peer is probed */
    uint64_t timed_since;
    uint64_t retransmit_at;
    uint64_t ack_at;
    uint64_t wake_at;
    uint64_t last_heard;
    uint64_t last_progress; /* in having the peer take what we send */
    uint64_t last_challenge;
};

struct tcp_path {
    uint32_t mss;
    uint32_t window; /* to advertise; at most TCP_WINDOW_LIMIT */
};

enum { TCP_WINDOW_SCALE = 3, TCP_WINDOW_LIMIT = 1 << 18 };

struct tcp;

struct tcp_host {
    struct tcp_path (*path)(struct tcp *tcp, const struct tcp_key *key);
    /* Room for a segment, which send_segment always follows; or NULL, and it counts as lost. */
    uint8_t *(*open_segment)(struct tcp *tcp, size_t size);
    void (*send_segment)(struct tcp *tcp, const struct tcp_key *key, size_t length);
    /* Why a peer may not open this connection, if it may not. */
    enum cause (*admit)(struct tcp *tcp, const struct tcp_key *key);
    void (*established)(struct tcp *tcp, struct tcp_connection *connection);
    /* The text is padded, and lasts for the call. */
    void (*received)(struct tcp *tcp, struct tcp_connection *connection, struct text text);
    /* The last of any connection: it can no longer be found, and is freed on return. */
    void (*closed)(struct tcp *tcp, struct tcp_connection *connection);
    /* These three may be NULL. */
    void (*acknowledged)(struct tcp *tcp, struct tcp_connection *connection);
    void (*woken)(struct tcp *tcp, struct tcp_connection *connection);
    /* At the peer's FIN: whether the host has more to write, and will call tcp_close itself. */
    bool (*lingers)(struct tcp *tcp, struct tcp_connection *connection);
};

struct tcp {
    /* Set before tcp_init, and the last four whenever they change. */
    const struct tcp_host *host;
    const struct fingerprint_key *key;
    struct counters *counters;
    uint64_t now;
    uint32_t connect_timeout;
    uint32_t stall_timeout; /* for a peer that takes nothing of what we have to send */
    bool drops_segments;    /* the host does, so their senders will wait for each ACK */

    struct pool connections;
    struct pool chunks; /* the host may use them too */
    struct index_table index;
    struct signer signer; /* of initial sequence numbers and cookies */
    uint32_t first_due;
    uint32_t half_open;
    uint64_t cookies_until; /* none that we have sent is good after this */
    struct timer_wheel wheel;
};

/* `object_size` is that of the host's connection, which starts out zeroed. `tcp` is zeroed but for
 * its first fields. Destroy it after a failure too. */
bool tcp_init(struct tcp *tcp, uint32_t connections, size_t object_size, size_t memory);
/* Tells the host of each connection that is left, and sends nothing. */
void tcp_destroy(struct tcp *tcp);

/* The payload is padded. */
void tcp_input(struct tcp *tcp, const struct tcp_key *key, const struct tcp_segment *segment);
/* ICMP says that the segment with this sequence number was refused. */
void tcp_refused(struct tcp *tcp, const struct tcp_key *key, uint32_t sequence);
/* Runs the timers that are due, or a bounded share of them. True if more may be due. */
bool tcp_expire(struct tcp *tcp);
void tcp_flush(struct tcp *tcp);

struct tcp_connection *tcp_find(const struct tcp *tcp, const struct tcp_key *key);
/* The open connection that we made to this remote end without a carrier, from any port. */
struct tcp_connection *tcp_find_dialled(const struct tcp *tcp, unsigned interface,
                                        const struct endpoint *remote);
/* With many connections a look-up is two cache misses, which a burst can overlap: first call the
 * one for each packet, and later the other. */
void tcp_prefetch_index(const struct tcp *tcp, const struct endpoint *remote, uint32_t carrier);
void tcp_prefetch_connection(const struct tcp *tcp, const struct endpoint *remote,
                             uint32_t carrier);

/* Aborts any connection that has the key. NULL if the table is full. */
struct tcp_connection *tcp_connect(struct tcp *tcp, const struct tcp_key *key);
/* Queues all of the text, or nothing if memory is short or the connection is past writing. */
bool tcp_write(struct tcp *tcp, struct tcp_connection *connection, struct text text);
/* Writing is still possible until the next tcp_flush. */
void tcp_close(struct tcp *tcp, struct tcp_connection *connection);
/* Sends a reset at once, and counts the cause if there is one. */
void tcp_abort(struct tcp *tcp, struct tcp_connection *connection, enum cause cause);
/* Has the host woken then, in place of any time that was set before. */
void tcp_wake_at(struct tcp *tcp, struct tcp_connection *connection, uint64_t time);

/* Whether it is fit for new work. */
static inline bool tcp_is_open(const struct tcp_connection *connection)
{
    return connection->state != TCP_CLOSED && !connection->is_closing && !connection->fin_received;
}

static inline bool tcp_is_writable(const struct tcp_connection *connection)
{
    return connection->state != TCP_CLOSED && !connection->fin_sent;
}

/* What send_unacknowledged will be once the peer has all that has been written. */
static inline uint32_t tcp_written(const struct tcp_connection *connection)
{
    return connection->send_unacknowledged + !connection->was_established +
           connection->queue.length;
}
