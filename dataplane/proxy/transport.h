/* How the proxy sends: it writes a message straight into the buffer that will be encrypted and
 * transmitted. A message that cannot be delivered is counted, and looks lost to the caller. */
#pragma once

#include "proxy/hop.h"

/* The largest message that we send: with ESP and IPv6 around it, it still fits an IP datagram. */
enum { TRANSPORT_SIZE_LIMIT = 65000 };

struct transport;

struct outgoing {
    struct builder builder;
    void *packet;
};

/* Room for `size` bytes, which the caller then sends or abandons. A failure has been counted. */
bool transport_open(struct transport *transport, size_t size, struct outgoing *outgoing);
void transport_send(struct transport *transport, struct outgoing *outgoing, const struct hop *hop);
void transport_abandon(struct outgoing *outgoing);

static inline void transport_send_text(struct transport *transport, struct text text,
                                       const struct hop *hop)
{
    struct outgoing outgoing;
    if (!transport_open(transport, text.length, &outgoing))
        return;
    put_text(&outgoing.builder, text);
    transport_send(transport, &outgoing, hop);
}
