/* What the files of TCP ask of each other. */
#pragma once

#include "net/tcp/tcp.h"

static inline uint32_t lesser(uint32_t a, uint32_t b)
{
    return a < b ? a : b;
}

static inline uint32_t greater(uint32_t a, uint32_t b)
{
    return a > b ? a : b;
}

static inline uint32_t in_flight(const struct tcp_connection *connection)
{
    return connection->send_highest - connection->send_unacknowledged;
}

/* connection.c */
struct tcp_connection *connection_create(struct tcp *tcp, const struct tcp_key *key,
                                         enum tcp_state state, uint32_t initial_sequence);
/* Has the next tcp_flush look at it. */
void connection_attend(struct tcp *tcp, struct tcp_connection *connection);
void connection_enter(struct tcp *tcp, struct tcp_connection *connection, enum tcp_state state);
/* Without a word to the peer. */
void connection_end(struct tcp *tcp, struct tcp_connection *connection, enum cause cause);

/* open.c */
/* A segment that has no connection. Returns one if it bears a good cookie. */
struct tcp_connection *open_passively(struct tcp *tcp, const struct tcp_key *key,
                                      const struct tcp_segment *segment);
/* A segment in SYN-SENT. */
void open_answered(struct tcp *tcp, struct tcp_connection *connection,
                   const struct tcp_segment *segment);
/* `segment` acknowledges our SYN. */
void open_complete(struct tcp *tcp, struct tcp_connection *connection,
                   const struct tcp_segment *segment);
void open_send_syn(struct tcp *tcp, struct tcp_connection *connection);

/* output.c */
/* Fills in the ports, and takes the payload from `data` unless that is NULL. */
void output_segment(struct tcp *tcp, const struct tcp_key *key, struct tcp_segment *segment,
                    struct bytes_cursor *data);
/* Answers a segment that has no place here (RFC 9293 3.10.7.1). */
void output_reset(struct tcp *tcp, const struct tcp_key *key, const struct tcp_segment *stray);
/* `latest` is the sequence number of the data that has just come. */
void output_ack(struct tcp *tcp, struct tcp_connection *connection, uint32_t latest);
/* An old sequence number, which any peer answers with an ACK and its window. */
void output_probe(struct tcp *tcp, struct tcp_connection *connection);
/* All that may be sent now. */
void output_pending(struct tcp *tcp, struct tcp_connection *connection);

/* reorder.c */
void reorder_keep(struct tcp *tcp, struct tcp_connection *connection, uint32_t sequence,
                  struct text text);
/* Hands up what is now in order. */
void reorder_release(struct tcp *tcp, struct tcp_connection *connection);
void reorder_describe(const struct tcp *tcp, const struct tcp_connection *connection,
                      uint32_t latest, struct tcp_segment *ack);
void reorder_clear(struct tcp *tcp, struct tcp_connection *connection);

/* congestion.c */
uint32_t congestion_initial_window(const struct tcp_connection *connection);
/* How much may be in flight. */
uint32_t congestion_allowance(const struct tcp_connection *connection);
/* After send_unacknowledged has moved by `acknowledged`. */
void congestion_advance(struct tcp_connection *connection, uint32_t acknowledged);
void congestion_duplicate_ack(struct tcp_connection *connection);
void congestion_timeout(struct tcp_connection *connection);
/* After a pause in sending. */
void congestion_restart(struct tcp_connection *connection);

/* timer.c */
uint32_t timer_retransmission(const struct tcp_connection *connection);
/* After send_unacknowledged has moved. */
void timer_advance(struct tcp *tcp, struct tcp_connection *connection);
void timer_arm(struct tcp *tcp, struct tcp_connection *connection);
