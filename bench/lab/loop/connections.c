/* The lab as a host of TCP. A connection's carrier is the server SPI of a phone's set. */
#include "lab/loop/loop.h"
#include "lab/phones/phone.h"
#include "net/ip.h"
#include "net/tcp/packet.h"

enum { STREAM_MEMORY = 1 << 30, PATIENCE = 30000 };

struct connection {
    struct tcp_connection tcp;
    struct framer framer;
};

static struct lab *lab_of(struct tcp *tcp)
{
    return CONTAINER_OF(tcp, struct lab, tcp);
}

static struct esp_set *set_of(const struct lab *lab, const struct tcp_key *key)
{
    return key->carrier ? phones_set_of(lab->phones, key->carrier) : NULL;
}

static struct tcp_path path(struct tcp *tcp, const struct tcp_key *key)
{
    const struct esp_set *set = set_of(lab_of(tcp), key);
    return tcp_path_of(&lab_of(tcp)->stack, key, set ? esp_overhead(set) : 0);
}

static uint8_t *open_segment(struct tcp *tcp, size_t size)
{
    struct lab *lab = lab_of(tcp);
    lab->segment = stack_allocate(&lab->stack, size);
    return lab->segment ? packet_data(lab->segment) : NULL;
}

static void send_segment(struct tcp *tcp, const struct tcp_key *key, size_t length)
{
    struct lab *lab = lab_of(tcp);
    struct esp_set *set = set_of(lab, key);
    tcp_address_packet(lab->segment, key, length);
    if (set)
        esp_queue_send(&lab->sealing, &lab->engine, &lab->stack, lab->segment, set,
                       key->local.port == set->agreement.local.port[PORT_SERVER] ? PORT_SERVER
                                                                                 : PORT_CLIENT);
    else if (key->carrier)
        rte_pktmbuf_free(lab->segment);
    else
        ip_output(&lab->stack, lab->segment);
}

static enum cause admit(struct tcp *tcp, const struct tcp_key *key)
{
    (void)tcp;
    return key->interface == LAB_ACCESS || key->local.port == SIP_DEFAULT_PORT ? CAUSE_NONE
                                                                               : CAUSE_PORT_CLOSED;
}

static void established(struct tcp *tcp, struct tcp_connection *connection)
{
    (void)tcp;
    connection->keep_alive = 2 * 3600 * 1000;
}

static void received(struct tcp *tcp, struct tcp_connection *connection, struct text text)
{
    struct lab *lab = lab_of(tcp);
    struct framer *framer = &CONTAINER_OF(connection, struct connection, tcp)->framer;
    while (text.length) {
        struct frame frame = framer_next(&lab->framing, framer, &text);
        if (frame.kind == FRAME_MESSAGE) {
            lab_deliver(lab, frame.text, &connection->key, connection);
        } else if (frame.kind == FRAME_FAULT) {
            lab_fault(lab, cause_describe(frame.cause)->name, NULL);
            tcp_abort(tcp, connection, frame.cause);
            return;
        }
    }
}

static void closed(struct tcp *tcp, struct tcp_connection *connection)
{
    bytes_clear(&tcp->chunks, &CONTAINER_OF(connection, struct connection, tcp)->framer.held);
}

bool connections_init(struct lab *lab)
{
    static const struct tcp_host host = {.path = path,
                                         .open_segment = open_segment,
                                         .send_segment = send_segment,
                                         .admit = admit,
                                         .established = established,
                                         .received = received,
                                         .closed = closed};
    lab->framing.scanner = &lab->scanner;
    lab->framing.chunks = &lab->tcp.chunks;
    lab->framing.size_limit = SIP_SIZE_LIMIT;
    lab->tcp.host = &host;
    lab->tcp.key = &lab->stack.key;
    lab->tcp.counters = &lab->counters;
    lab->tcp.now = lab->stack.now;
    lab->tcp.connect_timeout = lab->tcp.stall_timeout = PATIENCE;
    /* Two for each of a phone's two sets. */
    return tcp_init(&lab->tcp, 4 * lab->subscribers.count + 4096, sizeof(struct connection),
                    STREAM_MEMORY);
}
