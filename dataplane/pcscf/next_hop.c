/* Where a request goes, over which transport, and under which name its receiver knows us. */
#include "pcscf/pcscf.h"

/* Inside ESP the phone chooses the transport. Outside, it keeps to that of its registration. */
struct own_uri uri_towards_phone(const struct proxy *proxy, const struct flow *flow)
{
    const struct flow_state *state = &flow->state;
    if (state->mechanism != MECHANISM_IMS_AKA)
        return proxy_own_uri(proxy, state->interface, &state->phone.address,
                             state->association.transport);
    return (struct own_uri){proxy_own_name(proxy, state->interface,
                                           ip_family(&state->phone.address), OWN_PORT_PROTECTED),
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

void next_hop_routing_of(struct proxy *proxy, const struct dialog *dialog, struct routing *routing)
{
    struct sip_uri uri;
    *routing = (struct routing){.known = dialog->next_hop};
    routing->is_direct =
        !sip_uri_parse(store_get(&proxy->store, dialog->named_hop, &proxy->spare), &uri) ||
        !sip_uri_hop_name(&uri, &routing->name);
}

enum cause next_hop_along_dialog(struct request *request, const struct dialog *dialog)
{
    if (!dialog->named_hop.first) {
        routing_set_direct(request, &dialog->next_hop);
        return CAUSE_NONE;
    }
    next_hop_routing_of(request->proxy, dialog, &request->routing);
    return routing_set(request);
}

void put_phone_uri(struct builder *out, const struct proxy *proxy, const struct flow *flow)
{
    const struct flow_state *state = &flow->state;
    const struct sa_slot *slot = sa_find(proxy->flows, state->set_in_use);
    struct endpoint phone = state->phone;
    if (slot)
        phone.port = slot->set.agreement.remote.port[PORT_SERVER];
    else if (state->association.transport != TRANSPORT_UDP && state->association.listen_port)
        phone.port = state->association.listen_port;
    PUT(out, "sip:");
    put_endpoint(out, &phone);
}
