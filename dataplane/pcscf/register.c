/* TS 24.229 5.2.2.1 and 5.2.2.2, the worker's half: it parks a REGISTER and its final response,
 * asks the control thread about each, and edits them as the answer says. */
#include "pcscf/pcscf.h"

#include "pcscf/flow_secret.h"
#include "pcscf/precedence.h"
#include "sip/authentication.h"

static struct verdict ask_about_request(void *argument)
{
    struct request *request = ((struct phone_message *)argument)->request;
    enum precedence precedence =
        priority_of_request(request, flow_find(request->proxy->flows, request->origin.flow));
    struct marks marks = {.is_emergency = precedence == PRECEDENCE_EMERGENCY,
                          .has_priority = precedence == PRECEDENCE_PRIORITY};
    enum cause cause = priority_admit(request, marks);
    struct verdict verdict =
        cause ? verdict_reject(cause) : query_request_of(request, QUERY_REGISTER);
    if (request->transaction)
        request->transaction->marks = marks;
    request->is_emergency = marks.is_emergency;
    return verdict;
}

/* Writes a header's scheme and parameters again, without the ones named. Some parsers lose the
 * parameter after a bare list, so the user's name, which we vouch for, then comes first. */
static struct builder *rewrite_without(struct sip_edit *edit, struct text value,
                                       const struct sip_auth *auth, struct text one,
                                       struct text other)
{
    struct builder *out = sip_edit_replace(edit, value);
    const struct sip_parameter *end = auth->parameters + auth->count, *leader = NULL;
    for (const struct sip_parameter *each = auth->parameters; auth->has_bare_list && each < end;
         each++)
        if (SIP_TOKEN_IS(each->name, "username"))
            leader = each;
    put_text(out, auth->scheme);
    PUT(out, " ");
    size_t start = out->length;
    if (leader)
        put_text(out, sip_parameter_text(leader));
    for (const struct sip_parameter *parameter = auth->parameters; parameter < end; parameter++) {
        if (parameter == leader || text_equal_nocase(parameter->name, one) ||
            text_equal_nocase(parameter->name, other))
            continue;
        if (out->length > start)
            put_string(out, parameter->name.data[-1] == ',' ? "," : ", ");
        put_text(out, sip_parameter_text(parameter));
    }
    return out;
}

static bool has_more_than_keys(const struct sip_auth *challenge)
{
    for (unsigned i = 0; i < challenge->count; i++) {
        struct text name = challenge->parameters[i].name;
        if (!SIP_TOKEN_IS(name, "ck") && !SIP_TOKEN_IS(name, "ik"))
            return true;
    }
    return false;
}

/* 5.2.2.2, 401 step 2: a challenge goes to the phone only without its keys. Whatever the status,
 * one that we cannot read is removed whole, as it may hold them. */
static void screen_response(struct response *response)
{
    struct sip_edit *edit = response->edit;
    SIP_FOR_EACH_HEADER (header, edit->message, HEADER_WWW_AUTHENTICATE) {
        struct text value = sip_header_value(edit->message, header);
        struct sip_auth challenge;
        if (sip_auth_parse(value, &challenge) && has_more_than_keys(&challenge))
            rewrite_without(edit, value, &challenge, TEXT("ck"), TEXT("ik"));
        else
            sip_edit_replace(edit, sip_header_line(edit->message, header));
    }
    sip_edit_remove(edit, HEADERS(SECURITY_SERVER));
    trust_screen_to_phone(edit, response->proxy);
}

static struct verdict ask_about_response(void *argument)
{
    struct response *response = ((struct phone_message *)argument)->response;
    const struct sip_message *message = response->message;
    if (message->status < 200)
        return verdict_forward();
    /* 5.2.2.1 steps 5 to 7. */
    if (message->status / 100 == 3 || message->status == 480)
        return routing_try_next(response) ? verdict_of(ACTION_TAKEN)
                                          : verdict_replace(CAUSE_CORE_TIMEOUT);
    if (message->text.length > REGISTER_RESPONSE_SIZE_LIMIT)
        return verdict_replace(CAUSE_BAD_REGISTER_RESPONSE);
    return query_response_of(response);
}

/* A REGISTER that only fetches the bindings makes no association, and may be from anywhere. */
static bool came_by_association(const struct query *query, const struct flow *flow)
{
    return flow_id_equal(query->holder, flow->id) ||
           (endpoint_equal(&query->source, &flow->state.phone) &&
            query->connection == flow->state.association.connection);
}

static struct verdict finish_response(void *argument)
{
    struct response *response = ((struct phone_message *)argument)->response;
    const struct query *query = response->run.answer;
    screen_response(response);
    if (!query)
        return verdict_forward();
    const struct flow *flow = flow_find(response->proxy->flows, query->flow);
    if (flow && flow->state.profile && response->message->status < 300 &&
        came_by_association(query, flow))
        flow_secret_hand_out(response, flow);
    if (query->behind_nat)
        nat_accept_keep_alives(response);
    put_text(sip_edit_append(response->edit), (struct text){query->headers, query->headers_length});
    return verdict_unless(query->cause, ACTION_FORWARD);
}

