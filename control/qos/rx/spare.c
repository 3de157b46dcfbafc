#include "qos/rx/spare.h"

#include <imsedge/base/clock.h>

#include "qos/rx/rx.h"

enum { INTERVAL = 50 }; /* milliseconds */

static bool is_open_as_node(const struct server *server)
{
    return server->phase == PHASE_OPEN &&
           strcmp(rx_peer_of(server)->origin_host, server->qos->settings->rx.origin_host) == 0;
}

/* The node's own connection to the same PCRF, or NULL while it stands by. */
static struct server *first_of(const struct server *second)
{
    struct qos *serving = CONTAINER_OF(second->qos, struct rx_spare, qos)->serving;
    return serving ? &serving->backends[QOS_RX].servers[second->number] : NULL;
}

const char *rx_spare_identity(const struct server *second)
{
    const struct rx_settings *settings = &second->qos->settings->rx;
    const struct server *first = first_of(second);
    return first && first->phase == PHASE_OPEN ? settings->origin_host
                                               : settings->standby_origin_host;
}

/* A node that never stood by may have replaced a hung one too, and then finds its identity taken.
 */
static bool is_wanted(const struct server *second)
{
    const struct server *first = first_of(second);
    if (!first)
        return second->qos->started;
    if (first->qos->is_leaving || is_open_as_node(first))
        return false;
    return first->phase == PHASE_OPEN || (!first->connections && first->state == SERVER_DOWN);
}

static bool is_better(const struct server *second, const struct server *first)
{
    if (second->phase != PHASE_OPEN || second->state != SERVER_UP || first->qos->is_leaving)
        return false;
    return first->phase != PHASE_OPEN || (is_open_as_node(second) && !is_open_as_node(first));
}

static void tend(struct server *second)
{
    struct server *first = first_of(second);
    if (first && is_better(second, first)) {
        server_exchange(first, second, rx_rebind);
        qos_flush(first->qos);
    } else if (is_wanted(second)) {
        server_tick(second);
        server_flush(second);
    } else if (second->phase != PHASE_IDLE) {
        server_drop(second);
    }
}

static void on_timer(evutil_socket_t none, short what, void *argument)
{
    struct rx_spare *spare = argument;
    struct backend *backend = &spare->qos.backends[QOS_RX];
    (void)none, (void)what;
    spare->qos.now = clock_milliseconds();
    for (unsigned number = 0; number < backend->server_count; number++)
        tend(&backend->servers[number]);
}

bool rx_spare_open(struct rx_spare *spare, const struct qos_settings *settings,
                   struct event_base *loop, struct dns_channel *dns, struct counters *counters)
{
    if (!settings->servers[QOS_RX].count)
        return true;
    spare->qos = (struct qos){.settings = settings,
                              .counters = counters,
                              .now = clock_milliseconds(),
                              .loop = loop,
                              .dns = dns,
                              .latest_ticket = (uint32_t)clock_nanoseconds()};
    if (!qos_init_backend(&spare->qos, QOS_RX, &rx_spare_protocol, &settings->servers[QOS_RX]))
        return false;
    spare->qos.backends[QOS_RX].name = "second connection to the rx";
    spare->timer = event_new(loop, -1, EV_PERSIST, on_timer, spare);
    return spare->timer &&
           event_add(spare->timer, &(struct timeval){.tv_usec = INTERVAL * 1000L}) == 0;
}

void rx_spare_stand_by(struct rx_spare *spare, uint32_t state_id)
{
    spare->qos.started = state_id;
}

void rx_spare_serve(struct rx_spare *spare, struct qos *serving)
{
    spare->serving = serving;
    spare->qos.started = serving->started;
    serving->now = clock_milliseconds();
    on_timer(-1, 0, spare);
}

void rx_spare_close(struct rx_spare *spare)
{
    struct backend *backend = &spare->qos.backends[QOS_RX];
    if (spare->timer)
        event_free(spare->timer);
    for (unsigned number = 0; number < backend->server_count; number++) {
        if (backend->servers[number].phase == PHASE_OPEN)
            server_drop(&backend->servers[number]);
        server_destroy(&backend->servers[number]);
    }
    *spare = (struct rx_spare){0};
}
