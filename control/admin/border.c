/* "ctl peers", "ctl drain PEER" and "ctl reload-keys". */
#include "admin/reports.h"
#include "runtime/log.h"

json_t *report_peers(const struct inquiry *inquiry)
{
    struct node *node = inquiry->node;
#define AS_NAME(symbol, name) name,
    static const char *const names[] = {PEER_COUNTER_LIST(AS_NAME)};
#undef AS_NAME
    const struct ibcf_policy *policy = &node->config->policy.ibcf;
    json_t *peers = json_array();
    for (uint32_t i = 0; i < policy->peer_count; i++) {
        const struct border_peer *peer = &policy->peers[i];
        if (peer->is_retired &&
            !report_total(node, &node->control.counters.peers[REALM_FIRST_PEER + i][PEER_CALLS]))
            continue;
        json_t *report = json_pack("{ss sb sb sb}", "name", peer->name, "retired", peer->is_retired,
                                   "trusted", peer->is_trusted, "hide_topology", peer->hidden != 0);
        bool is_draining =
            atomic_load(&dataplane_drain(node->dataplane)->has_peer[REALM_FIRST_PEER + i]);
        json_object_set_new(report, "draining", json_boolean(is_draining));
        for (size_t counter = 0; counter < PEER_COUNTER_COUNT; counter++)
            json_object_set_new(
                report, names[counter],
                json_integer(report_total(
                    node, &node->control.counters.peers[REALM_FIRST_PEER + i][counter])));
        json_array_append_new(peers, report);
    }
    return json_pack("{so}", "peers", peers);
}

static json_t *set_peer_draining(const struct inquiry *inquiry, bool is_draining)
{
    struct node *node = inquiry->node;
    unsigned realm = inquiry->selector.realm;
    const struct border_peer *peer = peer_of(&node->config->policy.ibcf, realm);
    if (!peer || peer->is_retired)
        return report_error("no peer has that name: see 'imsedge ctl peers'");
    if (!is_draining)
        health_end_rests(&node->control.health, realm);
    atomic_bool *flag = &dataplane_drain(node->dataplane)->has_peer[realm];
    if (atomic_exchange(flag, is_draining) != is_draining)
        log_line(LOG_LEVEL_INFO, "%s the peer %s", is_draining ? "draining" : "no longer draining",
                 peer->name);
    return json_pack("{ss sb}", "peer", peer->name, "draining", is_draining);
}

json_t *drain_peer(const struct inquiry *inquiry)
{
    return set_peer_draining(inquiry, true);
}

json_t *resume_peer(const struct inquiry *inquiry)
{
    return set_peer_draining(inquiry, false);
}

json_t *reload_keys(const struct inquiry *inquiry)
{
    struct node *node = inquiry->node;
    if (!node->config->policy.ibcf.outside)
        return report_error("this node is no IBCF");
    inquiry->client->reload = reload_ask_for_keys(&node->reload);
    inquiry->client->awaits_keys = true;
    node_wake(node);
    return NULL;
}

json_t *report_keys(const struct node *node)
{
    const struct keyring *keyring = &node->keyring;
    if (!node->reload.has_keys)
        return report_error(node->reload.keys_failure.message);
    json_t *ids = json_array();
    for (unsigned i = 0; i < keyring->secrets.count; i++)
        json_array_append_new(ids, json_integer(keyring->secrets.ids[i]));
    log_line(LOG_LEVEL_INFO, "the hiding keys have been read again: new tokens are of secret %u",
             keyring->secrets.ids[0]);
    return json_pack("{si sI so}", "secret", keyring->secrets.ids[0], "period",
                     (json_int_t)keyring->period, "secrets", ids);
}
