/* Emergency requests and the answering point's call back, at the border. */
#include "ibcf/ibcf.h"
#include "proxy/priority.h"

static struct text service_of(const struct crossing *crossing, const struct sip_uri *uri)
{
    return emergency_service_of(&crossing->policy->emergency_numbers, uri, NULL, NULL);
}

/* An exchange may send its caller's digit for an outside line too, which its rules take off. */
static struct text service_once_normalised(const struct crossing *crossing,
                                           const struct border_peer *sender,
                                           const struct sip_uri *uri)
{
    char storage[2][NUMBER_SIZE + SIP_PADDING];
    const struct screening *rules = &sender->screening[FROM_PEER];
    if (!rules->number_count)
        return TEXT("");
    struct text number =
        number_normalised(rules, NUMBER_IN_REQUEST_URI, number_of(uri, storage[0]), storage[1]);
    return service_of(crossing, &(struct sip_uri){.scheme = SCHEME_TEL, .user = number});
}

void emergency_recognise(struct crossing *crossing, const struct request *request)
{
    if (request->message->method == METHOD_REGISTER)
        return;
    crossing->service = service_of(crossing, &request->uri);
    if (!crossing->service.length && request->origin.side == SIDE_PEER)
        crossing->service = service_once_normalised(
            crossing, peer_of(crossing->policy, request->origin.realm), &request->uri);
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

unsigned emergency_choose_peer(const struct crossing *crossing, unsigned by_number)
{
    const struct ibcf_policy *policy = crossing->policy;
    const uint8_t *named = policy->emergency_peers;
    for (size_t i = 0; i < EMERGENCY_PEER_LIMIT && named[i]; i++)
        if (!routing_is_lost(crossing->ibcf->proxy, named[i]))
            return named[i];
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
static void note_caller(const struct crossing *crossing)
{
    const struct proxy *proxy = crossing->ibcf->proxy;
    enum caller_place place = crossing->from ? CALLER_AT_PEER : CALLER_INSIDE;
    struct sip_addresses asserted;
    if (sip_addresses_read(crossing->message, HEADER_P_ASSERTED_IDENTITY, &asserted))
        for (unsigned i = 0; i < asserted.count; i++)
            emergency_note_caller(proxy, place, &asserted.items[i].uri);
    if (crossing->from)
        emergency_note_caller(proxy, place, &crossing->message->from.uri);
}

static bool is_callback(const struct crossing *crossing, const struct request *request)
{
    if (trust_claims_callback(request->message) && priority_callback_is_believed_of(crossing->from))
        return true;
    if (!crossing->to)
        return emergency_has_called(request->proxy, CALLER_INSIDE, &request->uri);
    /* A customer could name any number abroad as its caller, and then call that without limit. */
    return crossing->to->is_originating &&
           emergency_has_called(request->proxy, CALLER_AT_PEER, &request->uri);
}

void emergency_settle(struct crossing *crossing, const struct request *request)
{
    const struct border_peer *to = crossing->to;
    bool is_extension =
        to && to->is_originating && !to->serves_emergencies && request->uri.scheme != SCHEME_URN;
    if (is_extension)
        crossing->service = TEXT("");
    if (crossing->service.length)
        note_caller(crossing);
    crossing->is_vital = crossing->service.length || (request->message->method != METHOD_REGISTER &&
                                                      is_callback(crossing, request));
}

/* The number that is listed for a sub-service; or else the peer's own. */
static const char *number_for(const struct crossing *crossing)
{
    const struct emergency_numbers *numbers = &crossing->policy->emergency_numbers;
    bool has_subservice = memchr(crossing->service.data, '.', crossing->service.length);
    for (uint32_t i = 0; has_subservice && i < numbers->count; i++)
        if (text_equal_nocase(crossing->service, text_of(numbers->list[i].urn)))
            return numbers->list[i].digits;
    return crossing->to->emergency_number;
}

void emergency_name_service(struct crossing *crossing, struct request *request, bool is_for_ecscf)
{
    bool is_urn = request->uri.scheme == SCHEME_URN;
    if (is_for_ecscf && !is_urn)
        crossing_change_uri(crossing, request, request->uri.text, crossing->service);
    if (!is_urn || !crossing->to || !crossing->to->emergency_number[0])
        return;
    /* Routing puts the peer's host in the place of ours. */
    size_t start = crossing->scratch.length;
    PUT(&crossing->scratch, "sip:");
    put_string(&crossing->scratch, number_for(crossing));
    PUT(&crossing->scratch, "@");
    put_text(&crossing->scratch, crossing->network);
    PUT(&crossing->scratch, ";user=phone");
    crossing_change_uri(crossing, request, request->uri.text, crossing_text(crossing, start));
}

/* 4.4.1 note 2: the answering point is as if in the trust domain. What a peer may not assert goes
 * on as its claim. */
sip_header_set emergency_keep_caller(struct crossing *crossing, sip_header_set barred)
{
    const struct sip_message *message = crossing->message;
    sip_header_set kept =
        (VITAL_HEADERS & ~HEADERS(P_ASSERTED_IDENTITY)) | HEADERS(PARAMETER_INSTANCE);
    if (barred & HEADERS(P_ASSERTED_IDENTITY) && !sip_has(message, HEADER_P_PREFERRED_IDENTITY)) {
        SIP_FOR_EACH_HEADER (header, message, HEADER_P_ASSERTED_IDENTITY) {
            struct builder *out = sip_edit_append(crossing->edit);
            struct text value = sip_header_value(message, header);
            PUT(out, "P-Preferred-Identity: ");
            if (!trust_put_without_parameters(out, value, barred))
                put_text(out, value);
            PUT(out, "\r\n");
        }
    }
    return barred & ~kept;
}

void screen_body_unless_vital(struct crossing *crossing)
{
    unsigned rule_count = crossing->rule_count;
    if (crossing->is_vital)
        crossing->rule_count = 0;
    screen_body(crossing);
    crossing->rule_count = rule_count;
}
