/* From a connection's bytes to messages, each in a packet of its own. */
#include "net/tcp/packet.h"
#include "transport/stream/internal.h"

void streams_input(struct streams *streams, struct rte_mbuf *packet)
{
    streams->incoming = packet;
    tcp_take_packet(&streams->tcp, streams->stack, packet);
    rte_pktmbuf_free(streams->incoming);
    streams->incoming = NULL;
}

/* The last message of a segment stays where it is. */
static struct rte_mbuf *packet_for(struct streams *streams, struct text message)
{
    struct rte_mbuf *packet = streams->incoming;
    if (packet && text_end(message) == text_end(packet_text(packet)))
        streams->incoming = NULL;
    else if ((packet = stack_allocate(streams->stack, message.length)))
        message.data = memcpy(packet_data(packet), message.data, message.length);
    if (packet)
        packet_set(packet, (const uint8_t *)message.data, message.length);
    return packet;
}

static bool hand_up(struct streams *streams, struct stream *stream, const struct frame *frame)
{
    const struct tcp_key *key = &stream->tcp.key;
    struct rte_mbuf *packet = packet_for(streams, frame->text);
    if (!packet)
        return false;
    *datagram_of(packet) = (struct datagram){.source = key->remote.address,
                                             .destination = key->local.address,
                                             .source_port = key->remote.port,
                                             .destination_port = key->local.port,
                                             .interface = key->interface,
                                             .protocol = IPPROTO_TCP,
                                             .sa_set = key->carrier,
                                             .connection = stream->serial,
                                             .is_tls = stream->is_tls,
                                             .realm = stream->realm,
                                             .fault = (uint16_t)frame->cause};
    stream->last_used = streams->tcp.now;
    stream->unfinished_since = 0;
    stream->unanswered += !text_starts_with(frame->text, TEXT("SIP/")) &&
                          !text_starts_with(frame->text, TEXT("ACK "));
    streams->arrive(streams, packet);
    return true;
}

static void take_frame(struct streams *streams, struct stream *stream, const struct frame *frame)
{
    if (frame->kind == FRAME_PING) {
        count(streams->stack->counters, COUNTER_KEEP_ALIVES_RECEIVED);
        stream_send(streams, stream, TEXT("\r\n"), (struct receipt){0});
        return;
    }
    /* The proxy counts the fault of a head that it gets, and answers if it can. A message with no
     * buffer will not come again, so only the end of the connection can tell its sender. */
    bool is_handed_up = frame->text.length && hand_up(streams, stream, frame);
    if (frame->kind == FRAME_FAULT || !is_handed_up)
        stream_fail(streams, stream, is_handed_up ? CAUSE_NONE : frame->cause);
}

static bool listens(const struct stream *stream)
{
    return !stream->is_deaf && stream->tcp.state != TCP_CLOSED;
}

static void take_plain(struct streams *streams, struct stream *stream, struct text input)
{
    while (input.length && listens(stream)) {
        struct frame frame = framer_next(&streams->framing, &stream->framer, &input);
        if (frame.kind != FRAME_NONE)
            take_frame(streams, stream, &frame);
    }
    enum cause cause =
        stream->framer.held.length ? stream_check_memory(streams, stream) : CAUSE_NONE;
    if (cause)
        stream_fail(streams, stream, cause);
}

static void note_progress(struct streams *streams, struct stream *stream)
{
    if (stream->counted_bytes)
        stream_count_bytes(streams, stream);
    if (!stream->framer.held.length && !(stream->session && SSL_has_pending(stream->session)))
        stream->unfinished_since = 0;
    else if (!stream->unfinished_since)
        stream->unfinished_since = streams->tcp.now;
    stream_watch(streams, stream);
}

void stream_decrypt(struct streams *streams, struct stream *stream, struct text input)
{
    while (listens(stream)) {
        struct text plain;
        enum cause cause = tls_read(&streams->tls, stream->session, &stream->tcp, &input, &plain);
        if (cause || SSL_get_shutdown(stream->session)) {
            if (!cause)
                tls_say_goodbye(&streams->tls, stream->session, &stream->tcp);
            stream_fail(streams, stream, cause);
        } else if (plain.length) {
            take_plain(streams, stream, plain);
        } else {
            note_progress(streams, stream);
            return;
        }
    }
}

void stream_received(struct tcp *tcp, struct tcp_connection *connection, struct text text)
{
    struct streams *streams = streams_of(tcp);
    struct stream *stream = stream_of(connection);
    if (!listens(stream))
        return;
    if (stream->is_shaking) {
        handshake_feed(streams, stream, text);
    } else if (stream->is_tls) {
        stream_decrypt(streams, stream, text);
    } else {
        take_plain(streams, stream, text);
        note_progress(streams, stream);
    }
}
