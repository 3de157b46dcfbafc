/* "imsedge ctl drain" at the border: what is new gets 503, and so tries another way (RFC 3261
 * 21.5.4). It has no Retry-After, which would stop the BYEs too. */
#include "ibcf/calls.h"

bool drain_has_peer(const struct proxy *proxy, unsigned realm)
{
    return proxy->drain &&
           atomic_load_explicit(&proxy->drain->has_peer[realm], memory_order_relaxed);
}

enum cause drain_judge_origin(const struct role *role, const struct origin *origin)
{
    const struct drain *drain = role->proxy->drain;
    if (drain && atomic_load_explicit(&drain->has_border, memory_order_relaxed))
        return CAUSE_BORDER_DRAINING;
    bool is_drained = origin->side == SIDE_PEER && drain_has_peer(role->proxy, origin->realm);
    return is_drained ? CAUSE_PEER_DRAINING : CAUSE_NONE;
}

static bool only_withdraws(const struct sip_message *request)
{
    struct sip_addresses contacts;
    if (!sip_addresses_read(request, HEADER_CONTACT, &contacts))
        return true; /* "*" */
    for (unsigned i = 0; i < contacts.count; i++) {
        struct text expires;
        if (!sip_parameter_find(contacts.items[i].parameters, TEXT("expires"), &expires))
            expires = sip_value(request, HEADER_EXPIRES);
        if (!text_to_number(expires, 0, &(uint32_t){0}))
            return false;
    }
    return contacts.count > 0;
}

/* A user who is registered through us has no other way until the next REGISTER. */
static bool is_spared(const struct border_message *context)
{
    const struct request *request = context->request;
    struct border_branch claim;
    if (context->is_vital)
        return true;
    if (context->message->method == METHOD_REGISTER)
        return sip_registers_for_emergency(context->message) || only_withdraws(context->message);
    return request->own_route &&
           route_token_read(context->policy, request->own_route->user, &claim) &&
           claim.flags & ROUTE_TOKEN_REGISTRATION;
}

enum cause drain_judge(const struct border_message *context, bool is_first_branch)
{
    const struct request *request = context->request;
    const struct border_branch *border = &context->border;
    enum cause cause =
        is_first_branch ? drain_judge_origin(request->role, &request->origin) : CAUSE_NONE;
    if (!cause && border->is_outward && drain_has_peer(request->proxy, border->far))
        cause = CAUSE_PEER_DRAINING;
    return cause && !is_spared(context) ? cause : CAUSE_NONE;
}
