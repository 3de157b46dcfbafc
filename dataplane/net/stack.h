/* One worker's network stack: its device queues, its rings from the other workers, and its own
 * neighbour, fragment and path MTU tables. Every drop is counted where it happens. */
#pragma once

#include <imsedge/base/fingerprint.h>
#include <imsedge/base/random.h>

#include "net/neighbour.h"
#include "net/network.h"
#include "net/reassembly.h"

struct burst {
    unsigned count;
    struct rte_mbuf *packets[BURST];
};

enum { STALLED_LIMIT = 1024 };

/* Frames that a device has had no room for, in order. */
struct stalled {
    unsigned first;
    unsigned count;
    bool is_stuck;  /* so none waits, until it takes one again */
    uint64_t since; /* that it has taken none of them */
    struct rte_mbuf *frames[STALLED_LIMIT];
};

/* A worker's use of one port. */
struct port_queue {
    int queue;      /* the one that it owns, or -1 */
    unsigned proxy; /* without one: the worker that transmits for it */
    struct burst transmit;
    struct stalled stalled;
};

struct path_mtu {
    struct ip_address destination;
    uint32_t mtu;
    uint64_t expires;
};

enum { PATH_MTU_SLOTS = 4096 };

struct stack {
    const struct network *network;
    unsigned worker;
    uint64_t now;                             /* milliseconds; set by the worker at each turn */
    unsigned ipv6_prefix;                     /* that makes one source; likewise */
    const _Atomic uint64_t *serving_deadline; /* see watch.h; NULL for none */
    struct watch *watch;                      /* or NULL */
    struct counters *counters;
    struct fingerprint_key key;
    struct random_stream random;
    uint32_t next_ipv4_id;
    struct port_queue ports[INTERFACE_LIMIT];
    struct neighbours neighbours;
    struct reassembly reassembly;
    uint64_t path_mtus_expire; /* the last of them */
    struct path_mtu path_mtus[PATH_MTU_SLOTS];
};

/* `stack` is zeroed. Destroy it after a failure too. */
bool stack_init(struct stack *stack, const struct network *network, unsigned worker,
                struct counters *counters, uint64_t now);
void stack_destroy(struct stack *stack);

/* Takes a burst from our queue of a port. What is left in `burst` is IP, for us, at STAGE_IP.
 * Returns how many frames came. */
unsigned stack_receive(struct stack *stack, unsigned port, struct burst *burst);
/* The same in two steps, where the driver has them; see driver.h. Otherwise the first returns 0. */
unsigned stack_preview(const struct stack *stack, unsigned port, struct text frames[BURST]);
void stack_receive_except(struct stack *stack, unsigned port, struct burst *burst, unsigned count,
                          uint64_t unwanted);
/* Takes a burst from another worker. What is left is at STAGE_IP, STAGE_PAYLOAD or
 * STAGE_STREAM. */
unsigned stack_take_over(struct stack *stack, unsigned from, struct burst *burst);
/* False if the packet is dropped, as that worker is too far behind. */
bool stack_hand_over(struct stack *stack, unsigned to, struct rte_mbuf *packet, enum stage stage);
/* Whether some other worker is so far behind that what is handed to it may soon be lost, for want
 * of room in its ring or of large buffers. */
bool stack_hand_over_is_congested(const struct stack *stack);
/* Tells every other worker something that we have learned. */
void stack_spread_news(struct stack *stack, enum stage stage, unsigned interface,
                       const struct ip_address *subject, const void *news, size_t size);

/* Reassembles a STAGE_IP packet, and answers it if it is ICMP. Returns a whole datagram of any
 * other protocol, a refusal of TCP or UDP, or NULL. */
struct rte_mbuf *stack_complete(struct stack *stack, struct rte_mbuf *packet);

/* Queues a finished frame. */
void stack_transmit(struct stack *stack, unsigned port, struct rte_mbuf *frame);
void stack_send_queued(struct stack *stack, unsigned port);
/* Ends a turn: runs the timers and sends what is queued. */
void stack_flush(struct stack *stack);

/* An empty packet with room for `size` bytes and BUFFER_SLACK, or NULL. */
struct rte_mbuf *stack_allocate(struct stack *stack, size_t size);

/* Counts a drop against the packet's source, frees it, and returns false. */
static inline bool stack_drop(struct stack *stack, struct rte_mbuf *packet, enum cause cause)
{
    count_cause(stack->counters, cause, &datagram_of(packet)->source);
    rte_pktmbuf_free(packet);
    return false;
}

/* The same for a packet of ours, whose peer is its destination. */
static inline void stack_discard(struct stack *stack, struct rte_mbuf *packet, enum cause cause)
{
    count_cause(stack->counters, cause, &datagram_of(packet)->destination);
    rte_pktmbuf_free(packet);
}

static inline const struct interface_settings *stack_interface(const struct stack *stack,
                                                               unsigned interface)
{
    return stack->network->interfaces[interface].settings;
}

static inline const struct port *stack_port_of(const struct stack *stack, unsigned interface)
{
    return &stack->network->ports[stack->network->interfaces[interface].port];
}

/* On a link that is shared, it is Linux that answers for the address. */
static inline bool stack_is_shared(const struct stack *stack, unsigned interface)
{
    return stack_interface(stack, interface)->device.is_shared;
}

static inline bool interface_owns(const struct interface_settings *interface,
                                  const struct ip_address *address)
{
    return ip_equal(&interface->addresses[ip_family(address)].address, address) ||
           (interface->hosted.length && ip_prefix_contains(&interface->hosted, address));
}

/* ARP or ND says that an address of this interface is at `mac`. Counts it, unless the
 * kernel may be showing us a frame of our own. */
static inline bool stack_hears_rival(struct stack *stack, unsigned interface,
                                     const struct ip_address *address,
                                     const struct rte_ether_addr *mac)
{
    const struct port *port = stack_port_of(stack, interface);
    if ((port->kernel_backed && rte_is_same_ether_addr(mac, &port->mac)) ||
        !ip_equal(address,
                  &stack_interface(stack, interface)->addresses[ip_family(address)].address))
        return false;
    count_cause(stack->counters, CAUSE_ADDRESS_CONFLICT, address);
    counter_add(&stack->counters->rivals[interface], 1);
    return true;
}
