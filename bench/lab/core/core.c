/* Routing: the S-CSCF of TS 24.229 5.4.3.2 and 5.4.3.3, with the I-CSCF of 5.3.2.1 between them. */
#include "lab/core/core.h"

#include <stdlib.h>

#include "lab/base/retransmitter.h"

#define REFUSAL_TAG "lab-refusal"

struct core *core_create(struct lab *lab)
{
    struct core *core = calloc(1, sizeof *core);
    if (!core)
        return NULL;
    core->lab = lab;
    core->self = (struct endpoint){lab->options->core_address.address, SIP_DEFAULT_PORT};
    core->name = endpoint_string(&core->self);
    core->users = calloc(lab->subscribers.count, sizeof *core->users);
    if (core->users)
        return core;
    free(core);
    return NULL;
}

void core_destroy(struct core *core)
{
    if (!core)
        return;
    for (uint32_t i = 0; i < core->lab->subscribers.count; i++) {
        free(core->users[i].contact);
        free(core->users[i].path);
        for (size_t kind = 0; kind < WATCHER_COUNT; kind++)
            free(core->users[i].watchers[kind].dialog);
    }
    free(core->users);
    free(core);
}

/* Large buffers are few, and would run out while a slow proxy has replies waiting. */
static size_t size_of_known_headers(const struct sip_message *message)
{
    size_t size = message->head.headers_end;
    SIP_FOR_EACH_HEADER (header, message, HEADER_OTHER)
        size -= sip_header_line(message, header).length;
    if (message->method != METHOD_REGISTER)
        size -= sip_value(message, HEADER_CONTACT).length;
    return size;
}

struct outgoing core_start_reply(const struct core_request *request, unsigned status,
                                 const char *phrase, struct text to_tag)
{
    enum { OWN_TEXT = 1600 };
    const struct sip_message *message = request->message;
    struct outgoing outgoing =
        lab_start_message(request->core->lab, size_of_known_headers(message) + OWN_TEXT);
    sip_put_status_line(&outgoing.out, status, text_of(phrase));
    sip_put_echo(&outgoing.out, message, (struct sip_stamp){0}, to_tag);
    return outgoing;
}

void core_send_reply(const struct core_request *request, struct outgoing *outgoing)
{
    struct core *core = request->core;
    lab_send(core->lab, outgoing, ACTOR_CORE, &core->self, &request->source, NULL);
}

void core_refuse(const struct core_request *request, unsigned status, const char *phrase)
{
    if (request->message->method == METHOD_ACK)
        return;
    struct outgoing outgoing = core_start_reply(request, status, phrase, TEXT(REFUSAL_TAG));
    PUT(&outgoing.out, SIP_NO_BODY);
    core_send_reply(request, &outgoing);
}

/* 5.3.2.1 step 1b: a SIP URI with user=phone is looked up as its number. */
static struct text number_in(const struct sip_uri *uri)
{
    struct text user = uri->user;
    return text_split(&user, ';');
}

int core_subscriber_of(const struct core *core, const struct sip_uri *uri)
{
    bool is_home =
        uri->scheme == SCHEME_TEL ||
        (sip_uri_is_sip(uri) && text_equal_nocase(uri->host, text_of(core->lab->options->domain)));
    return is_home ? subscribers_find(&core->lab->subscribers, number_in(uri)) : -1;
}

static void send_edited(struct core *core, const struct endpoint *to, bool over_tcp)
{
    struct lab *lab = core->lab;
    size_t size = sip_edit_size(&lab->edit);
    struct outgoing outgoing = lab_start_message(lab, size);
    outgoing.out.overflowed = !size;
    outgoing.over_tcp = over_tcp;
    if (outgoing.packet && size)
        outgoing.out.length = sip_edit_write(&lab->edit, outgoing.out.data);
    lab_send(lab, &outgoing, ACTOR_CORE, &core->self, to, NULL);
}

