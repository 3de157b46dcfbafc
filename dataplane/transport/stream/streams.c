/* Which connections there are: who may open one, how one is found or made, and when it ends. */
#include "transport/stream/internal.h"

/* Beyond limits.connections, so that phones cannot leave the core without one. */
enum { CORE_RESERVE = 256 };
/* Parts of limits.connections: that strangers leave free, and that they may hold all the same. */
enum { LEFT_BY_STRANGERS = 8, KEPT_FOR_STRANGERS = 32 };
enum { FIRST_DIALLING_PORT = 49152, DIALLING_PORTS = 16384, REFUSAL_MEMORY = 60000 };

/* The index adds up to 32 bytes for each, and the pool 4. */
_Static_assert(sizeof(struct stream) + 36 < 512, "an idle connection is small");

static uint32_t share_of(const struct streams *streams, uint32_t limit)
{
    uint32_t workers = streams->stack->network->settings->workers;
    return (limit + workers - 1) / workers;
}

static bool listens_on(const struct interface_settings *interface, uint32_t port)
{
    return port && (port == interface->sip_port || port == interface->tls.port);
}

static enum side side_of(const struct streams *streams, const struct tcp_key *key)
{
    return key->carrier ? SIDE_ACCESS
                        : policy_side(streams->policy, key->interface, &key->remote.address);
}

/* How many more connections there may be, if so many places are to stay free. */
static uint32_t room_beside(const struct streams *streams, uint32_t reserve)
{
    uint32_t vacant = streams->tcp.connections.capacity - pool_used(&streams->tcp.connections);
    return vacant > reserve ? vacant - reserve : 0;
}

static bool is_unknown_peer(const struct streams *streams, const struct tcp_key *key)
{
    return side_of(streams, key) == SIDE_PEER &&
           !peer_on(streams->policy, key->interface, &key->remote.address);
}

void stream_end_strangeness(struct streams *streams, struct stream *stream)
{
    if (!stream->is_stranger)
        return;
    streams->strangers--;
    stream->is_stranger = false;
    stream_count_for(streams, stream, stream->realm);
}

/* Anyone can be many sources, so strangers as a whole stop before the table is full. */
static bool strangers_have_their_part(const struct streams *streams)
{
    uint32_t size = streams->tcp.connections.capacity - CORE_RESERVE;
    return streams->strangers > size / KEPT_FOR_STRANGERS &&
           room_beside(streams, CORE_RESERVE) <= size / LEFT_BY_STRANGERS;
}

static enum cause admit_stranger(const struct streams *streams, const struct tcp_key *key)
{
    uint16_t source = sender_of_source(streams, &key->remote.address);
    uint32_t per_source = streams->policy->overload.connections_per_source;
    if (per_source && streams->senders[source].connections >= per_source)
        return CAUSE_SOURCE_CONNECTIONS_FULL;
    uint32_t limit =
        share_of(streams, streams->stack->network->settings->limits.pending_registrations);
    uint32_t room = room_beside(streams, CORE_RESERVE);
    if (streams->strangers >= limit || strangers_have_their_part(streams))
        return CAUSE_UNREGISTERED_CONNECTIONS_FULL;
    if (!room)
        return CAUSE_CONNECTIONS_FULL;
    if (room > limit - streams->strangers)
        room = limit - streams->strangers;
    return sender_may_connect(streams, source, room) ? CAUSE_NONE : CAUSE_SHARE_EXCEEDED;
}

/* A peer's first few may come from the reserve, so that phones cannot leave it without one. */
static enum cause admit_peer(const struct streams *streams, uint16_t realm)
{
    bool has_few = sender_has_few_connections(streams, realm);
    uint32_t room = room_beside(streams, has_few ? CORE_RESERVE / 2 : CORE_RESERVE);
    if (!room)
        return CAUSE_CONNECTIONS_FULL;
    return sender_may_connect(streams, realm, room) ? CAUSE_NONE : CAUSE_SHARE_EXCEEDED;
}

