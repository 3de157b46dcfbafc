#include "cli/dry_run_node.h"

#include <imsedge/base/clock.h>

#include "sip/reply.h"

struct ip_address dry_run_node_address(const struct config *config, unsigned realm)
{
    const struct policy *policy = &config->policy;
    const struct interface_settings *interface =
        &config->settings.interfaces[realm_interface(policy, realm)];
    enum family family = interface_has(interface, FAMILY_IPV4) ? FAMILY_IPV4 : FAMILY_IPV6;
    struct ip_address address;
    ip_parse(family == FAMILY_IPV4 ? TEXT("192.0.2.254") : TEXT("2001:db8::fffe"), &address);
    if (realm_admits(policy, realm, &address) || realm >= REALM_FIRST_PEER)
        return address;
    if (realm == REALM_INSIDE && border_has_one_interface(&policy->ibcf))
        return policy->ibcf.core_prefixes[0].address;
    return policy->pcscf.core_prefixes[0].address;
}

static void look_up(void *config, struct dns_entry *entry)
{
    const struct hop_name *name = &entry->name;
    struct resolution found = {.count = 1,
                               .shares = {{0, 1}},
                               .targets = {{{dry_run_node_address(config, name->realm),
                                             name->port ? name->port : SIP_DEFAULT_PORT},
                                            name->transport,
                                            name->realm}}};
    entry->outcome = LOOKUP_FOUND; /* so that it is no news for the log */
    dns_cache_take(entry, LOOKUP_FOUND, &found, UINT16_MAX);
}

static void settle(struct dry_run_node *node)
{
    struct channel *channel = dry_run_channel(node->dry_run);
    do {
        control_tick(&node->control, node->control.registry.now);
        for (struct worker_event event; channel_receive_event(channel, &event);)
            control_handle(&node->control, &event);
    } while (dry_run_apply_commands(node->dry_run));
}

/* With the node's own keys it can open the tokens of a real message. */
static void take_keys(struct dry_run_node *node)
{
    struct keyring *keyring = &node->keyring;
    struct failure failure;
    *keyring = (struct keyring){.settings = &node->config->keys,
                                .command_queue = &node->control.command_queue};
    if (!keyring_read(keyring, node->config->state_dir, &failure)) {
        keyring->secrets.count = 1;
        random_fill(&node->control.registry.random, keyring->secrets.list[0], HIDING_SECRET_SIZE);
    }
    keyring_tick(keyring, clock_calendar());
}

struct dry_run_node *dry_run_node_start(struct config *config)
{
    static const uint8_t token_key[TOKEN_KEY_SIZE];
    struct dry_run_node *node = region_reserve(sizeof *node);
    uint64_t now = clock_milliseconds();
    if (!node)
        return NULL;
    config->settings.workers = 1;
    config->settings.parser = PARSER_AUTO;
    config->settings.limits = (struct limits){64, 64, 64, 64, 64, 64, 4, 64, 64, 4};
    config->health_checks.enabled = config->policy.pcscf.reg_event = false;
    memset(config->qos.servers, 0, sizeof config->qos.servers);
    config->qos.rule_count = 0;
    config->policy.pcscf.media.anchor = ANCHOR_NEVER;
    config->policy.ibcf.anchors = false;
    node->config = node->control.dns_cache.resolver = config;
    node->control.dns_cache.look_up = look_up;
    selector_init(&node->tracer.selector, TEXT(""));
    if (!(node->dry_run =
              dry_run_start(&config->settings, &config->policy, token_key, &node->tracer, now)) ||
        !control_init(&node->control, config, (struct channel *[]){dry_run_channel(node->dry_run)},
                      token_key, now)) {
        dry_run_node_stop(node);
        return NULL;
    }
    if (config->policy.ibcf.outside)
        take_keys(node);
    settle(node);
    return node;
}

void dry_run_node_stop(struct dry_run_node *node)
{
    control_destroy(&node->control);
    if (node->dry_run)
        dry_run_stop(node->dry_run);
    region_release(node, sizeof *node);
}

void dry_run_node_receive(struct dry_run_node *node, struct text message, unsigned interface,
                          const struct endpoint *source, uint8_t realm)
{
    dry_run_receive(node->dry_run, message, interface, source, realm);
    settle(node);
}

bool dry_run_node_next(struct dry_run_node *node, struct trace_record *record, struct text *text)
{
    if (!tracer_peek(&node->tracer, record))
        return false;
    tracer_take(&node->tracer, record, node->message);
    *text = (struct text){node->message, record->length};
    return true;
}

static void put_register(struct builder *out, const struct dry_run_node *node,
                         const struct dry_run_node_phone *phone)
{
    struct text identities = phone->identities;
    struct sip_name_addr first = {0};
    sip_name_addr_next(&identities, &first);
    PUT(out, "REGISTER sip:");
    put_text(out,
             sip_uri_is_sip(&first.uri) ? first.uri.host : text_of(node->config->policy.network));
    PUT(out, " SIP/2.0\r\nVia: SIP/2.0/UDP ");
    put_endpoint(out, &phone->source);
    PUT(out, ";branch=z9hG4bKstand-in\r\nFrom: <");
    put_text(out, first.uri.text);
    PUT(out, ">;tag=1\r\nTo: <");
    put_text(out, first.uri.text);
    PUT(out, ">\r\nContact: <sip:");
    put_endpoint(out, &phone->source);
    PUT(out, ">\r\nCall-ID: stand-in\r\nCSeq: 1 REGISTER\r\n" SIP_NO_BODY);
}

static void put_acceptance(struct builder *out, const struct sip_message *request,
                           const struct dry_run_node_phone *phone)
{
    sip_put_status_line(out, 200, TEXT("OK"));
    sip_put_echo(out, request, (struct sip_stamp){0}, TEXT("2"));
    sip_put_headers(out, request, HEADERS(CONTACT));
    PUT(out, "Expires: 600\r\nP-Associated-URI: ");
    put_text(out, phone->identities);
    put_string(out, phone->service_route.length ? "\r\nService-Route: " : "");
    put_text(out, phone->service_route);
    PUT(out, "\r\n" SIP_NO_BODY);
}

struct text dry_run_node_register(struct dry_run_node *node, const struct dry_run_node_phone *phone)
{
    char storage[REGISTER_RESPONSE_SIZE_LIMIT + SIP_PADDING] = {0};
    struct builder out = {.data = storage, .capacity = REGISTER_RESPONSE_SIZE_LIMIT};
    struct trace_record record;
    struct sip_message request;
    struct text text;
    node->config->settings.interfaces[phone->interface].mechanisms = 1U << MECHANISM_GIBA;
    put_register(&out, node, phone);
    dry_run_node_receive(node, builder_text(&out), phone->interface, &phone->source, 0);
    while (dry_run_node_next(node, &record, &text)) {
        if (record.side != TRACED_CORE || !record.is_outgoing ||
            sip_parse(&node->control.registry.scanner, text, &request))
            continue;
        out.length = 0;
        put_acceptance(&out, &request, phone);
        dry_run_node_receive(node, builder_text(&out), node->config->policy.pcscf.core,
                             &record.remote, 0);
    }
    const struct registration *registration = registry_at(&node->control.registry, 1);
    return registration && registration->profile ? registration->profile->path : TEXT("");
}
