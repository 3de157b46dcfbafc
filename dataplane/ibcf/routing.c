/* Which border a request crosses, and where it goes beyond. What a peer sends goes into our
 * network, unless it is for a peer that its transit list names. */
#include "ibcf/calls.h"

static uint8_t sender_of(const struct request *request)
{
    return request->origin.side == SIDE_PEER ? request->origin.realm : REALM_INSIDE;
}

static const struct sip_uri *first_route(const struct request *request)
{
    const struct routes *routes = &request->routes;
    return routes->first < routes->list.count ? &routes->list.items[routes->first].uri : NULL;
}

static bool is_hop_of(const struct policy *policy, const struct border_peer *peer,
                      const struct ip_address *address)
{
    for (unsigned i = 0; i < peer->next_hops.count; i++)
        if (ip_equal(address,
                     &policy->hops[peer->next_hops.first + i].destination.endpoint.address))
            return true;
    return false;
}

static unsigned realm_of_host(const struct crossing *crossing, const struct sip_uri *uri)
{
    const struct policy *policy = crossing->ibcf->proxy->policy;
    struct ip_address address;
    if (!sip_uri_is_sip(uri))
        return 0;
    if (!ip_parse(uri->host, &address))
        return peer_for_name(crossing->policy, uri->host);
    unsigned realm = peer_at(crossing->policy, &address);
    for (uint32_t i = 0;
         !realm && !route_is_ours(crossing->ibcf->proxy, uri) && i < policy->hop_count; i++)
        if (!policy->hops[i].is_retired && policy->hops[i].destination.realm >= REALM_FIRST_PEER &&
            ip_equal(&address, &policy->hops[i].destination.endpoint.address))
            realm = policy->hops[i].destination.realm;
    return realm;
}

/* By the Request-URI: a peer's domain comes first, and then the number. */
static unsigned realm_of_target(struct crossing *crossing, struct request *request,
                                const struct border_peer *sender, bool *is_by_number)
{
    char storage[2][NUMBER_SIZE];
    unsigned realm = realm_of_host(crossing, &request->uri);
    *is_by_number = false;
    if (realm && peer_of(crossing->policy, realm) != sender)
        return realm;
    struct text number =
        crossing->policy->numbers.count ? number_of(&request->uri, storage[0]) : TEXT("");
    *is_by_number = true;
    if (!number.length)
        return 0;
    if (sender)
        number = number_normalised(&sender->screening[FROM_PEER], NUMBER_IN_REQUEST_URI, number,
                                   storage[1]);
    bool is_dialled = !sender && crossing->is_initial && !crossing->service.length;
    return is_dialled ? number_route(crossing, request, number)
                      : peer_for_number(crossing->policy, number);
}

static void set_border(struct crossing *crossing, unsigned sender, unsigned receiver)
{
    struct passage *passage = &crossing->passage;
    passage->is_outward = receiver != REALM_INSIDE;
    passage->near = (uint8_t)(passage->is_outward ? sender : receiver);
    passage->far = (uint8_t)(passage->is_outward ? receiver : sender);
    passage->flags = passage->is_outward ? 0 : PASS_BEGAN_FAR;
    const struct border_peer *far = peer_of(crossing->policy, passage->far);
    passage->hidden = passage->near == REALM_INSIDE ? (uint8_t)far->hidden : 0;
    if (far->spares_opaque_call_ids && !identifiers_call_id_may_tell(crossing->message->call_id))
        passage->hidden &= (uint8_t)~HIDE_CALL_ID;
    passage->secret = crossing->ibcf->sealer.keys.current.secret;
    crossing_settle(crossing, passage->is_outward);
    identifiers_translate_call_id(crossing);
}

/* Others may know us by a name in our network's domain, and nothing else there can be their next
 * hop. */
static void drop_own_name(const struct crossing *crossing, struct request *request)
{
    const struct sip_uri *first = first_route(request);
    if (!request->own_route && first && name_is_in(first->host, crossing->network)) {
        request->own_route = first;
        request->routes.first++;
    }
}

