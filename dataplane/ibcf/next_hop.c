/* Where a request goes beyond its border, and which peer stands in for another. */
#include "ibcf/calls.h"

static bool has_only_tls(const struct policy *policy, const struct border_peer *peer)
{
    for (unsigned i = 0; i < peer->next_hops.count; i++) {
        const struct configured_hop *hop = &policy->hops[peer->next_hops.first + i];
        if ((hop->name.length ? hop->name.transport : hop->destination.transport) != TRANSPORT_TLS)
            return false;
    }
    return peer->next_hops.count || peer->certificate[0];
}

/* The configured hop that has this endpoint, or else one that has its address; or NULL. */
static const struct destination *hop_at(const struct policy *policy, const struct border_peer *peer,
                                        const struct endpoint *endpoint)
{
    const struct destination *found = NULL;
    for (unsigned i = 0; i < peer->next_hops.count; i++) {
        const struct destination *hop = &policy->hops[peer->next_hops.first + i].destination;
        if (ip_equal(&endpoint->address, &hop->endpoint.address) &&
            (!found || hop->endpoint.port == endpoint->port))
            found = hop;
    }
    return found;
}

/* We follow a URI only as far as the peer's own addresses and names go. False if we do not. */
static bool follow_to_peer(const struct policy *policy, unsigned realm, const struct sip_uri *next,
                           struct routing *routing)
{
    const struct border_peer *peer = peer_of(&policy->ibcf, realm);
    struct destination named;
    if (has_only_tls(policy, peer) && sip_uri_transport(next) != TRANSPORT_TLS)
        return false;
    if (sip_uri_destination(next, &named)) {
        if (!peer_has_source(peer, &named.endpoint.address) &&
            !hop_at(policy, peer, &named.endpoint))
            return false;
        routing->known = named;
        routing->is_direct = true;
        routing->group.count = 0;
        return true;
    }
    if (sip_uri_hop_name(next, &routing->name) && strcmp(routing->name.host, peer->domain) != 0 &&
        peer_for_name(&policy->ibcf, text_of(routing->name.host)) == realm)
        return true;
    routing->name.length = 0;
    return false;
}

/* The neighbour comes before the configured hops. If it is one of them, it is reached as that is.
 */
static void route_to_peer(const struct policy *policy, unsigned realm, const struct sip_uri *next,
                          const struct destination *neighbour, struct routing *routing)
{
    const struct border_peer *peer = peer_of(&policy->ibcf, realm);
    routing->group = peer->next_hops;
    if ((next && follow_to_peer(policy, realm, next, routing) && routing->is_direct) || !neighbour)
        return;
    const struct destination *configured = hop_at(policy, peer, &neighbour->endpoint);
    if (configured)
        neighbour = configured;
    if (has_only_tls(policy, peer) && neighbour->transport != TRANSPORT_TLS)
        return;
    routing->known = *neighbour;
    routing->is_direct = !routing->name.length;
}

bool routing_is_for_other_role(const struct proxy *proxy, const struct sip_uri *uri)
{
    return proxy->role_count > 1 && token_read(uri->user, &(uint8_t){0}, &(struct flow_id){0});
}

/* A call that has left again through a core that records no route has two route tokens. */
static bool may_enter_at(const struct proxy *proxy, const struct sip_uri *uri,
                         const struct ip_address *address)
{
    const struct policy *policy = proxy->policy;
    if (route_is_ours(proxy, uri) && !route_token_shard(uri->user, &(uint8_t){0}) &&
        !routing_is_for_other_role(proxy, uri))
        return false;
    return ip_is_unicast(address) && realm_admits(policy, REALM_INSIDE, address) &&
           !peer_at(&policy->ibcf, address);
}

static enum cause route_inside(const struct proxy *proxy, const struct sip_uri *next,
                               const struct destination *neighbour, struct routing *routing)
{
    enum cause cause = CAUSE_NONE;
    if (!next && !neighbour) {
        routing->group = proxy->policy->ibcf.next_hops;
        return CAUSE_NONE;
    }
    if (next && route_destination(proxy, next, &routing->known)) {
        const struct ip_address *address = &routing->known.endpoint.address;
        routing->is_direct = true;
        if (!may_enter_at(proxy, next, address))
            return CAUSE_ROUTE_FORBIDDEN;
        if (!neighbour ||
            proxy_own_name(proxy, proxy->policy->ibcf.inside, address, OWN_PORT_PLAIN).length)
            return CAUSE_NONE;
    } else if (next && !sip_uri_hop_name(next, &routing->name)) {
        routing->name.length = 0;
        cause = CAUSE_NEXT_HOP_UNUSABLE;
    }
    if (!neighbour)
        return cause;
    routing->known = *neighbour;
    routing->is_direct = !routing->name.length;
    return CAUSE_NONE;
}