static uint16_t realm_at(const struct streams *streams, const struct tcp_key *key)
{
    return (uint16_t)peer_on(streams->policy, key->interface, &key->remote.address);
}

/* For one that is not a stranger's. `realm` is its peer's, or 0. */
static enum cause admit_known(const struct streams *streams, enum side side, uint16_t realm)
{
    if (realm)
        return admit_peer(streams, realm);
    return side == SIDE_CORE || room_beside(streams, CORE_RESERVE) ? CAUSE_NONE
                                                                   : CAUSE_CONNECTIONS_FULL;
}

static enum cause admit(struct tcp *tcp, const struct tcp_key *key)
{
    const struct streams *streams = streams_of(tcp);
    /* Inside ESP the ports have been checked against the SA. */
    if (!key->carrier &&
        !listens_on(stack_interface(streams->stack, key->interface), key->local.port))
        return CAUSE_PORT_CLOSED;
    enum side side = side_of(streams, key);
    bool is_unknown = is_unknown_peer(streams, key);
    if (is_unknown &&
        !(streams->policy->ibcf.has_certified_peers &&
          key->local.port == stack_interface(streams->stack, key->interface)->tls.port))
        return CAUSE_UNKNOWN_PEER;
    bool is_stranger = side == SIDE_ACCESS ? !key->carrier : is_unknown;
    if (is_stranger)
        return admit_stranger(streams, key);
    return admit_known(streams, side, side == SIDE_PEER ? realm_at(streams, key) : 0);
}

static bool needs_registration(const struct stream *stream)
{
    return stream->side == SIDE_ACCESS && !stream->tcp.key.carrier;
}

void stream_watch(struct streams *streams, struct stream *stream)
{
    const struct stream_policy *policy = &streams->policy->streams;
    uint64_t time = 0;
    if (stream->unfinished_since)
        time = stream->unfinished_since + policy->stall_timeout;
    else if (needs_registration(stream))
        time = stream->last_used + policy->unused_timeout;
    tcp_wake_at(&streams->tcp, &stream->tcp, tcp_is_open(&stream->tcp) ? time : 0);
}

static void established(struct tcp *tcp, struct tcp_connection *connection)
{
    struct streams *streams = streams_of(tcp);
    struct stream *stream = stream_of(connection);
    const struct stream_policy *policy = &streams->policy->streams;
    const struct tcp_key *key = &connection->key;
    stream->side = (uint8_t)side_of(streams, key);
    stream->serial = streams->next_serial = streams->next_serial % (CONNECTION_GONE - 1) + 1;
    stream->last_used = tcp->now;
    connection->keep_alive =
        stream->side == SIDE_ACCESS ? policy->keep_alive : policy->core_keep_alive;
    if (!connection->was_dialled) {
        stream->is_tls =
            !key->carrier &&
            key->local.port == stack_interface(streams->stack, key->interface)->tls.port;
        stream->is_stranger = needs_registration(stream) || is_unknown_peer(streams, key);
        streams->strangers += stream->is_stranger;
        if (stream->is_stranger)
            stream_count_for(streams, stream, sender_of_source(streams, &key->remote.address));
        else if (stream->side == SIDE_PEER)
            stream_count_for(streams, stream, realm_at(streams, key));
    }
    if (stream->is_tls)
        handshake_begin(streams, stream);
    stream_watch(streams, stream);
}

static bool has_registration(const struct streams *streams, const struct stream *stream)
{
    return flow_associated_with(
        streams->flows,
        &(struct origin){.source = stream->tcp.key.remote,
                         .interface = stream->tcp.key.interface,
                         .transport = stream->is_tls ? TRANSPORT_TLS : TRANSPORT_TCP,
                         .connection = stream->serial});
}

