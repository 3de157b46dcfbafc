#include "net/neighbour.h"

#include "net/arp.h"
#include "net/devices/packet_socket.h"
#include "net/discovery.h"

enum { REACHABLE_TIME = 30000, STALE_TIME = 270000, PROBE_INTERVAL = 1000, PROBE_LIMIT = 3 };
enum { WAITING_PER_NEIGHBOUR = 256, HASTY_INTERVAL = 50 };

enum state { STATE_INCOMPLETE, STATE_REACHABLE, STATE_STALE, STATE_PROBING };

struct neighbour {
    struct timer timer;
    struct ip_address address;
    struct rte_ether_addr mac;
    uint8_t interface;
    uint8_t state; /* enum state */
    uint8_t probes;
    uint16_t waiting;
    uint32_t index;
    uint32_t asked;                 /* the low half of the time */
    struct rte_mbuf *first_waiting; /* linked by `next`, which a packet of one segment can spare */
    struct rte_mbuf *last_waiting;
};

bool neighbours_init(struct neighbours *neighbours, uint32_t capacity, uint64_t now)
{
    timer_wheel_init(&neighbours->wheel, now);
    return pool_init(&neighbours->pool, capacity, sizeof(struct neighbour)) &&
           index_table_init(&neighbours->index, capacity);
}

void neighbours_destroy(struct neighbours *neighbours)
{
    for (uint32_t index = 1; neighbours->waiting && index <= neighbours->pool.highest; index++)
        rte_pktmbuf_free(((struct neighbour *)pool_at(&neighbours->pool, index))->first_waiting);
    index_table_destroy(&neighbours->index);
    pool_destroy(&neighbours->pool);
}

static uint64_t hash_of(const struct stack *stack, unsigned interface,
                        const struct ip_address *address)
{
    return fingerprint_address(&stack->key, interface, address);
}

static struct neighbour *find(struct stack *stack, unsigned interface,
                              const struct ip_address *address, bool may_add)
{
    struct neighbours *neighbours = &stack->neighbours;
    struct neighbour *latest = neighbours->latest[interface];
    if (latest && ip_equal(&latest->address, address))
        return latest;
    uint64_t hash = hash_of(stack, interface, address);
    struct index_search search = index_table_search(&neighbours->index, hash);
    uint32_t index;
    while ((index = index_search_next(&search))) {
        struct neighbour *neighbour = pool_at(&neighbours->pool, index);
        if (neighbour->interface == interface && ip_equal(&neighbour->address, address))
            return neighbours->latest[interface] = neighbour;
    }
    if (!may_add || neighbours->counts[interface] == stack->network->settings->limits.neighbours)
        return NULL;
    neighbours->counts[interface]++;
    index = pool_take(&neighbours->pool);
    struct neighbour *neighbour = pool_at(&neighbours->pool, index);
    *neighbour =
        (struct neighbour){.address = *address, .interface = (uint8_t)interface, .index = index};
    index_table_insert(&neighbours->index, hash, index);
    return neighbour;
}

static void wait_for(struct stack *stack, struct neighbour *neighbour, unsigned milliseconds)
{
    timer_start(&stack->neighbours.wheel, &neighbour->timer, stack->now + milliseconds);
}

/* What Linux has been told for good counts as the neighbour's answer. */
static bool take_from_linux(struct stack *stack, struct neighbour *neighbour)
{
    const struct port *port = stack_port_of(stack, neighbour->interface);
    const struct rte_ether_addr *mac =
        port->device.is_shared
            ? permanent_neighbours_find(packet_socket_neighbours(port), &neighbour->address)
            : NULL;
    if (mac)
        neighbour_update(stack, neighbour->interface, &neighbour->address,
                         &(struct neighbour_news){*mac, NEIGHBOUR_MAY_UPDATE});
    return mac;
}

static void ask(struct stack *stack, struct neighbour *neighbour)
{
    if (take_from_linux(stack, neighbour))
        return;
    neighbour->asked = (uint32_t)stack->now;
    if (ip_family(&neighbour->address) == FAMILY_IPV4)
        arp_request(stack, neighbour->interface, &neighbour->address);
    else
        discovery_solicit(stack, neighbour->interface, &neighbour->address);
}

static void probe(struct stack *stack, struct neighbour *neighbour)
{
    neighbour->probes++;
    wait_for(stack, neighbour, PROBE_INTERVAL);
    ask(stack, neighbour);
}

static void send_to(struct stack *stack, const struct neighbour *neighbour, struct rte_mbuf *packet)
{
    ethernet_output(stack, packet, ethernet_type_of(ip_family(&neighbour->address)),
                    &neighbour->mac);
}

