/* TS 24.229 5.2.6.3: requests that a phone sends, and the responses to them. */
#include "pcscf/pcscf.h"

/* Step 2 of each procedure lets us refuse a wrong route, or put the right one in its place. */
static bool route_is_settled(struct request *request, struct text expected,
                             enum route_extent extent)
{
    if (route_matches(request, expected, extent))
        return true;
    if (request->proxy->policy->pcscf.route_mismatch == ROUTE_MISMATCH_REJECT)
        return false;
    route_replace(request, expected);
    return true;
}

enum cause originating_follow_service_route(struct request *request,
                                            const struct identity *identity)
{
    struct routing *routing = &request->routing;
    const struct routes *routes = &request->routes;
    if (!route_is_settled(request, identity->service_route,
                          request->message->method == METHOD_OTHER ? ROUTE_START : ROUTE_WHOLE))
        return CAUSE_SERVICE_ROUTE_MISMATCH;
    routing->known = identity->next_hop;
    routing->group = identity->detour;
    routing->drops_routes = false;
    routing->spares_the_dead = policy_of(request->proxy)->restoration;
    routing->name.length = 0;
    if (identity->next_hop_is_named && !identity->detour.count)
        sip_uri_hop_name(&routes->list.items[routes->first].uri, &routing->name);
    routing->is_direct = !routing->name.length && !routing->group.count;
    return CAUSE_NONE;
}

static struct verdict open_request(void *argument)
{
    struct request *request = ((struct phone_message *)argument)->request;
    /* An entry of the phone's making could pass for ours, and give the dialog any next hop. */
    sip_edit_remove(request->edit, HEADERS(RECORD_ROUTE));
    return verdict_unless(privacy_open_request(request), ACTION_FORWARD);
}

static struct verdict choose_user(void *argument)
{
    struct phone_message *context = argument;
    struct request *request = context->request;
    const struct profile *profile = request->flow->state.profile;
    context->user = identity_choose(request, profile);
    struct text service = emergency_service(request->proxy, request->message, profile);
    if (service.length)
        return verdict_unless(emergency_registered(context, service), ACTION_FORWARD);
    return profile->has_ordinary_binding ? verdict_forward()
                                         : verdict_reject(CAUSE_NOT_AN_EMERGENCY);
}

static struct verdict route_to_scscf(void *argument)
{
    struct phone_message *context = argument;
    struct request *request = context->request;
    if (context->user.marks.is_emergency)
        return verdict_forward();
    enum cause cause = originating_follow_service_route(request, context->user.originator.identity);
    if (cause)
        return verdict_reject(cause);
    if (!request->routing.is_direct || request->proxy->hops.ailing_count)
        return verdict_unless(routing_set(request), ACTION_FORWARD);
    routing_set_direct(request, &request->routing.known);
    return verdict_forward();
}

static struct verdict grant_priority(void *argument)
{
    struct phone_message *context = argument;
    struct request *request = context->request;
    context->marks = context->user.marks;
    unsigned rank = priority_screen(request->edit, request->proxy, NULL,
                                    context->user.originator.identity, context->marks);
    if (!rank)
        rank = priority_grant_by_dial_string(request, &policy_of(request->proxy)->priority);
    priority_mark(&context->marks, rank);
    return verdict_unless(priority_admit(request, context->marks), ACTION_FORWARD);
}

static struct verdict screen_initial(void *argument)
{
    struct phone_message *context = argument;
    struct request *request = context->request;
    trust_screen_from_phone(request->edit, request->flow, context->marks);
    trust_screen_uri(request, TRUST_BARRED_FROM(PARTY_PHONE));
    return verdict_forward();
}

static struct verdict mark_private_traffic(void *argument)
{
    struct phone_message *context = argument;
    const struct identity *identity = context->user.originator.identity;
    trust_mark_private(context->request->edit, identity ? identity->policy : NULL,
                       context->user.is_private);
    return verdict_forward();
}