static void woken(struct tcp *tcp, struct tcp_connection *connection)
{
    struct streams *streams = streams_of(tcp);
    struct stream *stream = stream_of(connection);
    if (!tcp_is_open(connection)) {
        tcp_close(tcp, connection); /* if it has lingered */
    } else if (stream->unfinished_since) {
        tcp_abort(tcp, connection, CAUSE_SENDER_STALLED);
    } else if (has_registration(streams, stream)) {
        stream_end_strangeness(streams, stream);
        stream->last_used = tcp->now;
        stream_watch(streams, stream);
    } else {
        if (stream->session)
            tls_say_goodbye(&streams->tls, stream->session, connection);
        stream_fail(streams, stream, CAUSE_CONNECTION_UNUSED);
    }
}

/* A client may shut its side down and still read. Inside ESP, and where we have dialled, the far
 * end is known to take a new connection instead. */
static bool lingers(struct tcp *tcp, struct tcp_connection *connection)
{
    const struct stream *stream = stream_of(connection);
    if (!stream->unanswered || stream->is_deaf || connection->was_dialled ||
        connection->key.carrier)
        return false;
    tcp_wake_at(tcp, connection, tcp->now + streams_of(tcp)->policy->streams.unused_timeout);
    return true;
}

void stream_fail(struct streams *streams, struct stream *stream, enum cause cause)
{
    if (cause)
        count_cause(streams->stack->counters, cause, &stream->tcp.key.remote.address);
    stream->is_deaf = true;
    handshake_end(streams, stream);
    bytes_clear(&streams->tcp.chunks, &stream->framer.held);
    tcp_close(&streams->tcp, &stream->tcp);
}

static uint64_t refuser_hash(const struct streams *streams, const struct tcp_key *key)
{
    return fingerprint_address(&streams->stack->key,
                               (uint64_t)key->carrier << 16 | key->remote.port,
                               &key->remote.address);
}

bool stream_was_refused(const struct streams *streams, const struct tcp_key *key)
{
    uint64_t hash = refuser_hash(streams, key);
    const struct refuser *refuser = &streams->refusers[hash % LENGTH_OF(streams->refusers)];
    return refuser->hash == hash && streams->tcp.now < refuser->until;
}

static void closed(struct tcp *tcp, struct tcp_connection *connection)
{
    struct streams *streams = streams_of(tcp);
    struct stream *stream = stream_of(connection);
    if (connection->was_dialled && !connection->was_established) {
        uint64_t hash = refuser_hash(streams, &connection->key);
        streams->refusers[hash % LENGTH_OF(streams->refusers)] =
            (struct refuser){hash, tcp->now + REFUSAL_MEMORY};
    }
    /* Those that the peer stalled would only stall on the next connection. */
    bool had_connected = connection->was_established && !stream->is_shaking &&
                         connection->cause != CAUSE_RECEIVER_STALLED;
    handshake_explain(streams, stream);
    handshake_end(streams, stream);
    stream_end_strangeness(streams, stream);
    stream_count_for(streams, stream, 0);
    SSL_free(stream->session);
    bytes_clear(&tcp->chunks, &stream->framer.held);
    if (connection->state == TCP_CLOSED) /* otherwise the worker has stopped */
        stream_return_receipts(streams, stream, had_connected);
}

static const struct tcp_host host = {.path = wire_path,
                                     .open_segment = wire_open_segment,
                                     .send_segment = wire_send_segment,
                                     .admit = admit,
                                     .established = established,
                                     .received = stream_received,
                                     .closed = closed,
                                     .acknowledged = stream_acknowledged,
                                     .woken = woken,
                                     .lingers = lingers};

bool streams_init(struct streams *streams, const struct sip_scanner *scanner)
{
    struct stack *stack = streams->stack;
    const struct settings *settings = stack->network->settings;
    TAILQ_INIT(&streams->line);
    streams->framing.scanner = scanner;
    streams->framing.chunks = &streams->tcp.chunks;
    streams->tcp.host = &host;
    streams->tcp.key = &stack->key;
    streams->tcp.counters = stack->counters;
    streams->tcp.now = stack->now;
    return tls_init(&streams->tls, &streams->tcp) &&
           tcp_init(&streams->tcp, share_of(streams, settings->limits.connections) + CORE_RESERVE,
                    sizeof(struct stream),
                    ((size_t)settings->limits.stream_memory << 20) / settings->workers);
}

