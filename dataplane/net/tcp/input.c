/* A segment arrives: RFC 9293 3.10.7.4, with the checks of RFC 5961. */
#include "net/tcp/internal.h"

enum { ACK_DELAY = 40, CHALLENGE_INTERVAL = 100 };

/* Limited per connection: a limit for all would let one peer learn about another's (RFC 5961 7). */
static void challenge(struct tcp *tcp, struct tcp_connection *connection)
{
    if (tcp->now - connection->last_challenge < CHALLENGE_INTERVAL)
        return;
    connection->last_challenge = tcp->now;
    output_ack(tcp, connection, connection->receive_next);
}

static void suspect(struct tcp *tcp, struct tcp_connection *connection)
{
    count_cause(tcp->counters, CAUSE_TCP_SUSPECT, &connection->key.remote.address);
    challenge(tcp, connection);
}

static bool is_in_window(const struct tcp_connection *connection, const struct tcp_segment *segment)
{
    uint32_t length = tcp_segment_length(segment);
    return segment->sequence - connection->receive_next <= connection->receive_window ||
           connection->receive_next - segment->sequence < length;
}

/* A copy of old data gets its ACK every time, as the earlier ones may have been lost. */
static void answer_outsider(struct tcp *tcp, struct tcp_connection *connection,
                            const struct tcp_segment *segment)
{
    if (segment->flags & TCP_RST)
        count_cause(tcp->counters, CAUSE_TCP_SUSPECT, &connection->key.remote.address);
    else if (segment->flags & TCP_SYN || !tcp_segment_length(segment))
        challenge(tcp, connection);
    else
        output_ack(tcp, connection, connection->receive_next);
}

static void take_reset(struct tcp *tcp, struct tcp_connection *connection,
                       const struct tcp_segment *segment)
{
    if (segment->sequence != connection->receive_next)
        suspect(tcp, connection);
    else if (connection->state != TCP_TIME_WAIT) /* RFC 1337 */
        connection_end(tcp, connection,
                       tcp_is_open(connection) ? CAUSE_CONNECTION_RESET : CAUSE_NONE);
}

static void advance(struct tcp *tcp, struct tcp_connection *connection, uint32_t acknowledged)
{
    connection->fin_acknowledged = acknowledged > connection->queue.length;
    bytes_drop(&tcp->chunks, &connection->queue, lesser(acknowledged, connection->queue.length));
    connection->send_unacknowledged += acknowledged;
    if (sequence_before(connection->send_next, connection->send_unacknowledged))
        connection->send_next = connection->send_unacknowledged;
    congestion_advance(connection, acknowledged);
    timer_advance(tcp, connection);
    if (tcp->host->acknowledged)
        tcp->host->acknowledged(tcp, connection);
}

static void take_ack(struct tcp *tcp, struct tcp_connection *connection,
                     const struct tcp_segment *segment)
{
    if (sequence_before(segment->acknowledgement, connection->send_unacknowledged))
        return;
    uint32_t window = (uint32_t)segment->window << connection->send_scale;
    uint32_t acknowledged = segment->acknowledgement - connection->send_unacknowledged;
    if (acknowledged)
        advance(tcp, connection, acknowledged);
    /* RFC 5681 2. With SACK blocks it is a duplicate whatever else it brings. */
    else if (in_flight(connection) && window &&
             (segment->sack_count ||
              (!tcp_segment_length(segment) && window == connection->send_window)))
        congestion_duplicate_ack(connection);

    if (acknowledged || !sequence_before(segment->sequence, connection->window_sequence)) {
        if (window && !connection->send_window) { /* the probing is over */
            connection->backoff = 0;
            connection->retransmit_at = 0;
        }
        connection->send_window = window;
        connection->largest_send_window = greater(connection->largest_send_window, window);
        connection->window_sequence = segment->sequence;
    }
}

