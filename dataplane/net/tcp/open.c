/* Opening: RFC 9293 3.5, with the initial sequence numbers of RFC 6528 and SYN cookies. */
#include "net/tcp/internal.h"

enum { HALF_OPEN_LIMIT = 1024, COOKIE_PERIOD = 64000 };
enum { DEFAULT_MSS = 536, SMALLEST_MSS = 128 };

/* A cookie is a MAC above a byte with the SYN's options: SACK (1 bit), MSS (3) and scale (4). */
enum { NO_SCALE = 15 };
static const uint16_t cookie_sizes[8] = {SMALLEST_MSS, DEFAULT_MSS, 1100, 1200,
                                         1300,         1360,        1400, 1440};

static uint32_t secret_of(const struct tcp *tcp, const struct tcp_key *key, uint64_t salt)
{
    uint64_t hash =
        (uint64_t)key->carrier << 32 | (uint64_t)key->local.port << 16 | key->remote.port;
    hash = fingerprint_address(tcp->key, hash, &key->remote.address);
    hash = fingerprint_address(tcp->key, hash, &key->local.address);
    return (uint32_t)signer_disguise(&tcp->signer, fingerprint_mix(hash, salt));
}

/* It rises with time, so that a peer in TIME-WAIT takes a new connection between the same ports. */
static uint32_t initial_sequence(const struct tcp *tcp, const struct tcp_key *key)
{
    return secret_of(tcp, key, UINT64_MAX) + (uint32_t)tcp->now * 250;
}

static uint32_t cookie_of(const struct tcp *tcp, const struct tcp_key *key, uint32_t sequence,
                          uint64_t time, uint8_t options)
{
    return secret_of(tcp, key, time / COOKIE_PERIOD << 40 | (uint64_t)options << 32 | sequence)
               << 8 |
           options;
}

static uint16_t mss_of(const struct tcp_segment *syn)
{
    return syn->mss ? (uint16_t)greater(syn->mss, SMALLEST_MSS) : DEFAULT_MSS;
}

static void take_syn(struct tcp_connection *connection, const struct tcp_segment *syn)
{
    connection->receive_next = syn->sequence + 1;
    connection->peer_mss = mss_of(syn);
    connection->permits_sack = syn->permits_sack;
    connection->has_scale = syn->has_scale;
    connection->send_scale = syn->scale;
}

static void send_syn(struct tcp *tcp, const struct tcp_key *key, struct tcp_segment syn)
{
    struct tcp_path path = tcp->host->path(tcp, key);
    syn.flags |= TCP_SYN;
    syn.mss = (uint16_t)path.mss;
    syn.window = (uint16_t)lesser(path.window, UINT16_MAX);
    syn.scale = TCP_WINDOW_SCALE;
    output_segment(tcp, key, &syn, NULL);
}

void open_send_syn(struct tcp *tcp, struct tcp_connection *connection)
{
    bool is_first = connection->state == TCP_SYN_SENT;
    send_syn(tcp, &connection->key,
             (struct tcp_segment){.sequence = connection->send_unacknowledged,
                                  .acknowledgement = connection->receive_next,
                                  .flags = is_first ? 0 : TCP_ACK,
                                  .has_scale = is_first || connection->has_scale,
                                  .permits_sack = is_first || connection->permits_sack});
    connection->timed_since = in_flight(connection) ? 0 : tcp->now;
    connection->send_next = connection->send_highest = connection->timed_sequence =
        connection->send_unacknowledged + 1;
}

struct tcp_connection *tcp_connect(struct tcp *tcp, const struct tcp_key *key)
{
    struct tcp_connection *connection = tcp_find(tcp, key);
    if (connection)
        tcp_abort(tcp, connection, CAUSE_NONE);
    connection = connection_create(tcp, key, TCP_SYN_SENT, initial_sequence(tcp, key));
    if (connection)
        connection->was_dialled = true;
    return connection;
}

static void send_cookie(struct tcp *tcp, const struct tcp_key *key, const struct tcp_segment *syn)
{
    unsigned size = LENGTH_OF(cookie_sizes) - 1;
    while (cookie_sizes[size] > mss_of(syn))
        size--;
    uint8_t options = (uint8_t)((unsigned)syn->permits_sack << 7 | size << 4 |
                                (syn->has_scale ? syn->scale : NO_SCALE));
    send_syn(tcp, key,
             (struct tcp_segment){.sequence = cookie_of(tcp, key, syn->sequence, tcp->now, options),
                                  .acknowledgement = syn->sequence + 1,
                                  .flags = TCP_ACK,
                                  .has_scale = syn->has_scale,
                                  .permits_sack = syn->permits_sack});
    tcp->cookies_until = tcp->now + UINT64_C(2) * COOKIE_PERIOD;
    count(tcp->counters, COUNTER_SYN_COOKIES_SENT);
}

/* Recovers the SYN from the ACK of its cookie. */
static bool read_cookie(const struct tcp *tcp, const struct tcp_key *key,
                        const struct tcp_segment *ack, struct tcp_segment *syn)
{
    uint32_t cookie = ack->acknowledgement - 1;
    uint8_t options = (uint8_t)cookie, scale = options & 15;
    *syn = (struct tcp_segment){.sequence = ack->sequence - 1,
                                .mss = cookie_sizes[options >> 4 & 7],
                                .has_scale = scale != NO_SCALE,
                                .scale = scale == NO_SCALE ? 0 : scale,
                                .permits_sack = options >> 7};
    return cookie == cookie_of(tcp, key, syn->sequence, tcp->now, options) ||
           cookie == cookie_of(tcp, key, syn->sequence, tcp->now - COOKIE_PERIOD, options);
}

