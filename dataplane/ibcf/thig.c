/* Via, Route, Record-Route, Path and Service-Route at the border: our own entries (5.10.2, 5.10.3),
 * and the hiding of our network's (5.10.4).
 *
 * We have one entry in a list, which each side sees with the address that it can reach. A route's
 * token is opened at the border that it lies behind, and passes any other as it is. */
#include "ibcf/calls.h"

static struct builder *start_list(struct border_message *context, enum sip_header_id id,
                                  const char *name, size_t *start)
{
    struct builder *out = sip_edit_supplant(context->edit, id);
    put_string(out, name);
    *start = out->length;
    return out;
}

static bool read_list(struct border_message *context, enum sip_header_id id,
                      struct entries *entries)
{
    entries->count = 0;
    if (!entries_read(entries, context, id))
        context_fail(context, id == HEADER_VIA ? CAUSE_BAD_VIA : CAUSE_BAD_ROUTE);
    return !context->cause;
}

/* Where the peer's requests in the dialog will go: to `nearest`, or without one to the Contact. A
 * later request makes no route set, and the core need not record itself in it. With no route, a
 * request by a registration goes to our next hops. */
static struct text first_host(const struct border_message *context, const struct entry *nearest)
{
    const struct sip_message *message = context->message;
    struct sip_uri contact;
    if (!context->is_outward || context->from)
        return TEXT("");
    if (nearest)
        return nearest->host;
    if (context->border.flags & ROUTE_TOKEN_REGISTRATION)
        return TEXT("");
    return (context->is_initial || message->method == METHOD_NOTIFY) &&
                   sip_contact_uri(message, &contact) && contact.host.length
               ? contact.host
               : TEXT("/");
}

/* `route` is what privacy has taken from behind it. */
static void put_own(struct border_message *context, struct builder *out,
                    const struct entry *nearest, struct text route)
{
    struct token token = {{0}};
    context_fail(context, route_token_make(&context->ibcf->sealer, context->policy,
                                           &context->border, context->shard, context->call_id,
                                           first_host(context, nearest), &token));
    context->border.own_entry = route_token_mark(token_text(&token));
    put_own_start(out, &token, context->self);
    PUT(out, ";lr");
    if (context->is_outward && !(context->border.flags & ROUTE_TOKEN_REGISTRATION))
        privacy_put_parameter(context, out, route);
    PUT(out, ">");
}

/* 5.10.8: with hiding, the tokens see to privacy too. */
static bool removes_for_privacy(const struct border_message *context)
{
    return context->is_outward && context->privacy & PRIVACY_HEADER &&
           !(context->hidden & HIDE_ROUTES);
}

static struct text joined(struct border_message *context, const struct entry *first, unsigned count,
                          bool in_reverse)
{
    size_t start = context->scratch.length;
    entries_put(&context->scratch, start, first, count, in_reverse);
    return context_text(context, start);
}

/* Our entry on top, and those that were there behind it. */
static void lead_list(struct border_message *context, enum sip_header_id id, const char *name,
                      uint32_t hidden_by)
{
    struct entries entries;
    size_t start;
    bool hides = context->is_outward && context->hidden & hidden_by;
    bool removes = id == HEADER_RECORD_ROUTE && removes_for_privacy(context);
    entries.count = 0;
    if (context->is_outward && !read_list(context, id, &entries))
        return;
    const struct entry *nearest = entries.count ? entries.items : NULL;
    if (!hides && !removes) {
        struct builder *out = sip_edit_prepend(context->edit, id);
        put_string(out, name);
        put_own(context, out, nearest, TEXT(""));
        PUT(out, "\r\n");
    } else {
        struct builder *out = start_list(context, id, name, &start);
        put_own(context, out, nearest,
                joined(context, entries.items, removes ? entries.count : 0, false));
        if (hides)
            entries_put_hidden(context, out, start, entries.items, entries.count,
                               (struct hiding){.kind = id == HEADER_RECORD_ROUTE ? SEALED_RECORDED
                                                                                 : SEALED_ROUTES});
        PUT(out, "\r\n");
    }
}

static bool is_route(const struct unsealed *unsealed)
{
    return unsealed->kind == SEALED_ROUTES ||
           (unsealed->is_of_call &&
            (unsealed->kind == SEALED_RECORDED || unsealed->kind == SEALED_BACKWARDS));
}