void streams_destroy(struct streams *streams)
{
    tcp_destroy(&streams->tcp);
    tls_destroy(&streams->tls);
}

void streams_begin_turn(struct streams *streams, const struct policy *policy)
{
    streams->policy = policy;
    streams->framing.size_limit = policy->streams.message_size;
    streams->tcp.now = streams->stack->now;
    streams->tcp.connect_timeout = policy->streams.connect_timeout;
    streams->tcp.stall_timeout = policy->streams.stall_timeout;
}

/* One that we dialled has a port of its worker's. The others are spread by the peer's. */
unsigned streams_owner(const struct streams *streams, unsigned interface, uint16_t local_port,
                       const struct endpoint *remote)
{
    const struct network *network = streams->stack->network;
    uint32_t number = local_port;
    if (listens_on(stack_interface(streams->stack, interface), local_port))
        number =
            shard_of(&network->shards, &remote->address) + remote->port * 0x9e3779b1U / 0x10000;
    return number % network->settings->workers;
}

struct tcp_key stream_key(const struct streams *streams, unsigned interface, uint16_t local_port,
                          const struct endpoint *remote)
{
    const struct interface_settings *settings = stack_interface(streams->stack, interface);
    return (struct tcp_key){
        .remote = *remote,
        .local = {settings->addresses[ip_family(&remote->address)].address, local_port},
        .interface = (uint8_t)interface};
}

struct tcp_key stream_key_in_set(const struct streams *streams, const struct flow *flow,
                                 const struct esp_set *set, enum port_role role)
{
    struct tcp_key key =
        stream_key(streams, flow->state.interface, set->agreement.local.port[role],
                   &(struct endpoint){set->agreement.peer, esp_remote_port(set, role)});
    key.carrier = set->agreement.local.spi[PORT_SERVER];
    return key;
}

struct stream *stream_find(const struct streams *streams, const struct tcp_key *key)
{
    struct stream *stream = stream_of(tcp_find(&streams->tcp, key));
    /* One that we are closing still takes the refusal that says why. */
    bool is_usable = stream && tcp_is_writable(&stream->tcp) && !stream->tcp.fin_received &&
                     !(stream->session && SSL_get_shutdown(stream->session));
    return is_usable ? stream : NULL;
}

struct stream *stream_find_half_closed(const struct streams *streams, const struct tcp_key *key)
{
    struct stream *stream = stream_of(tcp_find(&streams->tcp, key));
    return stream && stream->tcp.fin_received && !stream->tcp.is_closing ? stream : NULL;
}

static struct stream *stream_numbered(const struct streams *streams, const struct flow *flow,
                                      uint16_t port, uint32_t serial)
{
    const struct interface_settings *interface =
        stack_interface(streams->stack, flow->state.interface);
    bool is_tls = flow->state.association.transport == TRANSPORT_TLS;
    struct tcp_key key = stream_key(streams, flow->state.interface,
                                    (uint16_t)(is_tls ? interface->tls.port : interface->sip_port),
                                    &(struct endpoint){flow->state.phone.address, port});
    struct stream *stream = stream_find(streams, &key);
    return stream && stream->serial == serial && tcp_is_open(&stream->tcp) ? stream : NULL;
}

/* A phone that has connected again may have left the first connection dead, and not closed. */
struct stream *stream_of_flow(const struct streams *streams, const struct flow *flow)
{
    uint32_t registered = flow->state.association.connection;
    if (!registered)
        return NULL;
    struct stream *newer =
        flow->proven.serial ? stream_numbered(streams, flow, flow->proven.port, flow->proven.serial)
                            : NULL;
    return newer ? newer : stream_numbered(streams, flow, flow->state.phone.port, registered);
}

