/* Finds the verb of a request, and has those that act on the node as a whole. */
#include <event2/bufferevent.h>

#include "admin/reports.h"
#include "runtime/log.h"

static json_t *set_draining(struct node *node, bool is_draining)
{
    if (node->control.registry.is_draining != is_draining)
        log_line(LOG_LEVEL_INFO, is_draining ? "draining: phones that register, and new requests "
                                               "at the border, are sent elsewhere"
                                             : "no longer draining");
    node->control.registry.is_draining = is_draining;
    atomic_store(&dataplane_drain(node->dataplane)->has_border, is_draining);
    node_health_assess(node);
    return json_pack("{sb}", "draining", is_draining);
}

static json_t *drain(const struct inquiry *inquiry)
{
    struct node *node = inquiry->node;
    return set_draining(node, true);
}

static json_t *resume(const struct inquiry *inquiry)
{
    struct node *node = inquiry->node;
    health_end_rests(&node->control.health, ALL_REALMS);
    return set_draining(node, false);
}

json_t *report_reloaded(const struct config *config)
{
    json_t *warnings = json_array();
    for (unsigned i = 0; i < config->warning_count; i++)
        json_array_append_new(warnings, report_text(text_of(config->warnings[i].message)));
    return json_pack("{sb so}", "reloaded", true, "warnings", warnings);
}

static json_t *reload(const struct inquiry *inquiry)
{
    inquiry->client->reload = reload_ask(&inquiry->node->reload);
    node_wake(inquiry->node);
    return NULL;
}

/* The next run answers. */
static json_t *upgrade(const struct inquiry *inquiry)
{
    struct failure failure;
    if (!node_upgrade(inquiry->node, bufferevent_getfd(inquiry->client->connection), &failure))
        return report_error(failure.message);
    return NULL;
}

static void read_selector(struct selector *selector, const struct ibcf_policy *ibcf,
                          const json_t *request)
{
    const json_t *aliases = json_object_get(request, "aliases");
    const char *user = json_string_value(json_object_get(request, "user"));
    selector_init(selector, text_of(user ? user : ""));
    selector->kind = (uint8_t)json_integer_value(json_object_get(request, "selects"));
    for (size_t i = 0; i < json_array_size(aliases); i++)
        if (json_is_string(json_array_get(aliases, i)))
            selector_add(selector, text_of(json_string_value(json_array_get(aliases, i))));
    for (uint32_t i = 0; user && i < ibcf->peer_count; i++)
        if (strcmp(user, ibcf->peers[i].name) == 0)
            selector->realm = (uint8_t)(REALM_FIRST_PEER + i);
}

static bool suits_standby(const char *verb)
{
    return strcmp(verb, "reload") == 0 || strcmp(verb, "reload-keys") == 0 ||
           strcmp(verb, "qos") == 0 || strcmp(verb, "upgrade") == 0;
}

json_t *report_for(struct client *client, const json_t *request)
{
    static const struct {
        const char *verb;
        verb_report *report;
        bool needs_user;
    } verbs[] = {
        {"status", report_status, false},
        {"counters", report_counters, false},
        {"hops", report_hops, false},
        {"qos", report_qos, false},
        {"gateways", report_gateways, false},
        {"peers", report_peers, false},
        {"registrations", report_registrations, false},
        {"aliases", report_aliases, true},
        {"sas", report_sas, false},
        {"export-sas", export_sas, false},
        {"calls", report_calls, false},
        {"why", report_incidents, true},
        {"trace", start_trace, true},
        {"match-calls", report_matches, true},
        {"release-calls", release_named_calls, true},
        {"release", release_phones, true},
        {"deregister", deregister_phones, true},
        {"reload-keys", reload_keys, false},
        {"reload", reload, false},
        {"upgrade", upgrade, false},
        {"drain", drain, false},
        {"resume", resume, false},
        {"drain-peer", drain_peer, true},
        {"resume-peer", resume_peer, true},
    };
    const char *verb = json_string_value(json_object_get(request, "verb"));
    if (!client->node->ha.is_serving && verb && strcmp(verb, "status") == 0)
        return report_standby(client->node);
    if (!client->node->ha.is_serving && !(verb && suits_standby(verb)))
        return report_error("this node is a standby");
    struct inquiry inquiry = {client, client->node,
                              .cursor =
                                  (uint64_t)json_integer_value(json_object_get(request, "cursor"))};
    read_selector(&inquiry.selector, &client->node->config->policy.ibcf, request);
    for (size_t i = 0; verb && i < LENGTH_OF(verbs); i++)
        if (strcmp(verb, verbs[i].verb) == 0)
            return verbs[i].needs_user && inquiry.selector.is_everyone
                       ? report_error("that needs a user")
                       : verbs[i].report(&inquiry);
    return report_error("the request is not a line of JSON with a known verb");
}
