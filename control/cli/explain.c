/* "imsedge explain": gives one request to a node with no devices, and tells what came of it. */
#include <stdlib.h>

#include "admin/masking.h"
#include "cli/ctl.h"
#include "cli/dry_run_node.h"
#include "cli/pasted.h"

struct explanation {
    struct dry_run_node *node;
    const struct policy *policy;
    struct failure failure;
    json_t *assumptions;
    enum side side;
    uint8_t realm; /* of a peer */
    unsigned interface;
    struct endpoint source;
    bool is_whole; /* `request` has been decoded */
    struct sip_message request;
    struct builder text;
    char storage[2][TRACED_SIZE_LIMIT + SIP_PADDING];
    char shown[3 * TRACED_SIZE_LIMIT];
};

static void assume(struct explanation *job, const char *what, struct text subject)
{
    struct builder out = BUILDER_OVER(job->shown);
    put_string(&out, what);
    put_printable(&out, subject);
    json_array_append_new(job->assumptions, json_stringn(out.data, out.length));
}

/* A node with both roles tells them apart by our flow token, as it would a real request. */
static bool is_for_a_phone(const struct explanation *job)
{
    struct sip_name_addr route;
    return job->policy->pcscf.access &&
           (!job->policy->ibcf.outside ||
            (job->is_whole && sip_address_first(&job->request, HEADER_ROUTE, &route) &&
             token_read(route.uri.user, &(uint8_t){0}, &(struct flow_id){0})));
}

static bool choose_side(struct explanation *job, struct text from)
{
    const struct policy *policy = job->policy;
    for (uint32_t i = 0; i < policy->ibcf.peer_count; i++) {
        if (text_equal(from, text_of(policy->ibcf.peers[i].name))) {
            job->side = SIDE_PEER;
            job->realm = (uint8_t)(REALM_FIRST_PEER + i);
            job->interface = policy->ibcf.peers[i].interface;
            return true;
        }
    }
    if (text_equal_nocase(from, TEXT("access")) && policy->pcscf.access) {
        job->side = SIDE_ACCESS;
        job->interface = (unsigned)__builtin_ctz(policy->pcscf.access);
    } else if (text_equal_nocase(from, TEXT("core")) &&
               (policy->pcscf.access || policy->ibcf.outside)) {
        job->side = SIDE_CORE;
        job->interface = is_for_a_phone(job) ? policy->pcscf.core : policy->ibcf.inside;
    }
    return job->side ||
           fail(&job->failure, "--from must be %score%s", policy->pcscf.access ? "access or " : "",
                policy->ibcf.outside ? ", or the name of a peer" : "");
}

/* A made-up one, of a family that the interface has. */
static struct ip_address address_of_a_phone(const struct interface_settings *access)
{
    struct ip_address address;
    ip_parse(interface_has(access, FAMILY_IPV4) ? TEXT("192.0.2.10") : TEXT("2001:db8::10"),
             &address);
    return address;
}

static bool can_send(const struct explanation *job, const struct ip_address *address)
{
    return interface_has(&job->node->config->settings.interfaces[job->interface],
                         ip_family(address)) &&
           policy_side(job->policy, job->interface, address) == job->side;
}

static struct ip_address likely_source(const struct explanation *job, const struct config *config)
{
    if (job->side == SIDE_ACCESS)
        return address_of_a_phone(&config->settings.interfaces[job->interface]);
    if (job->realm)
        return dry_run_node_address(config, job->realm);
    return dry_run_node_address(config, is_for_a_phone(job) ? REALM_CORE : REALM_INSIDE);
}

static bool choose_source(struct explanation *job, const char *stated)
{
    const struct config *config = job->node->config;
    struct endpoint *source = &job->source;
    source->port = job->is_whole ? sip_via_port(&job->request.via) : SIP_DEFAULT_PORT;
    if (stated)
        return (endpoint_parse(text_of(stated), source->port, source) &&
                can_send(job, &source->address)) ||
               fail(&job->failure, "--source is no address that could send from that side");
    if (!job->is_whole || !ip_parse(job->request.via.host, &source->address) ||
        !can_send(job, &source->address))
        source->address = likely_source(job, config);
    assume(job, "it comes over UDP from ", text_of(endpoint_string(source).string));
    return true;
}

static void put_identity(struct builder *out, const struct sip_message *request,
                         enum sip_header_id id)
{
    struct sip_name_addr party;
    if (!sip_address_first(request, id, &party) ||
        text_equal_nocase(party.uri.host, TEXT("anonymous.invalid")) ||
        (out->length && memmem(out->data, out->length, party.uri.text.data, party.uri.text.length)))
        return;
    put_string(out, out->length ? ", <" : "<");
    put_text(out, party.uri.text);
    PUT(out, ">");
}

