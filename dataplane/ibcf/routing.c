/* Which border a request crosses. What a peer sends goes into our
 * network, unless it is for a peer that its transit list names. */
#include "ibcf/calls.h"

static uint8_t sender_of(const struct request *request)
{
    return request->origin.side == SIDE_PEER ? request->origin.realm : REALM_INSIDE;
}

static unsigned realm_of_host(const struct border_message *context, const struct sip_uri *uri)
{
    const struct policy *policy = context->ibcf->proxy->policy;
    struct ip_address address;
    if (!sip_uri_is_sip(uri))
        return 0;
    if (!ip_parse(uri->host, &address))
        return peer_for_name(context->policy, uri->host);
    unsigned realm = peer_at(context->policy, &address);
    for (uint32_t i = 0;
         !realm && !route_is_ours(context->ibcf->proxy, uri) && i < policy->hop_count; i++)
        if (!policy->hops[i].is_retired && policy->hops[i].destination.realm >= REALM_FIRST_PEER &&
            ip_equal(&address, &policy->hops[i].destination.endpoint.address))
            realm = policy->hops[i].destination.realm;
    return realm;
}

/* By the Request-URI: a peer's domain comes first, and then the number. */
static unsigned realm_of_target(struct border_message *context, struct request *request,
                                const struct border_peer *sender, bool *is_by_number)
{
    char storage[2][NUMBER_SIZE];
    unsigned realm = realm_of_host(context, &request->uri);
    *is_by_number = false;
    if (realm && peer_of(context->policy, realm) != sender)
        return realm;
    struct text number =
        context->policy->numbers.count ? number_of(&request->uri, storage[0]) : TEXT("");
    *is_by_number = true;
    if (!number.length)
        return 0;
    if (sender)
        number = number_normalised(&sender->screening[FROM_PEER], NUMBER_IN_REQUEST_URI, number,
                                   storage[1]);
    bool is_dialled = !sender && context->is_initial && !context->service.length;
    return is_dialled ? number_route(context, request, number)
                      : peer_for_number(context->policy, number);
}

static void set_border(struct border_message *context, unsigned sender, unsigned receiver)
{
    struct border_branch *border = &context->border;
    border->is_outward = receiver != REALM_INSIDE;
    border->near = (uint8_t)(border->is_outward ? sender : receiver);
    border->far = (uint8_t)(border->is_outward ? receiver : sender);
    border->flags = border->is_outward ? 0 : ROUTE_TOKEN_BEGAN_FAR;
    const struct border_peer *far = peer_of(context->policy, border->far);
    border->hidden = border->near == REALM_INSIDE ? (uint8_t)far->hidden : 0;
    if (far->spares_opaque_call_ids && !identifiers_call_id_may_tell(context->message->call_id))
        border->hidden &= (uint8_t)~HIDE_CALL_ID;
    if (far->is_roaming)
        border->flags |= ROUTE_TOKEN_CLEAR_TAGS;
    border->secret = context->ibcf->sealer.keys.current.secret;
    context_settle(context, border->is_outward);
    identifiers_translate_call_id(context);
}

/* Others may know us by a name in our network's domain, and nothing else there can be their next
 * hop. */
static void drop_own_name(const struct border_message *context, struct request *request)
{
    const struct sip_uri *first = route_next(request);
    if (!request->own_route && first && name_is_in(first->host, context->network)) {
        request->own_route = first;
        request->routes.first++;
    }
}

/* `next` is the Route entry that leads into our network, or NULL. */
static void check_registration(struct border_message *context, const struct request *request,
                               const struct sip_uri *next)
{
    context_fail(context, next && !next->host.length
                              ? CAUSE_BORDER_TOKEN_FORGED
                              : route_token_check(&context->ibcf->sealer, request->own_route->user,
                                                  TEXT(""), next ? next->host : TEXT("")));
}

/* The other side of the registration that our Path or Service-Route is of; or 0. Where that is our
 * network, the route token is checked once the route has been opened. */
static unsigned across_registration(struct border_message *context, const struct request *request)
{
    struct border_branch claim;
    unsigned sender = sender_of(request);
    if (!request->own_route ||
        !route_token_read(context->policy, request->own_route->user, &claim) ||
        !(claim.flags & ROUTE_TOKEN_REGISTRATION))
        return 0;
    if (!claim.near || claim.far < REALM_FIRST_PEER ||
        (sender != claim.near && sender != claim.far))
        context_fail(context, CAUSE_BORDER_TOKEN_FORGED);
    unsigned receiver = sender == claim.near ? claim.far : claim.near;
    if (receiver != REALM_INSIDE)
        check_registration(context, request, NULL);
    return receiver;
}

