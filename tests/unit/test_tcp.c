/* Two of our TCPs on a wire that the test controls, for what needs a clock that it turns. The
 * scenarios hold the same code against Linux's TCP and scapy's segments. */
#include <stdlib.h>

#include "net/tcp/tcp.h"
#include "unit.h"

enum { MSS = 1000, DELAY = 8, WIRE_CAPACITY = 4096, START = 1000000 };

struct flying {
    uint64_t arrives; /* 0 in a free place */
    uint64_t order;
    unsigned to;
    size_t length;
    char bytes[TCP_HEADER_LIMIT + MSS + SIP_PADDING];
};

struct end {
    struct tcp tcp;
    struct counters counters;
    struct tcp_connection *connection;
    uint64_t written, received, closed_at;
    bool is_corrupt;
    enum cause cause;
    unsigned segments;
    struct builder times; /* of the segments that it has sent */
    char times_text[4096];
};

static struct net {
    struct end ends[2];
    struct fingerprint_key key;
    uint64_t now, seed, order;
    unsigned loss, chaos, drop_next; /* percentages; and how many more go before one is dropped */
    struct flying outgoing, wire[WIRE_CAPACITY];
    unsigned highest;
} * net;

static struct end *end_of(struct tcp *tcp)
{
    return CONTAINER_OF(tcp, struct end, tcp);
}

static struct tcp_key key_of(unsigned end)
{
    return (struct tcp_key){.remote.port = (uint16_t)(2 - end), .local.port = (uint16_t)(1 + end)};
}

static char byte_at(uint64_t position)
{
    return (char)fingerprint_mix(1, position);
}

static struct tcp_path path(struct tcp *tcp, const struct tcp_key *key)
{
    (void)tcp, (void)key;
    return (struct tcp_path){MSS, TCP_WINDOW_LIMIT};
}

static uint8_t *open_segment(struct tcp *tcp, size_t size)
{
    (void)tcp;
    CU_ASSERT_FATAL(size <= TCP_HEADER_LIMIT + MSS);
    return (uint8_t *)net->outgoing.bytes;
}

static void launch(void)
{
    unsigned place = 0;
    while (place < net->highest && net->wire[place].arrives)
        place++;
    if (place == WIRE_CAPACITY)
        return;
    net->highest += place == net->highest;
    net->wire[place] = net->outgoing;
    net->wire[place].order = net->order++;
    net->wire[place].arrives =
        net->now + DELAY +
        (draw_below(&net->seed, 100) < net->chaos ? draw_below(&net->seed, 40) : 0);
}

static void send_segment(struct tcp *tcp, const struct tcp_key *key, size_t length)
{
    struct end *end = end_of(tcp);
    end->segments++;
    put_string(&end->times, end->times.length ? " " : "");
    put_number(&end->times, (net->now - START) / 100 * 100);
    net->outgoing.to = key->remote.port - 1U;
    net->outgoing.length = length;
    if ((net->drop_next && !--net->drop_next) || draw_below(&net->seed, 100) < net->loss)
        return;
    launch();
    if (draw_below(&net->seed, 100) < net->chaos)
        launch();
}

static enum cause admit(struct tcp *tcp, const struct tcp_key *key)
{
    (void)key;
    return end_of(tcp)->closed_at ? CAUSE_PORT_CLOSED : CAUSE_NONE;
}

static void established(struct tcp *tcp, struct tcp_connection *connection)
{
    end_of(tcp)->connection = connection;
}

static void received(struct tcp *tcp, struct tcp_connection *connection, struct text text)
{
    struct end *end = end_of(tcp);
    (void)connection;
    for (size_t i = 0; i < text.length; i++)
        end->is_corrupt |= text.data[i] != byte_at(end->received++);
}

static void closed(struct tcp *tcp, struct tcp_connection *connection)
{
    struct end *end = end_of(tcp);
    end->connection = NULL;
    end->cause = connection->cause;
    end->closed_at = net->now;
}

static void start(uint64_t seed)
{
    static const struct tcp_host host = {.path = path,
                                         .open_segment = open_segment,
                                         .send_segment = send_segment,
                                         .admit = admit,
                                         .established = established,
                                         .received = received,
                                         .closed = closed};
    net = region_reserve(sizeof *net);
    if (!net)
        abort();
    net->now = START;
    net->seed = seed;
    for (struct end *end = net->ends; end < net->ends + 2; end++) {
        end->times = BUILDER_OVER(end->times_text);
        end->tcp.host = &host;
        end->tcp.key = &net->key;
        end->tcp.counters = &end->counters;
        end->tcp.now = START;
        end->tcp.connect_timeout = end->tcp.stall_timeout = 120000;
        CU_ASSERT_FATAL(tcp_init(&end->tcp, 8, sizeof(struct tcp_connection), 8 << 20));
    }
}

