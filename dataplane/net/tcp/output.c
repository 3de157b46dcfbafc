/* Sending. There is no Nagle delay: what was written in one turn leaves together anyway. */
#include "net/tcp/internal.h"

void output_segment(struct tcp *tcp, const struct tcp_key *key, struct tcp_segment *segment,
                    struct bytes_cursor *data)
{
    size_t length = segment->payload.length;
    uint8_t *header = tcp->host->open_segment(tcp, TCP_HEADER_LIMIT + length);
    if (!header) {
        if (data)
            data->offset += (uint32_t)length;
        return;
    }
    segment->source_port = key->local.port;
    segment->destination_port = key->remote.port;
    size_t size = tcp_segment_write(segment, header);
    if (data)
        bytes_read(&tcp->chunks, data, header + size, length);
    tcp->host->send_segment(tcp, key, size + length);
}

void output_reset(struct tcp *tcp, const struct tcp_key *key, const struct tcp_segment *stray)
{
    struct tcp_segment reset = {.sequence = stray->acknowledgement, .flags = TCP_RST};
    if (!(stray->flags & TCP_ACK))
        reset = (struct tcp_segment){.acknowledgement = stray->sequence + tcp_segment_length(stray),
                                     .flags = TCP_RST | TCP_ACK};
    if (!(stray->flags & TCP_RST))
        output_segment(tcp, key, &reset, NULL);
}

/* Every segment acknowledges all that has come. */
static struct tcp_segment segment_at(struct tcp_connection *connection, uint32_t sequence)
{
    bool is_scaled = connection->has_scale;
    connection->owes_ack = false;
    connection->ack_at = 0;
    connection->bytes_unacknowledged = 0;
    return (struct tcp_segment){
        .sequence = sequence,
        .acknowledgement = connection->receive_next,
        .flags = TCP_ACK,
        .window = (uint16_t)lesser(connection->receive_window >> (is_scaled ? TCP_WINDOW_SCALE : 0),
                                   UINT16_MAX)};
}

void output_ack(struct tcp *tcp, struct tcp_connection *connection, uint32_t latest)
{
    /* A peer ignores what lies beyond its window, and a window may have shrunk. */
    struct tcp_segment ack =
        segment_at(connection, connection->state == TCP_SYN_RECEIVED
                                   ? connection->send_unacknowledged + 1
                                   : connection->send_unacknowledged +
                                         lesser(in_flight(connection), connection->send_window));
    if (connection->permits_sack)
        reorder_describe(tcp, connection, latest, &ack);
    output_segment(tcp, &connection->key, &ack, NULL);
}

void output_probe(struct tcp *tcp, struct tcp_connection *connection)
{
    struct tcp_segment probe = segment_at(connection, connection->send_unacknowledged - 1);
    output_segment(tcp, &connection->key, &probe, NULL);
}

/* Sends `length` bytes from `offset` in the queue, and the FIN if that is next. Returns the
 * sequence number after them. */
static uint32_t send_part(struct tcp *tcp, struct tcp_connection *connection, uint32_t offset,
                          uint32_t length, struct bytes_cursor *data)
{
    struct tcp_segment segment = segment_at(connection, connection->send_unacknowledged + offset);
    segment.payload.length = length;
    if (offset + length == connection->queue.length)
        segment.flags |= connection->is_closing ? TCP_PSH | TCP_FIN : TCP_PSH;
    connection->fin_sent |= !!(segment.flags & TCP_FIN);
    uint32_t end = segment.sequence + tcp_segment_length(&segment);

    /* Karn: a segment that is sent twice gives no sample. */
    if (sequence_before(segment.sequence, connection->send_highest)) {
        count(tcp->counters, COUNTER_TCP_RETRANSMISSIONS);
        connection->timed_since = 0;
    } else if (!connection->timed_since) {
        connection->timed_since = tcp->now;
        connection->timed_sequence = end;
    }
    if (sequence_before(connection->send_highest, end))
        connection->send_highest = end;
    output_segment(tcp, &connection->key, &segment, data);
    return end;
}

static void resend_first(struct tcp *tcp, struct tcp_connection *connection)
{
    struct bytes_cursor data = bytes_at(&connection->queue, 0);
    uint32_t length =
        lesser(lesser(connection->queue.length, in_flight(connection)), connection->mss);
    count(tcp->counters, COUNTER_TCP_FAST_RETRANSMISSIONS);
    uint32_t end = send_part(tcp, connection, 0, length, &data);
    if (sequence_before(connection->send_next, end))
        connection->send_next = end;
}

static void send_new(struct tcp *tcp, struct tcp_connection *connection)
{
    uint32_t allowed = lesser(connection->send_window, congestion_allowance(connection));
    uint32_t offset = connection->send_next - connection->send_unacknowledged;
    struct bytes_cursor data = bytes_at(&connection->queue, offset);
    while (offset < connection->queue.length + connection->is_closing) {
        uint32_t wanted = lesser(connection->queue.length - offset, connection->mss);
        uint32_t length = lesser(wanted, allowed > offset ? allowed - offset : 0);
        /* RFC 9293 3.8.6.2.1: no sliver while an ACK may yet open the window further. */
        if (length < wanted && (offset || !length))
            return;
        connection->send_next = send_part(tcp, connection, offset, length, &data);
        offset = connection->send_next - connection->send_unacknowledged;
    }
}

static void send_data(struct tcp *tcp, struct tcp_connection *connection)
{
    if (connection->queue.length > connection->mss / 2)
        connection->mss =
            (uint16_t)lesser(connection->peer_mss, tcp->host->path(tcp, &connection->key).mss);
    if (connection->must_resend_first && in_flight(connection))
        resend_first(tcp, connection);
    connection->must_resend_first = false;
    send_new(tcp, connection);
}

void output_pending(struct tcp *tcp, struct tcp_connection *connection)
{
    bool is_opening = !connection->was_established;
    bool has_work =
        connection->queue.length || (connection->is_closing && !connection->fin_acknowledged);
    if (is_opening && connection->send_next == connection->send_unacknowledged)
        open_send_syn(tcp, connection);
    else if (!is_opening && has_work)
        send_data(tcp, connection);
    if (connection->owes_ack)
        output_ack(tcp, connection, connection->receive_next);
    if ((is_opening || has_work) && !connection->retransmit_at)
        connection->retransmit_at = tcp->now + timer_retransmission(connection);
}