static unsigned choose_for_our_own(struct border_message *context, struct request *request)
{
    const struct sip_uri *route = route_next(request);
    bool is_by_number = false;
    unsigned realm = route ? realm_of_host(context, route)
                           : realm_of_target(context, request, NULL, &is_by_number);
    if (context->service.length && (is_by_number || !realm)) {
        request->routes.first = request->routes.list.count; /* it names nobody that we know */
        route = NULL;
        realm = emergency_choose_peer(context, realm);
    } else if (!realm && !(route && host_is_inside(context, route->host))) {
        realm = peer_by_default(context->policy);
    }
    if (realm < REALM_FIRST_PEER)
        context_fail(context, context->service.length ? CAUSE_NO_EMERGENCY_PEER : CAUSE_NO_PEER);
    else if (!route && context->is_initial && request->message->method != METHOD_REGISTER)
        return backup_choose(context, realm);
    return realm;
}

/* A number that the peer may not have us send on is for our network to deal with. */
static unsigned choose_for_peer(struct border_message *context, struct request *request,
                                const struct border_peer *sender)
{
    const struct sip_uri *route = route_next(request);
    bool is_by_number = false;
    if (route_has_orig(request->own_route) || (sender->is_originating && !route))
        return REALM_INSIDE;
    unsigned realm = route ? realm_of_host(context, route)
                           : realm_of_target(context, request, sender, &is_by_number);
    if (realm < REALM_FIRST_PEER ||
        (is_by_number && !sender->transits_to[realm - REALM_FIRST_PEER]))
        return REALM_INSIDE;
    if (sender->transits_to[realm - REALM_FIRST_PEER])
        return realm;
    if (!context->service.length)
        context_fail(context, CAUSE_TRANSIT_FORBIDDEN);
    request->routes.first = request->routes.list.count;
    return REALM_INSIDE;
}

/* A peer can have a route into our network from a token, or else only if it `may_route`. */
static void enter(struct border_message *context, struct request *request, bool may_route)
{
    bool has_opened;
    thig_open_route(context, request, &has_opened);
    identifiers_open_uri(context, request);
    if (route_next(request) && !has_opened && !may_route)
        context_fail(context, CAUSE_ROUTE_FORBIDDEN);
}

static void enter_by_registration(struct border_message *context, struct request *request)
{
    const struct routes *routes = &request->routes;
    unsigned next = routes->first; /* which `enter` passes over if it is an address of this node */
    /* Its holder has the routes as they were given then, whatever is hidden now. */
    const uint32_t both = HIDE_PATH | HIDE_SERVICE_ROUTE;
    struct border_branch claim;
    route_token_read(context->policy, request->own_route->user, &claim);
    enter(context, request, (claim.hidden & both) != both);
    check_registration(context, request,
                       next < routes->list.count ? &routes->list.items[next].uri : NULL);
}

void routing_choose(struct border_message *context, struct request *request)
{
    unsigned sender = sender_of(request);
    const struct border_peer *peer = peer_of(context->policy, sender);
    drop_own_name(context, request);

    unsigned registered = across_registration(context, request);
    unsigned receiver = registered ? registered
                        : peer     ? choose_for_peer(context, request, peer)
                                   : choose_for_our_own(context, request);
    if (context->cause)
        return;
    set_border(context, sender, receiver);
    if (!peer || context->cause)
        return;
    if (registered == REALM_INSIDE)
        enter_by_registration(context, request);
    else if (receiver == REALM_INSIDE)
        enter(context, request, peer->is_trusted && !(context->hidden & HIDE_ROUTES));
    else
        identifiers_open_uri(context, request);
    if (!peer->is_trusted &&
        (route_has_orig(request->own_route) || route_has_orig(route_next(request)))) /* 5.10.3.2 */
        context->cause = CAUSE_UNTRUSTED_ORIG;
    /* An emergency loses a route that its sender may not use, and goes our own way. */
    if (context->cause && context->service.length && receiver == REALM_INSIDE) {
        context->cause = CAUSE_NONE;
        request->routes.first = request->routes.list.count;
        request->routes.rewritten = true;
    }
}

