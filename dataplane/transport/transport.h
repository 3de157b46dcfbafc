/* How the proxy sends: it writes a message straight into the buffer that will be encrypted and
 * transmitted. A message that cannot be delivered is counted.
 *
 * One for an address of this node is handed to the role that serves there, through the queue from a
 * worker to itself: it meets no device, and is not copied. */
#pragma once

#include "transport/hop.h"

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

/* What waits to be sent under this SA set leaves, and its connections are reset. */
void transport_vacate(struct transport *transport, uint32_t sa_set);
/* The flow has changed, and may have a connection of its own now. `flow` may be NULL. */
void transport_adopt_flow(struct transport *transport, const struct flow *flow);

/* Is shown each message as it leaves. With a NULL `see` nobody is. */
struct departure_observer {
    void (*see)(void *context, struct text message, const struct hop *hop);
    void *context;
};

void transport_observe(struct transport *transport, struct departure_observer observer);
