/* Via, Route, Record-Route, Path and Service-Route at the border: our own entries (5.10.2, 5.10.3),
 * and the hiding of our network's (5.10.4).
 *
 * We have one entry in a list, which each side sees with the address that it can reach. A route's
 * token is opened by the crossing that it lies behind, and passes any other as it is. */
#include "ibcf/ibcf.h"

static struct builder *start_list(struct crossing *crossing, enum sip_header_id id,
                                  const char *name, size_t *start)
{
    struct builder *out = sip_edit_supplant(crossing->edit, id);
    put_string(out, name);
    *start = out->length;
    return out;
}

static bool read_list(struct crossing *crossing, enum sip_header_id id, struct entries *entries)
{
    entries->count = 0;
    if (!entries_read(entries, crossing, id))
        crossing_fail(crossing, id == HEADER_VIA ? CAUSE_BAD_VIA : CAUSE_BAD_ROUTE);
    return !crossing->cause;
}

/* Where the peer's requests in the dialog will go: to `nearest`, or without one to the Contact. A
 * later request makes no route set, and the core need not record itself in it. With no route, a
 * request by a registration goes to our next hops. */
static struct text first_host(const struct crossing *crossing, const struct entry *nearest)
{
    const struct sip_message *message = crossing->message;
    struct sip_uri contact;
    if (!crossing->is_outward || crossing->from)
        return TEXT("");
    if (nearest)
        return nearest->host;
    if (crossing->passage.flags & PASS_REGISTRATION)
        return TEXT("");
    return (crossing->is_initial || message->method == METHOD_NOTIFY) &&
                   sip_contact_uri(message, &contact) && contact.host.length
               ? contact.host
               : TEXT("/");
}

/* `route` is what privacy has taken from behind it. */
static void put_own(struct crossing *crossing, struct builder *out, const struct entry *nearest,
                    struct text route)
{
    struct token pass = {{0}};
    crossing_fail(crossing, pass_make(&crossing->ibcf->sealer, crossing->policy, &crossing->passage,
                                      crossing->shard, crossing->call_id,
                                      first_host(crossing, nearest), &pass));
    crossing->passage.own_entry = pass_mark(token_text(&pass));
    put_own_start(out, &pass, crossing->self);
    PUT(out, ";lr");
    if (crossing->is_outward && !(crossing->passage.flags & PASS_REGISTRATION))
        privacy_put_parameter(crossing, out, route);
    PUT(out, ">");
}

/* 5.10.8: with hiding, the tokens see to privacy too. */
static bool removes_for_privacy(const struct crossing *crossing)
{
    return crossing->is_outward && crossing->privacy & PRIVACY_HEADER &&
           !(crossing->hidden & HIDE_ROUTES);
}

static struct text joined(struct crossing *crossing, const struct entry *first, unsigned count,
                          bool in_reverse)
{
    size_t start = crossing->scratch.length;
    entries_put(&crossing->scratch, start, first, count, in_reverse);
    return crossing_text(crossing, start);
}

