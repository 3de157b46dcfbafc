/* What the node's health model asks of its neighbours. Other nodes have the same neighbours, so
 * these are warnings: a load balancer that heeded them would take every node away at once. */
#include "node/node.h"
#include "qos/n5/oauth.h"

static void examine_hops(struct node *node)
{
    const struct probed_hop *hops = node->control.health.hops;
    for (const struct probed_hop *hop = hops; hop < hops + PROBED_HOP_LIMIT; hop++) {
        const struct destination *to = &hop->health.destination;
        if (hop->is_wanted && hop->health.state != HOP_UP)
            node_health_report(
                &node->health, REASON_HOP_FAILING, "the next hop %s over %s is tried last",
                endpoint_string(&to->endpoint).string, transport_names[to->transport]);
    }
}

static void examine_dns(struct node *node)
{
    const char *name = dns_cache_failing_name(&node->control.dns_cache);
    if (!name)
        name = host_memory_failing_name(&node->control.anchors.hosts, node->health.now);
    if (name)
        node_health_report(&node->health, REASON_DNS_FAILING, "DNS fails to answer for %s", name);
}

static void examine_policy_servers(struct node *node)
{
    for (enum qos_backend kind = QOS_RX; kind < QOS_BACKEND_COUNT; kind++) {
        const struct backend *backend = &node->control.qos.backends[kind];
        for (unsigned number = 0; number < backend->server_count; number++) {
            const struct server *server = &backend->servers[number];
            if (server->state == SERVER_DOWN)
                node_health_report(&node->health, REASON_POLICY_SERVER_DOWN,
                                   "the %s server %s is down: %s", qos_backend_names[kind],
                                   server->address->authority, server->problem);
            else if (failure_run_is_long(&server->refusals, node->health.now))
                node_health_report(&node->health, REASON_POLICY_SERVER_REFUSING,
                                   "the %s server %s grants no request: %s",
                                   qos_backend_names[kind], server->address->authority,
                                   server->latest_failure);
            else if (server->is_slow)
                node_health_report(&node->health, REASON_POLICY_SERVER_SLOW,
                                   "the %s server %s is slow, and %u requests wait for it",
                                   qos_backend_names[kind], server->address->authority,
                                   server_queued(server));
        }
    }
}

/* The PCFs serve on until the token expires, which is the time to mend it in. */
static void examine_nrf(struct node *node)
{
    const char *problem = oauth_nrf_problem(&node->control.qos);
    if (problem)
        node_health_report(&node->health, REASON_POLICY_SERVER_DOWN,
                           "the NRF gives no access token: %s", problem);
}

static void examine_gateways(struct node *node)
{
    for (unsigned slot = 0; slot < GATEWAY_SLOTS; slot++) {
        const struct gateway *gateway = &node->control.anchors.pool.members[slot].gateway;
        if (gateway->context && gateway->state == GATEWAY_DOWN)
            node_health_report(&node->health, REASON_GATEWAY_DOWN,
                               "the media gateway %s is down: %s",
                               endpoint_string(&gateway->address).string, gateway->problem);
        else if (gateway->context && failure_run_is_long(&gateway->refusals, node->health.now))
            node_health_report(&node->health, REASON_GATEWAY_REFUSING,
                               "the media gateway %s takes no offer: %s",
                               endpoint_string(&gateway->address).string, gateway->problem);
    }
}

void neighbour_health_examine(struct node *node)
{
    examine_hops(node);
    examine_dns(node);
    examine_policy_servers(node);
    examine_nrf(node);
    examine_gateways(node);
}
