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

struct verdict originating_finish(struct request *request, const struct served_user *user)
{
    const struct sip_message *message = request->message;
    const struct identity *identity = user->originator.identity;
    struct sip_edit *edit = request->edit;
    struct marks marks = user->marks;
    request_meets(request, "priority (pcscf.priority, pcscf.users)");
    unsigned rank = priority_screen(edit, request->proxy, NULL, identity, marks);
    priority_mark(
        &marks,
        rank ? rank : priority_grant_by_dial_string(request, &policy_of(request->proxy)->priority));
    enum cause cause = priority_admit(request, marks);
    struct verdict verdict = cause ? verdict_reject(cause) : session_request(request, NULL, marks);
    if (verdict.action != ACTION_FORWARD)
        return verdict;

    request_meets(request, "the trust domain (TS 24.229 4.4, 5.2.1)");
    trust_screen_from_phone(edit, request->flow, marks);
    trust_screen_uri(request, TRUST_BARRED_FROM(PARTY_PHONE));
    request_meets(request, "the access network (add_access_type, pcscf.lines)");
    trust_state_access(edit, request->proxy, request->flow);
    request_meets(request, "private traffic (pcscf.users)");
    trust_mark_private(edit, identity ? identity->policy : NULL, user->is_private);
    request_meets(request, "staying on the route (TS 24.229 5.2.6.3.3)");
    if (record_route_is_due(message)) {
        struct sip_uri contact;
        record_route_add(request, sip_contact_uri(message, &contact) && contact.parameters.length &&
                                      sip_uri_parameter(&contact, TEXT("ob"), NULL));
    }
    request_meets(request, "the asserted identity (TS 24.229 5.2.6.3.1)");
    if (identity)
        identity_assert_originator(request, user);
    request_meets(request, "charging (TS 24.229 4.5)");
    charging_add_vector(request);
    return verdict_forward();
}

/* 5.2.6.3.3, 5.2.6.3.7 and 5.2.6.3.11: a new dialog, a standalone transaction, an unknown method.
 */
static struct verdict initial_request(struct request *request, const struct profile *profile)
{
    struct served_user user = identity_choose(request, profile);
    request_meets(request, "emergency calls (pcscf.emergency)");
    struct text service = emergency_service(request->proxy, request->message, profile);
    if (service.length)
        return emergency_registered(request, &user, service);
    if (!profile->has_ordinary_binding)
        return verdict_reject(CAUSE_NOT_AN_EMERGENCY);

    request_meets(request, "the Service-Route (pcscf.route_mismatch)");
    enum cause cause = originating_follow_service_route(request, user.originator.identity);
    if (!cause && request->routing.is_direct && !request->proxy->hops.ailing_count)
        routing_set_direct(request, &request->routing.known);
    else if (cause || (cause = routing_set(request)))
        return verdict_reject(cause);
    return originating_finish(request, &user);
}

static struct dialog *find_dialog(struct request *request)
{
    struct dialogs *dialogs = &request->proxy->dialogs;
    uint64_t key = dialog_key(dialogs, request->flow, request->message, true);
    struct dialog *dialog = dialog_find(dialogs, request->flow, key);
    if (!dialog && request->message->method == METHOD_NOTIFY)
        dialog = subscription_expecting(request);
    return dialog ? dialog : resumption_adopt(request, key);
}

/* 5.2.6.3.5 and 5.2.6.3.9: a target refresh, or another request inside a dialog. */
static struct verdict subsequent_request(struct request *request, struct flow *flow)
{
    struct proxy *proxy = request->proxy;
    struct dialog *dialog = find_dialog(request);
    if (!dialog)
        return verdict_reject(CAUSE_UNKNOWN_DIALOG);
    struct text route_set = store_get(&proxy->store, dialog->route_set, &proxy->recall_buffer);
    /* The phone may have taken its route from that NOTIFY or from the 2xx, which can differ. */
    if (dialog->was_made_by_notify)
        route_replace(request, route_set);
    else if (!route_is_settled(request, route_set, ROUTE_WHOLE))
        return verdict_reject(CAUSE_DIALOG_ROUTE_MISMATCH);
    enum cause cause = next_hop_along_dialog(request, dialog);
    struct verdict verdict =
        cause ? verdict_reject(cause) : session_request(request, dialog, dialog->marks);
    if (verdict.action != ACTION_FORWARD)
        return verdict;
    if ((cause = privacy_note_request(request, dialog->marks)))
        return verdict_reject(cause);

    trust_screen_from_phone(request->edit, flow, dialog->marks);
    if (request->message->method != METHOD_ACK)
        trust_state_access(request->edit, proxy, flow);
    priority_screen(request->edit, proxy, flow->state.profile, NULL, dialog->marks);
    if (record_route_is_due(request->message))
        record_route_add(request, false);
    if (!dialog->is_session)
        charging_add_vector(request);
    else if (dialog->call)
        charging_add_access_info(request->edit, proxy, call_at(&proxy->calls, dialog->call));
    return verdict_forward();
}

struct verdict originating_request(struct request *request)
{
    struct flow *flow = request->flow = flow_find(request->proxy->flows, request->origin.flow);
    request_meets(request, "a phone records no route (TS 24.229 5.2.6.3)");
    /* An entry of the phone's making could pass for ours, and give the dialog any next hop. */
    sip_edit_remove(request->edit, HEADERS(RECORD_ROUTE));
    enum cause cause = privacy_open_request(request);
    if (cause)
        return verdict_reject(cause);
    if (request->message->to.tag.length || request->message->method == METHOD_ACK)
        return flow ? subsequent_request(request, flow) : verdict_reject(CAUSE_UNPROTECTED);
    if (flow && flow->state.bearer_loss)
        flow->overcome_loss = flow->state.bearer_loss;
    return flow && flow->state.profile ? initial_request(request, flow->state.profile)
                                       : emergency_unregistered(request);
}

/* 5.2.6.3.4, 5.2.6.3.6 and 5.2.6.3.8. */
struct verdict originating_response(struct response *response, struct flow *flow)
{
    const struct transaction *transaction = response->transaction;
    struct verdict verdict = calls_are_followed(response->proxy, flow)
                                 ? calls_follow_response(response, flow)
                                 : verdict_forward();
    if (verdict.action == ACTION_FORWARD && transaction->marks.is_emergency &&
        transaction->is_initial)
        verdict = emergency_response(response);
    if (verdict.action != ACTION_FORWARD)
        return verdict;
    struct sip_addresses record_route;
    if (!sip_addresses_read(response->message, HEADER_RECORD_ROUTE, &record_route))
        return verdict_reject(CAUSE_BAD_ROUTE);
    int own = record_route_find(&record_route, flow, false);
    enum cause cause = privacy_send_response(response, flow, &record_route, own);
    if (cause)
        return verdict_reject(cause);
    session_timer_complete(response);
    if (flow->state.association.behind_nat && response_makes_dialog(response))
        nat_accept_keep_alives(response);
    cause = dialogs_follow_response(response, flow, &record_route, own);
    return cause ? verdict_reject(cause) : verdict_forward();
}
