/* "ctl peers", "ctl keys" and "ctl hang-up". */
#include <stdlib.h>

#include <imsedge/clock.h>

#include "admin/reports.h"
#include "log.h"

static json_t *no_border(void)
{
    return json_pack("{ss}", "error", "this node is no IBCF");
}

json_t *report_peers(struct node *node, const json_t *request)
{
#define AS_NAME(symbol, name) name,
    static const char *const names[] = {PEER_COUNTER_LIST(AS_NAME)};
#undef AS_NAME
    const struct ibcf_policy *policy = &node->config->policy.ibcf;
    json_t *peers = json_array();
    (void)request;
    for (uint32_t i = 0; i < policy->peer_count; i++) {
        const struct border_peer *peer = &policy->peers[i];
        json_t *report = json_pack("{ss sb sb}", "name", peer->name, "trusted", peer->is_trusted,
                                   "hide_topology", peer->hidden != 0);
        for (size_t counter = 0; counter < PEER_COUNTER_COUNT; counter++)
            json_object_set_new(
                report, names[counter],
                json_integer(report_total(
                    node, &node->control.counters.peers[REALM_FIRST_PEER + i][counter])));
        json_array_append_new(peers, report);
    }
    return json_pack("{so}", "peers", peers);
}

json_t *reload_keys(struct node *node, const json_t *request)
{
    struct keyring *keyring = &node->keyring;
    struct failure failure;
    char storage[3 * sizeof failure.message];
    struct builder problem = BUILDER_OVER(storage);
    (void)request;
    if (!node->config->policy.ibcf.outside)
        return no_border();
    if (!keyring_load(keyring, node->state_dir, node->config->state_dir, &failure)) {
        put_printable(&problem, text_of(failure.message));
        return json_pack("{ss%}", "error", storage, problem.length);
    }
    keyring_tick(keyring, clock_calendar());
    json_t *ids = json_array();
    for (unsigned i = 0; i < keyring->secrets.count; i++)
        json_array_append_new(ids, json_integer(keyring->secrets.ids[i]));
    log_line(LOG_LEVEL_INFO, "the hiding keys have been read again: new tokens are of secret %u",
             keyring->secrets.ids[0]);
    return json_pack("{si sI so}", "secret", keyring->secrets.ids[0], "period",
                     (json_int_t)keyring->period, "secrets", ids);
}

/* Each worker finds its own calls. One that cannot be told now is told when this is asked again. */
json_t *hang_up_calls(struct node *node, const json_t *request)
{
    const char *party = json_string_value(json_object_get(request, "user"));
    if (!node->config->policy.ibcf.outside)
        return no_border();
    if (!party || !party[0])
        return json_pack("{ss}", "error",
                         "hang-up needs a peer's name, a number, a Call-ID or an ICID");
    for (unsigned worker = 0; worker < node->config->settings.workers; worker++) {
        struct outbox *outbox = &node->control.courier.outboxes[worker];
        char *copy = outbox_has_room(outbox) ? strdup(party) : NULL;
        if (!copy)
            return json_pack("{ss}", "error", "a worker is busy: ask again");
        outbox_send(outbox, &(struct command){.kind = COMMAND_END_CALLS, .party = copy});
        outbox_retire(outbox, (struct retired){.memory = copy, .release = free});
    }
    return json_pack("{sb}", "hanging_up", true);
}
