/* The notifier of the reg event package: TS 24.229 5.4.2.1 and RFC 3680. It always sends full
 * state, over UDP. Its tag is the subscriber's number, which is how a refresh finds its
 * user. */
#include <stdlib.h>

#include <libxml/entities.h>

#include "lab/base/retransmitter.h"
#include "lab/core/core.h"

enum { LONGEST_EXPIRY = 700000, DEFAULT_EXPIRY = 3761, DIALOG_SIZE = 2048, BODY_SIZE = 4096 };

static void put_escaped(struct builder *out, const char *text)
{
    xmlChar *escaped = xmlEncodeSpecialChars(NULL, (const xmlChar *)text);
    if (escaped)
        put_string(out, (const char *)escaped);
    else
        out->overflowed = true;
    xmlFree(escaped);
}

static void put_state(struct builder *out, const struct core *core, int subscriber,
                      uint32_t version, const char *event)
{
    static const char *const identities[] = {"sip:$m@$d\" id=\"a1", "tel:$m\" id=\"a2"};
    const struct core_user *user = &core->users[subscriber];
    bool is_active = user->expires > core->lab->stack.now;
    template_values values = {VALUE('d') = text_of(core->lab->options->domain),
                              VALUE('m') = text_of(core->lab->subscribers.list[subscriber].msisdn),
                              VALUE('s') = is_active ? TEXT("active") : TEXT("terminated"),
                              VALUE('e') = text_of(event)};
    PUT(out, "<?xml version=\"1.0\"?>\r\n<reginfo xmlns=\"urn:ietf:params:xml:ns:reginfo\" "
             "state=\"full\" version=\"");
    put_number(out, version);
    PUT(out, "\">\r\n");
    for (size_t i = 0; i < LENGTH_OF(identities); i++) {
        PUT(out, "<registration aor=\"");
        put_template(out, text_of(identities[i]), values);
        put_template(out, TEXT("\" state=\"$s\"><contact state=\"$s\" event=\"$e\" id=\"c"),
                     values);
        put_number(out, i);
        PUT(out, "\"><uri>");
        put_escaped(out, user->contact);
        PUT(out, "</uri></contact></registration>\r\n");
    }
    PUT(out, "</reginfo>\r\n");
}

/* 5.4.2.1.2. */
static void notify(struct core *core, int subscriber, struct watcher *watcher, const char *event)
{
    uint64_t now = core->lab->stack.now, random[3];
    char storage[BODY_SIZE];
    struct builder body = BUILDER_OVER(storage);
    put_state(&body, core, subscriber, watcher->notifications++, event);
    random_fill(&core->lab->stack.random, random, sizeof random);

    struct outgoing outgoing =
        lab_start_message(core->lab, strlen(watcher->dialog) + body.length + 512);
    struct builder *out = &outgoing.out;
    put_string(out, watcher->dialog);
    put_template(out, TEXT("Via: SIP/2.0/UDP $n;branch="),
                 (template_values){VALUE('n') = text_of(core->name.string)});
    char branch_storage[32];
    struct builder branch = BUILDER_OVER(branch_storage);
    PUT(&branch, "z9hG4bK");
    put_hex(&branch, random, sizeof random[0]);
    put_text(out, builder_text(&branch));
    PUT(out, "\r\nP-Charging-Vector: icid-value=");
    put_hex(out, random + 1, 2 * sizeof random[0]);
    PUT(out, "\r\nCSeq: ");
    put_number(out, watcher->notifications);
    PUT(out, " NOTIFY\r\nSubscription-State: ");
    if (core->users[subscriber].expires > now && watcher->expires > now) {
        PUT(out, "active;expires=");
        put_number(out, (watcher->expires - now) / 1000);
    } else {
        put_string(out, watcher->expires > now ? "terminated;reason=noresource"
                                               : "terminated;reason=timeout");
        watcher->expires = 0;
    }
    PUT(out, "\r\n");
    sip_put_body(out, TEXT("application/reginfo+xml"), builder_text(&body));
    out->overflowed |= body.overflowed;
    retransmitter_keep(core->lab->retransmitter, builder_text(&branch), &outgoing, NULL,
                       &watcher->next_hop);
    lab_send(core->lab, &outgoing, ACTOR_CORE, &core->self, &watcher->next_hop, NULL);
}

/* The phone first: its NOTIFY has to pass the P-CSCF. */
void core_notify(struct core *core, int subscriber, const char *event)
{
    for (size_t kind = WATCHER_COUNT; kind--;)
        if (core->users[subscriber].watchers[kind].expires > core->lab->stack.now)
            notify(core, subscriber, &core->users[subscriber].watchers[kind], event);
}

bool core_deactivate(struct core *core, int subscriber)
{
    struct core_user *user = &core->users[subscriber];
    if (user->expires <= core->lab->stack.now)
        return false;
    user->expires = 0;
    core_notify(core, subscriber, "deactivated");
    return true;
}