static void refuse(struct tcp *tcp, const struct tcp_key *key, const struct tcp_segment *segment,
                   enum cause cause)
{
    count_cause(tcp->counters, cause, &key->remote.address);
    output_reset(tcp, key, segment);
}

static struct tcp_connection *accept_syn(struct tcp *tcp, const struct tcp_key *key,
                                         const struct tcp_segment *segment,
                                         const struct tcp_segment *syn, uint32_t sequence)
{
    struct tcp_connection *connection = connection_create(tcp, key, TCP_SYN_RECEIVED, sequence);
    if (connection)
        take_syn(connection, syn);
    else
        refuse(tcp, key, segment, CAUSE_CONNECTIONS_FULL);
    return connection;
}

static struct tcp_connection *redeem_cookie(struct tcp *tcp, const struct tcp_key *key,
                                            const struct tcp_segment *ack)
{
    struct tcp_segment syn;
    /* No reset: this may be a second segment that has overtaken the one with the cookie. */
    if (!read_cookie(tcp, key, ack, &syn)) {
        count_cause(tcp->counters, CAUSE_TCP_STRAY, &key->remote.address);
        return NULL;
    }
    struct tcp_connection *connection = accept_syn(tcp, key, ack, &syn, ack->acknowledgement - 1);
    if (connection)
        connection->send_next = connection->send_highest = ack->acknowledgement;
    return connection;
}

struct tcp_connection *open_passively(struct tcp *tcp, const struct tcp_key *key,
                                      const struct tcp_segment *segment)
{
    unsigned kind = segment->flags & (TCP_SYN | TCP_ACK | TCP_RST);
    bool may_have_cookie = kind == TCP_ACK && tcp->now < tcp->cookies_until;
    enum cause cause =
        kind == TCP_SYN || may_have_cookie ? tcp->host->admit(tcp, key) : CAUSE_TCP_STRAY;
    if (cause)
        refuse(tcp, key, segment, cause);
    else if (may_have_cookie)
        return redeem_cookie(tcp, key, segment);
    /* Half-open connections never take more than a quarter of the table. */
    else if (tcp->half_open >= lesser(HALF_OPEN_LIMIT, tcp->connections.capacity / 4))
        send_cookie(tcp, key, segment);
    else
        accept_syn(tcp, key, segment, segment, initial_sequence(tcp, key));
    return NULL;
}

void open_complete(struct tcp *tcp, struct tcp_connection *connection,
                   const struct tcp_segment *segment)
{
    bool syn_was_lost = connection->backoff;
    connection->send_unacknowledged = segment->acknowledgement;
    connection->send_window = connection->largest_send_window =
        (uint32_t)segment->window << (segment->flags & TCP_SYN ? 0 : connection->send_scale);
    connection->window_sequence = segment->sequence;
    if (!connection->has_scale)
        connection->receive_window = lesser(connection->receive_window, UINT16_MAX);
    connection->mss =
        (uint16_t)lesser(connection->peer_mss, tcp->host->path(tcp, &connection->key).mss);
    connection->congestion_window =
        syn_was_lost ? connection->mss : congestion_initial_window(connection);
    connection->was_established = true;
    timer_advance(tcp, connection);
    connection_enter(tcp, connection, TCP_ESTABLISHED);
    count(tcp->counters,
          connection->was_dialled ? COUNTER_CONNECTIONS_OPENED : COUNTER_CONNECTIONS_ACCEPTED);
    tcp->host->established(tcp, connection);
}

/* RFC 9293 3.10.7.3. */
void open_answered(struct tcp *tcp, struct tcp_connection *connection,
                   const struct tcp_segment *segment)
{
    bool has_ack = segment->flags & TCP_ACK;
    if (has_ack && segment->acknowledgement != connection->send_unacknowledged + 1) {
        output_reset(tcp, &connection->key, segment);
    } else if (segment->flags & TCP_RST) {
        if (has_ack)
            connection_end(tcp, connection, CAUSE_CONNECTION_REFUSED);
    } else if (segment->flags & TCP_SYN) {
        take_syn(connection, segment);
        connection->last_heard = tcp->now;
        if (has_ack) {
            connection->owes_ack = true;
            open_complete(tcp, connection, segment);
        } else {
            connection_enter(tcp, connection, TCP_SYN_RECEIVED); /* both ends opened at once */
            open_send_syn(tcp, connection);
        }
    }
}

/* RFC 5927: ICMP is believed only while connecting, and only if it quotes our SYN. */
void tcp_refused(struct tcp *tcp, const struct tcp_key *key, uint32_t sequence)
{
    struct tcp_connection *connection = tcp_find(tcp, key);
    if (connection && connection->state == TCP_SYN_SENT &&
        sequence == connection->send_unacknowledged)
        connection_end(tcp, connection, CAUSE_CONNECTION_REFUSED);
    else
        count_cause(tcp->counters, CAUSE_TCP_STRAY, &key->remote.address);
}