/* RFC 3261 16.11. The edit has been started, with the routes that are to stay. */
static void forward(const struct core_request *request, const struct sip_uri *next)
{
    struct core *core = request->core;
    struct sip_edit *edit = &core->lab->edit;
    const struct sip_message *message = request->message;
    struct endpoint to;
    if (message->max_forwards <= 0 || !sip_uri_endpoint(next, &to)) {
        core_refuse(request, message->max_forwards ? 500 : 483, "Cannot Forward");
        return;
    }
    put_number(sip_edit_replace(edit, sip_value(message, HEADER_MAX_FORWARDS)),
               (uint64_t)message->max_forwards - 1);
    uint64_t branch = fingerprint_text(&core->lab->stack.key, 0, message->via.branch);
    struct builder *out = sip_edit_prepend(edit, HEADER_VIA);
    PUT(out, "Via: SIP/2.0/UDP ");
    put_string(out, core->name.string);
    PUT(out, ";branch=z9hG4bK");
    put_hex(out, &branch, sizeof branch);
    if (core->lab->answering) { /* having no state, we note its connection here */
        PUT(out, ";in=");
        put_number(out, request->source.port);
    }
    PUT(out, "\r\n");
    send_edited(core, &to, false);
}

static bool is_registered(const struct core *core, int subscriber)
{
    return core->users[subscriber].expires > core->lab->stack.now;
}

/* The identity that is made from the IMSI is for registering alone (TS 23.003 13.4B). */
static bool is_barred(const struct core *core, int subscriber, const struct sip_uri *identity)
{
    return core->lab->subscribers.list[subscriber].barred ||
           !text_starts_with(identity->user, TEXT("+"));
}

/* 5.4.3.3: along the callee's Path to its contact. */
static void deliver(const struct core_request *request, const struct core_user *callee)
{
    struct core *core = request->core;
    struct sip_edit *edit = &core->lab->edit;
    const struct sip_message *message = request->message;
    sip_edit_init(edit, message);
    put_string(sip_edit_replace(edit, message->uri.text), callee->contact);
    sip_edit_remove(edit, HEADERS(ROUTE) | HEADERS(P_CALLED_PARTY_ID));
    template_values values = {VALUE('n') = text_of(core->name.string),
                              VALUE('p') = text_of(callee->path), VALUE('u') = message->uri.text};
    put_template(sip_edit_append(edit), TEXT("Route: $p\r\nP-Called-Party-ID: <$u>\r\n"), values);
    if (message->method != METHOD_ACK && message->method != METHOD_CANCEL)
        put_template(sip_edit_prepend(edit, HEADER_RECORD_ROUTE),
                     TEXT("Record-Route: <sip:dialog@$n;lr>\r\n"), values);
    struct text path = text_of(callee->path);
    struct sip_name_addr first;
    if (sip_name_addr_next(&path, &first))
        forward(request, &first.uri);
    else
        core_refuse(request, 500, "Unusable Path");
}

/* 5.3.2.1 and 5.3.2.2, then the barring of 5.4.3.3. */
static void terminate(const struct core_request *request)
{
    struct core *core = request->core;
    const struct sip_uri *uri = &request->message->uri;
    if (core->answers_every_call || text_equal(number_in(uri), TEXT(FAR_END_NUMBER))) {
        far_end_receive(request);
        return;
    }
    int callee = core_subscriber_of(core, uri);
    if (callee < 0 || is_barred(core, callee, uri))
        core_refuse(request, 404, "Not Found");
    else if (!is_registered(core, callee))
        core_refuse(request, 480, "Temporarily Unavailable");
    else
        deliver(request, &core->users[callee]);
}

