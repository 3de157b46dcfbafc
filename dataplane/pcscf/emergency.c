/* TS 24.229 5.2.10.2 to 5.2.10.5: emergency requests. Their 380 is written in refusals.c. */
#include "pcscf/pcscf.h"

bool emergency_admits(const struct proxy *proxy, const struct sip_message *message)
{
    return message->is_request && emergency_service(proxy, message, NULL).length;
}

bool emergency_is_callback(const struct proxy *proxy, const struct sip_message *request)
{
    struct sip_name_addr called;
    if (trust_claims_callback(request))
        return true;
    return emergency_awaits_callbacks(proxy) &&
           sip_address_first(request, HEADER_P_CALLED_PARTY_ID, &called) &&
           emergency_has_called(proxy, CALLER_AT_PHONE, &called.uri);
}

/* Step 1 of each procedure. It comes first, since a 380 names the service too. */
static void name_service(struct request *request, struct text service)
{
    if (service.data == request->message->uri.text.data)
        return;
    request->uri = (struct sip_uri){.scheme = SCHEME_URN, .text = service};
}

/* 5.2.10.5. */
static enum cause check_service(const struct request *request)
{
    if (!policy_of(request->proxy)->emergency.next_hops.count)
        return CAUSE_EMERGENCY_UNSERVED;
    return sdp_policy_is_circuit_switched(request->message) ? CAUSE_EMERGENCY_REDIRECTED
                                                            : CAUSE_NONE;
}

/* Steps 1A and 1B. By way of the S-CSCF, the E-CSCFs are what is left if that fails. */
static enum cause next_hop_at_ecscf(struct request *request, const struct identity *through)
{
    const struct policy *policy = request->proxy->policy;
    struct hop_group ecscfs = policy->pcscf.emergency.next_hops;
    struct routes *routes = &request->routes;
    struct routing *routing = &request->routing;
    *routing = (struct routing){0};
    route_replace(request, through ? through->service_route : TEXT(""));
    if (through) {
        struct identity direct = *through;
        direct.detour.count = 0;
        originating_follow_service_route(request, &direct);
    }
    routing->group = ecscfs;
    routing->drops_routes = true;
    routing->spares_the_dead = false;
    if (routing_set(request))
        return CAUSE_EMERGENCY_FAILED;
    if (!through)
        return CAUSE_NONE;

    unsigned entry = 0;
    for (unsigned i = 0; !entry && i < request->hops.count; i++)
        entry = request->hops.candidates[i].entry;
    const char *last = policy->hops[entry ? entry - 1 : ecscfs.first].route;
    routes->list.count +=
        sip_name_addr_parse(text_of(last), &routes->list.items[routes->list.count]);
    return CAUSE_NONE;
}

static enum cause route(struct phone_message *context, const struct identity *through)
{
    struct request *request = context->request;
    enum cause cause = next_hop_at_ecscf(request, through);
    if (!cause)
        count(request->proxy->counters, COUNTER_EMERGENCY_REQUESTS);
    context->user.marks.is_emergency = true;
    return cause;
}

/* 5.2.10.2. The caller gets a flow of its own, even if it has one that is about to end. */
struct verdict emergency_ask_for_flow(void *context)
{
    struct request *request = ((struct phone_message *)context)->request;
    struct text service = emergency_service(request->proxy, request->message, NULL);
    bool has_registered = request->flow && request->flow->state.mechanism != MECHANISM_NONE;
    if (!service.length)
        return verdict_reject(has_registered ? CAUSE_NOT_REGISTERED : CAUSE_UNPROTECTED);
    name_service(request, service);
    enum cause cause = check_service(request);
    if (!cause &&
        (request->origin.sa_set || !policy_of(request->proxy)->emergency.allow_unregistered))
        cause = CAUSE_EMERGENCY_REDIRECTED;
    return cause ? verdict_reject(cause) : query_request_of(request, QUERY_EMERGENCY);
}

struct verdict emergency_take_flow(void *argument)
{
    struct phone_message *context = argument;
    struct request *request = context->request;
    const struct query *query = request->run.answer;
    request->flow = flow_find(request->proxy->flows, query->flow);
    if (query->cause || !request->flow)
        return verdict_reject(query->cause ? query->cause : CAUSE_EMERGENCY_FAILED);
    request->transaction->upstream.leg = (uint8_t)query->leg;
    context->user = (struct served_user){0};
    return verdict_unless(route(context, NULL), ACTION_FORWARD);
}

static bool is_tel(const struct identity *identity)
{
    return ascii_lower(identity->uri.data[0]) == 't';
}

/* Step 1C: the answering point gets both a number to call back and a SIP URI. */
static void add_other_kind(struct served_user *user, const struct profile *profile)
{
    const struct identity *first = user->originator.identity;
    for (uint32_t i = 0; !user->alternative.identity && i < profile->identity_count; i++) {
        const struct identity *other = &profile->identities[i];
        if (other->set == first->set && !other->wildcard && is_tel(other) != is_tel(first))
            user->alternative.identity = other;
    }
}

static void note_caller(const struct proxy *proxy, struct claim claim)
{
    struct sip_uri uri;
    if (!claim.identity || !sip_uri_parse(claim.identity->uri, &uri))
        return;
    if (claim.user.length)
        uri.user = claim.user;
    emergency_note_caller(proxy, CALLER_AT_PHONE, &uri);
}

/* 5.2.10.3 and 5.2.10.4. */
enum cause emergency_registered(struct phone_message *context, struct text service)
{
    struct request *request = context->request;
    struct served_user *user = &context->user;
    const struct policy *policy = request->proxy->policy;
    const struct emergency_policy *emergency = &policy->pcscf.emergency;
    const struct profile *profile = request->flow->state.profile;
    bool is_at_home = text_equal_nocase(profile->home_domain, text_of(policy->network));
    bool is_abroad = emergency_whereabouts(emergency, request->message) == WHEREABOUTS_ABROAD;
    name_service(request, service);
    enum cause cause = check_service(request);
    if (!cause && !profile->has_emergency_binding &&
        (is_abroad || emergency->within_registration == WITHIN_REGISTRATION_REDIRECT))
        cause = CAUSE_EMERGENCY_REDIRECTED; /* step 0A */
    if (cause)
        return cause;
    add_other_kind(user, profile);
    note_caller(request->proxy, user->originator);
    note_caller(request->proxy, user->alternative);
    const struct identity *identity = user->originator.identity;
    bool through_scscf =
        emergency->through_scscf && is_at_home && !is_abroad && identity->service_route.length;
    cause = route(context, through_scscf ? identity : NULL);
    if (cause)
        return cause;
    if (!request_transaction(request))
        return CAUSE_TRANSACTIONS_FULL;
    phone_transaction_of(request->transaction)->is_redirectable =
        !profile->has_emergency_binding && request->message->uri.scheme != SCHEME_URN;
    return CAUSE_NONE;
}

struct verdict emergency_response(void *context)
{
    struct response *response = ((struct phone_message *)context)->response;
    struct transaction *transaction = response->transaction;
    unsigned status = response->message->status;
    if (status < 300 || !transaction->marks.is_emergency || !transaction->is_initial ||
        response->branch->is_cancelled)
        return verdict_forward();
    bool is_unavailable = status < 400 || status == 480;
    if (is_unavailable && routing_try_next(response))
        return verdict_of(ACTION_TAKEN);
    /* A phone that did not know this for an emergency learns it so, and tries another way. */
    if (is_unavailable || phone_transaction_of(transaction)->is_redirectable)
        return verdict_replace(CAUSE_EMERGENCY_FAILED);
    return verdict_forward();
}
