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

static bool contact_asks_for_outbound(const struct sip_message *message)
{
    struct sip_name_addr contact;
    struct text value = sip_value(message, HEADER_CONTACT);
    /* Its many feature tags are not worth decoding for this. */
    const char *close = value.length ? memchr(value.data, '>', value.length) : NULL;
    return close && sip_name_addr_parse(text_between(value.data, close + 1), &contact) &&
           sip_uri_parameter(&contact.uri, TEXT("ob"), NULL);
}

/* 5.2.6.3.3, 5.2.6.3.7 and 5.2.6.3.11: a new dialog, a standalone transaction, an unknown method.
 */
static struct verdict initial_request(struct request *request, struct flow *flow)
{
    const struct sip_message *message = request->message;
    if (!flow->state.profile)
        return verdict_reject(CAUSE_NOT_REGISTERED);
    struct served_user user = identity_choose(message, flow->state.profile);
    if (!route_is_settled(request, user.originator->service_route,
                          message->method == METHOD_OTHER ? ROUTE_START : ROUTE_WHOLE))
        return verdict_reject(CAUSE_SERVICE_ROUTE_MISMATCH);
    if (method_makes_dialog(message->method) && !dialogs_have_room(&request->proxy->dialogs, flow))
        return verdict_reject(CAUSE_DIALOGS_FULL);

    aim_at_core(request, &user.originator->next_hop);
    if (record_route_is_due(message))
        record_route_add(request, contact_asks_for_outbound(message));
    identity_assert(request->edit, user.originator->asserted);
    if (user.alternative)
        identity_assert(request->edit, user.alternative->asserted);
    charging_add_vector(request);
    return verdict_forward();
}

/* 5.2.6.3.5 and 5.2.6.3.9: a target refresh, or another request inside a dialog. */
static struct verdict subsequent_request(struct request *request, struct flow *flow)
{
    struct proxy *proxy = request->proxy;
    struct dialog *dialog = dialog_find(&proxy->dialogs, flow,
                                        dialog_key(&proxy->dialogs, flow, request->message, true));
    if (!dialog)
        return verdict_reject(CAUSE_UNKNOWN_DIALOG);
    struct text route_set = store_get(&proxy->store, dialog->route_set, &proxy->recall_buffer);
    if (!route_is_settled(request, route_set, ROUTE_WHOLE))
        return verdict_reject(CAUSE_DIALOG_ROUTE_MISMATCH);

    aim_at_core(request, &dialog->next_hop);
    if (record_route_is_due(request->message))
        record_route_add(request, false);
    if (!dialog->is_session)
        charging_add_vector(request);
    dialogs_follow_request(request, dialog);
    return verdict_forward();
}

struct verdict originating_request(struct request *request)
{
    struct flow *flow = request->flow = flow_find(request->proxy->flows, request->origin.flow);
    if (!flow)
        return verdict_reject(CAUSE_UNPROTECTED);
    trust_screen_from_phone(request->edit);
    /* An entry of the phone's making could pass for ours, and give the dialog any next hop. */
    sip_edit_remove(request->edit, HEADERS(RECORD_ROUTE));
    if (request->message->to.tag.length || request->message->method == METHOD_ACK)
        return subsequent_request(request, flow);
    return initial_request(request, flow);
}

/* 5.2.6.3.4, 5.2.6.3.6 and 5.2.6.3.8. */
struct verdict originating_response(struct response *response, struct flow *flow)
{
    struct sip_addresses record_route;
    if (!sip_addresses_read(response->message, HEADER_RECORD_ROUTE, &record_route))
        return verdict_reject(CAUSE_BAD_ROUTE);
    int own = record_route_find(&record_route, flow, false);
    if (own >= 0)
        put_own_route(sip_edit_replace(response->edit, record_route.items[own].text),
                      &flow->state.token, uri_towards_phone(response->proxy, flow), false);
    trust_screen_to_phone(response->edit);
    if (flow->state.association.behind_nat && response_makes_dialog(response))
        nat_accept_keep_alives(response);
    enum cause cause = dialogs_follow_response(response, flow, &record_route, own);
    return cause ? verdict_reject(cause) : verdict_forward();
}