/* `next` is the Route entry that leads into our network, or NULL. */
static void check_registration(struct crossing *crossing, const struct request *request,
                               const struct sip_uri *next)
{
    crossing_fail(crossing, next && !next->host.length
                                ? CAUSE_BORDER_TOKEN_FORGED
                                : pass_check(&crossing->ibcf->sealer, request->own_route->user,
                                             TEXT(""), next ? next->host : TEXT("")));
}

/* The other side of the registration that our Path or Service-Route is of; or 0. Where that is our
 * network, the pass is checked once the route has been opened. */
static unsigned across_registration(struct crossing *crossing, const struct request *request)
{
    struct passage claim;
    unsigned sender = sender_of(request);
    if (!request->own_route || !pass_read(crossing->policy, request->own_route->user, &claim) ||
        !(claim.flags & PASS_REGISTRATION))
        return 0;
    if (!claim.near || claim.far < REALM_FIRST_PEER ||
        (sender != claim.near && sender != claim.far))
        crossing_fail(crossing, CAUSE_BORDER_TOKEN_FORGED);
    unsigned receiver = sender == claim.near ? claim.far : claim.near;
    if (receiver != REALM_INSIDE)
        check_registration(crossing, request, NULL);
    return receiver;
}

bool routing_is_lost(struct proxy *proxy, unsigned realm)
{
    struct course course;
    struct plan plan;
    routing_course(proxy, realm, NULL, &course);
    course.spares_the_dead = true;
    return plan_make(proxy, &course, &plan) != CAUSE_NONE;
}

/* The choice comes before the rules, which are each peer's own. If all are lost, the first is
 * tried.
 */
static unsigned or_its_backup(const struct crossing *crossing, unsigned realm)
{
    const uint8_t *backups = peer_of(crossing->policy, realm)->backups;
    if (!backups[0] || !routing_is_lost(crossing->ibcf->proxy, realm))
        return realm;
    for (size_t i = 0; i < PEER_BACKUP_LIMIT && backups[i]; i++)
        if (!routing_is_lost(crossing->ibcf->proxy, backups[i]))
            return backups[i];
    return realm;
}

static unsigned choose_for_our_own(struct crossing *crossing, struct request *request)
{
    const struct sip_uri *route = first_route(request);
    bool is_by_number = false;
    unsigned realm = route ? realm_of_host(crossing, route)
                           : realm_of_target(crossing, request, NULL, &is_by_number);
    if (crossing->service.length && (is_by_number || !realm)) {
        request->routes.first = request->routes.list.count; /* it names nobody that we know */
        route = NULL;
        realm = emergency_choose_peer(crossing, realm);
    } else if (!realm && !(route && host_is_inside(crossing, route->host))) {
        realm = peer_by_default(crossing->policy);
    }
    if (realm < REALM_FIRST_PEER)
        crossing_fail(crossing, crossing->service.length ? CAUSE_NO_EMERGENCY_PEER : CAUSE_NO_PEER);
    else if (!route && crossing->is_initial && request->message->method != METHOD_REGISTER)
        return or_its_backup(crossing, realm);
    return realm;
}

static bool has_orig(const struct sip_uri *route)
{
    return route && sip_uri_parameter(route, TEXT("orig"), NULL);
}

/* A number that the peer may not have us send on is for our network to deal with. */
static unsigned choose_for_peer(struct crossing *crossing, struct request *request,
                                const struct border_peer *sender)
{
    const struct sip_uri *route = first_route(request);
    bool is_by_number = false;
    if (has_orig(request->own_route) || (sender->is_originating && !route))
        return REALM_INSIDE;
    unsigned realm = route ? realm_of_host(crossing, route)
                           : realm_of_target(crossing, request, sender, &is_by_number);
    if (realm < REALM_FIRST_PEER ||
        (is_by_number && !sender->transits_to[realm - REALM_FIRST_PEER]))
        return REALM_INSIDE;
    if (sender->transits_to[realm - REALM_FIRST_PEER])
        return realm;
    if (!crossing->service.length)
        crossing_fail(crossing, CAUSE_TRANSIT_FORBIDDEN);
    request->routes.first = request->routes.list.count;
    return REALM_INSIDE;
}