static struct verdict start_dialog(void *argument)
{
    struct request *request = ((struct phone_message *)argument)->request;
    struct sip_uri contact;
    if (!record_route_is_due(request->message))
        return verdict_forward();
    bool is_outbound = sip_contact_uri(request->message, &contact) && contact.parameters.length &&
                       sip_uri_parameter(&contact, TEXT("ob"), NULL);
    record_route_add(request, is_outbound);
    return verdict_unless(dialogs_open(request, NULL), ACTION_FORWARD);
}

/* An unregistered emergency caller has none. */
static struct verdict assert_identity(void *argument)
{
    struct phone_message *context = argument;
    if (context->user.originator.identity)
        identity_assert_originator(context->request, &context->user);
    return verdict_forward();
}

static struct verdict start_charging(void *argument)
{
    charging_add_vector(((struct phone_message *)argument)->request);
    return verdict_forward();
}

/* After the policy server's answer, which may have news of the access network. */
static struct verdict state_access(void *argument)
{
    struct phone_message *context = argument;
    struct request *request = context->request;
    if (request->message->method != METHOD_ACK)
        trust_state_access(request->edit, request->proxy, request->flow);
    if (context->call && request->message->to.tag.length)
        charging_add_access_info(request->edit, request->proxy, context->call);
    return verdict_forward();
}

#define RULE_NO_ROUTE "a phone records no route (TS 24.229 5.2.6.3)"
#define RULE_EMERGENCY "emergency calls (pcscf.emergency)"
#define RULE_ACCESS "the access network (add_access_type, pcscf.lines)"

/* What follows the route, for any initial request. */
static struct verdict finish_initial(void *argument)
{
    static const struct rule rules[] = {
        {grant_priority, "priority (pcscf.priority, pcscf.users)"},
        {session_request, RULE_SESSIONS},
        {screen_initial, "the trust domain (TS 24.229 4.4, 5.2.1)"},
        {mark_private_traffic, "private traffic (pcscf.users)"},
        {start_dialog, "staying on the route (TS 24.229 5.2.6.3.3)"},
        {assert_identity, "the asserted identity (TS 24.229 5.2.6.3.1)"},
        {start_charging, "charging (TS 24.229 4.5)"},
        {rule_ask_about_media, RULE_MEDIA},
        {rule_take_media_answer, NULL},
        {state_access, RULE_ACCESS},
        {0},
    };
    struct phone_message *context = argument;
    return RULES_RUN(&context->request->run, context, rules);
}

static struct verdict find_dialog(void *argument)
{
    struct phone_message *context = argument;
    struct request *request = context->request;
    uint64_t key = dialogs_key_of(request->proxy, request->flow, request->message, true);
    struct dialog *dialog = dialogs_find(context->pcscf, request->flow, key);
    if (!dialog && request->message->method == METHOD_NOTIFY)
        dialog = dialogs_find_for_early_notify(request);
    if (!dialog)
        dialog = resumption_adopt(request, key);
    if (!dialog)
        return verdict_reject(CAUSE_UNKNOWN_DIALOG);
    context->dialog = dialog;
    context->marks = dialog->marks;
    request->is_emergency = dialog->marks.is_emergency;
    return verdict_forward();
}

static struct verdict follow_route_set(void *argument)
{
    struct phone_message *context = argument;
    struct request *request = context->request;
    struct text route_set = dialog_route_to(&context->pcscf->dialogs, context->dialog, DIALOG_FAR);
    /* The phone may have taken its route from that NOTIFY or from the 2xx, which can differ. */
    if (phone_dialog_of(context->dialog)->was_made_by_notify)
        route_replace(request, route_set);
    else if (!route_is_settled(request, route_set, ROUTE_WHOLE))
        return verdict_reject(CAUSE_DIALOG_ROUTE_MISMATCH);
    return verdict_unless(next_hop_along_dialog(request, context->dialog), ACTION_FORWARD);
}

