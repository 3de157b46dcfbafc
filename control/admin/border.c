/* "ctl peers" and "ctl reload-keys". */
#include <imsedge/base/clock.h>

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
        for (size_t counter = 0; counter < PEER_COUNTER_COUNT; counter++)
            json_object_set_new(
                report, names[counter],
                json_integer(report_total(
                    node, &node->control.counters.peers[REALM_FIRST_PEER + i][counter])));
        json_array_append_new(peers, report);
    }
    return json_pack("{so}", "peers", peers);
}

json_t *reload_keys(const struct inquiry *inquiry)
{
    struct node *node = inquiry->node;
    struct keyring *keyring = &node->keyring;
    struct failure failure;

    if (!node->config->policy.ibcf.outside)
        return report_error("this node is no IBCF");
    if (!keyring_load(keyring, node->state_dir, node->config->state_dir, &failure))
        return report_error(failure.message);
    keyring_tick(keyring, clock_calendar());
    json_t *ids = json_array();
    for (unsigned i = 0; i < keyring->secrets.count; i++)
        json_array_append_new(ids, json_integer(keyring->secrets.ids[i]));
    log_line(LOG_LEVEL_INFO, "the hiding keys have been read again: new tokens are of secret %u",
             keyring->secrets.ids[0]);
    return json_pack("{si sI so}", "secret", keyring->secrets.ids[0], "period",
                     (json_int_t)keyring->period, "secrets", ids);
}