static void hold(struct stack *stack, struct neighbour *neighbour, struct rte_mbuf *packet)
{
    if (neighbour->waiting == WAITING_PER_NEIGHBOUR ||
        stack->neighbours.waiting >= stack->network->settings->buffers / 4) {
        stack_discard(stack, packet, CAUSE_NEIGHBOURS_FULL);
        return;
    }
    *(neighbour->waiting++ ? &neighbour->last_waiting->next : &neighbour->first_waiting) = packet;
    neighbour->last_waiting = packet;
    stack->neighbours.waiting++;
}

static struct rte_mbuf *take_waiting(struct stack *stack, struct neighbour *neighbour)
{
    if (!neighbour->waiting)
        return NULL;
    struct rte_mbuf *packet = neighbour->first_waiting;
    neighbour->first_waiting = packet->next;
    packet->next = NULL;
    neighbour->waiting--;
    stack->neighbours.waiting--;
    return packet;
}

void neighbour_output(struct stack *stack, struct rte_mbuf *packet,
                      const struct ip_address *next_hop)
{
    struct neighbour *neighbour = find(stack, datagram_of(packet)->interface, next_hop, true);
    if (!neighbour) {
        stack_discard(stack, packet, CAUSE_NEIGHBOURS_FULL);
    } else if (neighbour->state == STATE_INCOMPLETE) {
        hold(stack, neighbour, packet);
        /* One lost answer would otherwise cost a gateway's phones a second of all their traffic. */
        if (!neighbour->probes)
            probe(stack, neighbour);
        else if (neighbour->waiting == WAITING_PER_NEIGHBOUR &&
                 (uint32_t)stack->now - neighbour->asked >= HASTY_INTERVAL)
            ask(stack, neighbour);
    } else {
        send_to(stack, neighbour, packet);
        if (neighbour->state == STATE_STALE) {
            neighbour->state = STATE_PROBING;
            probe(stack, neighbour);
        }
    }
}

void neighbour_update(struct stack *stack, unsigned interface, const struct ip_address *address,
                      const struct neighbour_news *news)
{
    struct neighbour *neighbour =
        find(stack, interface, address, news->right == NEIGHBOUR_MAY_CREATE);
    if (!neighbour ||
        (news->right == NEIGHBOUR_MAY_COMPLETE && neighbour->state != STATE_INCOMPLETE &&
         !rte_is_same_ether_addr(&neighbour->mac, &news->mac)))
        return;
    neighbour->mac = news->mac;
    neighbour->state = STATE_REACHABLE;
    neighbour->probes = 0;
    wait_for(stack, neighbour, REACHABLE_TIME);
    for (struct rte_mbuf *packet; (packet = take_waiting(stack, neighbour));)
        send_to(stack, neighbour, packet);
}

void neighbour_heard(struct stack *stack, uint32_t interfaces, const struct ip_address *address,
                     const struct neighbour_news *news)
{
    for (; interfaces; interfaces &= interfaces - 1) {
        unsigned interface = (unsigned)__builtin_ctz(interfaces);
        const struct interface_settings *settings = stack_interface(stack, interface);
        if (!interface_reaches(settings, address) || interface_owns(settings, address))
            continue;
        neighbour_update(stack, interface, address, news);
        stack_spread_news(stack, STAGE_NEIGHBOUR, interface, address, news, sizeof *news);
    }
}

static void forget(struct stack *stack, struct neighbour *neighbour)
{
    for (struct rte_mbuf *packet; (packet = take_waiting(stack, neighbour));)
        stack_discard(stack, packet, CAUSE_NEIGHBOUR_UNREACHABLE);
    index_table_remove(&stack->neighbours.index,
                       hash_of(stack, neighbour->interface, &neighbour->address), neighbour->index);
    pool_give(&stack->neighbours.pool, neighbour->index);
    stack->neighbours.counts[neighbour->interface]--;
    stack->neighbours.latest[neighbour->interface] = NULL;
}

void neighbours_expire(struct stack *stack)
{
    for (struct timer *timer; (timer = timer_wheel_expire(&stack->neighbours.wheel, stack->now));) {
        struct neighbour *neighbour = CONTAINER_OF(timer, struct neighbour, timer);
        if (neighbour->state == STATE_REACHABLE) {
            neighbour->state = STATE_STALE;
            wait_for(stack, neighbour, STALE_TIME);
        } else if (neighbour->state != STATE_STALE && neighbour->probes < PROBE_LIMIT) {
            probe(stack, neighbour);
        } else {
            forget(stack, neighbour);
        }
    }
}

void neighbour_announce(struct stack *stack, unsigned interface)
{
    const struct interface_settings *settings = stack_interface(stack, interface);
    if (stack_is_shared(stack, interface))
        return;
    if (interface_has(settings, FAMILY_IPV4))
        arp_request(stack, interface, &settings->addresses[FAMILY_IPV4].address);
    if (interface_has(settings, FAMILY_IPV6))
        discovery_announce(stack, interface);
}