enum cause routing_into_realm(const struct proxy *proxy, unsigned realm, const struct sip_uri *next,
                              const struct destination *neighbour, struct routing *routing)
{
    enum cause cause = CAUSE_NONE;
    memset(routing, 0, offsetof(struct routing, name.host));
    if (neighbour && !neighbour->endpoint.port)
        neighbour = NULL;
    if (realm == REALM_INSIDE)
        cause = route_inside(proxy, next, neighbour, routing);
    else
        route_to_peer(proxy->policy, realm, next, neighbour, routing);
    routing->known.realm = routing->name.realm = (uint8_t)realm;
    return cause;
}

enum cause routing_apply(struct request *request)
{
    if (!request->routing.is_direct || request->routing.group.count)
        return routing_set(request);
    routing_set_direct(request, &request->routing.known);
    return CAUSE_NONE;
}

/* Whether none of the peer's hops is up, or they have no address. */
static bool is_lost(struct proxy *proxy, unsigned realm)
{
    struct routing routing;
    struct candidate_hops hops;
    routing_into_realm(proxy, realm, NULL, NULL, &routing);
    routing.spares_the_dead = true;
    return candidates_make(proxy, &routing, &hops) != CAUSE_NONE;
}

/* Whether a hop of the peer has asked for a rest, and no other is up. */
static bool is_resting(struct proxy *proxy, unsigned realm)
{
    struct routing routing;
    struct candidate_hops hops;
    bool has_asked = false;
    if (!proxy->hops.ailing_count)
        return false;
    routing_into_realm(proxy, realm, NULL, NULL, &routing);
    if (candidates_make(proxy, &routing, &hops) != CAUSE_NONE)
        return false;
    for (unsigned i = 0; i < hops.count; i++) {
        enum hop_state state = names_health_of(&proxy->hops, &hops.candidates[i].destination);
        if (state == HOP_UP)
            return false;
        has_asked |= state == HOP_RESTING;
    }
    return has_asked;
}

enum peer_standing routing_standing_of(struct proxy *proxy, unsigned realm)
{
    if (is_lost(proxy, realm))
        return STANDING_LOST;
    if (drain_has_peer(proxy, realm))
        return STANDING_DRAINED;
    return is_resting(proxy, realm) ? STANDING_RESTING : STANDING_READY;
}

/* The best of a peer and its backups that is worth trying, as its bit in `tried`; or -1. */
static int next_to_try(struct proxy *proxy, unsigned realm, unsigned tried, unsigned *chosen)
{
    const uint8_t *backups = proxy->policy->ibcf.peers[realm - REALM_FIRST_PEER].backups;
    enum peer_standing to_beat = tried & TRIES_DRAINED_PEERS ? STANDING_LOST : STANDING_DRAINED;
    int best = -1;
    _Static_assert(1 << PEER_BACKUP_LIMIT < TRIES_DRAINED_PEERS, "each has a bit");
    for (int i = 0; i <= PEER_BACKUP_LIMIT && (!i || backups[i - 1]); i++) {
        unsigned candidate = i ? backups[i - 1] : realm;
        enum peer_standing standing =
            tried >> i & 1 ? STANDING_LOST : routing_standing_of(proxy, candidate);
        if (standing < to_beat) {
            to_beat = standing;
            best = i;
            *chosen = candidate;
        }
        if (standing == STANDING_READY)
            break;
    }
    return best;
}

enum peer_standing backup_best_standing(struct proxy *proxy, unsigned realm)
{
    unsigned chosen = realm;
    next_to_try(proxy, realm, TRIES_DRAINED_PEERS, &chosen);
    return routing_standing_of(proxy, chosen);
}

/* The choice comes before the rules, which are each peer's own. If all are lost, the first is
 * tried. */
