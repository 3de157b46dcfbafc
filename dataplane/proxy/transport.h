/* How the proxy sends: it writes a message straight into the buffer that will be encrypted and
 * transmitted. A message that cannot be delivered is counted. */
#pragma once

#include "proxy/hop.h"

/* The largest message that we send: with ESP and IPv6 around it, it still fits an IP datagram. */
enum { TRANSPORT_SIZE_LIMIT = 65000 };

struct flow;
struct transport;

/* Names a request's transaction, to be told if its connection breaks. Zeroed, it names none. */
struct receipt {
    uint32_t index;
    uint64_t nonce;
};

struct outgoing {
    struct builder builder;
    void *packet;
    struct receipt receipt;
};

/* Room for `size` bytes, which the caller then sends or abandons. A failure has been counted. */
bool transport_open(struct transport *transport, size_t size, struct outgoing *outgoing);
/* False if it is known at once that it will not arrive. */
bool transport_send(struct transport *transport, struct outgoing *outgoing, const struct hop *hop);
void transport_abandon(struct outgoing *outgoing);

/* False for a flow that is tied to a connection which has closed. */
bool transport_reaches(const struct transport *transport, const struct flow *flow);
/* Whether a TCP connection to this hop has failed lately. */
bool transport_was_refused(const struct transport *transport, const struct hop *hop);

static inline void transport_send_text(struct transport *transport, struct text text,
                                       const struct hop *hop)
{
    struct outgoing outgoing;
    if (!transport_open(transport, text.length, &outgoing))
        return;
    put_text(&outgoing.builder, text);
    transport_send(transport, &outgoing, hop);
}