/* Returns how many of the first were tokens of ours. */
static unsigned put_opened(struct border_message *context, struct builder *out, size_t start,
                           const struct entry *first, unsigned count, bool is_route_header)
{
    unsigned leading = 0;
    for (unsigned i = 0; i < count; i++) {
        struct unsealed unsealed;
        struct entries inner;
        inner.count = 0;
        if ((is_route_header && i > leading) || !entry_unseal(context, &first[i], &unsealed)) {
            entries_put(out, start, &first[i], 1, false);
            continue;
        }
        leading += i == leading;
        context->has_untrusted_route |= unsealed.is_untrusted || unsealed.kind == SEALED_ROUTES;
        if (!is_route(&unsealed) ||
            (is_route_header && unsealed.kind != SEALED_ROUTES && context->is_initial))
            context_fail(context, CAUSE_BORDER_TOKEN_FORGED);
        else if (is_route_header && unsealed.kind == SEALED_BACKWARDS &&
                 entries_parse(&inner, unsealed.text, false))
            entries_put(out, start, inner.items, inner.count, true);
        else
            entries_put(out, start, &(struct entry){.text = unsealed.text}, 1, false);
    }
    return leading;
}

static unsigned entries_of_route(const struct request *request, struct entry *entries)
{
    const struct routes *routes = &request->routes;
    for (unsigned i = routes->first; i < routes->list.count; i++) {
        const struct sip_name_addr *route = &routes->list.items[i];
        entries[i - routes->first] = (struct entry){route->text, route->uri.user, route->uri.host,
                                                    route->parameters, route->uri.parameters};
    }
    return routes->list.count - routes->first;
}

/* The list is made apart, as opening a token uses the scratch space too. */
static void replace_route(struct border_message *context, struct request *request,
                          const struct builder *list)
{
    size_t start = context->scratch.length;
    put_text(&context->scratch, builder_text(list));
    route_replace(request, context_text(context, start));
    const struct sip_addresses *routes = &request->routes.list;
    if (list->overflowed || routes->count == SIP_ADDRESS_LIMIT)
        context_fail(context, CAUSE_BAD_ROUTE);
}

void thig_open_route(struct border_message *context, struct request *request, bool *has_opened)
{
    struct entry entries[SIP_ADDRESS_LIMIT];
    char storage[SIP_EDIT_TEXT_SIZE];
    struct builder list = BUILDER_OVER(storage);
    unsigned count = entries_of_route(request, entries);
    if (request->own_route && context->message->to.tag.length)
        put_text(&list, privacy_open_parameter(context, request->own_route->parameters));
    *has_opened = list.length;
    if (context->to) /* in transit the tokens are not for us to open */
        entries_put(&list, 0, entries, count, false);
    else
        *has_opened |= put_opened(context, &list, 0, entries, count, true) > 0;
    if (!*has_opened)
        return;
    replace_route(context, request, &list);
    struct routes *routes = &request->routes;
    if (context->is_initial && routes->first < routes->list.count &&
        route_is_ours(request->proxy, &routes->list.items[routes->first].uri) &&
        !routing_is_for_other_role(request->proxy, &routes->list.items[routes->first].uri))
        routes->first++; /* our network had named our inner address for the way back */
}

static void hide_route(struct border_message *context, struct request *request)
{
    struct entry entries[SIP_ADDRESS_LIMIT];
    char storage[SIP_EDIT_TEXT_SIZE];
    struct builder list = BUILDER_OVER(storage);
    unsigned count = entries_of_route(request, entries);
    if (entries_put_hidden(context, &list, 0, entries, count,
                           (struct hiding){context->is_initial ? SEALED_ROUTES : SEALED_RECORDED,
                                           PORTION_FAR, 0, true, !context->is_initial}))
        replace_route(context, request, &list);
}

static void hide_request_vias(struct border_message *context, const struct request *request)
{
    struct entries vias;
    size_t start = context->scratch.length;
    if (!read_list(context, HEADER_VIA, &vias))
        return;
    sip_put_stamped_via(&context->scratch, &context->message->via, request->stamp);
    vias.items[0].text = context_text(context, start);
    if (removes_for_privacy(context)) {
        context->echo[ECHO_REMOVED_VIAS] = joined(context, vias.items, vias.count, false);
        sip_edit_remove(context->edit, HEADERS(VIA));
        return;
    }
    /* The top one has the address that it came from, whatever it calls itself. */
    struct hiding hiding = {.kind = SEALED_VIAS,
                            .also = 1U << (vias.count <= 32 ? vias.count - 1 : 31)};
    struct builder *out = start_list(context, HEADER_VIA, "Via: ", &start);
    entries_put_hidden(context, out, start, vias.items, vias.count, hiding);
    context->echo[ECHO_SENT_VIAS] = text_skip(builder_text(out), start);
    context->echo[ECHO_VIAS] = context->latest_run.count == vias.count
                                   ? context->latest_run.text
                                   : joined(context, vias.items, vias.count, false);
    PUT(out, "\r\n");
}

