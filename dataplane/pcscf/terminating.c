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

/* 5.2.6.4.3 and 5.2.6.4.7. */
static enum cause mark_initial(struct phone_message *context)
{
    struct request *request = context->request;
    const struct sip_message *message = request->message;
    const struct flow *flow = request->flow;
    struct marks *marks = &context->marks;
    if (!flow->state.profile)
        return CAUSE_FLOW_GONE;
    marks->is_emergency = emergency_is_callback(request->proxy, message);
    uint8_t loss = flow->state.bearer_loss;
    if (loss && loss != flow->overcome_loss && !marks->is_emergency) /* step 1 */
        return CAUSE_SIGNALLING_BEARER_LOST;
    struct builder scratch = BUILDER_OVER(context->pcscf->called.data);
    context->called = identity_called(request, &context->asserted, &scratch)->policy;
    marks->is_privileged =
        trust_is_privileged(context->called, trust_is_private(context->called, message));
    priority_mark(marks, priority_rank_of(message));
    enum cause cause = privacy_mark_request(request, NULL, marks);
    return cause ? cause : priority_admit(request, *marks);
}

/* 5.2.6.4.5 and 5.2.6.4.9. The core is trusted, so whether the dialog exists is the phone's to say.
 */
static enum cause mark_subsequent(struct phone_message *context)
{
    struct request *request = context->request;
    struct proxy *proxy = request->proxy;
    context->asserted = TEXT("");
    context->dialog = dialogs_find(context->pcscf, request->flow,
                                   dialogs_key_of(proxy, request->flow, request->message, false));
    if (context->dialog)
        context->marks = context->dialog->marks;
    /* 5.2.10.3: an emergency call has no S-CSCF to turn the GRUU into a contact. */
    if (context->marks.is_emergency && sip_uri_parameter(&request->uri, TEXT("gr"), NULL))
        next_hop_name_phone(request);
    return privacy_mark_request(request, context->dialog, &context->marks);
}

static struct verdict open_initial(void *argument)
{
    struct phone_message *context = argument;
    struct request *request = context->request;
    if (request->message->to.tag.length)
        return verdict_forward();
    trust_unmark_private(request->edit, context->called);
    trust_screen_uri(request, TRUST_BARRED_TO(PARTY_PHONE));
    if (!method_makes_dialog(request->message->method))
        return verdict_forward();
    struct destination neighbour = {request->upstream.endpoint,
                                    (uint8_t)route_transport_of(request), REALM_CORE};
    return verdict_unless(dialogs_open(request, &neighbour), ACTION_FORWARD);
}

static struct verdict screen_request(void *argument)
{
    struct phone_message *context = argument;
    struct request *request = context->request;
    enum cause cause = privacy_send_request(request, context->marks, context->asserted);
    if (cause || !request->transaction)
        return verdict_unless(cause, ACTION_FORWARD);
    struct phone_branch *branch = phone_branch_of(&request->transaction->branch);
    verify_prepare(request);
    branch->route_transport = (uint8_t)route_transport_of(request);
    branch->came_with_ob = sip_uri_parameter(request->own_route, TEXT("ob"), NULL);
    return verdict_forward();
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

static struct verdict find_phone(void *argument)
{
    struct phone_message *context = argument;
    struct request *request = context->request;
    enum cause cause = find_flow(request);
    if (!cause)
        cause = admission_judge_receiver(request, payer_for_phone(request->flow->id));
    if (cause)
        return verdict_reject(cause);
    if (!has_room_to_record(request->message))
        return verdict_reject(CAUSE_BAD_ROUTE);
    next_hop_at_phone(request);
    cause = request->message->to.tag.length ? mark_subsequent(context) : mark_initial(context);
    return verdict_unless(cause, ACTION_FORWARD);
}

struct verdict terminating_request(struct phone_message *context)
{
    static const struct rule rules[] = {
        {find_phone, "the flow token (TS 24.229 5.2.6.4)"},
        {session_request, RULE_SESSIONS},
        {open_initial, "private traffic (pcscf.users)"},
        {screen_request, "the trust domain (TS 24.229 4.4, pcscf.reveal)"},
        {rule_wait_for_turn, RULE_MEDIA},
        {rule_ask_about_media, NULL},
        {rule_take_media_answer, NULL},
        {dialogs_follow_request, NULL},
        {0},
    };
    return RULES_RUN(&context->request->run, context, rules);
}

/* 5.2.6.4.4 step 3 and 5.2.6.4.6 step 2: the core gets our entry with the address that it can
 * reach. */
static enum cause rewrite_record_route(struct response *response, const struct flow *flow,
                                       const struct sip_addresses *record_route, int own)
{
    const struct phone_branch *branch = phone_branch_of(response->branch);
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
                                branch->route_transport));
    put_text(out, branch->came_with_ob ? TEXT(";lr;ob") : TEXT(";lr"));
    privacy_end_entry(out, response);

    return CAUSE_NONE;
}

static struct verdict verify_response(void *argument)
{
    struct phone_message *context = argument;
    struct response *response = context->response;
    enum cause cause = record_route_read(context) ? verify_vias(response) : CAUSE_BAD_ROUTE;
    if (!cause)
        cause = rewrite_record_route(response, context->flow, &context->record_route, context->own);
    return verdict_unless(cause, ACTION_FORWARD);
}

static struct verdict screen_response(void *argument)
{
    struct phone_message *context = argument;
    struct response *response = context->response;
    const struct transaction *transaction = response->transaction;
    const struct flow *flow = context->flow;
    if (phone_branch_of(response->branch)->notes_withheld)
        privacy_restore_response(response);
    trust_screen_from_phone(response->edit, flow, transaction->marks);
    priority_screen(response->edit, response->proxy, flow->state.profile, NULL, transaction->marks);
    session_timer_complete(response);
    if (transaction->is_initial && !transaction->marks.is_privileged &&
        (response->message->status < 300 || !method_makes_dialog(transaction->method)))
        identity_assert(response->edit, privacy_noted_identity(response));
    if (calls_are_followed(context->pcscf, flow))
        calls_find_for_response(context);
    return verdict_forward();
}

/* After the policy server's answer, which may have news of the access network. */
static struct verdict state_access(void *argument)
{
    struct phone_message *context = argument;
    struct response *response = context->response;
    if (context->call)
        charging_add_access_info(response->edit, response->proxy, context->call);
    trust_state_access(response->edit, response->proxy, context->flow);
    return verdict_forward();
}

/* 5.2.6.4.4, 5.2.6.4.6, 5.2.6.4.8 and 5.2.6.4.10. */
struct verdict terminating_response(struct phone_message *context)
{
    static const struct rule rules[] = {
        {verify_response, NULL},         {screen_response, NULL},
        {rule_wait_for_turn, NULL},      {rule_ask_about_media, NULL},
        {rule_take_media_answer, NULL},  {state_access, NULL},
        {dialogs_follow_response, NULL}, {0},
    };
    return RULES_RUN(&context->response->run, context, rules);
}