/* Our entry on top, and those that were there behind it. */
static void lead_list(struct crossing *crossing, enum sip_header_id id, const char *name,
                      uint32_t hidden_by)
{
    struct entries entries;
    size_t start;
    bool hides = crossing->is_outward && crossing->hidden & hidden_by;
    bool removes = id == HEADER_RECORD_ROUTE && removes_for_privacy(crossing);
    entries.count = 0;
    if (crossing->is_outward && !read_list(crossing, id, &entries))
        return;
    const struct entry *nearest = entries.count ? entries.items : NULL;
    if (!hides && !removes) {
        struct builder *out = sip_edit_prepend(crossing->edit, id);
        put_string(out, name);
        put_own(crossing, out, nearest, TEXT(""));
        PUT(out, "\r\n");
    } else {
        struct builder *out = start_list(crossing, id, name, &start);
        put_own(crossing, out, nearest,
                joined(crossing, entries.items, removes ? entries.count : 0, false));
        if (hides)
            entries_put_hidden(crossing, out, start, entries.items, entries.count,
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
static unsigned put_opened(struct crossing *crossing, struct builder *out, size_t start,
                           const struct entry *first, unsigned count, bool is_route_header)
{
    unsigned leading = 0;
    for (unsigned i = 0; i < count; i++) {
        struct unsealed unsealed;
        struct entries inner;
        inner.count = 0;
        if ((is_route_header && i > leading) || !entry_unseal(crossing, &first[i], &unsealed)) {
            entries_put(out, start, &first[i], 1, false);
            continue;
        }
        leading += i == leading;
        crossing->has_hearsay |= unsealed.is_hearsay || unsealed.kind == SEALED_ROUTES;
        if (!is_route(&unsealed) ||
            (is_route_header && unsealed.kind != SEALED_ROUTES && crossing->is_initial))
            crossing_fail(crossing, CAUSE_BORDER_TOKEN_FORGED);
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
static void replace_route(struct crossing *crossing, struct request *request,
                          const struct builder *list)
{
    size_t start = crossing->scratch.length;
    put_text(&crossing->scratch, builder_text(list));
    route_replace(request, crossing_text(crossing, start));
    const struct sip_addresses *routes = &request->routes.list;
    if (list->overflowed || routes->count == SIP_ADDRESS_LIMIT)
        crossing_fail(crossing, CAUSE_BAD_ROUTE);
}

void thig_open_route(struct crossing *crossing, struct request *request, bool *has_opened)
{
    struct entry entries[SIP_ADDRESS_LIMIT];
    char storage[SIP_EDIT_TEXT_SIZE];
    struct builder list = BUILDER_OVER(storage);
    unsigned count = entries_of_route(request, entries);
    if (request->own_route && crossing->message->to.tag.length)
        put_text(&list, privacy_open_parameter(crossing, request->own_route->parameters));
    *has_opened = list.length;
    if (crossing->to) /* in transit the tokens are not for us to open */
        entries_put(&list, 0, entries, count, false);
    else
        *has_opened |= put_opened(crossing, &list, 0, entries, count, true) > 0;
    if (!*has_opened)
        return;
    replace_route(crossing, request, &list);
    struct routes *routes = &request->routes;
    if (crossing->is_initial && routes->first < routes->list.count &&
        route_is_ours(request->proxy, &routes->list.items[routes->first].uri))
        routes->first++; /* our network had named our inner address for the way back */
}

static void hide_route(struct crossing *crossing, struct request *request)
{
    struct entry entries[SIP_ADDRESS_LIMIT];
    char storage[SIP_EDIT_TEXT_SIZE];
    struct builder list = BUILDER_OVER(storage);
    unsigned count = entries_of_route(request, entries);
    if (entries_put_hidden(crossing, &list, 0, entries, count,
                           (struct hiding){crossing->is_initial ? SEALED_ROUTES : SEALED_RECORDED,
                                           PORTION_FAR, 0, true, !crossing->is_initial}))
        replace_route(crossing, request, &list);
}

static void hide_request_vias(struct crossing *crossing, const struct request *request)
{
    struct entries vias;
    size_t start = crossing->scratch.length;
    if (!read_list(crossing, HEADER_VIA, &vias))
        return;
    sip_put_stamped_via(&crossing->scratch, &crossing->message->via, request->stamp);
    vias.items[0].text = crossing_text(crossing, start);
    if (removes_for_privacy(crossing)) {
        crossing->echo[ECHO_REMOVED_VIAS] = joined(crossing, vias.items, vias.count, false);
        sip_edit_remove(crossing->edit, HEADERS(VIA));
        return;
    }
    /* The top one has the address that it came from, whatever it calls itself. */
    struct hiding hiding = {.kind = SEALED_VIAS,
                            .also = 1U << (vias.count <= 32 ? vias.count - 1 : 31)};
    struct builder *out = start_list(crossing, HEADER_VIA, "Via: ", &start);
    entries_put_hidden(crossing, out, start, vias.items, vias.count, hiding);
    crossing->echo[ECHO_SENT_VIAS] = text_skip(builder_text(out), start);
    crossing->echo[ECHO_VIAS] = crossing->latest_run.count == vias.count
                                    ? crossing->latest_run.text
                                    : joined(crossing, vias.items, vias.count, false);
    PUT(out, "\r\n");
}

/* All but the top one, each in its place. Returns the bits of `restored_vias`. In a request that
 * has been through another agent the tokens may be of another call, and then they stay. */
static uint32_t open_vias(struct crossing *crossing)
{
    struct entries vias, inner;
    uint32_t restored = 0;
    unsigned position = 0;
    if (!read_list(crossing, HEADER_VIA, &vias))
        return 0;
    for (unsigned i = vias.count; i-- > 1; position += inner.count) {
        struct unsealed unsealed;
        inner.count = 1;
        if (!entry_unseal(crossing, &vias.items[i], &unsealed))
            continue;
        if (unsealed.kind != SEALED_VIAS || !unsealed.is_of_call) {
            crossing_fail(crossing,
                          crossing->message->is_request ? CAUSE_NONE : CAUSE_BORDER_TOKEN_FORGED);
            continue;
        }
        put_text(sip_edit_replace(crossing->edit, vias.items[i].text), unsealed.text);
        if (!crossing->message->is_request)
            continue;
        inner.count = 0;
        entries_parse(&inner, unsealed.text, true);
        for (unsigned at = position; at < position + inner.count; at++)
            restored |= 1U << (at < 31 ? at : 31);
    }
    return restored;
}

void thig_request(struct crossing *crossing, struct request *request)
{
    const struct sip_message *message = crossing->message;
    bool hides = crossing->hidden & HIDE_ROUTES;
    if (crossing->is_outward && (hides || removes_for_privacy(crossing)))
        hide_request_vias(crossing, request);
    if (crossing->is_outward && hides)
        hide_route(crossing, request);
    if (!crossing->is_outward && hides && sip_has_second_via(message))
        crossing->passage.restored_vias = open_vias(crossing);

    if (message->method == METHOD_REGISTER)
        lead_list(crossing, HEADER_PATH, "Path: ", HIDE_PATH);
    else if (crossing->is_outward && crossing->hidden & HIDE_PATH)
        sip_edit_remove(crossing->edit, HEADERS(PATH));
    if (crossing->is_outward && crossing->hidden & HIDE_SERVICE_ROUTE)
        sip_edit_remove(crossing->edit, HEADERS(SERVICE_ROUTE));
    if (record_route_is_due(message))
        lead_list(crossing, HEADER_RECORD_ROUTE, "Record-Route: ", HIDE_ROUTES);
    else if (crossing->is_outward && (hides || removes_for_privacy(crossing)))
        sip_edit_remove(crossing->edit, HEADERS(RECORD_ROUTE)); /* it means nothing here */
}

/* A response's copy of a list that we have led. */
static void echo_list(struct crossing *crossing, enum sip_header_id id, const char *name,
                      uint32_t hidden_by, struct entries *entries)
{
    if (!read_list(crossing, id, entries))
        return;
    const struct entry *items = entries->items;
    unsigned above = 0, count = entries->count;
    while (above < count && (!crossing->passage.own_entry ||
                             pass_mark(items[above].user) != crossing->passage.own_entry))
        above++;
    bool has_own = above < count, hides = crossing->hidden & hidden_by;
    bool removes = id == HEADER_RECORD_ROUTE && removes_for_privacy(crossing);
    enum sealed_kind kind = id == HEADER_RECORD_ROUTE ? SEALED_BACKWARDS : SEALED_ROUTES;
    crossing->above = above;
    if (!has_own && removes)
        sip_edit_remove(crossing->edit, HEADERS(RECORD_ROUTE));
    if (!count || (!has_own && !(hides && crossing->is_outward)))
        return;
    struct text route = crossing->is_outward
                            ? joined(crossing, items, removes ? above : 0, true)
                            : privacy_open_parameter(crossing, items[above].uri_parameters);

    size_t start;
    struct builder *out = start_list(crossing, id, name, &start);
    if (crossing->is_outward && hides)
        entries_put_hidden(crossing, out, start, items, above, (struct hiding){.kind = kind});
    else if (!removes)
        entries_put(out, start, items, above, false);
    if (has_own) {
        put_text(out, (struct text){", ", out->length > start ? 2 : 0});
        put_own(crossing, out, above ? &items[above - 1] : NULL, route);
        if (crossing->is_outward && hides)
            entries_put_hidden(
                crossing, out, start, items + above + 1, count - above - 1,
                (struct hiding){.kind = kind, .portion = PORTION_FAR, .is_hearsay = true});
        else if (!crossing->is_outward && route.length)
            entries_put(out, start, &(struct entry){.text = route}, 1, false);
        else if (!crossing->is_outward && hides)
            put_opened(crossing, out, start, items + above + 1, count - above - 1, false);
        else
            entries_put(out, start, items + above + 1, count - above - 1, false);
    }
    PUT(out, "\r\n");
}

static void hide_response_vias(struct crossing *crossing, struct response *response)
{
    struct entries vias;
    size_t start;
    if (!read_list(crossing, HEADER_VIA, &vias))
        return;
    response->rewrites_vias = true;
    struct builder *out = start_list(crossing, HEADER_VIA, "Via: ", &start);
    entries_put_hidden(
        crossing, out, start, vias.items + 1, vias.count - 1,
        (struct hiding){SEALED_VIAS, PORTION_FAR, crossing->passage.restored_vias, false, false});
    PUT(out, "\r\n");
}

void thig_response(struct crossing *crossing, struct response *response)
{
    const struct sip_message *message = crossing->message;
    bool is_register = response->transaction->method == METHOD_REGISTER;
    struct entries paths;
    if (crossing->is_outward && crossing->passage.restored_vias)
        hide_response_vias(crossing, response);
    else if (!crossing->is_outward && crossing->hidden & HIDE_ROUTES &&
             !echo_restore_vias(crossing))
        open_vias(crossing);

    if (sip_has(message, HEADER_PATH))
        echo_list(crossing, HEADER_PATH, "Path: ", HIDE_PATH, &paths);
    if (sip_has(message, HEADER_RECORD_ROUTE))
        echo_list(crossing, HEADER_RECORD_ROUTE, "Record-Route: ", HIDE_ROUTES,
                  &crossing->recorded);
    /* A visitor's requests can reach our network only through us. */
    if (is_register && crossing->to && sip_has(message, HEADER_SERVICE_ROUTE))
        lead_list(crossing, HEADER_SERVICE_ROUTE, "Service-Route: ", HIDE_SERVICE_ROUTE);
    else if (crossing->is_outward && crossing->hidden & HIDE_SERVICE_ROUTE)
        sip_edit_remove(crossing->edit, HEADERS(SERVICE_ROUTE));
}