/* Its first Route stands for us, whichever P-CSCF it was really sent to. */
static void route_through(struct explanation *job, struct text own, struct text rest)
{
    const struct sip_message *request = &job->request;
    struct builder out = {.data = job->storage[1], .capacity = TRACED_SIZE_LIMIT};
    put_text(&out, (struct text){request->text.data, request->head.headers_start});
    PUT(&out, "Route: ");
    put_text(&out, own);
    put_string(&out, rest.length ? ", " : "");
    put_text(&out, rest);
    PUT(&out, "\r\n");
    for (unsigned number = 1; number <= request->head.header_count; number++)
        if (sip_header_numbered(request, number)->id != HEADER_ROUTE)
            put_text(&out, sip_header_line(request, sip_header_numbered(request, number)));
    put_text(&out, text_skip(request->text, request->head.headers_end));
    job->text = out;
}

static bool register_phone(struct explanation *job)
{
    const struct sip_message *request = &job->request;
    const struct settings *settings = &job->node->config->settings;
    char storage[2][REGISTER_SIZE_LIMIT + SIP_PADDING] = {0};
    struct builder identities = {.data = storage[0], .capacity = REGISTER_SIZE_LIMIT},
                   rest = {.data = storage[1], .capacity = REGISTER_SIZE_LIMIT};
    struct sip_values routes = sip_values_of(request, HEADER_ROUTE);
    bool is_sender = job->side == SIDE_ACCESS;
    unsigned access = (unsigned)__builtin_ctz(job->policy->pcscf.access);
    struct text route;
    for (sip_values_next(&routes, &route); sip_values_next(&routes, &route); put_text(&rest, route))
        put_string(&rest, rest.length ? ", " : "");
    put_identity(&identities, request,
                 is_sender ? HEADER_P_PREFERRED_IDENTITY : HEADER_P_CALLED_PARTY_ID);
    put_identity(&identities, request, is_sender ? HEADER_FROM : HEADER_TO);
    put_string(&identities, identities.length ? "" : "<sip:user@example.org>");
    struct dry_run_node_phone phone = {
        access,
        is_sender ? job->source
                  : (struct endpoint){address_of_a_phone(&settings->interfaces[access]),
                                      SIP_DEFAULT_PORT},
        builder_text(&identities), is_sender ? builder_text(&rest) : TEXT("")};
    struct text path = dry_run_node_register(job->node, &phone);
    if (!path.length)
        return fail(
            &job->failure,
            "no phone could be registered with the identities and the Route of this request");
    assume(job, "a phone is registered, without ESP, as ", phone.identities);
    assume(job,
           is_sender ? "its first Route names us, and the rest are the Service-Route"
                     : "its first Route is that phone's Path",
           TEXT(""));
    route_through(job, path, builder_text(&rest));
    return true;
}

static bool prepare(struct explanation *job, const struct invocation *invocation)
{
    job->text = (struct builder){.data = job->storage[0], .capacity = TRACED_SIZE_LIMIT};
    if (!pasted_read(invocation->argument, &job->text, &job->failure))
        return false;
    job->is_whole =
        !sip_parse(&job->node->control.registry.scanner, builder_text(&job->text), &job->request);
    if (text_starts_with(builder_text(&job->text), TEXT("SIP/2.0 ")))
        return fail(&job->failure, "a response depends on its transaction, so only a request can "
                                   "be explained. Use 'imsedge ctl trace'");
    if (!choose_side(job, text_of(invocation->options[OPTION_FROM])) ||
        !choose_source(job, invocation->options[OPTION_SOURCE]))
        return false;
    if (job->is_whole && (job->request.method == METHOD_CANCEL ||
                          (job->side == SIDE_ACCESS && job->request.to.tag.length &&
                           job->request.method != METHOD_REGISTER)))
        return fail(&job->failure, "this request depends on its call, which only the running node "
                                   "has. Use 'imsedge ctl trace'");
    bool needs_phone = job->side == SIDE_ACCESS ? job->request.method != METHOD_REGISTER
                                                : job->side == SIDE_CORE && is_for_a_phone(job);
    return !job->is_whole || !needs_phone || register_phone(job);
}

static json_t *shown(struct explanation *job, struct text message)
{
    struct builder out = BUILDER_OVER(job->shown);
    mask_keys(job->node->message, message.length);
    put_printable_lines(&out, message);
    return json_stringn(out.data, out.length);
}