/* 5.4.3.2 step 1. CANCEL and ACK carry no identity, and follow their INVITE. */
static bool may_originate(const struct core_request *request)
{
    const struct sip_message *message = request->message;
    struct sip_name_addr asserted;
    if (message->method == METHOD_CANCEL || message->method == METHOD_ACK)
        return true;
    int caller = sip_address_first(message, HEADER_P_ASSERTED_IDENTITY, &asserted)
                     ? core_subscriber_of(request->core, &asserted.uri)
                     : -1;
    return caller >= 0 && is_registered(request->core, caller) &&
           !is_barred(request->core, caller, &asserted.uri);
}

static void follow_dialog(const struct core_request *request, const struct sip_addresses *routes)
{
    struct sip_edit *edit = &request->core->lab->edit;
    const struct sip_message *message = request->message;
    if (routes->count == 1 && text_equal(message->uri.user, TEXT("far-end"))) {
        far_end_receive(request);
        return;
    }
    sip_edit_init(edit, message);
    sip_edit_remove(edit, HEADERS(ROUTE));
    for (unsigned i = 1; i < routes->count; i++)
        put_template(sip_edit_append(edit), TEXT("Route: $r\r\n"),
                     (template_values){VALUE('r') = routes->items[i].text});
    forward(request, routes->count > 1 ? &routes->items[1].uri : &message->uri);
}

static void route_request(const struct core_request *request)
{
    const struct sip_message *message = request->message;
    struct sip_addresses routes;
    if (!sip_addresses_read(message, HEADER_ROUTE, &routes)) {
        core_refuse(request, 400, "Malformed Route");
        return;
    }
    struct text entry = routes.count ? routes.items[0].uri.user : TEXT("");
    if (text_equal(entry, TEXT("dialog")))
        follow_dialog(request, &routes);
    else if (text_equal(entry, TEXT("orig")) && !may_originate(request))
        core_refuse(request, 403, "Forbidden");
    else if (message->method == METHOD_OPTIONS && !routes.count && !message->uri.user.length)
        core_refuse(request, 200, "OK"); /* a health check */
    else if (message->method == METHOD_SUBSCRIBE)
        core_subscribe(request);
    else
        terminate(request);
}

static void route_response(struct core *core, const struct sip_message *message)
{
    struct sip_values vias = sip_values_of(message, HEADER_VIA);
    struct text ours, next;
    struct sip_via via;
    struct endpoint to;
    if (!sip_values_next(&vias, &ours) || !sip_values_next(&vias, &next) ||
        !sip_via_next(&next, &via) || !ip_parse(via.host, &to.address))
        return;
    struct text noted;
    uint32_t port = sip_via_port(&via);
    bool over_tcp = sip_parameter_find(message->via.parameters, TEXT("in"), &noted) &&
                    text_to_number(noted, UINT16_MAX, &port);
    to.port = (uint16_t)port;
    sip_edit_init(&core->lab->edit, message);
    sip_edit_remove_top_via(&core->lab->edit);
    send_edited(core, &to, over_tcp);
}

static void take_own_response(struct core *core, const struct sip_message *response)
{
    struct lab *lab = core->lab;
    if (response->method == METHOD_NOTIFY) {
        core->notifications += response->status == 200;
        if (response->status >= 200)
            retransmitter_settle(lab->retransmitter, response->via.branch);
        if (response->status == 400)
            lab_fault(lab, "a NOTIFY was refused", response);
    } else if (core->take_response) {
        core->take_response(lab, response);
    }
}

void core_receive(struct core *core, const struct sip_message *message,
                  const struct endpoint *source)
{
    struct core_request request = {core, message, *source};
    if (core->lab->draws_ladder)
        ladder_arrow(ACTOR_PCSCF, ACTOR_CORE, message->text, false);
    if (!message->is_request && !sip_has_second_via(message))
        take_own_response(core, message);
    else if (!message->is_request)
        route_response(core, message);
    else if (message->method == METHOD_REGISTER)
        core_register(&request);
    else if (!text_equal(message->to.tag, TEXT(REFUSAL_TAG)))
        route_request(&request);
}