/* All but the top one, each in its place. Returns the bits of `restored_vias`. In a request that
 * has been through another agent the tokens may be of another call, and then they stay. */
static uint32_t open_vias(struct border_message *context)
{
    struct entries vias, inner;
    uint32_t restored = 0;
    unsigned position = 0;
    if (!read_list(context, HEADER_VIA, &vias))
        return 0;
    for (unsigned i = vias.count; i-- > 1; position += inner.count) {
        struct unsealed unsealed;
        inner.count = 1;
        if (!entry_unseal(context, &vias.items[i], &unsealed))
            continue;
        if (unsealed.kind != SEALED_VIAS || !unsealed.is_of_call) {
            context_fail(context,
                         context->message->is_request ? CAUSE_NONE : CAUSE_BORDER_TOKEN_FORGED);
            continue;
        }
        put_text(sip_edit_replace(context->edit, vias.items[i].text), unsealed.text);
        if (!context->message->is_request)
            continue;
        inner.count = 0;
        entries_parse(&inner, unsealed.text, true);
        for (unsigned at = position; at < position + inner.count; at++)
            restored |= 1U << (at < 31 ? at : 31);
    }
    return restored;
}

void thig_request(struct border_message *context, struct request *request)
{
    const struct sip_message *message = context->message;
    bool hides = context->hidden & HIDE_ROUTES;
    if (context->is_outward && (hides || removes_for_privacy(context)))
        hide_request_vias(context, request);
    if (context->is_outward && hides)
        hide_route(context, request);
    if (!context->is_outward && hides && sip_has_second_via(message))
        context->border.restored_vias = open_vias(context);

    if (message->method == METHOD_REGISTER)
        lead_list(context, HEADER_PATH, "Path: ", HIDE_PATH);
    else if (context->is_outward && context->hidden & HIDE_PATH)
        sip_edit_remove(context->edit, HEADERS(PATH));
    if (context->is_outward && context->hidden & HIDE_SERVICE_ROUTE)
        sip_edit_remove(context->edit, HEADERS(SERVICE_ROUTE));
    if (record_route_is_due(message))
        lead_list(context, HEADER_RECORD_ROUTE, "Record-Route: ", HIDE_ROUTES);
    else if (context->is_outward && (hides || removes_for_privacy(context)))
        sip_edit_remove(context->edit, HEADERS(RECORD_ROUTE)); /* it means nothing here */
}

/* Its position, or else the count. */
static unsigned find_own(const struct border_message *context, const struct entries *entries)
{
    unsigned above = 0;
    while (above < entries->count &&
           (!context->border.own_entry ||
            route_token_mark(entries->items[above].user) != context->border.own_entry))
        above++;
    return above;
}

/* Whether it is one that the request had as it left us.  */
static bool is_echoed(const struct border_message *context, const struct entry *entry,
                      const struct entries *callers)
{
    const struct settings *settings = context->ibcf->proxy->settings;
    struct ip_address address;
    if (ip_parse(entry->host, &address) && settings_interface_with(settings, &address) >= 0)
        return true;
    for (unsigned i = 0; settings->advertises && i < settings->interface_count; i++)
        if (interface_advertises(&settings->interfaces[i], entry->host))
            return true;
    if (sip_parameter_find(entry->parameters, TEXT("tokenized-by"), NULL) && !context->is_outward &&
        name_is_in(entry->host, context->network))
        return true;
    return callers->count && sip_host_equal(entry->host, callers->items[0].host);
}

/* A callee that has not echoed our entry would have its caller pass us by. So the list becomes what
 * the callee has added, a place for ours, and the caller's route. Returns that place. */
static unsigned restore_own(struct border_message *context, struct entries *entries)
{
    struct dialog *dialog = dialog_of_call(context->call);
    size_t start = context->scratch.length;
    struct entries callers;
    callers.count = 0;
    put_text(&context->scratch, dialog_route_to(&context->ibcf->dialogs, dialog, dialog->caller));
    entries_parse(&callers, context_text(context, start), false);
    unsigned above = 0;
    while (above < entries->count && !is_echoed(context, &entries->items[above], &callers))
        above++;
    if (above + 1 + callers.count > ENTRY_LIMIT) {
        context_fail(context, CAUSE_BAD_ROUTE);
        return entries->count;
    }
    entries->items[above] = (struct entry){TEXT(""), TEXT(""), TEXT(""), TEXT(""), TEXT("")};
    memcpy(&entries->items[above + 1], callers.items, callers.count * sizeof *callers.items);
    entries->count = above + 1 + callers.count;
    return above;
}