static void take_record(struct explanation *job, json_t *report, const struct trace_record *record,
                        struct text text)
{
    const struct border_peer *peer = peer_of(&job->policy->ibcf, record->realm);
    struct sip_message message;
    for (enum cause cause = CAUSE_NONE + 1; record->kind == TRACED_CAUSE && cause < CAUSE_COUNT;
         cause++) {
        const struct cause_description *about = cause_describe(cause);
        if (text_equal(text, text_of(about->name)))
            json_object_update_new(report, json_pack("{ss ss ss}", "cause", about->name, "meaning",
                                                     about->meaning, "cure", about->cure));
    }
    sip_parse(&job->node->control.registry.scanner, text, &message);
    if (record->kind != TRACED_SIP || !record->is_outgoing ||
        text_starts_with(text, TEXT("SIP/2.0 100 ")))
        return;
    struct ip_address resolved = dry_run_node_address(job->node->config, record->realm);
    if (message.is_request && ip_equal(&record->remote.address, &resolved))
        assume(job, "its next hop has a name, which DNS gives as ",
               text_of(ip_string(&resolved).string));
    const char *verdict = "forwarded";
    if (!message.is_request)
        verdict = json_object_get(report, "cause") ? "refused" : "answered";
    json_object_update_new(
        report, json_pack("{ss ss ss? ss ss so}", "verdict", verdict, "side",
                          traced_side_names[record->side], "peer", peer ? peer->name : NULL, "to",
                          endpoint_string(&record->remote).string, "transport",
                          transport_names[record->transport], "message", shown(job, text)));
}

static json_t *run_dry(struct explanation *job)
{
    static const char *const kinds[] = {"added", "removed", "rewritten"};
    const struct rule_changes *trace = dry_run_rule_trace(job->node->dry_run);
    json_t *report = json_pack("{ss sO}", "verdict", "dropped", "assumptions", job->assumptions),
           *changes = json_array();
    struct trace_record record;
    dry_run_node_receive(job->node, builder_text(&job->text), job->interface, &job->source,
                         job->realm);
    for (struct text text; dry_run_node_next(job->node, &record, &text);)
        take_record(job, report, &record, text);
    for (const struct change *one = trace->list; one < trace->list + trace->count; one++)
        json_array_append_new(changes, json_pack("{ss ss ss}", "change", kinds[one->kind], "part",
                                                 one->part, "rule", one->rule));
    json_object_set_new(report, "changes", changes);
    if (json_object_get(report, "cause") && !trace->count)
        json_object_set_new(report, "rule",
                            json_string(trace->latest_rule ? trace->latest_rule
                                                           : "the syntax of SIP (RFC 3261 25)"));
    return report;
}

static void print_report(const json_t *report)
{
    const json_t *changes = json_object_get(report, "changes"),
                 *assumptions = json_object_get(report, "assumptions");
    if (json_array_size(changes))
        printf("It would be forwarded to %s (%s) over %s.\n\n", string_in(report, "to"),
               string_in(report, json_is_string(json_object_get(report, "peer")) ? "peer" : "side"),
               string_in(report, "transport"));
    else
        printf("It would be %s.\n\n", string_in(report, "verdict"));
    if (json_object_get(report, "cause"))
        printf("  Cause:       %s\n  Rule:        %s\n  What:        %s\n  Likely cure: %s\n",
               string_in(report, "cause"), string_in(report, "rule"), string_in(report, "meaning"),
               string_in(report, "cure"));
    for (size_t i = 0; i < json_array_size(changes); i++) {
        const json_t *change = json_array_get(changes, i);
        printf("  %-10s %-24s by %s\n", string_in(change, "change"), string_in(change, "part"),
               string_in(change, "rule"));
    }
    for (size_t i = 0; i < json_array_size(assumptions); i++)
        printf("%s  %s\n", i ? "" : "\nThis assumes that\n",
               json_string_value(json_array_get(assumptions, i)));
    if (json_object_get(report, "message"))
        printf("\n%s", string_in(report, "message"));
}

int cli_explain(const struct invocation *invocation)
{
    if (!invocation->options[OPTION_FROM] || !invocation->argument)
        return cli_misuse("explain needs --from, and a file with the message", "");
    struct explanation *job = calloc(1, sizeof *job);
    if (!job || !(job->node = dry_run_node_start(invocation->config))) {
        free(job);
        fputs("error: out of memory\n", stderr);
        return EXIT_FAILURE;
    }
    job->policy = &invocation->config->policy;
    job->assumptions = json_array();
    if (invocation->config->media.gateway_count)
        assume(job, "its media is not anchored, since no gateway is asked", TEXT(""));
    json_t *report = prepare(job, invocation) ? run_dry(job) : NULL;
    if (report)
        (invocation->options[OPTION_JSON] ? print_json : print_report)(report);
    else
        fprintf(stderr, "error: %s\n", job->failure.message);
    int status = report ? EXIT_SUCCESS : EXIT_FAILURE;
    json_decref(report);
    json_decref(job->assumptions);
    dry_run_node_stop(job->node);
    free(job);
    return status;
}
