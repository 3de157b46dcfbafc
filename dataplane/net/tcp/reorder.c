/* Data that has come before its turn: a sorted list of lone chunks, which may overlap. */
#include "net/tcp/internal.h"

/* A whole window in usual segments. What does not fit is left for the peer to send again. */
enum { EARLY_CHUNK_LIMIT = 384 };
/* Such data can be done without, so it is kept only while less than this part of the memory is in
 * use. It then keeps nobody from sending what is in order. */
enum { EARLY_SHARE = 4 };

static uint32_t end_of(const struct chunk *chunk)
{
    return chunk->sequence + chunk->length;
}

void reorder_keep(struct tcp *tcp, struct tcp_connection *connection, uint32_t sequence,
                  struct text text)
{
    struct pool *chunks = &tcp->chunks;
    uint32_t *link = &connection->first_early;
    while (text.length && connection->early_count < EARLY_CHUNK_LIMIT &&
           pool_used(chunks) < chunks->capacity / EARLY_SHARE) {
        struct chunk *chunk = chunk_at(chunks, *link);
        uint32_t size = lesser((uint32_t)text.length, CHUNK_CAPACITY);
        if (*link && !sequence_before(sequence, chunk->sequence)) {
            size = sequence_before(sequence, end_of(chunk)) ? lesser(size, end_of(chunk) - sequence)
                                                            : 0;
        } else {
            uint32_t index = pool_take(chunks);
            chunk = chunk_at(chunks, index);
            chunk->next = *link;
            chunk->sequence = sequence;
            chunk->length = size;
            memmove(chunk->data, text.data, size);
            *link = index;
            connection->early_count++;
        }
        link = &chunk->next;
        sequence += size;
        text = text_skip(text, size);
    }
}

static void drop_first(struct tcp *tcp, struct tcp_connection *connection)
{
    pool_give(&tcp->chunks, connection->first_early);
    connection->first_early = chunk_at(&tcp->chunks, connection->first_early)->next;
    connection->early_count--;
}

void reorder_release(struct tcp *tcp, struct tcp_connection *connection)
{
    while (connection->first_early && connection->state != TCP_CLOSED) {
        const struct chunk *chunk = chunk_at(&tcp->chunks, connection->first_early);
        if (sequence_before(connection->receive_next, chunk->sequence))
            return;
        uint32_t known = connection->receive_next - chunk->sequence;
        if (known < chunk->length) {
            connection->receive_next = end_of(chunk);
            tcp->host->received(tcp, connection,
                                (struct text){chunk->data + known, chunk->length - known});
        }
        drop_first(tcp, connection);
    }
}

/* RFC 2018 4: the block with the latest data comes first. The lowest of the others follow. */
void reorder_describe(const struct tcp *tcp, const struct tcp_connection *connection,
                      uint32_t latest, struct tcp_segment *ack)
{
    for (uint32_t index = connection->first_early; index;) {
        const struct chunk *chunk = chunk_at(&tcp->chunks, index);
        struct tcp_range block = {chunk->sequence, chunk->sequence};
        for (; index && !sequence_before(block.end, chunk->sequence);
             index = chunk->next, chunk = chunk_at(&tcp->chunks, index))
            if (sequence_before(block.end, end_of(chunk)))
                block.end = end_of(chunk);

        bool is_latest = latest - block.start < block.end - block.start;
        if (!is_latest && ack->sack_count == TCP_SACK_BLOCKS)
            continue;
        if (ack->sack_count < TCP_SACK_BLOCKS)
            ack->sack_count++;
        ack->sacks[ack->sack_count - 1] = is_latest ? ack->sacks[0] : block;
        if (is_latest)
            ack->sacks[0] = block;
    }
}

void reorder_clear(struct tcp *tcp, struct tcp_connection *connection)
{
    while (connection->first_early)
        drop_first(tcp, connection);
}
