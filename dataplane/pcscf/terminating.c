/* TS 24.229 5.2.6.4: requests for a phone, and its responses to them. */
#include "pcscf/pcscf.h"

/* RFC 5626 5.3. A live flow has its token, so the MAC is computed only to name a failure. */
static enum cause find_flow(struct request *request)
{
    uint8_t shard;
    struct flow_id id;
    struct text text = request->own_route ? request->own_route->user : (struct text){0};
    if (!text.length)
        return CAUSE_FLOW_TOKEN_MISSING;
    if (!token_read(text, &shard, &id))
        return CAUSE_FLOW_TOKEN_FORGED;
    struct flow *flow = flow_find(request->proxy->flows, id);
    if (flow && token_matches(&flow->state.token, text)) {
        request->flow = flow;
        bool reachable =
            flow->state.set_in_use ||
            (flow->state.association.exists && transport_reaches(request->proxy->transport, flow));
        return reachable ? CAUSE_NONE : CAUSE_FLOW_GONE;
    }
    struct token genuine = token_make(&request->proxy->signer, shard, id);
    return token_matches(&genuine, text) ? CAUSE_FLOW_GONE : CAUSE_FLOW_TOKEN_FORGED;
}

/* How the core is to reach us in this dialog: as it was told to this time. */
static enum transport_kind route_transport_of(const struct request *request)
{
    enum transport_kind transport = request->origin.transport;
    return transport == TRANSPORT_TCP && sip_uri_transport(request->own_route) != TRANSPORT_TCP
               ? TRANSPORT_UDP
               : transport;
}

/* The steps that any request ends with. `asserted` is the identity of its responses, or empty. */
static struct verdict finish(struct request *request, struct marks marks, struct text asserted)
{
    request_meets(request, "the trust domain (TS 24.229 4.4, pcscf.reveal)");
    enum cause cause = privacy_send_request(request, marks, asserted);
    struct transaction *transaction = request->transaction;
    if (cause || !transaction)
        return verdict_unless(cause, ACTION_FORWARD);
    verify_prepare(request, transaction);
    transaction->route_transport = route_transport_of(request) & 3;
    transaction->came_with_ob = sip_uri_parameter(request->own_route, TEXT("ob"), NULL);
    return verdict_forward();
}

/* 5.2.6.4.3 and 5.2.6.4.7. */
static struct verdict initial_request(struct request *request)
{
    struct proxy *proxy = request->proxy;
    const struct sip_message *message = request->message;
    if (!request->flow->state.profile)
        return verdict_reject(CAUSE_FLOW_GONE);
    struct marks marks = {.is_emergency = emergency_is_callback(proxy, message)};
    uint8_t loss = request->flow->state.bearer_loss;
    if (loss && loss != request->flow->overcome_loss && !marks.is_emergency) /* step 1 */
        return verdict_reject(CAUSE_SIGNALLING_BEARER_LOST);
    struct builder scratch = BUILDER_OVER(pcscf_of(proxy->role)->called.data);
    struct text asserted;
    const struct user_policy *policy = identity_called(request, &asserted, &scratch)->policy;
    marks.is_privileged = trust_is_privileged(policy, trust_is_private(policy, message));
    priority_mark(&marks, priority_rank_of(message));
    enum cause cause = privacy_mark_request(request, NULL, &marks);
    if (cause || (cause = priority_admit(request, marks)))
        return verdict_reject(cause);
    struct verdict verdict = session_request(request, NULL, marks);
    if (verdict.action != ACTION_FORWARD)
        return verdict;
    request_meets(request, "private traffic (pcscf.users)");
    trust_unmark_private(request->edit, policy);
    trust_screen_uri(request, TRUST_BARRED_TO(PARTY_PHONE));
    if (method_makes_dialog(message->method) && message->method != METHOD_INVITE)
        subscription_expect_notify(
            request, (struct destination){request->upstream.endpoint,
                                          (uint8_t)route_transport_of(request), REALM_CORE});
    return finish(request, marks, asserted);
}

/* 5.2.6.4.5 and 5.2.6.4.9. The core is trusted, so whether the dialog exists is the phone's to say.
 */