/* A peer that has not kept the route set, or has it backwards, reaches the other party of a dialog
 * that we know, and nobody else. False if we do not know the way. */
static bool follow_saved_route(struct border_message *context, struct request *request)
{
    struct border_call *call = border_call_find(context);
    if (!call || context->is_in_early_fork)
        return false;
    struct party_view party = dialog_party_of(&context->ibcf->dialogs, dialog_of_call(call),
                                              dialog_other(context_sender(context)));
    if (!party.texts.target.length)
        return false;
    size_t start = context->scratch.length;
    context->cause = CAUSE_NONE;
    put_text(&context->scratch, party.route);
    route_replace(request, context_text(context, start));
    context_change_uri(context, request, request->uri.text, party.texts.target);
    return true;
}

/* With no route token, the dialog has to tell what that would have. */
static void learn_from_call(struct border_message *context)
{
    struct border_call *call = border_call_find(context);
    if (!call)
        return;
    context->border.flags &= (uint8_t)~ROUTE_TOKEN_BEGAN_FAR;
    if (dialog_of_call(call)->caller == DIALOG_FAR)
        context->border.flags |= ROUTE_TOKEN_BEGAN_FAR;
    context->border.ordinal = call->ordinal;
}

/* A token of this call's shows as much as our route token does, and another IBCF of ours may have
 * made it.
 */
static void follow_without_token(struct border_message *context, struct request *request)
{
    unsigned sender = sender_of(request);
    bool has_opened = false;
    drop_own_name(context, request);
    unsigned receiver =
        sender == REALM_INSIDE ? choose_for_our_own(context, request) : REALM_INSIDE;
    if (context->cause)
        return;
    set_border(context, sender, receiver);
    learn_from_call(context);
    if (sender == REALM_INSIDE)
        return;
    thig_open_route(context, request, &has_opened);
    identifiers_open_uri(context, request);
    if (!context->call) /* we cannot tell which side began it */
        context->border.flags ^= ROUTE_TOKEN_BEGAN_FAR;
    if ((!has_opened || context->has_untrusted_route) && !follow_saved_route(context, request))
        context_fail(context, CAUSE_BORDER_TOKEN_MISSING);
}

/* A target that has moved since the route token was made is known from the call. */
static enum cause check_route_token(struct border_message *context, const struct request *request)
{
    const struct sip_uri *route = route_next(request);
    bool enters = !context->is_outward && !context->to;
    struct text hop = !enters ? TEXT("") : route ? route->host : request->uri.host;
    enum cause cause = enters && !hop.length
                           ? CAUSE_BORDER_TOKEN_FORGED
                           : route_token_check(&context->ibcf->sealer, request->own_route->user,
                                               context->call_id, hop);
    const struct border_call *call =
        cause == CAUSE_BORDER_TOKEN_FORGED && enters && !route ? border_call_find(context) : NULL;
    return call && border_call_is_followed(context) ? CAUSE_NONE : cause;
}

void routing_follow_dialog(struct border_message *context, struct request *request)
{
    struct border_branch *border = &context->border;
    unsigned sender = sender_of(request);
    const struct sip_uri *first = route_next(request);
    if (!request->own_route && first && sender != REALM_INSIDE &&
        route_token_read(context->policy, first->user, border))
        request->own_route = &request->routes.list.items[request->routes.first++]
                                  .uri; /* another of our IBCFs made it */
    if (!request->own_route ||
        !route_token_read(context->policy, request->own_route->user, border) ||
        border->flags & ROUTE_TOKEN_REGISTRATION) {
        follow_without_token(context, request);
        return;
    }
    if (!border->near || border->far < REALM_FIRST_PEER ||
        (sender != border->near && sender != border->far)) {
        context_fail(context, CAUSE_BORDER_TOKEN_FORGED);
        return;
    }
    border->is_outward = sender == border->near;
    context_settle(context, border->is_outward);
    if (border->is_outward && context->hidden & HIDE_CALL_ID) /* saves sealing it again */
        context->echo[ECHO_CALL_ID] = border_call_far_id(context);
    identifiers_translate_call_id(context);
    if (!border->is_outward)
        enter(context, request, !(context->hidden & HIDE_ROUTES));
    else
        identifiers_open_uri(context, request);
    if (!request->routes.was_misplaced || !follow_saved_route(context, request))
        context_fail(context, check_route_token(context, request));
}
