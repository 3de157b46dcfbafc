/* TLS handshakes. A step can cost a millisecond, as much as forty calls, so none is taken when its
 * input arrives: they wait in line, and the worker decides when there is time for one. */
#include "transport/stream/internal.h"

enum { HANDSHAKE_LIMIT = 4096, UNREAD_LIMIT = 128 << 10 };

static void join_line(struct streams *streams, struct stream *stream)
{
    if (!stream->is_in_line)
        TAILQ_INSERT_TAIL(&streams->line, stream, line);
    stream->is_in_line = true;
}

static void leave_line(struct streams *streams, struct stream *stream)
{
    if (stream->is_in_line)
        TAILQ_REMOVE(&streams->line, stream, line);
    stream->is_in_line = false;
}

/* The core and the peers are not held to the limit, and a peer only to its share. */
static enum cause admit(const struct streams *streams, const struct stream *stream)
{
    uint32_t room =
        streams->handshakes < HANDSHAKE_LIMIT ? HANDSHAKE_LIMIT - streams->handshakes : 0;
    if (!room && (stream->side == SIDE_ACCESS || stream->is_stranger))
        return CAUSE_TLS_BUSY;
    if (stream->sender && !sender_may_shake(streams, stream->sender, room))
        return CAUSE_SHARE_EXCEEDED;
    return CAUSE_NONE;
}

void handshake_begin(struct streams *streams, struct stream *stream)
{
    enum cause cause = admit(streams, stream);
    if (cause) {
        tcp_abort(&streams->tcp, &stream->tcp, cause);
        return;
    }
    stream_set_shaking(streams, stream, true);
    stream->unfinished_since = streams->tcp.now;
    if (stream->tcp.was_dialled)
        join_line(streams, stream);
}

void handshake_feed(struct streams *streams, struct stream *stream, struct text input)
{
    enum cause cause = stream->unread.length + input.length > UNREAD_LIMIT
                           ? CAUSE_TLS_HANDSHAKE_FAILED
                           : stream_check_memory(streams, stream);
    if (!cause && !bytes_append(&streams->tcp.chunks, &stream->unread, input))
        cause = CAUSE_STREAM_MEMORY_FULL;
    if (cause)
        tcp_abort(&streams->tcp, &stream->tcp, cause);
    else
        join_line(streams, stream);
}

void handshake_end(struct streams *streams, struct stream *stream)
{
    leave_line(streams, stream);
    stream_set_shaking(streams, stream, false);
    bytes_clear(&streams->tcp.chunks, &stream->unread);
    bytes_clear(&streams->tcp.chunks, &stream->unsent);
}

static enum cause step(struct streams *streams, struct stream *stream)
{
    struct pool *chunks = &streams->tcp.chunks;
    unsigned interface = stream->tcp.key.interface;
    const struct border_peer *peer = peer_of(&streams->policy->ibcf, stream->realm);
    if (!stream->session)
        stream->session = tls_open(
            &streams->tls, streams->policy->tls_contexts[interface],
            peer ? peer->certificate : stack_interface(streams->stack, interface)->tls.server_name,
            &stream->tcp);
    if (!stream->session)
        return CAUSE_TLS_BUSY;
    enum cause cause;
    do {
        struct text piece = bytes_front(chunks, &stream->unread), rest = piece;
        cause = tls_shake(&streams->tls, stream->session, &stream->tcp, &rest);
        bytes_drop(chunks, &stream->unread, piece.length - rest.length);
    } while (!cause && stream->unread.length && !SSL_is_init_finished(stream->session));
    return cause;
}

/* A peer that rejects us sends its alert and resets at once. An alert is cheap to read. */
void handshake_explain(struct streams *streams, struct stream *stream)
{
    enum { ALERT_SIZE_LIMIT = 40 };
    if (!stream->session || !stream->unread.length || stream->unread.length > ALERT_SIZE_LIMIT)
        return;
    enum cause cause = step(streams, stream);
    if (cause)
        count_cause(streams->stack->counters, cause, &stream->tcp.key.remote.address);
}

/* One that we have dialled was held to its peer's name in the handshake. */
static enum cause identify(struct streams *streams, struct stream *stream)
{
    const struct ibcf_policy *ibcf = &streams->policy->ibcf;
    const struct tcp_key *key = &stream->tcp.key;
    if (stream->side != SIDE_PEER || stream->tcp.was_dialled)
        return CAUSE_NONE;
    for (uint32_t i = 0; !stream->realm && i < ibcf->peer_count; i++) {
        const struct border_peer *peer = &ibcf->peers[i];
        if (peer->certificate[0] && !peer->is_retired && peer->interface == key->interface &&
            (!peer->source_count || peer_has_source(peer, &key->remote.address)) &&
            tls_client_is(stream->session, peer->certificate))
            stream->realm = (uint8_t)(REALM_FIRST_PEER + i);
    }
    if (stream->is_stranger && !stream->realm)
        return CAUSE_UNKNOWN_PEER;
    stream_end_strangeness(streams, stream);
    return CAUSE_NONE;
}

/* The peer's first messages may have come right behind its last step. */
static void finish(struct streams *streams, struct stream *stream)
{
    struct pool *chunks = &streams->tcp.chunks;
    struct bytes unread = stream->unread;
    stream->unread = (struct bytes){0};
    stream->unfinished_since = 0;
    count(streams->stack->counters, COUNTER_TLS_HANDSHAKES);
    stream_send_unsent(streams, stream);
    handshake_end(streams, stream);
    do {
        struct text piece = bytes_front(chunks, &unread);
        stream_decrypt(streams, stream, piece);
        bytes_drop(chunks, &unread, piece.length);
    } while (unread.length);
}

void streams_shake(struct streams *streams)
{
    struct stream *stream = TAILQ_FIRST(&streams->line);
    if (!stream)
        return;
    leave_line(streams, stream);
    if (stream->tcp.state == TCP_CLOSED)
        return;
    enum cause cause = step(streams, stream);
    if (!cause && SSL_is_init_finished(stream->session))
        cause = identify(streams, stream);
    if (cause) {
        stream_fail(streams, stream, cause);
        stream_return_receipts(streams, stream, false);
    } else if (SSL_is_init_finished(stream->session)) {
        finish(streams, stream);
    }
}