unsigned backup_choose(struct border_message *context, unsigned realm)
{
    const struct border_peer *peer = peer_of(context->policy, realm);
    unsigned chosen = realm;
    if (!peer->backups[0])
        return realm;
    if (context->service.length || emergency_is_callback_to(context, peer))
        context->tried |= TRIES_DRAINED_PEERS;
    int position = next_to_try(context->ibcf->proxy, realm, context->tried, &chosen);
    context->chosen_peer = (uint8_t)realm;
    context->tried |= (uint16_t)(1U << (position < 0 ? 0 : position));
    return chosen;
}

bool backup_is_left(struct proxy *proxy, const struct border_transaction *transaction)
{
    return next_to_try(proxy, transaction->chosen_peer, transaction->tried, &(unsigned){0}) >= 0;
}

/* Only where none of the peer's hops has taken the request on. A refusal of our own is final. */
bool backup_is_wanted(struct role *role, struct transaction *transaction,
                      const struct branch_failure *failure)
{
    bool is_unavailable = failure->cause ? failure->cause == CAUSE_REQUEST_TIMEOUT ||
                                               failure->cause == CAUSE_UNDELIVERABLE ||
                                               failure->cause == CAUSE_NEXT_HOP_OVERLOADED
                                         : failure->status == 503;
    return is_unavailable && backup_is_left(role->proxy, border_transaction_of(transaction));
}

/* A Request-URI that names us, or our network, would mean nothing to its receiver. */
static void readdress(struct border_message *context, struct request *request)
{
    const struct sip_uri *uri = &request->uri;
    const struct border_peer *to = context->to;
    if (!sip_uri_is_sip(uri) ||
        !(route_is_ours(request->proxy, uri) || (to && host_is_inside(context, uri->host))))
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
    context_change_uri(context, request, text_between(uri->host.data, end), text_of(host));
}

/* 5.10.3.2 step 2C. Private traffic has the enterprise's own arrangements. */
static bool is_for_ecscf(const struct border_message *context)
{
    if (!context->service.length || context->to || !context->policy->emergency_hops.count)
        return false;
    bool is_private = sip_has(context->message, HEADER_P_PRIVATE_NETWORK_INDICATION) &&
                      !(context->edit->removed & HEADERS(P_PRIVATE_NETWORK_INDICATION));
    return !is_private && context->from->private_traffic != PRIVATE_ALWAYS;
}

/* The one that has the dialog, on the side that the request goes to; or NULL. */
static const struct destination *neighbour_of(const struct border_message *context)
{
    if (!context->call || context->opens_call)
        return NULL;
    return &dialog_of_call(context->call)->parties[dialog_other(context_sender(context))].neighbour;
}

static void next_hop_by_route(struct border_message *context, struct request *request)
{
    const struct border_branch *border = &context->border;
    const struct sip_uri *next = route_next(request);
    bool is_initial = context->is_initial;
    if (is_initial && (!next || (context->is_outward && context->hidden & HIDE_HOSTS &&
                                 host_is_secret(context, request->uri.host))))
        readdress(context, request);
    if (is_initial && next && !context->to && route_is_ours(request->proxy, next) &&
        !routing_is_for_other_role(request->proxy, next))
        context_fail(context, CAUSE_ROUTE_FORBIDDEN);
    context_fail(context,
                 routing_into_realm(request->proxy, border->is_outward ? border->far : border->near,
                                    next || is_initial ? next : &request->uri,
                                    neighbour_of(context), &request->routing));
    /* 5.10.3.2 steps 4 and 5 */
    if (is_initial && !context->to && !next && request->message->method != METHOD_REGISTER &&
        (route_has_orig(request->own_route) || context->from->is_originating))
        request->routing.group = context->policy->originating_hops;
}

void routing_set_next_hop(struct border_message *context, struct request *request)
{
    struct routing *routing = &request->routing;
    bool goes_to_ecscf = is_for_ecscf(context);
    if (context->service.length)
        emergency_name_service(context, request, goes_to_ecscf);
    if (goes_to_ecscf)
        *routing =
            (struct routing){.known.realm = REALM_INSIDE, .group = context->policy->emergency_hops};
    else
        next_hop_by_route(context, request);
    if (context->cause)
        return;
    context_fail(context, routing_apply(request));
    context->self = request->self;
}