static void stop(void)
{
    for (struct end *end = net->ends; end < net->ends + 2; end++) {
        CU_ASSERT_FALSE(end->is_corrupt);
        CU_ASSERT_EQUAL(pool_used(&end->tcp.chunks), 0);
        tcp_destroy(&end->tcp);
    }
    region_release(net, sizeof *net);
}

static struct flying *next_arrival(void)
{
    struct flying *first = NULL;
    for (struct flying *one = net->wire; one < net->wire + net->highest; one++)
        if (one->arrives && one->arrives <= net->now && (!first || one->order < first->order))
            first = one;
    return first;
}

static void wait_for(uint64_t milliseconds)
{
    for (uint64_t until = net->now + milliseconds; net->now < until; net->now += DELAY) {
        for (struct end *end = net->ends; end < net->ends + 2; end++) {
            end->tcp.now = net->now;
            tcp_expire(&end->tcp);
            tcp_flush(&end->tcp);
        }
        for (struct flying *one; (one = next_arrival()); one->arrives = 0) {
            struct tcp_segment segment;
            struct tcp_key key = key_of(one->to);
            CU_ASSERT_FATAL(tcp_segment_read((struct text){one->bytes, one->length}, &segment));
            tcp_input(&net->ends[one->to].tcp, &key, &segment);
            tcp_flush(&net->ends[one->to].tcp);
        }
    }
}

static struct end *dial(unsigned number)
{
    struct tcp_key key = key_of(number);
    net->ends[number].connection = tcp_connect(&net->ends[number].tcp, &key);
    return &net->ends[number];
}

static void write_bytes(struct end *end, size_t length)
{
    static char bytes[1 << 20];
    for (size_t i = 0; i < length; i++)
        bytes[i] = byte_at(end->written++);
    CU_ASSERT_FATAL(end->connection &&
                    tcp_write(&end->tcp, end->connection, (struct text){bytes, length}));
}

/* Returns the end that dialled, with nothing sent so far on its record. */
static struct end *connect_ends(uint64_t seed)
{
    start(seed);
    struct end *end = dial(0);
    wait_for(1000);
    end->times.length = end->segments = 0;
    return end;
}

static void shift_sequences(struct tcp_connection *sender, struct tcp_connection *receiver,
                            uint32_t next)
{
    sender->send_unacknowledged = sender->send_next = sender->send_highest =
        sender->recovery_point = next;
    receiver->receive_next = receiver->window_sequence = next;
}

static void bytes_arrive_intact_through_loss_and_disorder_across_the_wrap(void)
{
    for (uint64_t seed = 0; seed < 24; seed++) {
        struct end *a = connect_ends(seed), *b = a + 1;
        shift_sequences(a->connection, b->connection, UINT32_MAX - 30000);
        shift_sequences(b->connection, a->connection, INT32_MAX - 30000);
        a->connection->permits_sack = b->connection->permits_sack = seed % 2;
        net->loss = net->chaos = (unsigned)seed / 2;
        for (unsigned round = 0; round < 40; round++) {
            write_bytes(a + draw_below(&net->seed, 2),
                        1 + draw_below(&net->seed, round % 4 ? 1500 : 60000));
            wait_for(draw_below(&net->seed, 100));
        }
        tcp_close(&a->tcp, a->connection);
        while (a->connection || b->connection)
            wait_for(1000);
        CU_ASSERT(a->received == b->written && b->received == a->written);
        CU_ASSERT(!a->cause && !b->cause);
        stop();
    }
}

static void both_ends_may_open_and_close_at_once(void)
{
    start(1);
    struct end *a = dial(0), *b = dial(1);
    write_bytes(a, 10);
    write_bytes(b, 20);
    wait_for(100);
    CU_ASSERT(a->received == 20 && b->received == 10);
    tcp_close(&a->tcp, a->connection);
    tcp_close(&b->tcp, b->connection);
    wait_for(59000);
    CU_ASSERT(a->connection && a->connection->state == TCP_TIME_WAIT && b->connection);
    wait_for(2000);
    CU_ASSERT(!a->connection && !b->connection && !a->cause && !b->cause);
    stop();
}

static void syn_is_sent_again_at_doubling_intervals(void)
{
    start(1);
    net->loss = 100;
    net->ends[0].tcp.connect_timeout = 20000;
    struct end *a = dial(0);
    wait_for(30000);
    ASSERT_TEXT(builder_text(&a->times), "0 1000 3000 7000 15000");
    CU_ASSERT(a->cause == CAUSE_CONNECT_TIMEOUT && a->closed_at == START + 20000);
    stop();
}