/* From a random start (RFC 6056), one of this worker's that is free towards this peer. */
static bool choose_port(struct streams *streams, struct tcp_key *key)
{
    uint32_t start = (uint16_t)random_number(&streams->stack->random);
    uint32_t first = FIRST_DIALLING_PORT, count = DIALLING_PORTS;
    if (stack_is_shared(streams->stack, key->interface)) {
        first = streams->stack->network->sharing.first_dialling_port;
        count = SHARED_DIALLING_PORTS;
    }
    for (uint32_t step = 0; step < count; step++) {
        key->local.port = (uint16_t)(first + (start + step) % count);
        if (!listens_on(stack_interface(streams->stack, key->interface), key->local.port) &&
            streams_owner(streams, key->interface, key->local.port, &key->remote) ==
                streams->stack->worker &&
            !tcp_find(&streams->tcp, key))
            return true;
    }
    return false;
}

struct stream *stream_reach(struct streams *streams, struct tcp_key key, const struct hop *hop)
{
    struct tcp *tcp = &streams->tcp;
    const struct border_peer *peer =
        hop->is_flow ? NULL : peer_of(&streams->policy->ibcf, hop->realm);
    bool is_tls = hop->transport == TRANSPORT_TLS;
    uint8_t realm = is_tls && peer && peer->certificate[0] ? hop->realm : 0;
    struct stream *stream = stream_of(
        key.local.port ? tcp_find(tcp, &key) : tcp_find_dialled(tcp, key.interface, &key.remote));
    bool is_other = stream && (stream->is_tls != is_tls || stream->realm != realm);
    if (stream && !is_other && tcp_is_open(&stream->tcp))
        return stream;
    if (is_other) { /* a port speaks one or the other, and for one peer */
        count_cause(tcp->counters, CAUSE_CONNECTION_GONE, &key.remote.address);
        return NULL;
    }
    enum side side = side_of(streams, &key);
    uint16_t sender = peer ? hop->realm : 0;
    enum cause cause = admit_known(streams, side, sender);
    bool may_dial = !cause && (key.local.port || choose_port(streams, &key));
    stream = may_dial ? stream_of(tcp_connect(tcp, &key)) : NULL;
    if (!stream) {
        count_cause(tcp->counters, cause ? cause : CAUSE_CONNECTIONS_FULL, &key.remote.address);
        return NULL;
    }
    stream_count_for(streams, stream, sender);
    stream->side = (uint8_t)side;
    stream->is_tls = is_tls;
    stream->realm = realm;
    return stream;
}

void streams_adopt(struct streams *streams, const struct flow *flow)
{
    struct stream *stream = flow ? stream_of_flow(streams, flow) : NULL;
    if (stream)
        stream_end_strangeness(streams, stream);
}

void streams_end_set(struct streams *streams, uint32_t sa_set)
{
    const struct sa_slot *slot = sa_find(streams->flows, sa_set);
    const struct flow *flow = slot ? flow_find(streams->flows, slot->flow) : NULL;
    for (enum port_role role = 0; flow && role < PORT_ROLE_COUNT; role++) {
        struct tcp_key key = stream_key_in_set(streams, flow, &slot->set, role);
        struct tcp_connection *connection = tcp_find(&streams->tcp, &key);
        if (connection)
            tcp_abort(&streams->tcp, connection, CAUSE_NONE);
    }
}

bool streams_close_next(struct streams *streams, uint32_t *cursor)
{
    struct tcp *tcp = &streams->tcp;
    if (*cursor == tcp->connections.highest)
        return false;
    struct stream *stream = pool_at(&tcp->connections, ++*cursor);
    if (!stream->tcp.index || !stream->tcp.was_established || !tcp_is_open(&stream->tcp))
        return true;
    if (stream->session && !stream->is_shaking)
        tls_say_goodbye(&streams->tls, stream->session, &stream->tcp);
    tcp_close(tcp, &stream->tcp);
    return true;
}
