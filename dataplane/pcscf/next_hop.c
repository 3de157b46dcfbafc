/* Where a request goes, over which transport, and under which name its receiver knows us. */
#include "pcscf/pcscf.h"

/* Inside ESP the phone chooses the transport. Outside, it keeps to that of its registration. */
struct own_uri uri_towards_phone(const struct proxy *proxy, const struct flow *flow)
{
    const struct flow_state *state = &flow->state;
    if (state->mechanism != MECHANISM_IMS_AKA)
        return proxy_own_uri(proxy, state->interface, &state->phone.address,
                             state->association.transport);
    return (struct own_uri){
        proxy_own_name(proxy, state->interface, &state->phone.address, OWN_PORT_PROTECTED),
        TRANSPORT_UDP};
}

/* A phone that registers over TCP may have nothing else. One that we can connect to may be
 * reached by either; any other has only the way that it opened (RFC 5626 5.3). */
void next_hop_at_phone(struct request *request)
{
    const struct flow *flow = request->flow;
    const struct association *association = &flow->state.association;
    request->may_switch = flow->state.mechanism == MECHANISM_IMS_AKA || association->listen_port;
    request->self = uri_towards_phone(request->proxy, flow);
    request->target = (struct hop){.is_flow = true,
                                   .leg = flow->state.leg,
                                   .transport = association->transport,
                                   .flow = flow->id};
    if (request->may_switch && sip_uri_transport(&request->uri) == TRANSPORT_TCP)
        request->target.transport = TRANSPORT_TCP;
}

/* Whether we could send there, and would take the answer. */
static bool is_reachable(const struct proxy *proxy, const struct ip_address *address)
{
    unsigned core = policy_of(proxy)->core;
    return proxy_own_name(proxy, core, address, OWN_PORT_PLAIN).length && ip_is_unicast(address) &&
           realm_admits(proxy->policy, REALM_CORE, address);
}

enum cause next_hop_in_core(struct request *request, const struct sip_uri *next,
                            const struct destination *neighbour)
{
    struct routing *routing = &request->routing;
    struct destination named = {.realm = REALM_CORE};
    if (next && route_destination(request->proxy, next, &named)) {
        routing_set_direct(
            request, is_reachable(request->proxy, &named.endpoint.address) ? &named : neighbour);
        return CAUSE_NONE;
    }
    *routing = (struct routing){.known = *neighbour};
    if (next && sip_uri_hop_name(next, &routing->name))
        return routing_set(request);
    routing_set_direct(request, neighbour);
    return CAUSE_NONE;
}

enum cause next_hop_along_dialog(struct request *request, const struct dialog *dialog)
{
    const struct routes *routes = &request->routes;
    const struct destination *neighbour = &dialog->parties[DIALOG_FAR].neighbour;
    struct sip_uri target;
    if (routes->first < routes->list.count)
        return next_hop_in_core(request, &routes->list.items[routes->first].uri, neighbour);
    struct party_view far = dialog_party_of(&pcscf_of(request->role)->dialogs, dialog, DIALOG_FAR);
    return next_hop_in_core(request, sip_uri_parse(far.texts.target, &target) ? &target : NULL,
                            neighbour);
}

void next_hop_name_phone(struct request *request)
{
    struct builder out = BUILDER_OVER(pcscf_of(request->role)->screened.data);
    const struct flow_state *state = &request->flow->state;
    const struct sa_slot *slot = sa_find(request->proxy->flows, state->set_in_use);
    struct endpoint phone = state->phone;
    if (slot)
        phone.port = slot->set.agreement.remote.port[PORT_SERVER];
    else if (state->association.transport != TRANSPORT_UDP && state->association.listen_port)
        phone.port = state->association.listen_port;
    PUT(&out, "sip:");
    put_endpoint(&out, &phone);
    sip_uri_parse(builder_text(&out), &request->uri);
}
