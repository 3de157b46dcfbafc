/* Emergency requests and the answering point's call back, at the border. */
#include "ibcf/ibcf.h"
#include "ibcf/precedence.h"

void emergency_recognise(struct border_message *context, const struct request *request)
{
    if (request->message->method != METHOD_REGISTER)
        context->service = border_emergency_service(
            context->policy, peer_of(context->policy, request->origin.realm), &request->uri);
}

/* The one peer that is neither an exchange of a customer's nor a roaming partner; or 0. */
static unsigned only_carrier(const struct ibcf_policy *policy)
{
    unsigned realm = 0;
    for (uint32_t i = 0; i < policy->peer_count; i++) {
        const struct border_peer *peer = &policy->peers[i];
        if (peer->is_retired || peer->is_originating || peer->is_roaming)
            continue;
        if (realm)
            return 0;
        realm = REALM_FIRST_PEER + i;
    }
    return realm;
}

/* A listed peer that serves; or else one with a backup that does; or else what is only drained; or
 * 0. */
static unsigned best_listed_peer(struct proxy *proxy, const uint8_t *listed)
{
    for (size_t i = 0; i < EMERGENCY_PEER_LIMIT && listed[i]; i++)
        if (routing_standing_of(proxy, listed[i]) < STANDING_DRAINED)
            return listed[i];
    unsigned best = 0;
    enum peer_standing to_beat = STANDING_LOST;
    for (size_t i = 0; i < EMERGENCY_PEER_LIMIT && listed[i]; i++) {
        enum peer_standing standing = backup_best_standing(proxy, listed[i]);
        if (standing < to_beat) {
            to_beat = standing;
            best = listed[i];
        }
    }
    return best;
}

unsigned emergency_choose_peer(const struct border_message *context, unsigned by_number)
{
    const struct ibcf_policy *policy = context->policy;
    const uint8_t *named = policy->emergency_peers;
    unsigned listed = best_listed_peer(context->ibcf->proxy, named);
    if (listed)
        return listed;
    const unsigned candidates[] = {named[0], by_number, peer_for_number(policy, TEXT("+")),
                                   peer_by_default(policy)};
    for (size_t i = 0; i < LENGTH_OF(candidates); i++) {
        const struct border_peer *peer = peer_of(policy, candidates[i]);
        if (peer && (peer->serves_emergencies || !peer->is_originating))
            return candidates[i];
    }
    return only_carrier(policy);
}

/* Our core's word counts, and of a peer's callers only calls to that side are spared. */
static void note_caller(const struct border_message *context)
{
    const struct proxy *proxy = context->ibcf->proxy;
    enum caller_place place = context->from ? CALLER_AT_PEER : CALLER_INSIDE;
    struct sip_addresses asserted;
    if (sip_addresses_read(context->message, HEADER_P_ASSERTED_IDENTITY, &asserted))
        for (unsigned i = 0; i < asserted.count; i++)
            emergency_note_caller(proxy, place, &asserted.items[i].uri);
    if (context->from)
        emergency_note_caller(proxy, place, &context->message->from.uri);
}

bool emergency_is_callback_to(const struct border_message *context, const struct border_peer *to)
{
    const struct request *request = context->request;
    if (trust_claims_callback(request->message) && priority_callback_is_believed_of(context->from))
        return true;
    if (!to)
        return emergency_has_called(request->proxy, CALLER_INSIDE, &request->uri);
    /* A customer could name any number abroad as its caller, and then call that without limit. */
    return to->is_originating &&
           emergency_has_called(request->proxy, CALLER_AT_PEER, &request->uri);
}

void emergency_settle(struct border_message *context, const struct request *request)
{
    const struct border_peer *to = context->to;
    bool is_extension =
        to && to->is_originating && !to->serves_emergencies && request->uri.scheme != SCHEME_URN;
    if (is_extension)
        context->service = TEXT("");
    if (context->service.length)
        note_caller(context);
    context->is_vital = context->service.length || (request->message->method != METHOD_REGISTER &&
                                                    emergency_is_callback_to(context, to));
}

/* The number that is listed for a sub-service; or else the peer's own. */
static const char *number_for(const struct border_message *context)
{
    const struct emergency_numbers *numbers = &context->policy->emergency_numbers;
    bool has_subservice = memchr(context->service.data, '.', context->service.length);
    for (uint32_t i = 0; has_subservice && i < numbers->count; i++)
        if (text_equal_nocase(context->service, text_of(numbers->list[i].urn)))
            return numbers->list[i].digits;
    return context->to->emergency_number;
}

void emergency_name_service(struct border_message *context, struct request *request,
                            bool is_for_ecscf)
{
    bool is_urn = request->uri.scheme == SCHEME_URN;
    if (is_for_ecscf && !is_urn)
        context_change_uri(context, request, request->uri.text, context->service);
    if (!is_urn || !context->to || !context->to->emergency_number[0])
        return;
    /* Routing puts the peer's host in the place of ours. */
    size_t start = context->scratch.length;
    PUT(&context->scratch, "sip:");
    put_string(&context->scratch, number_for(context));
    PUT(&context->scratch, "@");
    put_text(&context->scratch, context->network);
    PUT(&context->scratch, ";user=phone");
    context_change_uri(context, request, request->uri.text, context_text(context, start));
}

/* 4.4.1 note 2: the answering point is as if in the trust domain. What a peer may not assert goes
 * on as its claim. */
sip_header_set emergency_keep_caller(struct border_message *context, sip_header_set barred)
{
    const struct sip_message *message = context->message;
    sip_header_set kept =
        (VITAL_HEADERS & ~HEADERS(P_ASSERTED_IDENTITY)) | HEADERS(PARAMETER_INSTANCE);
    if (barred & HEADERS(P_ASSERTED_IDENTITY) && !sip_has(message, HEADER_P_PREFERRED_IDENTITY)) {
        SIP_FOR_EACH_HEADER (header, message, HEADER_P_ASSERTED_IDENTITY) {
            struct builder *out = sip_edit_append(context->edit);
            struct text value = sip_header_value(message, header);
            PUT(out, "P-Preferred-Identity: ");
            if (!trust_put_without_parameters(out, value, barred))
                put_text(out, value);
            PUT(out, "\r\n");
        }
    }
    return barred & ~kept;
}

void screen_body_unless_vital(struct border_message *context)
{
    unsigned rule_count = context->rule_count;
    if (context->is_vital)
        context->rule_count = 0;
    screen_body(context);
    context->rule_count = rule_count;
}