/* A peer can have a route into our network from a token, or else only if it `may_route`. */
static void enter(struct crossing *crossing, struct request *request, bool may_route)
{
    bool has_opened;
    thig_open_route(crossing, request, &has_opened);
    identifiers_open_uri(crossing, request);
    if (first_route(request) && !has_opened && !may_route)
        crossing_fail(crossing, CAUSE_ROUTE_FORBIDDEN);
}

static void enter_by_registration(struct crossing *crossing, struct request *request)
{
    const struct routes *routes = &request->routes;
    unsigned next = routes->first; /* which `enter` passes over if it is an address of this node */
    /* Its holder has the routes as they were given then, whatever is hidden now. */
    const uint32_t both = HIDE_PATH | HIDE_SERVICE_ROUTE;
    struct passage claim;
    pass_read(crossing->policy, request->own_route->user, &claim);
    enter(crossing, request, (claim.hidden & both) != both);
    check_registration(crossing, request,
                       next < routes->list.count ? &routes->list.items[next].uri : NULL);
}

void routing_choose(struct crossing *crossing, struct request *request)
{
    unsigned sender = sender_of(request);
    const struct border_peer *peer = peer_of(crossing->policy, sender);
    drop_own_name(crossing, request);

    unsigned registered = across_registration(crossing, request);
    unsigned receiver = registered ? registered
                        : peer     ? choose_for_peer(crossing, request, peer)
                                   : choose_for_our_own(crossing, request);
    if (crossing->cause)
        return;
    set_border(crossing, sender, receiver);
    if (!peer || crossing->cause)
        return;
    if (registered == REALM_INSIDE)
        enter_by_registration(crossing, request);
    else if (receiver == REALM_INSIDE)
        enter(crossing, request, peer->is_trusted && !(crossing->hidden & HIDE_ROUTES));
    else
        identifiers_open_uri(crossing, request);
    if (!peer->is_trusted &&
        (has_orig(request->own_route) || has_orig(first_route(request)))) /* 5.10.3.2 */
        crossing->cause = CAUSE_UNTRUSTED_ORIG;
    /* An emergency loses a route that its sender may not use, and goes our own way. */
    if (crossing->cause && crossing->service.length && receiver == REALM_INSIDE) {
        crossing->cause = CAUSE_NONE;
        request->routes.first = request->routes.list.count;
        request->routes.rewritten = true;
    }
}

/* A token of this call's shows as much as our pass does, and another IBCF of ours may have made it.
 */
static void follow_without_pass(struct crossing *crossing, struct request *request)
{
    unsigned sender = sender_of(request);
    bool has_opened = false;
    drop_own_name(crossing, request);
    unsigned receiver =
        sender == REALM_INSIDE ? choose_for_our_own(crossing, request) : REALM_INSIDE;
    if (crossing->cause)
        return;
    set_border(crossing, sender, receiver);
    if (sender == REALM_INSIDE)
        return;
    thig_open_route(crossing, request, &has_opened);
    identifiers_open_uri(crossing, request);
    if (!has_opened || crossing->has_hearsay)
        crossing_fail(crossing, CAUSE_BORDER_TOKEN_MISSING);
    if (!border_call_find(crossing)) /* we cannot tell which side began it */
        crossing->passage.flags ^= PASS_BEGAN_FAR;
}

