/* What the files of the streams ask of each other. */
#pragma once

#include "transport/stream/streams.h"

static inline struct streams *streams_of(struct tcp *tcp)
{
    return CONTAINER_OF(tcp, struct streams, tcp);
}

static inline struct stream *stream_of(struct tcp_connection *connection)
{
    return connection ? CONTAINER_OF(connection, struct stream, tcp) : NULL;
}

/* streams.c */
/* It no longer counts as a stranger's. */
void stream_end_strangeness(struct streams *streams, struct stream *stream);
/* Sets the time at which a stall or disuse will be looked for. */
void stream_watch(struct streams *streams, struct stream *stream);
/* Stops reading and closes, once what has been written is out. */
void stream_fail(struct streams *streams, struct stream *stream, enum cause cause);

/* senders.c */
uint16_t sender_of_source(const struct streams *streams, const struct ip_address *address);
/* From now on the connection counts for this sender, or with 0 for none. */
void stream_count_for(struct streams *streams, struct stream *stream, uint16_t sender);
void stream_set_shaking(struct streams *streams, struct stream *stream, bool is_shaking);
/* For one that has a sender. Call it where one with `counted_bytes` may have let some go. */
void stream_count_bytes(struct streams *streams, struct stream *stream);
bool sender_has_few_connections(const struct streams *streams, uint16_t sender);
/* Whether it is within its share, where there is `room` for so many more. */
bool sender_may_connect(const struct streams *streams, uint16_t sender, uint32_t room);
bool sender_may_shake(const struct streams *streams, uint16_t sender, uint32_t room);
/* Why this connection may take no more of the memory that all share, if it may not. */
enum cause stream_check_memory(struct streams *streams, struct stream *stream);

/* receive.c */
void stream_received(struct tcp *tcp, struct tcp_connection *connection, struct text text);
/* Input of a TLS connection whose handshake is over. */
void stream_decrypt(struct streams *streams, struct stream *stream, struct text input);

/* send.c */
void stream_acknowledged(struct tcp *tcp, struct tcp_connection *connection);
/* Sends what has waited for the handshake. */
void stream_send_unsent(struct streams *streams, struct stream *stream);
/* Reports each request that has not been acknowledged. */
void stream_return_receipts(struct streams *streams, struct stream *stream, bool had_connected);

/* handshake.c */
void handshake_begin(struct streams *streams, struct stream *stream);
void handshake_feed(struct streams *streams, struct stream *stream, struct text input);
/* When the connection has gone: counts the cause that the peer gave last, if it gave one. */
void handshake_explain(struct streams *streams, struct stream *stream);
/* Safe at any time. */
void handshake_end(struct streams *streams, struct stream *stream);

/* wire.c */
struct tcp_path wire_path(struct tcp *tcp, const struct tcp_key *key);
uint8_t *wire_open_segment(struct tcp *tcp, size_t size);
void wire_send_segment(struct tcp *tcp, const struct tcp_key *key, size_t length);
