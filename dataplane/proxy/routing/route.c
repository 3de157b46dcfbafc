#include "proxy/routing/route.h"

static bool has_port(const struct proxy *proxy, const struct interface_settings *interface,
                     uint32_t port)
{
    return port == interface->sip_port || port == interface->tls.port ||
           port == policy_protected_port(proxy->policy);
}

/* The interface that a SIP URI names as it is advertised, or NULL. */
static const struct interface_settings *advertiser_of(const struct proxy *proxy,
                                                      const struct sip_uri *uri)
{
    const struct settings *settings = proxy->settings;
    for (unsigned i = 0; settings->advertises && i < settings->interface_count; i++) {
        const struct interface_settings *interface = &settings->interfaces[i];
        if (interface_advertises(interface, uri->host) &&
            has_port(proxy, interface, sip_uri_port(uri)))
            return interface;
    }
    return NULL;
}

bool route_is_ours(const struct proxy *proxy, const struct sip_uri *uri)
{
    struct ip_address address;
    if (!sip_uri_is_sip(uri))
        return false;
    if (!ip_parse(uri->host, &address))
        return advertiser_of(proxy, uri);
    uint32_t port = sip_uri_port(uri);
    enum family family = ip_family(&address);
    for (unsigned i = 0; i < proxy->settings->interface_count; i++) {
        const struct interface_settings *interface = &proxy->settings->interfaces[i];
        if (ip_equal(&interface->addresses[family].address, &address) &&
            has_port(proxy, interface, port))
            return true;
    }
    return advertiser_of(proxy, uri);
}

bool route_destination(const struct proxy *proxy, const struct sip_uri *uri,
                       struct destination *destination)
{
    const struct interface_settings *own = advertiser_of(proxy, uri);
    if (!own)
        return sip_uri_destination(uri, destination);
    enum transport_kind transport = sip_uri_transport(uri);
    if (!sip_uri_is_sip(uri) || transport == TRANSPORT_COUNT)
        return false;
    enum family family = interface_has(own, FAMILY_IPV4) ? FAMILY_IPV4 : FAMILY_IPV6;
    *destination = (struct destination){
        {own->addresses[family].address, sip_uri_port(uri)}, (uint8_t)transport, REALM_CORE};
    return true;
}

/* Whether a host is that of the interface which the request has come in on. */
static bool is_arrival_host(const struct request *request, struct text host)
{
    const struct settings *settings = request->proxy->settings;
    const struct interface_settings *interface = &settings->interfaces[request->origin.interface];
    struct ip_address address;
    if (ip_parse(host, &address) &&
        ip_equal(&address, &interface->addresses[ip_family(&address)].address))
        return true;
    return settings->advertises && interface_advertises(interface, host);
}

/* A phone that names no outbound proxy starts its Route with this, which may have our port too. */
static bool is_service_route(const struct request *request, const struct sip_uri *uri)
{
    const struct flow *flow = flow_find(request->proxy->flows, request->origin.flow);
    const struct profile *profile = flow ? flow->state.profile : NULL;
    for (uint32_t i = 0; profile && i < profile->identity_count; i++) {
        struct text list = profile->identities[i].service_route;
        struct sip_name_addr first;
        if (sip_name_addr_next(&list, &first) && sip_host_equal(first.uri.host, uri->host))
            return true;
    }
    return false;
}

/* A phone may know us by a name, as it must for TLS. Then the port identifies us: the protected one
 * that we gave it, or the one that it has sent this to. */
static bool names_us(const struct request *request, const struct sip_uri *uri)
{
    const struct origin *origin = &request->origin;
    struct ip_address address;
    if (route_is_ours(request->proxy, uri))
        return true;
    if (origin->side != SIDE_ACCESS || !sip_uri_is_sip(uri) || ip_parse(uri->host, &address))
        return false;
    if (origin->sa_set)
        return uri->port == policy_protected_port(request->proxy->policy);
    return sip_uri_port(uri) == origin->local_port && !is_service_route(request, uri);
}

/* The entry that we add to a Service-Route follows the one that a phone has for its proxy. */
static bool only_carries_secret(const struct request *request, const struct sip_uri *uri)
{
    const struct origin *origin = &request->origin;
    return origin->side == SIDE_ACCESS && !origin->sa_set && !uri->user.length &&
           is_arrival_host(request, uri->host) &&
           sip_uri_parameter(uri, TEXT(FLOW_SECRET_PARAMETER), NULL);
}

static bool is_loose(const struct sip_uri *uri)
{
    return text_starts_with(uri->parameters, TEXT(";lr;")) ||
           text_equal(uri->parameters, TEXT(";lr")) || sip_uri_parameter(uri, TEXT("lr"), NULL);
}

/* Whether a URI is ours on the interface that the request has come in on. */
static bool is_where_it_came(const struct request *request, const struct sip_uri *uri)
{
    return route_is_ours(request->proxy, uri) && is_arrival_host(request, uri->host);
}

static bool has_token(const struct sip_uri *uri)
{
    return uri->user.length == TOKEN_LENGTH;
}

/* The first entry names us. A neighbour may have put its outbound proxy before the dialog's entry,
 * or have repeated that. An entry with another token is for the next time that we are passed. */
static void take_own_entries(struct request *request)
{
    struct routes *routes = &request->routes;
    request->own_route = &routes->list.items[routes->first++].uri;
    for (; routes->first < routes->list.count; routes->first++) {
        const struct sip_uri *next = &routes->list.items[routes->first].uri;
        if (!has_token(next)) {
            if (!only_carries_secret(request, next))
                return;
        } else if (has_token(request->own_route)) {
            if (!sip_uri_equal(next, request->own_route))
                return;
        } else if (is_where_it_came(request, next)) {
            request->own_route = next;
        } else {
            return;
        }
    }
}