struct verdict register_response(struct phone_message *context)
{
    static const struct rule rules[] = {{ask_about_response, NULL}, {finish_response, NULL}, {0}};
    return RULES_RUN(&context->response->run, context, rules);
}

/* 5.2.2.1 step 4B, and step 1 or 2 of each mechanism. The control thread has checked that each
 * header parses and names the user, unless it is foreign. */
static void mark_integrity(struct sip_edit *edit, enum protection protection)
{
    static const char *const values[] = {[PROTECTION_NO] = "no",
                                         [PROTECTION_YES] = "yes",
                                         [PROTECTION_ADDRESS_PENDING] = "ip-assoc-pending",
                                         [PROTECTION_ADDRESS_YES] = "ip-assoc-yes",
                                         [PROTECTION_TLS_PENDING] = "tls-pending",
                                         [PROTECTION_TLS_YES] = "tls-yes"};
    SIP_FOR_EACH_HEADER (header, edit->message, HEADER_AUTHORIZATION) {
        struct text value = sip_header_value(edit->message, header);
        struct sip_auth credentials;
        sip_auth_parse(value, &credentials);
        if (!sip_auth_value(&credentials, TEXT("username")).length)
            continue;
        struct builder *out = rewrite_without(edit, value, &credentials,
                                              TEXT("integrity-protected"), (struct text){0});
        if (protection == PROTECTION_UNMARKED)
            continue;
        PUT(out, ", integrity-protected=\"");
        put_string(out, values[protection]);
        PUT(out, "\"");
    }
}

/* 5.2.2.1 steps 1 to 4. */
static struct verdict add_path(void *argument)
{
    struct request *request = ((struct phone_message *)argument)->request;
    const struct query *query = request->run.answer;
    struct builder *out = sip_edit_append(request->edit);
    PUT(out, "Path: ");
    put_own_route(out, &query->token, request->self, true);
    PUT(out, "\r\n");
    if (!sip_lists_token(request->message, HEADER_REQUIRE, TEXT("path")))
        PUT(out, "Require: path\r\n");
    PUT(out, "P-Visited-Network-ID: ");
    put_string(out, request->proxy->policy->network);
    PUT(out, "\r\n");
    charging_add_vector(request);
    return verdict_forward();
}

/* The control thread is shown the request again with its response. */
static struct verdict take_answer(void *argument)
{
    struct request *request = ((struct phone_message *)argument)->request;
    const struct query *query = request->run.answer;
    if (query->cause) {
        request->refusal_headers = (struct text){query->headers, query->headers_length};
        return verdict_reject(query->cause);
    }
    request->transaction->flow = query->flow;
    request->transaction->upstream.leg = (uint8_t)query->leg;
    request->routing = (struct routing){.known = query->neighbour, .group = query->next_hops};
    enum cause cause = routing_set(request);
    route_replace(request, (struct text){0}); /* the phone has no say in where a REGISTER goes */
    return verdict_unless(cause ? cause : request_keep_received(request), ACTION_FORWARD);
}

static struct verdict screen_request(void *argument)
{
    struct request *request = ((struct phone_message *)argument)->request;
    const struct flow *flow = flow_find(request->proxy->flows, request->origin.flow);
    trust_screen_from_phone(request->edit, flow, (struct marks){0});
    sip_edit_remove(request->edit,
                    HEADERS(P_PREFERRED_IDENTITY) | HEADERS(P_PRIVATE_NETWORK_INDICATION));
    priority_screen(request->edit, request->proxy, flow ? flow->state.profile : NULL, NULL,
                    (struct marks){0});
    return verdict_forward();
}

static struct verdict vouch(void *argument)
{
    struct request *request = ((struct phone_message *)argument)->request;
    const struct query *query = request->run.answer;
    mark_integrity(request->edit, query->protection);
    if (query->behind_nat)
        nat_keep_one_contact(request->edit);
    put_text(sip_edit_append(request->edit), (struct text){query->headers, query->headers_length});
    return verdict_forward();
}

#define RULE_AUTHENTICATION "authentication and the security agreement (TS 24.229 5.2.2)"

struct verdict register_request(struct phone_message *context)
{
    static const struct rule rules[] = {
        {ask_about_request, NULL},
        {take_answer, RULE_AUTHENTICATION},
        {screen_request, "the trust domain (TS 24.229 4.4, 5.2.1)"},
        {vouch, RULE_AUTHENTICATION},
        {add_path, "registration (TS 24.229 5.2.2.1)"},
        {0},
    };
    return RULES_RUN(&context->request->run, context, rules);
}