/* A target that has moved since the pass was made is known from the call. */
static enum cause check_pass(struct crossing *crossing, const struct request *request)
{
    const struct sip_uri *route = first_route(request);
    bool enters = !crossing->is_outward && !crossing->to;
    struct text hop = !enters ? TEXT("") : route ? route->host : request->uri.host;
    enum cause cause =
        enters && !hop.length
            ? CAUSE_BORDER_TOKEN_FORGED
            : pass_check(&crossing->ibcf->sealer, request->own_route->user, crossing->call_id, hop);
    const struct border_call *call =
        cause == CAUSE_BORDER_TOKEN_FORGED && enters && !route ? border_call_find(crossing) : NULL;
    return call && border_call_is_followed(crossing, request, call) ? CAUSE_NONE : cause;
}

void routing_follow_dialog(struct crossing *crossing, struct request *request)
{
    struct passage *passage = &crossing->passage;
    unsigned sender = sender_of(request);
    const struct sip_uri *first = first_route(request);
    if (!request->own_route && first && sender != REALM_INSIDE &&
        pass_read(crossing->policy, first->user, passage))
        request->own_route = &request->routes.list.items[request->routes.first++]
                                  .uri; /* another of our IBCFs made it */
    if (!request->own_route || !pass_read(crossing->policy, request->own_route->user, passage) ||
        passage->flags & PASS_REGISTRATION) {
        follow_without_pass(crossing, request);
        return;
    }
    if (!passage->near || passage->far < REALM_FIRST_PEER ||
        (sender != passage->near && sender != passage->far)) {
        crossing_fail(crossing, CAUSE_BORDER_TOKEN_FORGED);
        return;
    }
    passage->is_outward = sender == passage->near;
    crossing_settle(crossing, passage->is_outward);
    if (passage->is_outward && crossing->hidden & HIDE_CALL_ID) /* saves sealing it again */
        crossing->echo[ECHO_CALL_ID] = border_call_far_id(crossing);
    identifiers_translate_call_id(crossing);
    if (!passage->is_outward)
        enter(crossing, request, !(crossing->hidden & HIDE_ROUTES));
    else
        identifiers_open_uri(crossing, request);
    crossing_fail(crossing, check_pass(crossing, request));
}

static bool has_only_tls(const struct policy *policy, const struct border_peer *peer)
{
    for (unsigned i = 0; i < peer->next_hops.count; i++) {
        const struct configured_hop *hop = &policy->hops[peer->next_hops.first + i];
        if ((hop->name.length ? hop->name.transport : hop->destination.transport) != TRANSPORT_TLS)
            return false;
    }
    return peer->next_hops.count || peer->certificate[0];
}

/* We follow a URI only as far as the peer's own addresses and names go. */
static void course_to_peer(const struct policy *policy, unsigned realm, const struct sip_uri *next,
                           struct course *course)
{
    const struct border_peer *peer = peer_of(&policy->ibcf, realm);
    struct destination named;
    course->group = peer->next_hops;
    if (!next || (has_only_tls(policy, peer) && sip_uri_transport(next) != TRANSPORT_TLS))
        return;
    if (sip_uri_destination(next, &named)) {
        course->is_direct = peer_has_source(peer, &named.endpoint.address) ||
                            is_hop_of(policy, peer, &named.endpoint.address);
        if (course->is_direct)
            *course = (struct course){.known = named, .is_direct = true};
    } else if (!sip_uri_hop_name(next, &course->name) ||
               strcmp(course->name.host, peer->domain) == 0 ||
               peer_for_name(&policy->ibcf, text_of(course->name.host)) != realm) {
        course->name.length = 0;
    }
}

