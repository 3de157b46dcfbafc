/* Writing messages, and knowing which requests a connection took with it when it broke. */
#include "transport/stream/internal.h"

/* What may wait for one peer. Past it messages are refused, so a stalled peer costs no more. */
enum { ACCESS_BACKLOG = 256 << 10, CORE_BACKLOG = 4 << 20 };

struct record {
    uint32_t end; /* the sequence number after the request */
    uint32_t index;
    uint64_t nonce;
};

static void add_record(struct streams *streams, struct stream *stream, struct record record)
{
    record.end = tcp_written(&stream->tcp);
    /* Without memory for it, a break is noticed when the transaction times out. */
    bytes_append(&streams->tcp.chunks, &stream->receipts,
                 (struct text){(const char *)&record, sizeof record});
}

static struct record take_record(struct streams *streams, struct stream *stream)
{
    struct record record;
    bytes_take(&streams->tcp.chunks, &stream->receipts, &record, sizeof record);
    return record;
}

static bool write_records(struct streams *streams, struct stream *stream, struct text text)
{
    if (tls_write(&streams->tls, stream->session, &stream->tcp, text))
        return true;
    tcp_abort(&streams->tcp, &stream->tcp, CAUSE_NONE);
    return false;
}

static bool is_secure(const struct stream *stream)
{
    return stream->session && SSL_is_init_finished(stream->session);
}

static enum cause put(struct streams *streams, struct stream *stream, struct text message)
{
    size_t backlog = (size_t)stream->tcp.queue.length + stream->unsent.length;
    if (backlog + message.length > (stream->side == SIDE_ACCESS ? ACCESS_BACKLOG : CORE_BACKLOG))
        return CAUSE_CONNECTION_CONGESTED;
    if (!tcp_is_writable(&stream->tcp) || (stream->is_tls && stream->is_deaf && !is_secure(stream)))
        return CAUSE_CONNECTION_GONE;
    enum cause cause = stream_check_memory(streams, stream);
    if (cause)
        return cause;
    bool is_taken =
        (!stream->is_tls     ? tcp_write(&streams->tcp, &stream->tcp, message)
         : is_secure(stream) ? write_records(streams, stream, message)
                             : bytes_append(&streams->tcp.chunks, &stream->unsent, message));
    return is_taken ? CAUSE_NONE : CAUSE_STREAM_MEMORY_FULL;
}

static void note_response(struct streams *streams, struct stream *stream, struct text message)
{
    const struct text start = TEXT("SIP/2.0 ");
    if (!text_starts_with(message, start) || message.data[start.length] == '1')
        return;
    if (!--stream->unanswered && stream->tcp.fin_received)
        tcp_close(&streams->tcp, &stream->tcp);
}

bool stream_send(struct streams *streams, struct stream *stream, struct text message,
                 struct receipt receipt)
{
    enum cause cause = put(streams, stream, message);
    if (cause)
        count_cause(streams->stack->counters, cause, &stream->tcp.key.remote.address);
    else if (receipt.index)
        add_record(streams, stream,
                   (struct record){.index = receipt.index, .nonce = receipt.nonce});
    else if (stream->unanswered)
        note_response(streams, stream, message);
    return !cause;
}

void stream_send_unsent(struct streams *streams, struct stream *stream)
{
    struct pool *chunks = &streams->tcp.chunks;
    while (stream->unsent.length) {
        struct text piece = bytes_front(chunks, &stream->unsent);
        if (!write_records(streams, stream, piece)) {
            count_cause(streams->stack->counters, CAUSE_STREAM_MEMORY_FULL,
                        &stream->tcp.key.remote.address);
            return;
        }
        bytes_drop(chunks, &stream->unsent, piece.length);
    }
    for (size_t left = stream->receipts.length / sizeof(struct record); left; left--)
        add_record(streams, stream, take_record(streams, stream));
}

void stream_acknowledged(struct tcp *tcp, struct tcp_connection *connection)
{
    struct stream *stream = stream_of(connection);
    if (stream->counted_bytes)
        stream_count_bytes(streams_of(tcp), stream);
    while (stream->receipts.length && (!stream->is_tls || is_secure(stream))) {
        struct record record;
        struct bytes_cursor cursor = bytes_at(&stream->receipts, 0);
        bytes_read(&tcp->chunks, &cursor, &record, sizeof record);
        if (sequence_before(connection->send_unacknowledged, record.end))
            return;
        bytes_drop(&tcp->chunks, &stream->receipts, sizeof record);
    }
}

void stream_return_receipts(struct streams *streams, struct stream *stream, bool had_connected)
{
    while (stream->receipts.length) {
        struct record record = take_record(streams, stream);
        streams->undelivered(streams, (struct receipt){record.index, record.nonce}, had_connected);
    }
}
