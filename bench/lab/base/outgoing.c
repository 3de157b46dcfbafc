#include "lab/base/outgoing.h"

#include "net/ip.h"
#include "net/udp.h"

struct outgoing lab_start_message(struct lab *lab, size_t size)
{
    struct rte_mbuf *packet = stack_allocate(&lab->stack, size);
    if (!packet)
        return (struct outgoing){0};
    return (struct outgoing){.packet = packet,
                             .out = {.data = (char *)packet_data(packet), .capacity = size}};
}

static struct tcp_key key_of(enum actor sender, const struct endpoint *from,
                             const struct endpoint *to, const struct esp_set *set)
{
    struct tcp_key key = {
        .remote = *to, .local = *from, .interface = sender == ACTOR_CORE ? LAB_CORE : LAB_ACCESS};
    if (set) {
        key.local.port = set->agreement.local.port[PORT_CLIENT];
        key.remote.port = esp_remote_port(set, PORT_CLIENT);
        key.carrier = set->agreement.local.spi[PORT_SERVER];
    }
    return key;
}

/* On the connection with this key, which is made if there is none. */
static void send_over_tcp(struct lab *lab, const struct tcp_key *key, struct text message)
{
    struct tcp_connection *connection = tcp_find(&lab->tcp, key);
    if (!connection || !tcp_is_open(connection))
        connection = tcp_connect(&lab->tcp, key);
    if (!connection || !tcp_write(&lab->tcp, connection, message))
        lab_fault(lab, "a message could not be sent over TCP", NULL);
}

void lab_send(struct lab *lab, struct outgoing *outgoing, enum actor sender,
              const struct endpoint *from, const struct endpoint *to, struct esp_set *set)
{
    struct rte_mbuf *packet = outgoing->packet;
    if (!packet || outgoing->out.overflowed) {
        lab_fault(lab, "a message could not be written", NULL);
        rte_pktmbuf_free(packet);
        return;
    }
    if (lab->draws_ladder)
        ladder_arrow(sender, ACTOR_PCSCF, builder_text(&outgoing->out), set != NULL);
    bool is_answer =
        lab->answering && text_starts_with(builder_text(&outgoing->out), TEXT("SIP/2.0 "));
    if (is_answer || outgoing->over_tcp) {
        struct tcp_key key = is_answer ? lab->answering->key : key_of(sender, from, to, set);
        send_over_tcp(lab, &key, builder_text(&outgoing->out));
        rte_pktmbuf_free(packet);
        return;
    }
    packet_set(packet, packet_data(packet), outgoing->out.length);
    ip_address_packet(&lab->stack, packet, sender == ACTOR_CORE ? LAB_CORE : LAB_ACCESS,
                      &to->address);
    datagram_of(packet)->source = from->address;
    if (set) {
        esp_queue_send_udp(&lab->sealing, &lab->engine, &lab->stack, packet, set);
        return;
    }
    udp_push(packet, from->port, to->port);
    ip_output(&lab->stack, packet);
}

void put_template(struct builder *out, struct text template, const template_values values)
{
    while (template.length) {
        put_text(out, text_split(&template, '$'));
        if (template.length) {
            put_text(out, values[template.data[0] - 'a']);
            template = text_skip(template, 1);
        }
    }
}
