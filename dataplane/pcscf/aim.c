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
void aim_at_phone(struct request *request)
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

void aim_at_core(struct request *request, const struct destination *hop)
{
    unsigned core = request->proxy->policy->pcscf.core;
    request->may_switch = hop->transport == TRANSPORT_UDP;
    request->self = proxy_own_uri(request->proxy, core, &hop->endpoint.address, hop->transport);
    request->target = (struct hop){.interface = (uint8_t)core,
                                   .leg = LEG_WIRED,
                                   .transport = hop->transport,
                                   .endpoint = hop->endpoint};
}