static bool must_have_own(const struct border_message *context)
{
    return context->call && response_makes_dialog(context->response);
}

/* A response's copy of a list that we have led. */
static void echo_list(struct border_message *context, enum sip_header_id id, const char *name,
                      uint32_t hidden_by, struct entries *entries)
{
    if (!read_list(context, id, entries))
        return;
    const struct entry *items = entries->items;
    unsigned above = find_own(context, entries);
    if (above == entries->count && id == HEADER_RECORD_ROUTE && must_have_own(context))
        above = restore_own(context, entries);
    unsigned count = entries->count;
    bool has_own = above < count, hides = context->hidden & hidden_by;
    bool removes = id == HEADER_RECORD_ROUTE && removes_for_privacy(context);
    enum sealed_kind kind = id == HEADER_RECORD_ROUTE ? SEALED_BACKWARDS : SEALED_ROUTES;
    context->above = above;
    if (!has_own && removes)
        sip_edit_remove(context->edit, HEADERS(RECORD_ROUTE));
    if (!count || (!has_own && !(hides && context->is_outward)))
        return;
    struct text route = context->is_outward
                            ? joined(context, items, removes ? above : 0, true)
                            : privacy_open_parameter(context, items[above].uri_parameters);

    size_t start;
    struct builder *out = start_list(context, id, name, &start);
    if (context->is_outward && hides)
        entries_put_hidden(context, out, start, items, above, (struct hiding){.kind = kind});
    else if (!removes)
        entries_put(out, start, items, above, false);
    if (has_own) {
        put_text(out, (struct text){", ", out->length > start ? 2 : 0});
        put_own(context, out, above ? &items[above - 1] : NULL, route);
        if (context->is_outward && hides)
            entries_put_hidden(
                context, out, start, items + above + 1, count - above - 1,
                (struct hiding){.kind = kind, .portion = PORTION_FAR, .is_untrusted = true});
        else if (!context->is_outward && route.length)
            entries_put(out, start, &(struct entry){.text = route}, 1, false);
        else if (!context->is_outward && hides)
            put_opened(context, out, start, items + above + 1, count - above - 1, false);
        else
            entries_put(out, start, items + above + 1, count - above - 1, false);
    }
    PUT(out, "\r\n");
}

static void hide_response_vias(struct border_message *context, struct response *response)
{
    struct entries vias;
    size_t start;
    if (!read_list(context, HEADER_VIA, &vias))
        return;
    response->rewrites_vias = true;
    struct builder *out = start_list(context, HEADER_VIA, "Via: ", &start);
    entries_put_hidden(
        context, out, start, vias.items + 1, vias.count - 1,
        (struct hiding){SEALED_VIAS, PORTION_FAR, context->border.restored_vias, false, false});
    PUT(out, "\r\n");
}

void thig_response(struct border_message *context, struct response *response)
{
    const struct sip_message *message = context->message;
    bool is_register = response->transaction->method == METHOD_REGISTER;
    struct entries paths;
    if (context->is_outward && context->border.restored_vias)
        hide_response_vias(context, response);
    else if (!context->is_outward && context->hidden & HIDE_ROUTES && !echo_restore_vias(context))
        open_vias(context);

    if (sip_has(message, HEADER_PATH))
        echo_list(context, HEADER_PATH, "Path: ", HIDE_PATH, &paths);
    if (sip_has(message, HEADER_RECORD_ROUTE) || must_have_own(context))
        echo_list(context, HEADER_RECORD_ROUTE, "Record-Route: ", HIDE_ROUTES, &context->recorded);
    if (context->is_initial && message->status / 100 == 2 && context->above)
        context->callee_route = joined(context, context->recorded.items, context->above, true);
    /* A visitor's requests can reach our network only through us. */
    if (is_register && context->to && sip_has(message, HEADER_SERVICE_ROUTE))
        lead_list(context, HEADER_SERVICE_ROUTE, "Service-Route: ", HIDE_SERVICE_ROUTE);
    else if (context->is_outward && context->hidden & HIDE_SERVICE_ROUTE)
        sip_edit_remove(context->edit, HEADERS(SERVICE_ROUTE));
}

void thig_read_callee_route(struct border_message *context)
{
    if (read_list(context, HEADER_RECORD_ROUTE, &context->recorded))
        context->callee_route =
            joined(context, context->recorded.items, find_own(context, &context->recorded), true);
}
