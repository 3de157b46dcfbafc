/* Retransmission (RFC 6298), window probes, delayed ACKs, keep-alive and giving up, on one timer.
 * It is moved only to an earlier time, because moving it touches other connections' memory. */
#include "net/tcp/internal.h"

/* The floor is Linux's, and not the RFC's second, which every lost segment would add to a call. */
enum { INITIAL_RTO = 1000, RTO_FLOOR = 200, RTO_CEILING = 60000, BACKOFF_LIMIT = 10 };
enum { TIME_WAIT = 60000, KEEP_ALIVE_PROBES = 4, PROBE_INTERVAL = 10000, TIMERS_PER_TURN = 64 };

uint32_t timer_retransmission(const struct tcp_connection *connection)
{
    uint32_t timeout =
        connection->smoothed_rtt
            ? connection->smoothed_rtt / 8 + greater(RTO_FLOOR, connection->rtt_variation / 2)
            : INITIAL_RTO;
    return lesser(timeout << connection->backoff, RTO_CEILING);
}

static void take_sample(struct tcp_connection *connection, uint64_t milliseconds)
{
    uint32_t sample =
        greater(8 * (uint32_t)(milliseconds < RTO_CEILING ? milliseconds : RTO_CEILING), 1);
    uint32_t smoothed = connection->smoothed_rtt;
    uint32_t error = greater(smoothed, sample) - lesser(smoothed, sample);
    connection->rtt_variation = smoothed ? (3 * connection->rtt_variation + error) / 4 : sample / 2;
    connection->smoothed_rtt = smoothed ? (7 * smoothed + sample) / 8 : sample;
}

void timer_advance(struct tcp *tcp, struct tcp_connection *connection)
{
    if (connection->timed_since &&
        !sequence_before(connection->send_unacknowledged, connection->timed_sequence)) {
        take_sample(connection, tcp->now - connection->timed_since);
        connection->timed_since = 0;
    }
    connection->backoff = 0;
    connection->retransmit_at = 0; /* sending starts it again if there is more to come */
    connection->last_progress = tcp->now;
}

static uint64_t give_up_at(const struct tcp *tcp, const struct tcp_connection *connection)
{
    if (connection->state == TCP_TIME_WAIT)
        return connection->last_progress + TIME_WAIT;
    if (!connection->was_established && connection->was_dialled)
        return connection->last_progress + tcp->connect_timeout;
    bool waits = !connection->was_established || connection->queue.length || connection->is_closing;
    return waits ? connection->last_progress + tcp->stall_timeout : 0;
}

static uint64_t probe_at(const struct tcp_connection *connection)
{
    if (!connection->keep_alive || connection->retransmit_at || connection->is_closing)
        return 0;
    return connection->last_heard + connection->keep_alive +
           (uint64_t)connection->keep_alive_probes * lesser(connection->keep_alive, PROBE_INTERVAL);
}

void timer_arm(struct tcp *tcp, struct tcp_connection *connection)
{
    const uint64_t times[] = {connection->retransmit_at, connection->ack_at, connection->wake_at,
                              give_up_at(tcp, connection), probe_at(connection)};
    uint64_t first = UINT64_MAX;
    for (size_t i = 0; i < LENGTH_OF(times); i++)
        first = times[i] && times[i] < first ? times[i] : first;
    if (first != UINT64_MAX && (!connection->timer.link || first < connection->timer.deadline))
        timer_start(&tcp->wheel, &connection->timer, first);
}

static enum cause reason_to_give_up(const struct tcp_connection *connection)
{
    if (!connection->was_established)
        return connection->was_dialled ? CAUSE_CONNECT_TIMEOUT : CAUSE_TCP_HANDSHAKE_UNFINISHED;
    return connection->queue.length ? CAUSE_RECEIVER_STALLED : CAUSE_NONE;
}

static void retransmit(struct tcp *tcp, struct tcp_connection *connection)
{
    if (connection->was_established && !connection->send_window && connection->queue.length)
        output_probe(tcp, connection);
    else if (connection->was_established)
        congestion_timeout(connection);
    connection->send_next = connection->send_unacknowledged;
    if (connection->backoff < BACKOFF_LIMIT)
        connection->backoff++;
    connection->retransmit_at = 0;
}

static bool has_come(const struct tcp *tcp, uint64_t time)
{
    return time && time <= tcp->now;
}

static void fire(struct tcp *tcp, struct tcp_connection *connection)
{
    connection_attend(tcp, connection);
    if (has_come(tcp, give_up_at(tcp, connection))) {
        tcp_abort(tcp, connection, reason_to_give_up(connection));
        return;
    }
    if (has_come(tcp, probe_at(connection))) {
        if (connection->keep_alive_probes++ == KEEP_ALIVE_PROBES) {
            tcp_abort(tcp, connection, CAUSE_CONNECTION_DEAD);
            return;
        }
        output_probe(tcp, connection);
    }
    if (has_come(tcp, connection->retransmit_at))
        retransmit(tcp, connection);
    if (has_come(tcp, connection->ack_at))
        connection->owes_ack = true;
    if (has_come(tcp, connection->wake_at)) {
        connection->wake_at = 0;
        tcp->host->woken(tcp, connection);
    }
}

bool tcp_expire(struct tcp *tcp)
{
    for (unsigned fired = 0; fired < TIMERS_PER_TURN; fired++) {
        struct timer *timer = timer_wheel_expire(&tcp->wheel, tcp->now);
        if (!timer)
            return false;
        fire(tcp, CONTAINER_OF(timer, struct tcp_connection, timer));
    }
    return true;
}