static struct verdict screen_subsequent(void *argument)
{
    struct phone_message *context = argument;
    struct request *request = context->request;
    enum session_state session = context->dialog->session;
    enum cause cause = privacy_note_request(request, context->marks);
    if (cause)
        return verdict_reject(cause);
    trust_screen_from_phone(request->edit, request->flow, context->marks);
    priority_screen(request->edit, request->proxy, request->flow->state.profile, NULL,
                    context->marks);
    if (record_route_is_due(request->message))
        record_route_add(request, false);
    bool is_of_subscription =
        session == SESSION_NONE ||
        (session == SESSION_ENDED && request->message->method == METHOD_NOTIFY);
    if (is_of_subscription)
        charging_add_vector(request);
    return verdict_forward();
}

struct verdict originating_request(struct phone_message *context)
{
    /* 5.2.6.3.3, 5.2.6.3.7 and 5.2.6.3.11: a new dialog, a standalone transaction, an unknown
     * method. */
    static const struct rule initial[] = {
        {open_request, RULE_NO_ROUTE},
        {choose_user, RULE_EMERGENCY},
        {route_to_scscf, "the Service-Route (pcscf.route_mismatch)"},
        {finish_initial, NULL},
        {0},
    };
    /* 5.2.10.2. */
    static const struct rule unregistered[] = {
        {open_request, RULE_NO_ROUTE},
        {emergency_ask_for_flow, RULE_EMERGENCY},
        {emergency_take_flow, NULL},
        {finish_initial, NULL},
        {0},
    };
    /* 5.2.6.3.5 and 5.2.6.3.9: a target refresh, or another request inside a dialog. */
    static const struct rule subsequent[] = {
        {open_request, RULE_NO_ROUTE},
        {find_dialog, NULL},
        {follow_route_set, NULL},
        {session_request, RULE_SESSIONS},
        {screen_subsequent, NULL},
        {rule_wait_for_turn, RULE_MEDIA},
        {rule_ask_about_media, NULL},
        {rule_take_media_answer, NULL},
        {state_access, RULE_ACCESS},
        {dialogs_follow_request, NULL},
        {0},
    };
    struct request *request = context->request;
    struct flow *flow = request->flow = flow_find(request->proxy->flows, request->origin.flow);
    if (request->message->to.tag.length || request->message->method == METHOD_ACK)
        return flow ? RULES_RUN(&request->run, context, subsequent)
                    : verdict_reject(CAUSE_UNPROTECTED);
    if (flow && flow->state.bearer_loss)
        flow->overcome_loss = flow->state.bearer_loss;
    if (flow && flow->state.profile)
        return RULES_RUN(&request->run, context, initial);
    return RULES_RUN(&request->run, context, unregistered);
}

static struct verdict screen_response(void *argument)
{
    struct phone_message *context = argument;
    struct response *response = context->response;
    if (!record_route_read(context))
        return verdict_reject(CAUSE_BAD_ROUTE);
    enum cause cause =
        privacy_send_response(response, context->flow, &context->record_route, context->own);
    if (cause)
        return verdict_reject(cause);
    session_timer_complete(response);
    if (context->flow->state.association.behind_nat && response_makes_dialog(response))
        nat_accept_keep_alives(response);
    if (calls_are_followed(context->pcscf, context->flow))
        calls_find_for_response(context);
    return verdict_forward();
}

/* 5.2.6.3.4, 5.2.6.3.6 and 5.2.6.3.8. */
struct verdict originating_response(struct phone_message *context)
{
    static const struct rule rules[] = {
        {emergency_response, NULL},
        {screen_response, NULL},
        {rule_wait_for_turn, NULL},
        {rule_ask_about_media, NULL},
        {rule_take_media_answer, NULL},
        {dialogs_follow_response, NULL},
        {0},
    };
    return RULES_RUN(&context->response->run, context, rules);
}