static bool names_sender(const struct request *request, const struct sip_uri *uri)
{
    struct ip_address address;
    return ip_parse(uri->host, &address) && ip_equal(&address, &request->origin.source.address);
}

/* In a dialog, a neighbour may have left its own entry on top, or have the route set backwards. */
static void take_misplaced_entry(struct request *request)
{
    struct routes *routes = &request->routes;
    struct sip_name_addr *items = routes->list.items;
    unsigned own = 0;
    while (own < routes->list.count && !has_token(&items[own].uri))
        own++;
    if (own == routes->list.count || !is_where_it_came(request, &items[own].uri))
        return;
    request->misplaced_route = items[own].uri;
    request->own_route = &request->misplaced_route;
    memmove(&items[own], &items[own + 1], (--routes->list.count - own) * sizeof *items);
    while (routes->first < own && names_sender(request, &items[routes->first].uri))
        routes->first++;
    routes->rewritten = true;
    routes->was_misplaced = routes->first < own;
}

bool route_read(struct request *request)
{
    struct routes *routes = &request->routes;
    struct sip_addresses *list = &routes->list;
    const struct sip_uri *uri = &request->message->uri;
    request->uri = *uri;
    request->own_route = NULL;
    routes->first = 0;
    routes->rewritten = routes->was_misplaced = false;
    if (!sip_addresses_read(request->message, HEADER_ROUTE, list)) {
        /* That of a phone's REGISTER is removed, whatever it says. */
        list->count = 0;
        return request->origin.side == SIDE_ACCESS && request->message->method == METHOD_REGISTER;
    }
    if (!list->count)
        return true;

    /* A strict router has moved our Record-Route into the Request-URI, and that to the end. */
    if (request->origin.side != SIDE_ACCESS && uri->user.length == TOKEN_LENGTH &&
        route_is_ours(request->proxy, uri) && is_loose(uri)) {
        request->own_route = uri;
        request->uri = list->items[--list->count].uri;
        request->uri.text.length -= request->uri.headers.length;
        routes->rewritten = true;
    } else if (names_us(request, &list->items[0].uri)) {
        take_own_entries(request);
    } else if (request->message->to.tag.length) {
        take_misplaced_entry(request);
    }
    return true;
}

bool route_ends_here(const struct request *request)
{
    return request->routes.first == request->routes.list.count &&
           route_is_ours(request->proxy, &request->uri);
}

/* Takes the first entry of `list` if it has the URI of `route`. URIs can be equal and differ in a
 * parameter that matters to its owner, such as "lr" or "orig", so the list's spelling then wins. */
static bool take_if_same(struct text *list, struct sip_name_addr *route, bool *respelled)
{
    struct text rest =
        text_starts_with(*list, route->text) ? text_skip(*list, route->text.length) : *list;
    if (rest.data == list->data || !sip_list_advance(&rest)) {
        struct sip_name_addr entry;
        rest = *list;
        if (!sip_name_addr_next(&rest, &entry) || !sip_uri_equal(&entry.uri, &route->uri))
            return false;
        *route = entry;
        *respelled = true;
    }
    *list = rest;
    return true;
}

bool route_matches(struct request *request, struct text list, enum route_extent extent)
{
    struct routes *routes = &request->routes;
    unsigned position = routes->first;
    while (position < routes->list.count &&
           take_if_same(&list, &routes->list.items[position], &routes->rewritten))
        position++;
    return !list.length && (extent == ROUTE_START || position == routes->list.count);
}

void route_replace(struct request *request, struct text list)
{
    struct routes *routes = &request->routes;
    routes->rewritten = true;
    routes->list.count = routes->first;
    while (routes->list.count < SIP_ADDRESS_LIMIT &&
           sip_name_addr_next(&list, &routes->list.items[routes->list.count]))
        routes->list.count++;
}

void route_write(struct request *request)
{
    const struct sip_message *message = request->message;
    const struct routes *routes = &request->routes;
    unsigned first = routes->first, count = routes->list.count;
    bool strict = first < count && !is_loose(&routes->list.items[first].uri);
    struct text uri = request->uri.text;
    if (strict) {
        const struct sip_uri *router = &routes->list.items[first++].uri;
        uri = (struct text){router->text.data, router->text.length - router->headers.length};
    }
    if (uri.data != message->uri.text.data)
        put_text(sip_edit_replace(request->edit, message->uri.text), uri);
    if (!first && !routes->rewritten)
        return;

    sip_edit_remove(request->edit, HEADERS(ROUTE));
    if (first == count && !strict)
        return;
    struct builder *out = sip_edit_prepend(request->edit, HEADER_ROUTE);
    PUT(out, "Route: ");
    for (unsigned i = first; i < count; i++) {
        put_text(out, routes->list.items[i].text);
        if (i + 1 < count || strict)
            PUT(out, ", ");
    }
    if (strict) {
        PUT(out, "<");
        put_text(out, request->uri.text);
        PUT(out, ">");
    }
    PUT(out, "\r\n");
}

void route_put_remaining(struct builder *out, const struct routes *routes)
{
    for (unsigned i = routes->first; i < routes->list.count; i++) {
        if (i > routes->first)
            PUT(out, ",");
        put_text(out, routes->list.items[i].text);
    }
}
