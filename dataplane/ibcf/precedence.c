#include "ibcf/precedence.h"

#include "ibcf/ibcf.h"
#include "ibcf/route_token.h"
#include "proxy/overload/preclassifier.h"
#include "proxy/priority.h"
#include "trust/domain.h"

bool priority_is_believed_of(const struct border_peer *from)
{
    return !from || from->is_trusted || from->trusted_headers & HEADERS(RESOURCE_PRIORITY);
}

bool priority_callback_is_believed_of(const struct border_peer *from)
{
    return !from || from->is_trusted || from->serves_emergencies ||
           from->trusted_headers & HEADERS(PSAP_CALLBACK);
}

/* An exchange may send its caller's digit for an outside line too, which its rules take off. */
struct text border_emergency_service(const struct ibcf_policy *policy,
                                     const struct border_peer *from, const struct sip_uri *uri)
{
    char storage[2][NUMBER_SIZE + SIP_PADDING];
    struct text service = emergency_service_of(&policy->emergency_numbers, uri, NULL, NULL);
    if (service.length || !from || !from->screening[FROM_PEER].number_count)
        return service;
    struct sip_uri normalised = {.scheme = SCHEME_TEL,
                                 .user = number_normalised(&from->screening[FROM_PEER],
                                                           NUMBER_IN_REQUEST_URI,
                                                           number_of(uri, storage[0]), storage[1])};
    return emergency_service_of(&policy->emergency_numbers, &normalised, NULL, NULL);
}

/* By the Request-URI alone: an emergency, or a call to somebody who has just had one. */
static bool may_be_emergency(const struct proxy *proxy, const struct border_peer *from,
                             const struct sip_uri *uri)
{
    const struct ibcf_policy *policy = &proxy->policy->ibcf;
    if (border_emergency_service(policy, from, uri).length)
        return true;
    return emergency_has_called(proxy, from ? CALLER_INSIDE : CALLER_AT_PEER, uri);
}

/* The token does not tell an emergency from priority. The rules check its MAC later, before the
 * request holds anything. */
static bool is_routed_with_priority(const struct request *request)
{
    struct border_branch border;
    return request->own_route &&
           route_token_read(&request->proxy->policy->ibcf, request->own_route->user, &border) &&
           border.flags & ROUTE_TOKEN_PRIORITY;
}

/* TS 24.229 5.10.2.1A and 5.10.3.1A. */
enum precedence border_precedence(const struct request *request, const struct flow *flow)
{
    const struct ibcf_policy *policy = &request->proxy->policy->ibcf;
    const struct sip_message *message = request->message;
    const struct border_peer *from = peer_of(policy, request->origin.realm);
    (void)flow;
    if (message->to.tag.length && message->method != METHOD_REGISTER)
        return is_routed_with_priority(request) ? PRECEDENCE_PRIORITY : PRECEDENCE_ORDINARY;
    if (may_be_emergency(request->proxy, from, &request->uri) ||
        (priority_callback_is_believed_of(from) && trust_claims_callback(message)))
        return PRECEDENCE_EMERGENCY;
    if (priority_is_believed_of(from) && sip_has(message, HEADER_RESOURCE_PRIORITY))
        return PRECEDENCE_PRIORITY;
    bool dials_priority = from && message->method == METHOD_INVITE &&
                          priority_dial_string_of(&policy->priority, &request->uri);
    return dials_priority ? PRECEDENCE_PRIORITY : PRECEDENCE_ORDINARY;
}

bool border_is_surely_ordinary(const struct proxy *proxy, const struct border_peer *from,
                               struct text start)
{
    struct sip_uri uri;
    if (!preclassifier_shows_plain_call(start, &uri) || may_be_emergency(proxy, from, &uri))
        return false;
    if (from && priority_dial_string_of(&proxy->policy->ibcf.priority, &uri))
        return false;
    return !(priority_is_believed_of(from) || priority_callback_is_believed_of(from)) ||
           preclassifier_shows_no_priority(start);
}
