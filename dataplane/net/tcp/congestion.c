/* Congestion control: RFC 5681 with NewReno (RFC 6582). We send SACK blocks, but use those that
 * we get only to tell a duplicate ACK. */
#include "net/tcp/internal.h"

enum { DUPLICATE_THRESHOLD = 3, WINDOW_LIMIT = 1 << 28 };

/* RFC 6928. */
uint32_t congestion_initial_window(const struct tcp_connection *connection)
{
    return lesser(10U * connection->mss, greater(2U * connection->mss, 14600));
}

/* RFC 3042: each of the first duplicates lets a new segment out. */
uint32_t congestion_allowance(const struct tcp_connection *connection)
{
    return connection->congestion_window +
           (connection->is_recovering ? 0
                                      : lesser(connection->duplicate_acks, 2) * connection->mss);
}

static void grow(struct tcp_connection *connection, uint32_t acknowledged)
{
    uint32_t mss = connection->mss, window = connection->congestion_window;
    /* A window that was not in use has not been tested (RFC 7661). */
    if (acknowledged + in_flight(connection) < window / 2)
        return;
    uint32_t counted = lesser(acknowledged, 2 * mss); /* RFC 3465 */
    window +=
        window < connection->slow_start_threshold ? counted : greater(1, counted * mss / window);
    connection->congestion_window = lesser(window, WINDOW_LIMIT);
}

void congestion_advance(struct tcp_connection *connection, uint32_t acknowledged)
{
    bool is_past_loss =
        !sequence_before(connection->send_unacknowledged, connection->recovery_point);
    connection->duplicate_acks = 0;
    connection->must_resend_first = connection->is_recovering && !is_past_loss;
    if (!connection->is_recovering)
        grow(connection, acknowledged);
    else if (is_past_loss)
        connection->congestion_window = connection->slow_start_threshold;
    else
        connection->congestion_window +=
            connection->mss - lesser(acknowledged, connection->congestion_window);
    if (is_past_loss) {
        connection->is_recovering = false;
        connection->recovery_point = connection->send_unacknowledged;
    }
}

static void note_loss(struct tcp_connection *connection)
{
    connection->slow_start_threshold = greater(in_flight(connection) / 2, 2U * connection->mss);
    connection->recovery_point = connection->send_highest;
}

/* RFC 5827: a SIP message is too few segments to bring three duplicates. */
static unsigned threshold_of(const struct tcp_connection *connection)
{
    uint32_t segments = (in_flight(connection) + connection->mss - 1) / connection->mss;
    return segments > 1 && connection->queue.length <= in_flight(connection)
               ? lesser(segments - 1, DUPLICATE_THRESHOLD)
               : DUPLICATE_THRESHOLD;
}

void congestion_duplicate_ack(struct tcp_connection *connection)
{
    if (connection->is_recovering) {
        connection->congestion_window =
            lesser(connection->congestion_window + connection->mss, WINDOW_LIMIT);
        return;
    }
    if (connection->duplicate_acks < DUPLICATE_THRESHOLD)
        connection->duplicate_acks++;
    if (connection->duplicate_acks < threshold_of(connection) ||
        sequence_before(connection->send_unacknowledged, connection->recovery_point))
        return;
    note_loss(connection);
    connection->congestion_window =
        connection->slow_start_threshold + (uint32_t)connection->duplicate_acks * connection->mss;
    connection->is_recovering = connection->must_resend_first = true;
}

void congestion_timeout(struct tcp_connection *connection)
{
    if (!connection->backoff)
        note_loss(connection);
    connection->congestion_window = connection->mss;
    connection->duplicate_acks = 0;
    connection->is_recovering = connection->must_resend_first = false;
}

/* RFC 5681 4.1. */
void congestion_restart(struct tcp_connection *connection)
{
    connection->congestion_window =
        lesser(connection->congestion_window, congestion_initial_window(connection));
}