static struct verdict subsequent_request(struct request *request)
{
    struct proxy *proxy = request->proxy;
    struct dialog *dialog =
        dialog_find(&proxy->dialogs, request->flow,
                    dialog_key(&proxy->dialogs, request->flow, request->message, false));
    struct marks marks = dialog ? dialog->marks : (struct marks){0};
    /* 5.2.10.3: an emergency call has no S-CSCF to turn the GRUU into a contact. */
    if (marks.is_emergency && sip_uri_parameter(&request->uri, TEXT("gr"), NULL)) {
        struct builder uri = BUILDER_OVER(proxy->recall_buffer.data);
        put_phone_uri(&uri, proxy, request->flow);
        sip_uri_parse(builder_text(&uri), &request->uri);
    }
    enum cause cause = privacy_mark_request(request, dialog, &marks);
    struct verdict verdict =
        cause ? verdict_reject(cause) : session_request(request, dialog, marks);
    return verdict.action == ACTION_FORWARD ? finish(request, marks, TEXT("")) : verdict;
}

/* With our own entry it must still be a list that we can read in the phone's response. */
static bool has_room_to_record(const struct sip_message *message)
{
    struct sip_values values = sip_values_of(message, HEADER_RECORD_ROUTE);
    unsigned count = 0;
    for (struct text value; count < SIP_ADDRESS_LIMIT && sip_values_next(&values, &value);)
        count++;
    return count < SIP_ADDRESS_LIMIT;
}

struct verdict terminating_request(struct request *request)
{
    const struct sip_message *message = request->message;
    request_meets(request, "the flow token (TS 24.229 5.2.6.4)");
    enum cause cause = find_flow(request);
    if (cause)
        return verdict_reject(cause);
    if (!has_room_to_record(message))
        return verdict_reject(CAUSE_BAD_ROUTE);
    next_hop_at_phone(request);
    return message->to.tag.length ? subsequent_request(request) : initial_request(request);
}

/* 5.2.6.4.4 step 3 and 5.2.6.4.6 step 2: the core gets our entry with the address that it can
 * reach. */
static enum cause rewrite_record_route(struct response *response, const struct flow *flow,
                                       struct sip_addresses *record_route, int own)
{
    const struct transaction *transaction = response->transaction;
    const struct sip_message *message = response->message;
    bool may_route = transaction->is_initial && method_makes_dialog(transaction->method) &&
                     message->status < 300;
    if (may_route && message->status >= 200 && !message->to.tag.length)
        return CAUSE_RESPONSE_DIALOG_MISMATCH;
    if (response_makes_dialog(response) || (may_route && record_route->count)) {
        enum cause cause = own < 0 ? CAUSE_RECORD_ROUTE_MISMATCH
                                   : verify_record_route(response, record_route, (unsigned)own);
        if (cause)
            return cause;
    }
    if (own < 0)
        return CAUSE_NONE;
    const struct hop *core = &transaction->upstream;
    struct builder *out = sip_edit_replace(response->edit, record_route->items[own].text);
    put_own_start(out, &flow->state.token,
                  proxy_own_uri(response->proxy, core->interface, &core->endpoint.address,
                                transaction->route_transport));
    put_text(out, transaction->came_with_ob ? TEXT(";lr;ob") : TEXT(";lr"));
    privacy_end_entry(out, response);
    privacy_restore_record_route(response, record_route);
    return CAUSE_NONE;
}

/* 5.2.6.4.4, 5.2.6.4.6, 5.2.6.4.8 and 5.2.6.4.10. */
struct verdict terminating_response(struct response *response, struct flow *flow)
{
    struct proxy *proxy = response->proxy;
    const struct transaction *transaction = response->transaction;
    struct sip_addresses record_route;
    if (!sip_addresses_read(response->message, HEADER_RECORD_ROUTE, &record_route))
        return verdict_reject(CAUSE_BAD_ROUTE);
    int own = record_route_find(&record_route, flow, true);
    enum cause cause = verify_vias(response);
    if (cause || (cause = rewrite_record_route(response, flow, &record_route, own)))
        return verdict_reject(cause);
    if (calls_are_followed(proxy, flow)) {
        struct verdict verdict = calls_follow_response(response, flow);
        if (verdict.action != ACTION_FORWARD)
            return verdict;
        charging_add_access_info(response->edit, proxy, call_of_response(response, flow));
    }
    if ((cause = dialogs_follow_response(response, flow, &record_route, own)))
        return verdict_reject(cause);

    if (transaction->notes_withheld)
        privacy_restore_response(proxy->role, response);
    trust_screen_from_phone(response->edit, flow, transaction->marks);
    trust_state_access(response->edit, proxy, flow);
    priority_screen(response->edit, proxy, flow->state.profile, NULL, transaction->marks);
    session_timer_complete(response);
    if (transaction->is_initial && !transaction->marks.is_privileged &&
        (response->message->status < 300 || !method_makes_dialog(transaction->method)))
        identity_assert(response->edit, privacy_noted_identity(proxy, transaction));
    return verdict_forward();
}
