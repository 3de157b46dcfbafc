/* The table of connections, their beginning and end, and what the host asks of them. */
#include <openssl/rand.h>

#include "net/tcp/internal.h"

static struct tcp_connection *connection_at(const struct tcp *tcp, uint32_t index)
{
    return pool_at(&tcp->connections, index);
}

bool tcp_init(struct tcp *tcp, uint32_t connections, size_t object_size, size_t memory)
{
    uint8_t key[TOKEN_KEY_SIZE];
    timer_wheel_init(&tcp->wheel, tcp->now);
    return RAND_bytes(key, sizeof key) == 1 && signer_init(&tcp->signer, key) &&
           pool_init(&tcp->connections, connections, object_size) &&
           pool_init(&tcp->chunks, (uint32_t)(memory / sizeof(struct chunk)),
                     sizeof(struct chunk)) &&
           index_table_init(&tcp->index, connections);
}

void tcp_destroy(struct tcp *tcp)
{
    for (uint32_t index = 1; index <= tcp->connections.highest; index++)
        if (connection_at(tcp, index)->index)
            tcp->host->closed(tcp, connection_at(tcp, index));
    index_table_destroy(&tcp->index);
    pool_destroy(&tcp->chunks);
    pool_destroy(&tcp->connections);
    signer_destroy(&tcp->signer);
}

/* Without our end, so that a connection that we dialled is found without knowing its port. */
static uint64_t hash_of(const struct tcp *tcp, const struct endpoint *remote, uint32_t carrier)
{
    return fingerprint_address(tcp->key, (uint64_t)carrier << 16 | remote->port, &remote->address);
}

struct tcp_connection *tcp_find(const struct tcp *tcp, const struct tcp_key *key)
{
    struct index_search search =
        index_table_search(&tcp->index, hash_of(tcp, &key->remote, key->carrier));
    for (uint32_t index; (index = index_search_next(&search));) {
        struct tcp_connection *connection = connection_at(tcp, index);
        const struct tcp_key *its = &connection->key;
        if (its->carrier == key->carrier && its->interface == key->interface &&
            endpoint_equal(&its->remote, &key->remote) && endpoint_equal(&its->local, &key->local))
            return connection;
    }
    return NULL;
}

struct tcp_connection *tcp_find_dialled(const struct tcp *tcp, unsigned interface,
                                        const struct endpoint *remote)
{
    struct index_search search = index_table_search(&tcp->index, hash_of(tcp, remote, 0));
    for (uint32_t index; (index = index_search_next(&search));) {
        struct tcp_connection *connection = connection_at(tcp, index);
        const struct tcp_key *its = &connection->key;
        if (connection->was_dialled && tcp_is_open(connection) && !its->carrier &&
            its->interface == interface && endpoint_equal(&its->remote, remote))
            return connection;
    }
    return NULL;
}

void tcp_prefetch_index(const struct tcp *tcp, const struct endpoint *remote, uint32_t carrier)
{
    index_table_prefetch(&tcp->index, hash_of(tcp, remote, carrier));
}

void tcp_prefetch_connection(const struct tcp *tcp, const struct endpoint *remote, uint32_t carrier)
{
    struct index_search search = index_table_search(&tcp->index, hash_of(tcp, remote, carrier));
    prefetch_range(connection_at(tcp, index_search_next(&search)),
                   tcp->connections.object_size + 32);
}

void connection_attend(struct tcp *tcp, struct tcp_connection *connection)
{
    if (connection->is_due)
        return;
    connection->is_due = true;
    connection->next_due = tcp->first_due;
    tcp->first_due = connection->index;
}

void connection_enter(struct tcp *tcp, struct tcp_connection *connection, enum tcp_state state)
{
    tcp->half_open += state == TCP_SYN_RECEIVED;
    tcp->half_open -= connection->state == TCP_SYN_RECEIVED;
    connection->state = (uint8_t)state;
    connection->last_progress = tcp->now;
    connection_attend(tcp, connection);
}

struct tcp_connection *connection_create(struct tcp *tcp, const struct tcp_key *key,
                                         enum tcp_state state, uint32_t initial_sequence)
{
    uint32_t index = pool_take(&tcp->connections);
    if (!index)
        return NULL;
    struct tcp_connection *connection =
        memset(connection_at(tcp, index), 0, tcp->connections.object_size);
    connection->key = *key;
    connection->index = index;
    connection->send_unacknowledged = connection->send_next = connection->send_highest =
        connection->recovery_point = initial_sequence;
    connection->slow_start_threshold = UINT32_MAX;
    connection->receive_window = tcp->host->path(tcp, key).window;
    connection->last_heard = tcp->now;
    index_table_insert(&tcp->index, hash_of(tcp, &key->remote, key->carrier), index);
    connection_enter(tcp, connection, state);
    return connection;
}

void connection_end(struct tcp *tcp, struct tcp_connection *connection, enum cause cause)
{
    if (connection->state == TCP_CLOSED)
        return;
    if (cause)
        count_cause(tcp->counters, cause, &connection->key.remote.address);
    connection->cause = (uint16_t)cause;
    timer_stop(&connection->timer);
    index_table_remove(&tcp->index, hash_of(tcp, &connection->key.remote, connection->key.carrier),
                       connection->index);
    connection_enter(tcp, connection, TCP_CLOSED);
}

static void release(struct tcp *tcp, struct tcp_connection *connection)
{
    bytes_clear(&tcp->chunks, &connection->queue);
    reorder_clear(tcp, connection);
    tcp->host->closed(tcp, connection);
    pool_give(&tcp->connections, connection->index);
    connection->index = 0;
}

void tcp_flush(struct tcp *tcp)
{
    while (tcp->first_due) {
        struct tcp_connection *connection = connection_at(tcp, tcp->first_due);
        tcp->first_due = connection->next_due;
        if (connection->state == TCP_CLOSED) {
            release(tcp, connection);
            continue;
        }
        connection->is_due = false;
        output_pending(tcp, connection);
        timer_arm(tcp, connection);
    }
}

bool tcp_write(struct tcp *tcp, struct tcp_connection *connection, struct text text)
{
    if (!tcp_is_writable(connection))
        return false;
    if (connection->state == TCP_ESTABLISHED && !connection->queue.length) {
        if (tcp->now - connection->last_progress > timer_retransmission(connection))
            congestion_restart(connection);
        connection->last_progress = tcp->now;
    }
    connection_attend(tcp, connection);
    return bytes_append(&tcp->chunks, &connection->queue, text);
}

void tcp_close(struct tcp *tcp, struct tcp_connection *connection)
{
    if (connection->state == TCP_CLOSED || connection->is_closing)
        return;
    if (!connection->queue.length)
        connection->last_progress = tcp->now;
    connection->is_closing = true;
    connection->closed_first = !connection->fin_received;
    connection_attend(tcp, connection);
}

void tcp_abort(struct tcp *tcp, struct tcp_connection *connection, enum cause cause)
{
    if (connection->state == TCP_ESTABLISHED)
        output_segment(tcp, &connection->key,
                       &(struct tcp_segment){.sequence = connection->send_highest,
                                             .acknowledgement = connection->receive_next,
                                             .flags = TCP_RST | TCP_ACK},
                       NULL);
    connection_end(tcp, connection, cause);
}

void tcp_wake_at(struct tcp *tcp, struct tcp_connection *connection, uint64_t time)
{
    connection->wake_at = time;
    connection_attend(tcp, connection);
}
