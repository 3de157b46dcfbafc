/* TS 24.229 5.2.10.2 and K.2.2.5.2: an emergency caller with no registration gets a flow, so that
 * its dialog has a token and a way back. That is a registration with no mechanism and no binding.
 */
#include "registration/internal.h"

enum cause decide_unregistered(struct exchange *exchange)
{
    struct registry *registry = exchange->registry;
    struct query *query = exchange->query;
    struct registration *caller = registration_find(registry, query->holder);
    if (!caller || caller->mechanism != MECHANISM_NONE)
        caller =
            registration_for(exchange, MECHANISM_NONE, TEXT(""), device_of(exchange, TEXT("")));
    if (!caller)
        return CAUSE_EMERGENCY_CALLERS_FULL;
    if (!caller->association.exists) {
        caller->phone = query->source;
        caller->association = association_of(exchange);
        caller->leg = (uint8_t)leg_of(exchange->request);
        signalling_choose(exchange, caller);
    }
    /* That of one from an earlier run is saved, and must outlast its calls. */
    caller->kept_until =
        registry->now + (caller->is_restored ? registry->policy->dialog_timeout
                                             : policy_longest_wait(registry->policy));
    query->flow = caller->id;
    query->leg = caller->leg;
    registration_settle(registry, caller);
    return CAUSE_NONE;
}

/* It may have made another call since its worker was asked. */
void unregistered_take_idle(struct registry *registry, struct flow_id flow)
{
    struct registration *caller = registration_find(registry, flow);
    if (caller && caller->kept_until <= registry->now)
        registration_end(registry, caller);
}