/* 5.4.2.1.1 step 1: the user itself, or the P-CSCF in its Path. */
static struct watcher *authorise(struct core *core, int subscriber,
                                 const struct sip_message *subscribe)
{
    struct core_user *user = &core->users[subscriber];
    struct sip_name_addr asserted, path;
    struct text paths = text_of(user->path);
    if (!sip_address_first(subscribe, HEADER_P_ASSERTED_IDENTITY, &asserted))
        return NULL;
    if (core_subscriber_of(core, &asserted.uri) == subscriber)
        return &user->watchers[WATCHER_PHONE];
    return sip_name_addr_next(&paths, &path) && sip_uri_equal(&path.uri, &asserted.uri)
               ? &user->watchers[WATCHER_PCSCF]
               : NULL;
}

static bool establish(struct core *core, struct watcher *watcher,
                      const struct sip_message *subscribe, struct text tag)
{
    struct sip_addresses routes;
    struct sip_uri contact;
    char storage[DIALOG_SIZE];
    struct builder out = BUILDER_OVER(storage);
    watcher->expires = watcher->notifications = 0;
    if (!sip_contact_uri(subscribe, &contact) ||
        !sip_addresses_read(subscribe, HEADER_RECORD_ROUTE, &routes) ||
        !sip_uri_endpoint(routes.count ? &routes.items[0].uri : &contact, &watcher->next_hop))
        return false;
    put_template(&out,
                 TEXT("NOTIFY $c SIP/2.0\r\nMax-Forwards: 70\r\nFrom: $t;tag=$g\r\nTo: "
                      "$f\r\nCall-ID: $i\r\nContact: <sip:notifier@$n>\r\nEvent: reg\r\n"),
                 (template_values){
                     VALUE('c') = contact.text, VALUE('t') = sip_value(subscribe, HEADER_TO),
                     VALUE('g') = tag, VALUE('f') = sip_value(subscribe, HEADER_FROM),
                     VALUE('i') = subscribe->call_id, VALUE('n') = text_of(core->name.string)});
    for (unsigned i = 0; i < routes.count; i++)
        put_template(&out, TEXT("Route: $r\r\n"),
                     (template_values){VALUE('r') = routes.items[i].text});
    free(watcher->dialog);
    watcher->dialog = out.overflowed ? NULL : strndup(storage, out.length);
    return watcher->dialog;
}

/* A refresh, or a copy of the first SUBSCRIBE. */
static struct watcher *known_watcher(struct core *core, int subscriber, uint64_t key)
{
    for (size_t kind = 0; subscriber >= 0 && kind < WATCHER_COUNT; kind++) {
        struct watcher *watcher = &core->users[subscriber].watchers[kind];
        if (watcher->key == key && watcher->expires > core->lab->stack.now)
            return watcher;
    }
    return NULL;
}

static void accept_subscription(const struct core_request *request, int subscriber,
                                struct watcher *watcher, struct text tag)
{
    struct core *core = request->core;
    uint32_t seconds = DEFAULT_EXPIRY;
    sip_seconds(sip_value(request->message, HEADER_EXPIRES), &seconds);
    seconds = seconds < LONGEST_EXPIRY ? seconds : LONGEST_EXPIRY;
    watcher->expires = core->lab->stack.now + seconds * UINT64_C(1000);

    struct outgoing outgoing = core_start_reply(request, 200, "OK", tag);
    sip_put_headers(&outgoing.out, request->message, HEADERS(RECORD_ROUTE));
    put_template(&outgoing.out, TEXT("Contact: <sip:notifier@$n>\r\nExpires: "),
                 (template_values){VALUE('n') = text_of(core->name.string)});
    put_number(&outgoing.out, seconds);
    PUT(&outgoing.out, "\r\n" SIP_NO_BODY);
    core_send_reply(request, &outgoing);
    notify(core, subscriber, watcher,
           core->users[subscriber].expires > core->lab->stack.now ? "registered" : "expired");
}

void core_subscribe(const struct core_request *request)
{
    struct core *core = request->core;
    const struct sip_message *message = request->message;
    bool is_refresh = message->to.tag.length;
    int subscriber = is_refresh ? subscribers_find(&core->lab->subscribers, message->to.tag)
                                : core_subscriber_of(core, &message->uri);
    uint64_t key = fingerprint_text(&core->lab->stack.key, 0, message->call_id);
    struct watcher *watcher = known_watcher(core, subscriber, key);
    struct text tag =
        subscriber >= 0 ? text_of(core->lab->subscribers.list[subscriber].msisdn) : TEXT("");

    if (!sip_value_is(message, HEADER_EVENT, TEXT("reg"))) {
        core_refuse(request, 489, "Bad Event");
    } else if (watcher) {
        accept_subscription(request, subscriber, watcher, tag);
    } else if (is_refresh) {
        core_refuse(request, 481, "Subscription Does Not Exist");
    } else if (subscriber < 0 || core->users[subscriber].expires <= core->lab->stack.now) {
        core_refuse(request, subscriber < 0 ? 404 : 480, "Not Registered");
    } else if (!(watcher = authorise(core, subscriber, message)) ||
               !establish(core, watcher, message, tag)) {
        core_refuse(request, watcher ? 400 : 403, watcher ? "Unusable Contact" : "Forbidden");
    } else {
        watcher->key = key;
        accept_subscription(request, subscriber, watcher, tag);
    }
}