enum cause routing_course(const struct proxy *proxy, unsigned realm, const struct sip_uri *next,
                          struct course *course)
{
    const struct policy *policy = proxy->policy;
    memset(course, 0, offsetof(struct course, name.host));
    if (realm != REALM_INSIDE) {
        course_to_peer(policy, realm, next, course);
    } else if (!next) {
        course->group = policy->ibcf.next_hops;
    } else if ((course->is_direct = sip_uri_destination(next, &course->known))) {
        const struct ip_address *address = &course->known.endpoint.address;
        /* A call that has left again through a core that records no route has two passes. */
        if ((route_is_ours(proxy, next) && !pass_shard(next->user, &(uint8_t){0})) ||
            !ip_is_unicast(address) || !realm_admits(policy, realm, address) ||
            peer_at(&policy->ibcf, address))
            return CAUSE_ROUTE_FORBIDDEN;
    } else if (!sip_uri_hop_name(next, &course->name)) {
        return CAUSE_NEXT_HOP_UNUSABLE;
    }
    course->known.realm = course->name.realm = (uint8_t)realm;
    return CAUSE_NONE;
}

/* A Request-URI that names us, or our network, would mean nothing to its receiver. */
static void readdress(struct crossing *crossing, struct request *request)
{
    const struct sip_uri *uri = &request->uri;
    const struct border_peer *to = crossing->to;
    if (!sip_uri_is_sip(uri) ||
        !(route_is_ours(request->proxy, uri) || (to && host_is_inside(crossing, uri->host))))
        return;
    const struct configured_hop *hop = &request->proxy->policy->hops[to ? to->next_hops.first : 0];
    struct address_string address = {0};
    if (to && !hop->name.length)
        address = endpoint_string(&hop->destination.endpoint);
    const char *host = !to                ? request->proxy->policy->network
                       : to->domain[0]    ? to->domain
                       : hop->name.length ? hop->name.host
                                          : address.string;
    const char *end = text_end(uri->text) - uri->headers.length - uri->parameters.length;
    crossing_change_uri(crossing, request, text_between(uri->host.data, end), text_of(host));
}

/* 5.10.3.2 step 2C. Private traffic has the enterprise's own arrangements. */
static bool is_for_ecscf(const struct crossing *crossing)
{
    if (!crossing->service.length || crossing->to || !crossing->policy->emergency_hops.count)
        return false;
    bool is_private = sip_has(crossing->message, HEADER_P_PRIVATE_NETWORK_INDICATION) &&
                      !(crossing->edit->removed & HEADERS(P_PRIVATE_NETWORK_INDICATION));
    return !is_private && crossing->from->private_traffic != PRIVATE_ALWAYS;
}

static void aim_by_route(struct crossing *crossing, struct request *request)
{
    const struct passage *passage = &crossing->passage;
    const struct sip_uri *next = first_route(request);
    bool is_initial = crossing->is_initial;
    if (is_initial && (!next || (crossing->is_outward && crossing->hidden & HIDE_HOSTS &&
                                 host_is_secret(crossing, request->uri.host))))
        readdress(crossing, request);
    if (is_initial && next && !crossing->to && route_is_ours(request->proxy, next))
        crossing_fail(crossing, CAUSE_ROUTE_FORBIDDEN);
    crossing_fail(crossing,
                  routing_course(request->proxy, passage->is_outward ? passage->far : passage->near,
                                 next || is_initial ? next : &request->uri, &request->course));
    /* 5.10.3.2 steps 4 and 5 */
    if (is_initial && !crossing->to && !next && request->message->method != METHOD_REGISTER &&
        (has_orig(request->own_route) || crossing->from->is_originating))
        request->course.group = crossing->policy->originating_hops;
}

void routing_aim(struct crossing *crossing, struct request *request)
{
    struct course *course = &request->course;
    bool goes_to_ecscf = is_for_ecscf(crossing);
    if (crossing->service.length)
        emergency_name_service(crossing, request, goes_to_ecscf);
    if (goes_to_ecscf)
        *course =
            (struct course){.known.realm = REALM_INSIDE, .group = crossing->policy->emergency_hops};
    else
        aim_by_route(crossing, request);
    if (crossing->cause)
        return;
    if (course->is_direct)
        course_set_direct(request, &course->known);
    else
        crossing_fail(crossing, course_set(request));
    crossing->self = request->self;
}