/* RFC 5681 4.2: an ACK for every second segment, and at once where there is a gap. */
static void take_text(struct tcp *tcp, struct tcp_connection *connection,
                      const struct tcp_segment *segment)
{
    if (sequence_before(connection->receive_next, segment->sequence)) {
        reorder_keep(tcp, connection, segment->sequence, segment->payload);
        output_ack(tcp, connection, segment->sequence);
        return;
    }
    struct text text = text_skip(segment->payload, connection->receive_next - segment->sequence);
    if (!text.length)
        return;
    connection->receive_next += (uint32_t)text.length;
    connection->bytes_unacknowledged += (uint32_t)text.length;
    if (connection->early_count || connection->bytes_unacknowledged > connection->mss ||
        (tcp->drops_segments && !(segment->flags & TCP_PSH)))
        connection->owes_ack = true;
    else if (!connection->ack_at)
        connection->ack_at = tcp->now + ACK_DELAY;
    tcp->host->received(tcp, connection, text);
    if (connection->early_count)
        reorder_release(tcp, connection);
}

/* We have no use for half a connection, so the peer's FIN starts our own close. One that comes
 * before its turn is left to be sent again. */
static void take_fin(struct tcp *tcp, struct tcp_connection *connection,
                     const struct tcp_segment *segment)
{
    connection->owes_ack = true;
    if (segment->sequence + (uint32_t)segment->payload.length != connection->receive_next)
        return;
    connection->receive_next++;
    connection->fin_received = true;
    if (!tcp->host->lingers || !tcp->host->lingers(tcp, connection))
        tcp_close(tcp, connection);
}

static void take_segment(struct tcp *tcp, struct tcp_connection *connection,
                         const struct tcp_segment *segment)
{
    connection->last_heard = tcp->now;
    connection->keep_alive_probes = 0;
    connection_attend(tcp, connection);
    take_ack(tcp, connection, segment);
    if (segment->payload.length && !connection->fin_received && connection->state != TCP_CLOSED)
        take_text(tcp, connection, segment);
    if (segment->flags & TCP_FIN && !connection->fin_received)
        take_fin(tcp, connection, segment);

    if (connection->state != TCP_ESTABLISHED || !connection->fin_received ||
        !connection->fin_acknowledged)
        return;
    if (connection->closed_first)
        connection_enter(tcp, connection, TCP_TIME_WAIT);
    else
        connection_end(tcp, connection, CAUSE_NONE);
}

/* RFC 5961 5.2. */
static bool ack_is_plausible(const struct tcp_connection *connection, uint32_t acknowledgement)
{
    return connection->send_highest - acknowledgement <=
           in_flight(connection) + connection->largest_send_window;
}

static bool is_bare_syn(const struct tcp_segment *segment)
{
    return (segment->flags & (TCP_SYN | TCP_ACK | TCP_RST)) == TCP_SYN;
}

static void examine(struct tcp *tcp, struct tcp_connection *connection,
                    const struct tcp_segment *segment)
{
    bool is_opening = connection->state == TCP_SYN_RECEIVED;
    if (is_opening && is_bare_syn(segment) && segment->sequence + 1 == connection->receive_next) {
        open_send_syn(tcp, connection);
    } else if (!is_in_window(connection, segment)) {
        answer_outsider(tcp, connection, segment);
    } else if (segment->flags & TCP_RST) {
        take_reset(tcp, connection, segment);
    } else if (segment->flags & TCP_SYN || !(segment->flags & TCP_ACK) ||
               (!is_opening && !ack_is_plausible(connection, segment->acknowledgement))) {
        suspect(tcp, connection);
    } else if (is_opening && segment->acknowledgement != connection->send_unacknowledged + 1) {
        output_reset(tcp, &connection->key, segment);
    } else {
        if (is_opening)
            open_complete(tcp, connection, segment);
        take_segment(tcp, connection, segment);
    }
}

void tcp_input(struct tcp *tcp, const struct tcp_key *key, const struct tcp_segment *segment)
{
    struct tcp_connection *connection = tcp_find(tcp, key);
    /* A phone's protected ports never change, so it must be able to use them again at once. */
    if (connection && connection->state == TCP_TIME_WAIT && is_bare_syn(segment) &&
        (key->carrier || sequence_before(connection->receive_next, segment->sequence))) {
        connection_end(tcp, connection, CAUSE_NONE);
        connection = NULL;
    }
    if (!connection && !(connection = open_passively(tcp, key, segment)))
        return;
    if (connection->state == TCP_SYN_SENT)
        open_answered(tcp, connection, segment);
    else
        examine(tcp, connection, segment);
}