static void data_is_sent_again_from_the_measured_round_trip_until_the_stall_limit(void)
{
    struct end *a = connect_ends(1);
    a->tcp.stall_timeout = 5000;
    net->loss = 100;
    write_bytes(a, 3 * (size_t)MSS);
    wait_for(10000);
    /* 16 ms and the floor of 200, doubling; one segment at a time; and at last the reset. */
    ASSERT_TEXT(builder_text(&a->times), "1000 1000 1000 1200 1600 2500 4200 5900");
    CU_ASSERT_EQUAL(a->cause, CAUSE_RECEIVER_STALLED);
    stop();
}

static void one_loss_is_mended_without_a_timeout_and_halves_the_window(void)
{
    for (size_t segments = 2; segments <= 10; segments += 8) {
        struct end *a = connect_ends(1);
        net->drop_next = 1;
        write_bytes(a, segments * MSS);
        wait_for(100);
        CU_ASSERT_EQUAL(a[1].received, segments * MSS);
        CU_ASSERT_EQUAL(a->segments, segments + 1);
        CU_ASSERT_EQUAL(a->connection->congestion_window, segments == 2 ? 2 * MSS : 5 * MSS);
        stop();
    }
}

static void slow_start_doubles_up_to_the_scaled_window_and_restarts_after_a_pause(void)
{
    struct end *a = connect_ends(1);
    write_bytes(a, 1 << 20);
    for (unsigned expected = 10; expected <= 70; expected = 2 * expected + 10) {
        wait_for(expected == 10 ? DELAY : 2 * DELAY);
        CU_ASSERT_EQUAL(a->segments, expected);
    }
    wait_for(8 * (size_t)DELAY);
    CU_ASSERT_EQUAL(a->connection->send_highest - a->connection->send_unacknowledged,
                    TCP_WINDOW_LIMIT / MSS * MSS);
    wait_for(5000);
    a->segments = 0;
    write_bytes(a, 100000);
    wait_for(DELAY);
    CU_ASSERT_EQUAL(a->segments, 10);
    wait_for(1000);
    stop();
}

static void idle_connection_is_silent_for_an_hour_and_a_dead_peer_is_found(void)
{
    struct end *a = connect_ends(1);
    a->connection->keep_alive = 3600000;
    write_bytes(a, 1);
    wait_for(3700000);
    ASSERT_TEXT(builder_text(&a->times), "1000 3601000");
    net->loss = 100;
    wait_for(3600000);
    ASSERT_TEXT(builder_text(&a->times), "1000 3601000 7201000 7211000 7221000 7231000 7241000");
    CU_ASSERT_EQUAL(a->cause, CAUSE_CONNECTION_DEAD);
    stop();
}

/* Whatever a peer sends, nothing is read out of bounds and nothing is left held. */
static void arbitrary_segments_leak_nothing(void)
{
    for (uint64_t seed = 0; seed < 200; seed++) {
        struct end *a = connect_ends(seed);
        struct tcp_key key = key_of(0);
        net->loss = 100;
        a->tcp.stall_timeout = 1000;
        for (unsigned i = 0; i < 300 && a->connection; i++) {
            char noise[1500] = {0, 2, 0, 1};
            for (size_t at = 12; at < TCP_HEADER_LIMIT; at++)
                noise[at] = (char)draw_below(&net->seed, at < 20 ? 256 : 9);
            struct tcp_segment segment;
            if (!tcp_segment_read(
                    padded((struct text){noise, draw_below(&net->seed, sizeof noise)}), &segment))
                continue;
            segment.flags = draw_below(&net->seed, 30) ? TCP_ACK : segment.flags;
            segment.sequence = a->connection->receive_next + draw_below(&net->seed, 8000) - 2000;
            segment.acknowledgement =
                a->connection->send_unacknowledged + draw_below(&net->seed, 3) * 700;
            if (tcp_is_writable(a->connection))
                write_bytes(a, draw_below(&net->seed, 900));
            tcp_input(&a->tcp, &key, &segment);
            wait_for(DELAY);
        }
        if (a->connection)
            tcp_abort(&a->tcp, a->connection, CAUSE_NONE);
        wait_for(DELAY);
        a->is_corrupt = false;
        stop();
    }
}

SUITE(tcp, TEST(bytes_arrive_intact_through_loss_and_disorder_across_the_wrap),
      TEST(both_ends_may_open_and_close_at_once), TEST(syn_is_sent_again_at_doubling_intervals),
      TEST(data_is_sent_again_from_the_measured_round_trip_until_the_stall_limit),
      TEST(one_loss_is_mended_without_a_timeout_and_halves_the_window),
      TEST(slow_start_doubles_up_to_the_scaled_window_and_restarts_after_a_pause),
      TEST(idle_connection_is_silent_for_an_hour_and_a_dead_peer_is_found),
      TEST(arbitrary_segments_leak_nothing));
