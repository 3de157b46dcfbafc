/* What each peer, and each source with no registration, holds of a worker's connections, handshakes
 * and stream memory. As with the proxy's tables, it may hold a multiple of what is still free. A
 * registered phone needs no count: it has a few connections at most, and each is bounded. */
#include "transport/stream/internal.h"

enum { MULTIPLE = 4, LEAST_CONNECTIONS = 4, LEAST_HANDSHAKES = 16 };

/* Parts of the memory: that is counted for nobody, and that a source or a peer may always hold. */
enum { UNCOUNTED_SHARE = 8, SOURCES_LEAST_SHARE = 256, PEERS_LEAST_SHARE = 32 };

uint16_t sender_of_source(const struct streams *streams, const struct ip_address *address)
{
    struct ip_address source = source_of(address, streams->policy->overload.ipv6_prefix);
    return (uint16_t)(FIRST_STRANGER_SOURCE +
                      fingerprint_address(&streams->stack->key, 0, &source) % STRANGER_SOURCES);
}

void stream_count_for(struct streams *streams, struct stream *stream, uint16_t sender)
{
    if (stream->sender) {
        struct stream_sender *before = &streams->senders[stream->sender];
        before->connections--;
        before->handshakes -= stream->is_shaking;
        before->bytes -= stream->counted_bytes;
    }
    stream->sender = sender;
    stream->counted_bytes = 0;
    if (sender) {
        streams->senders[sender].connections++;
        streams->senders[sender].handshakes += stream->is_shaking;
    }
}

void stream_set_shaking(struct streams *streams, struct stream *stream, bool is_shaking)
{
    uint32_t change = (uint32_t)is_shaking - stream->is_shaking;
    streams->handshakes += change;
    if (stream->sender)
        streams->senders[stream->sender].handshakes += change;
    stream->is_shaking = is_shaking;
}

void stream_count_bytes(struct streams *streams, struct stream *stream)
{
    struct stream_sender *sender = &streams->senders[stream->sender];
    sender->bytes -= stream->counted_bytes;
    stream->counted_bytes = stream->tcp.queue.length + stream->framer.held.length +
                            stream->unread.length + stream->unsent.length;
    sender->bytes += stream->counted_bytes;
}

bool sender_has_few_connections(const struct streams *streams, uint16_t sender)
{
    return streams->senders[sender].connections < LEAST_CONNECTIONS;
}

bool sender_may_connect(const struct streams *streams, uint16_t sender, uint32_t room)
{
    return sender_has_few_connections(streams, sender) ||
           streams->senders[sender].connections < (uint64_t)MULTIPLE * room;
}

/* Handshakes wait in one line, so one sender gets only half of its places. */
bool sender_may_shake(const struct streams *streams, uint16_t sender, uint32_t room)
{
    uint32_t held = streams->senders[sender].handshakes;
    return held < LEAST_HANDSHAKES || held < room;
}

/* The core may use it all, phones and peers three quarters, and strangers half. What is free counts
 * only up to that half, so that no peer can keep the strangers out. */
enum cause stream_check_memory(struct streams *streams, struct stream *stream)
{
    const struct pool *chunks = &streams->tcp.chunks;
    uint32_t used = pool_used(chunks), half = chunks->capacity / 2;
    if (used < chunks->capacity / UNCOUNTED_SHARE)
        return CAUSE_NONE;
    uint32_t quarters = stream->side == SIDE_CORE ? 4 : 3;
    if (used >= (stream->is_stranger ? half : chunks->capacity / 4 * quarters))
        return CAUSE_STREAM_MEMORY_FULL;
    if (!stream->sender)
        return CAUSE_NONE;
    stream_count_bytes(streams, stream);
    uint64_t held = streams->senders[stream->sender].bytes / CHUNK_CAPACITY;
    uint32_t room = used < half ? half - used : 0;
    uint32_t least =
        chunks->capacity / (stream->is_stranger ? SOURCES_LEAST_SHARE : PEERS_LEAST_SHARE);
    return held <= least || held < (uint64_t)MULTIPLE * room ? CAUSE_NONE : CAUSE_SHARE_EXCEEDED;
}
